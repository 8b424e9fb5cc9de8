"""The Gaussian of a dense field, in a basis that makes it nearly independent at any hubs.

A non-centred time series or a field with a sum-to-zero constraint has a full Hessian. But given the
hubs h its precision is about A + c(h) B, and the generalised eigenvectors of two such matrices make
all of them diagonal. In that basis one gradient gives the whole Hessian.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from zerovar.core.approximation.gaussians import Gaussians
from zerovar.core.approximation.hub_law import regress
from zerovar.core.approximation.laplace import STEP, Split
from zerovar.core.approximation.surrogate import Surrogate
from zerovar.core.arrays import Floats, Ints, evenly, finite
from zerovar.core.target import Target

_MOST_DIMENSION = 2500  # whose eigenvectors take some seconds, and 50 MB
_DENSE = 64  # interactions of a typical coordinate: a sparse factor then costs more than a rotation
_OUTLYING = 5  # times the median: a field's own rows stay under it, and a slope's are far above


@dataclass(frozen=True)
class Rotation:
    """The rest of the coordinates are `basis` y. Its determinant is one."""

    basis: Floats
    inverse: Floats


@dataclass(frozen=True)
class RotatedTarget:
    """With y in the place of the `rest`."""

    target: Target
    rest: Ints
    rotation: Rotation

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        densities, scores = self.target.gradients(self._times(points, self.rotation.basis.T))
        return densities, self._times(scores, self.rotation.basis)

    def quantities(self, points: Floats, /) -> Floats:
        return points[:, :0]

    def rotated(self, draws: Floats, scores: Floats) -> tuple[Floats, Floats]:
        return self._times(draws, self.rotation.inverse.T), self._times(scores, self.rotation.basis)

    def _times(self, rows: Floats, matrix: Floats) -> Floats:
        result = rows.copy()
        result[:, self.rest] = rows[:, self.rest] @ matrix
        return result


class RotatedGaussians(Gaussians):
    def __init__(self, of_y: Gaussians, rotation: Rotation) -> None:
        super().__init__(of_y.forest, of_y.parameters)
        self._rotation, self.means = rotation, rotation.basis @ self.means

    def whiten(self, offsets: Floats) -> Floats:
        return self._rotation.inverse @ offsets / self.sds

    def colour(self, white: Floats) -> Floats:
        return self._rotation.basis @ (white * self.sds)

    def white_scores(self, scores: Floats) -> Floats:
        return self._rotation.basis.T @ scores * self.sds


@dataclass(frozen=True)
class RotatedSurrogate(Surrogate):
    rotation: Rotation

    def at(self, target: Target, hubs: Floats) -> Gaussians:
        of_y = super().at(RotatedTarget(target, self.split.rest, self.rotation), hubs)
        return RotatedGaussians(of_y, self.rotation)


def is_dense(target: Target, draws: Floats, scores: Floats, many: int = _DENSE) -> bool:
    """Whether a typical coordinate interacts with over so `many`, and a rotation is affordable."""
    if not many < (dimension := draws.shape[1]) <= _MOST_DIMENSION:
        return False
    moved, own = np.tile(draws[0], (15, 1)), evenly(dimension, 15)
    moved[np.arange(15), own] += draws.std(axis=0)[own] / 16
    changed = np.abs(target.gradients(moved)[1] - scores[0]) > 1e-9 * np.abs(scores[0])
    return bool(np.median(changed.sum(axis=1)) > many)


def three_precisions(target: Target, draws: Floats, scores: Floats, hubs: Ints) -> Floats:
    """Minus the Hessian, near the conditional means at three values of the hubs.

    Two lie where the scores are largest and smallest, and so differ in c(h). The third lies across.
    """
    centre, spreads = draws.mean(axis=0), draws.std(axis=0)
    white = np.linalg.qr((draws - centre)[:, hubs])[0].T * np.sqrt(len(draws))
    stiffness = np.log((np.delete(scores * spreads, hubs, axis=1) ** 2).sum(axis=1))
    axes = np.linalg.qr((white @ stiffness)[:, None], "complete")[0]
    slopes, found = (draws - centre).T @ white.T / len(draws), []
    for end in (axes[:, 0], -axes[:, 0], axes[:, 1:].sum(axis=1) / np.sqrt(len(hubs))):
        shifts = np.r_[[0 * spreads], np.diag(STEP * spreads)]
        scores = target.gradients(centre + slopes @ end + shifts)[1]
        change = finite(scores[0] - scores[1:]) / (STEP * spreads[:, None])
        found.append((change + change.T) / 2)
    return np.array(found)


def outside_the_pencil(precisions: Floats, rest: Ints) -> Ints:
    """Those of the `rest` whose rows in the third matrix are no mix of the others', worst first.

    They depend on the hubs in another way than the field does, as a slope beside it will.
    """
    own = precisions[:, rest[:, None], rest]
    sizes = np.sqrt(np.abs(own.mean(axis=0).diagonal())) + 1e-300
    own = (own / sizes / sizes[:, None]).reshape(3, -1)
    left = own[2] - regress(own[:2], own[2], np.ones(own.shape[1])) @ own[:2]
    misses = (left.reshape(len(rest), -1) ** 2).sum(axis=1)
    order = np.argsort(-misses)
    return rest[order[misses[order] > _OUTLYING * np.median(misses)]]


def find_rotation(precisions: Floats, split: Split) -> tuple[Rotation, Split] | None:
    """With the split of y. None if the matrices are not those of Gaussians."""
    rest, spreads = split.rest, split.spreads
    one, other = precisions[:2, rest[:, None], rest] * spreads * spreads[:, None]
    try:
        basis = linalg.eigh(one - other, mean := (one + other) / 2)[1]
        sd = np.exp(np.mean(np.log(spreads / np.linalg.cholesky(mean).diagonal())))
    except linalg.LinAlgError:
        return None
    rotation = Rotation(basis * spreads[:, None] / sd, basis.T @ mean / spreads * sd)
    return rotation, replace(split, spreads=np.full(len(rest), sd))
