"""The centring of correlated effects, on groups whose likelihood is Gaussian."""

import numpy as np
import pytest
from scipy import stats
from support import assert_within

from zerovar.core.chains.adaptation import Structure
from zerovar.core.chains.centring import Centring
from zerovar.core.chains.correlated import Groups, find_groups
from zerovar.core.chains.lengthening import lengthened
from zerovar.core.chains.warm_up import dispersed, warmed_up
from zerovar.core.uncertainty.autocorrelation import standard_error


class Slopes:
    """Each group's L x is observed with the sd `noise`. Every coordinate has a normal prior."""

    def __init__(self, count, groups, noise, by_group=True):
        links = count * (count - 1) // 2
        self.dimension, self.noise = count + links + count * groups, noise
        self.variables = np.split(np.arange(self.dimension), [count, count + links])
        own = self.variables[2]
        effects = own.reshape(groups, count) if by_group else own.reshape(count, groups).T
        self.groups = Groups(*self.variables[:2], effects, None, None)
        self.observed = np.random.default_rng(0).normal(size=effects.shape)

    def densities(self, points):
        count, links = len(self.variables[0]), np.tanh(points[:, self.variables[1]])
        partial = np.tile(np.eye(count, dtype=points.dtype), (len(points), 1, 1))
        partial[:, *np.tril_indices(count, -1)] = links
        left = np.cumprod(
            np.sqrt(1 - partial[..., :-1] ** 2 * np.tri(count, count - 1, -1)), axis=2
        )
        partial[..., 1:] *= left
        factors = np.exp(points[:, :count, None]) * partial
        misses = (self.observed - points[:, self.groups.effects] @ factors.mT) / self.noise
        return -((points**2).sum(axis=1) + (misses**2).sum(axis=(1, 2))) / 2

    def gradients(self, points):
        """By a complex step."""
        shifted = points[:, None] + 1e-30j * np.eye(self.dimension)
        found = self.densities(shifted.reshape(-1, self.dimension)).reshape(points.shape)
        return found[:, 0].real, found.imag * 1e30

    def found(self, point):
        return find_groups(self, point, self.variables, self.variables[1:2])


@pytest.mark.parametrize("by_group", [True, False])
@pytest.mark.parametrize("count", [2, 4])
def test_centred_effects_are_standard_normal_at_any_covariance(count, by_group):
    target = Slopes(count, 5, 0.1, by_group)
    points = np.random.default_rng(1).normal(size=(6, target.dimension))
    (groups,) = target.found(points[0])
    assert (groups.effects == target.groups.effects).all()
    centring = Centring(groups=(groups.informed(target, points),))
    centred, _, scores = centring.centred((points, *target.gradients(points)))
    assert centring.uncentred(centred)[0] == pytest.approx(points)
    assert scores[:, groups.effects] == pytest.approx(-centred[:, groups.effects], abs=1e-3)
    steps = 1e-6 * np.r_[np.eye(target.dimension), -np.eye(target.dimension)]
    moved, sds = centring.uncentred(centred[0] + steps)
    above, below = np.split(centring.pulled((moved, *target.gradients(moved)), sds)[0], 2)
    assert (above - below) / 2e-6 == pytest.approx(scores[0], rel=1e-4, abs=1e-4)


def test_effects_that_the_factor_does_not_multiply_are_left_alone():
    target = Slopes(2, 5, 0.1)
    point = np.random.default_rng(1).normal(size=target.dimension)
    assert not find_groups(target, point, [np.r_[1, 0], target.variables[2]], [np.r_[2]])


def test_chains_of_groups_that_the_data_pin_down_take_long_steps_and_are_right():
    rng, target = np.random.default_rng(2), Slopes(2, 6, 0.01)
    starts = dispersed(target, target.dimension, rng)
    known = {"known": Structure(np.arange(3)), "groups": target.found(starts.points[0])}
    state = lengthened(target, warmed_up(target, starts, rng, **known), 200, rng)
    assert state.pace < 16 and state.divergent.mean() < 0.01
    grid = np.stack(np.meshgrid(*[np.linspace(-4, 4, 61)] * 3), axis=-1).reshape(-1, 3)
    factors = target.groups.factors(grid)
    covariances = factors @ factors.mT + target.noise**2 * np.eye(2)
    scatter = np.linalg.solve(covariances, target.observed.T @ target.observed)
    logs = -(6 * np.linalg.slogdet(covariances)[1] + np.trace(scatter, axis1=1, axis2=2)) / 2
    masses = np.exp(logs + stats.norm.logpdf(grid).sum(axis=1))
    rows, lengths = state.kept.points[..., :3].reshape(-1, 3), (state.kept.points.shape[1],) * 16
    assert_within(rows.mean(axis=0), standard_error(rows, lengths), masses @ grid / masses.sum())
