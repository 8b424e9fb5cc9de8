"""The evidence of densities whose integrals are known, from exact draws."""

import numpy as np
import pytest
from scipy import special, stats
from support import assert_within

from zerovar.core.answers.log_evidence import estimate_evidence
from zerovar.core.sample import Sample
from zerovar.core.target import Model
from zerovar.core.workers import Workers
from zerovar.errors import ZerovarError


class Density:
    def __init__(self, function):
        self.function, self.evaluations = function, 0

    def gradients(self, points):
        self.evaluations += len(points)
        return self.function(points)


def evidence_of(target, draws, cores=1):
    densities, scores = target.gradients(draws)
    sample = Sample(draws, draws, scores, (len(draws) // 2,) * 2)
    return estimate_evidence(Model(target, workers=Workers(cores)), sample, densities)


def log_gammas(rng, dimension, count=1000, shape=3.0):
    target = Density(lambda x: ((shape * x - np.exp(x)).sum(axis=1), shape - np.exp(x)))
    return (
        target,
        np.log(rng.gamma(shape, size=(count, dimension))),
        dimension * special.gammaln(shape),
    )


def funnel(rng, groups=30, count=1000):
    def function(x):
        h, z = x[:, 0], x[:, 1:]
        squares = (z**2).sum(axis=1) * np.exp(-2 * h)
        scores = np.c_[squares - h - groups, -z * np.exp(-2 * h)[:, None]]
        return -(h**2 + squares) / 2 - groups * h, scores

    draws = rng.standard_normal((count, 1 + groups))
    draws[:, 1:] *= np.exp(draws[:, :1])
    return Density(function), draws, (1 + groups) / 2 * np.log(2 * np.pi)


@pytest.mark.parametrize(
    ("make", "size", "precision"),
    [(funnel, 30, 1e-3), (log_gammas, 1, 2e-4), (log_gammas, 8, 2e-3), (log_gammas, 200, 1e-2)],
)
def test_known_integrals(make, size, precision):
    target, draws, exact = make(np.random.default_rng(size), size)
    found = evidence_of(target, draws)
    assert_within(found.log_evidence, found.mcse, exact)
    assert found.mcse < precision and not found.warning
    assert target.evaluations < 150_000


@pytest.mark.parametrize("dimension", [60, 310], ids=["factorised", "too dense"])
def test_a_dense_posterior_without_hubs(dimension):
    rng, count = np.random.default_rng(2), 400
    precision = np.eye(dimension) + 0.2 / dimension * np.ones((dimension, dimension))
    target = Density(lambda x: (-np.vecdot(x, x @ precision) / 2, -x @ precision))
    draws = rng.standard_normal((count, dimension)) @ np.linalg.inv(np.linalg.cholesky(precision))
    found = evidence_of(target, draws)
    assert_within(found.log_evidence, found.mcse, (dimension * np.log(2 * np.pi) - np.log(1.2)) / 2)
    assert found.mcse < 0.2


def test_a_wall_a_jump_and_wrong_scores_add_no_bias():
    def function(x):
        density = -(x**2).sum(axis=1) / 2 + np.log(3) * (x[:, 1] > 0)
        return np.where(x[:, 0] > -1, density, np.nan), -1.3 * x

    rng = np.random.default_rng(3)
    draws = rng.standard_normal((2000, 14))
    draws[:, 0] = stats.truncnorm.rvs(-1, np.inf, size=2000, random_state=rng)
    draws[:, 1] = np.abs(draws[:, 1]) * rng.choice([1, 1, 1, -1], 2000)
    found = evidence_of(Density(function), draws)
    assert_within(
        found.log_evidence, found.mcse, 7 * np.log(2 * np.pi) + np.log(2 * special.ndtr(1))
    )
    assert found.mcse < 0.02


def test_no_overlap_gives_a_warning_and_an_error_that_reaches_the_answer():
    """Each of 60 coordinates has two modes, which no warp can make of a normal."""
    rng = np.random.default_rng(5)

    def function(x):
        return np.logaddexp(3 * x, -3 * x).sum(axis=1) - (x**2 + 9).sum(axis=1) / 2, 3 * np.tanh(
            3 * x
        ) - x

    found = evidence_of(Density(function), rng.normal(rng.choice([-3, 3], (1000, 60))))
    assert "effective points" in found.warning
    assert_within(found.log_evidence, found.mcse, 60 * np.log(2 * np.sqrt(2 * np.pi)))


def test_the_draws_fix_the_result_on_any_cores():
    target, draws, _ = funnel(np.random.default_rng(6), 5, 200)
    first, again = (evidence_of(target, draws, cores) for cores in (1, 2))
    other = evidence_of(target, draws[::-1])
    assert first.log_evidence == pytest.approx(again.log_evidence, abs=1e-10)
    assert abs(first.log_evidence - other.log_evidence) > 1e-10


def test_draws_that_cannot_serve_are_refused():
    target, draws, _ = log_gammas(np.random.default_rng(7), 2)
    with pytest.raises(ZerovarError, match="at least 100 draws"):
        evidence_of(target, draws[:80])
    with pytest.raises(ZerovarError, match="does not move"):
        evidence_of(target, draws * [1, 0])
