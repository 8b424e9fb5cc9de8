"""The Hessian of the rest from two gradients, where measuring it takes one for each depth.

At any hubs it is nearly a combination of a few fixed matrices, and exactly so if the likelihood is
Gaussian and the hubs are scales. Its products with two fixed vectors then give the coefficients.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from zerovar.core.approximation.gaussians import Gaussians
from zerovar.core.approximation.laplace import STEP, Split, hessians
from zerovar.core.approximation.sparsity import Forest
from zerovar.core.arrays import Floats, finite
from zerovar.core.target import Target

PROBES = 2
_NOISE = 1e-7  # of a singular value, beside the first: differences of scores leave about so much


@dataclass(frozen=True)
class Curvature:
    matrices: Floats  # (entry, matrix), with entries as `hessians` has them
    probes: Floats  # (probe, node)
    solver: Floats  # (matrix, probe, node): from the products to the coefficients

    def hessians(
        self, target: Target, split: Split, points: Floats, scores: Floats, sds: Floats
    ) -> Floats:
        moved = np.repeat(points[None], PROBES, axis=0)
        moved[..., split.rest] += STEP * self.probes[:, None]
        found = target.gradients(np.concatenate(moved))[1].reshape(moved.shape)[..., split.rest]
        return self.matrices @ np.tensordot(self.solver, (scores - found.transpose(0, 2, 1)) / STEP)


def fit_curvature(
    target: Target, split: Split, hubs: Floats, exact: Gaussians, rng: np.random.Generator
) -> Curvature | None:
    """From the Hessians at these Gaussians' means, in the white coordinates of a typical one."""
    forest, points = split.forest, split.joined(hubs, exact.means)
    found = hessians(target, split, points, target.gradients(points)[1].T[split.rest])
    if not (usable := np.isfinite(found.sum(axis=0) + exact.parameters.sum(axis=0))).any():
        return None
    volumes = exact.log_sds.sum(axis=0)
    middle = np.flatnonzero(usable)[np.argsort(volumes[usable])[usable.sum() // 2]]

    def typical(rows: int) -> Gaussians:
        return Gaussians(forest, exact.parameters[:, [middle] * rows])

    probes = typical(PROBES).colour(rng.choice([-1.0, 1.0], (len(split.rest), PROBES))).T
    found = found[:, usable]
    images = np.concatenate(
        [typical(found.shape[1]).white_scores(_times(forest, each) @ found) for each in probes]
    )
    sizes = np.linalg.norm(images, axis=0) + 1e-300
    left, values, right = np.linalg.svd(finite(images / sizes), full_matrices=False)
    kept = min(int((values > _NOISE * values[0]).sum()), len(images) // 2)
    solver = [typical(kept).colour(each) for each in np.split(left[:, :kept], PROBES)]
    matrices = found / sizes @ (right[:kept].T / values[:kept])
    return Curvature(matrices, probes, np.transpose(solver, (2, 0, 1)))


def _times(forest: Forest, vector: Floats) -> sparse.csr_array:
    """(node, entry): takes a symmetric matrix's entries to its product with this vector."""
    nodes = np.arange(len(vector))
    links = len(nodes) + np.arange(len(forest.parents))
    values = vector[np.r_[nodes, forest.parents, forest.children]]
    places = np.r_[nodes, forest.children, forest.parents], np.r_[nodes, links, links]
    return sparse.csr_array((values, places))
