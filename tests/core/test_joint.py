"""Scales that are found from scores, and the joint centring, on a regression with a slab."""

import numpy as np
import pytest
from scipy import stats
from support import assert_within

from zerovar.core.chains.adaptation import Structure
from zerovar.core.chains.joint import Joint, fit_joint
from zerovar.core.chains.lengthening import lengthened
from zerovar.core.chains.scales import find_scales
from zerovar.core.chains.warm_up import dispersed, warmed_up
from zerovar.core.uncertainty.autocorrelation import standard_error

SCALES, EFFECTS, NOISE = np.arange(3), np.arange(3, 7), 0.05


class Collinear:
    """The logs of two scales and a slab, four effects of which each scale has two, and a level."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.design = np.c_[rng.normal(size=(12, 1)) + 0.1 * rng.normal(size=(12, 4)), np.ones(12)]
        self.observed = self.design @ [0.5, 0, 0.3, 0, 1] + NOISE * rng.normal(size=12)

    def sds(self, points):
        own = (np.exp(-2 * points[:, [0, 0, 1, 1]]) + np.exp(-points[:, 2:3])) ** -0.5
        return np.c_[own, np.ones(len(points))]

    def gradients(self, points):
        """By a complex step."""
        rows = (points[:, None] + 1e-30j * np.eye(8)).reshape(-1, 8)
        misses = (self.observed - (self.sds(rows) * rows[:, 3:]) @ self.design.T) / NOISE
        found = -((rows**2).sum(axis=1) + (misses**2).sum(axis=1)).reshape(points.shape) / 2
        return found[:, 0].real, found.imag * 1e30


def test_each_effect_gets_its_own_scales_and_no_other():
    rng = np.random.default_rng(1)
    points = 0.3 * rng.normal(size=(20, 8)) + np.r_[-1, -1, 2, np.zeros(5)]
    found = find_scales(Collinear(), points, SCALES[:2], (), rng)
    assert found.effects.tolist() == EFFECTS.tolist()
    assert found.powers.tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]]


def test_jointly_centred_effects_are_standard_normal_at_any_scales():
    rng, target = np.random.default_rng(1), Collinear()
    known, points = 0.3 * rng.normal(size=(20, 8)), 1.5 * rng.normal(size=(6, 8))
    joint = fit_joint(target, find_scales(target, known, SCALES, (), rng), SCALES, known, 1.0)
    centred, _, scores = joint.centred((points, *target.gradients(points)))
    assert joint.uncentred(centred)[0] == pytest.approx(points)
    assert scores[:, 3:] == pytest.approx(-centred[:, 3:], rel=1e-3, abs=1e-3)
    moved, factors = joint.uncentred(centred[0] + 1e-5 * np.r_[np.eye(8), -np.eye(8)])
    above, below = np.split(joint.pulled((moved, *target.gradients(moved)), factors)[0], 2)
    assert (above - below) / 2e-5 == pytest.approx(scores[0], rel=1e-3, abs=0.02)


def test_an_effect_that_the_data_cannot_see_does_not_spoil_the_scales_scores():
    """As the last terms of a Gaussian process, at a long length scale."""
    rng, target = np.random.default_rng(1), Collinear()
    known = 0.3 * rng.normal(size=(20, 8))
    joint = fit_joint(target, find_scales(target, known, SCALES, (), rng), SCALES, known, 1.0)
    target.sds = lambda points: Collinear.sds(target, points) * [1, 1, 1, 1e-40, 1]
    steps = 1e-5 * np.r_[np.zeros((1, 8)), np.eye(8), -np.eye(8)]
    for centred in rng.normal(size=(6, 8)):
        moved, factors = joint.uncentred(centred + steps)
        densities, scores = joint.pulled((moved, *target.gradients(moved)), factors)
        slopes = (densities[1:9] - densities[9:]) / 2e-5
        assert slopes == pytest.approx(scores[0], rel=1e-3, abs=0.02)


def test_chains_centre_effects_that_compete_together_and_are_right():
    rng, target = np.random.default_rng(2), Collinear()
    state = warmed_up(target, dispersed(target, 8, rng), rng, known=Structure(SCALES, 1e4))
    state = lengthened(target, state, 200, rng)
    assert isinstance(state.metric.centring, Joint) and state.divergent.mean() < 0.01
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 31)] * 3), axis=-1).reshape(-1, 3)
    roots = target.design * target.sds(grid)[:, None]
    covariances = roots @ roots.mT + NOISE**2 * np.eye(12)
    squares = np.linalg.inv(covariances) @ target.observed @ target.observed
    logs = stats.norm.logpdf(grid).sum(axis=1) - (np.linalg.slogdet(covariances)[1] + squares) / 2
    masses = np.exp(logs - logs.max())
    rows, lengths = state.kept.points[..., :3].reshape(-1, 3), (state.kept.points.shape[1],) * 16
    assert_within(rows.mean(axis=0), standard_error(rows, lengths), masses @ grid / masses.sum())
