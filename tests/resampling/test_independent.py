"""Resampling from a q that is good, and from one that is spoilt on purpose."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import special
from support import SIGMAS, ar1, assert_within

from zerovar.core.approximation.starts import conditional_start
from zerovar.core.sample import Sample
from zerovar.core.target import Model
from zerovar.core.weighted.bridge import Bridge
from zerovar.core.weighted.rounds import best_round, candidate
from zerovar.core.workers import Workers
from zerovar.resampling.counts import copies
from zerovar.resampling.effective import effective_sizes
from zerovar.resampling.independent import resample
from zerovar.resampling.source import Source

SIZE, REPEATS, TAIL = 2000, 120, 0.05


@dataclass
class Normal:
    sd: float

    def gradients(self, points):
        return -((points / self.sd) ** 2).sum(axis=1) / 2, -points / self.sd**2

    def quantities(self, points):
        return points[:, :0]


def chain(rng, target, rho):
    draws = target.sd * ar1(rng, rho, (4000, 2))
    return Sample(draws[:, :0], draws, target.gradients(draws)[1], (4000,))


def round_for(sd):
    target = Normal(sd)
    sample = chain(np.random.default_rng(0), target, 0)
    densities = target.gradients(sample.draws)[0]
    start = conditional_start(Model(target), sample, densities, 0)
    return best_round(target, candidate(target, start, sample, densities), 8192, 0)


def source_for(pilot, rng, cores=1):
    """The target is the standard normal, whatever q was fitted to, and its chain is slow."""
    pilot = replace(pilot, bridge=Bridge(np.log(2 * np.pi), 0.0), effective_draws=4000 / 19)
    return Source(Normal(1), chain(rng, Normal(1), 0.9), pilot, Workers(cores))


def test_a_point_is_taken_as_often_as_its_weight_says():
    rng, weights = np.random.default_rng(0), np.resize([0.0, 0.2, 1.0, 7.0], 400)
    counts = np.array([copies(weights, 1 - rng.random(400), 410)[0] for _ in range(200)])
    assert set(counts.sum(axis=1)) == {410}
    by_kind = counts.reshape(200, 100, 4).mean(axis=1)
    assert_within(by_kind.mean(axis=0), by_kind.std(axis=0) / 200**0.5, weights[:4] / 2)


def test_copies_count_once():
    values = np.random.default_rng(0).normal(size=(5000, 1))
    groups = np.repeat(np.arange(5000), 4)
    sizes = effective_sizes(np.c_[values[groups], np.ones(20_000)], groups)
    assert sizes[0] == pytest.approx(5000, rel=0.01)
    assert np.isnan(sizes[1])


@pytest.mark.parametrize(("sd", "poor"), [(1.0, False), (0.2, True)])
def test_errors_are_as_large_as_the_effective_sizes_say(sd, poor):
    pilot, rng, misses, said = round_for(sd), np.random.default_rng(1), [], []
    for seed in range(REPEATS):
        taken = resample(source_for(pilot, rng), SIZE, seed)
        assert (taken.distinct < 0.95 * SIZE) == poor
        rows = taken.points.T.reshape(2, 4, -1)
        low = (rows <= special.ndtri(TAIL)) - TAIL
        series = np.r_[rows, low / np.sqrt(TAIL * (1 - TAIL))]
        misses.append([series.mean(axis=(1, 2)) ** 2, 1 / array_stats.ess(series, method="mean")])
        said.append(1 / effective_sizes(taken.points, taken.groups))
    true, by_arviz = np.mean(misses, axis=0).reshape(2, 2, 2).mean(axis=2)
    # Two coordinates in each repeat give a standard deviation to this relative error.
    noise = SIGMAS / np.sqrt(4 * REPEATS)
    assert list(np.sqrt(true / by_arviz)) == pytest.approx([1, 1], abs=noise)
    assert np.sqrt(true.max() / np.mean(said)) == pytest.approx(1, abs=noise)
    assert (1 / np.mean(said) < SIZE / 2) == poor


def test_the_densities_are_the_points_own_and_cores_change_nothing():
    pilot = round_for(0.2)
    one, two = (resample(source_for(pilot, np.random.default_rng(1), n), 400, 1) for n in (1, 2))
    assert 0 < one.from_chains < 400
    assert np.array_equal(one.points, two.points)
    assert one.densities == pytest.approx(Normal(1).gradients(one.points)[0])


def test_a_deadline_that_has_passed_still_gives_every_draw():
    source = source_for(round_for(0.2), np.random.default_rng(1))
    hurried, patient = resample(source, 8000, 1, deadline=0), resample(source, 8000, 1)
    assert len(hurried.points) == 8000
    assert hurried.tried < patient.tried
    assert hurried.distinct < patient.distinct
