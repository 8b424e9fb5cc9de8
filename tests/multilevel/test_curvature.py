"""Tall Hessians: from two gradients, and their dense factors."""

import numpy as np
import pytest
from scipy import sparse

from zerovar.core.approximation.curvature import fit_curvature
from zerovar.core.approximation.gaussians import factorise
from zerovar.core.approximation.hub_law import fit_hub_law
from zerovar.core.approximation.laplace import Split, laplace
from zerovar.core.approximation.sparsity import elimination_forest
from zerovar.core.approximation.surrogate import fit_surrogate
from zerovar.core.target import Counting

SIZE = 30


class TwoWalks:
    """Two log scales, and the innovations of two random walks whose sum is observed."""

    def __init__(self):
        self.design = np.hstack([np.tri(SIZE), np.tri(SIZE) @ np.tri(SIZE) / SIZE])
        self.observed = np.random.default_rng(0).normal(size=SIZE).cumsum()
        graph = sparse.csr_array(np.ones((2 * SIZE + 2,) * 2))
        self.split = Split(np.r_[0, 1], elimination_forest(graph, np.r_[0, 1], 99), np.ones(60))

    def gradients(self, points):
        scales, z = np.exp(points[:, :2]).repeat(SIZE, axis=1), points[:, 2:]
        misses = self.observed - (scales * z) @ self.design.T
        scores = np.c_[0 * points[:, :2], misses @ self.design * scales - z]
        return -((misses**2).sum(axis=1) + (z**2).sum(axis=1)) / 2, scores

    def divergences(self, hubs, found):
        """Of each Gaussian from the exact one."""
        for i, row in enumerate(hubs.T):
            design = (self.design * np.exp(row).repeat(SIZE))[:, self.split.rest - 2]
            precision = np.eye(2 * SIZE) + design.T @ design
            miss = found.means[:, i] - np.linalg.solve(precision, design.T @ self.observed)
            own = type(found)(found.forest, found.parameters[:, [i] * 2 * SIZE])
            root = own.colour(np.eye(2 * SIZE))
            sizes = np.linalg.eigvalsh(root.T @ precision @ root)
            yield (miss @ precision @ miss + (sizes - 1 - np.log(sizes)).sum()) / 2


def test_two_gradients_give_a_gaussian_likelihoods_hessian_at_any_hubs():
    rng, target = np.random.default_rng(0), TwoWalks()
    known, far = rng.normal(size=(2, 12)), 2 * rng.normal(size=(2, 12))
    start, split = np.zeros((2 * SIZE, 12)), target.split
    exact = laplace(target, split, known, start, 0.5)
    curvature, counted = fit_curvature(target, split, known, exact, rng), Counting(target)
    found = laplace(counted, split, far, start, 0.5, curvature.hessians)
    assert counted.evaluations <= 8 * 12 and max(target.divergences(far, found)) < 1e-3


def test_a_surrogate_is_close_and_cheap_beyond_its_design():
    rng, target = np.random.default_rng(1), TwoWalks()
    draws = 0.3 * rng.normal(size=(500, 2 * SIZE + 2))
    law = fit_hub_law(draws.T[:2], np.ones(500), 500)
    surrogate, counted = fit_surrogate(target, target.split, law, draws, rng), Counting(target)
    hubs = 2 * rng.normal(size=(2, 40))
    assert max(target.divergences(hubs, surrogate.at(counted, hubs))) < 1
    assert counted.evaluations < 40 * target.split.forest.height / 4


def test_a_dense_block_among_leaves_is_factorised_like_any_other():
    rng, pattern = np.random.default_rng(2), np.kron([[1, 0], [0, 0]], np.ones((SIZE, SIZE)))
    links = np.triu(rng.normal(size=pattern.shape) * (pattern + np.eye(2 * SIZE, k=SIZE)), 1)
    matrix = links + links.T + np.diag(1 + np.abs(links + links.T).sum(axis=1))
    forest = elimination_forest(sparse.csr_array(matrix != 0), np.arange(0), 99)
    matrix = matrix[np.ix_(forest.coordinates, forest.coordinates)]
    entries = np.r_[matrix.diagonal(), matrix[forest.children, forest.parents]]
    both = np.c_[np.tile(entries[:, None], 2 * SIZE), -entries]
    found = factorise(forest, np.zeros((2 * SIZE, 2 * SIZE + 1)), both, np.ones(2 * SIZE))
    root = found.colour(np.eye(2 * SIZE, 2 * SIZE + 1))
    assert len(forest.block.nodes) >= SIZE and root @ root.T == pytest.approx(np.linalg.inv(matrix))
    assert found.damped.tolist() == [False] * 2 * SIZE + [True]
