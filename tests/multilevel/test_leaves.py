"""Measuring the leaves at each point, against known densities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import assert_within, stan_fit

from zerovar.core.approximation.leaves import PROBES, LeafMaps
from zerovar.core.regression.method import Method
from zerovar.summary.fit_summary import summarize_fit

# Each group has a mean and a log sd of its own, with conjugate priors.
SCALES = """
data { int J; int n; matrix[J, n] y; }
parameters { vector[J] mu; vector[J] log_sd; }
model {
  target += -4 * sum(log_sd) - sum(exp(-2 * log_sd));
  mu ~ normal(0, exp(log_sd));
  for (i in 1:n) y[:, i] ~ normal(mu, exp(log_sd));
}"""


@settings(deadline=None)
@given(st.integers(0, 10**6), st.floats(0, 1.5))
def test_a_map_has_the_inverse_and_the_determinant_that_it_claims(seed, size):
    rng, step = np.random.default_rng(seed), 1e-7
    maps = LeafMaps(rng.normal(0, size, (len(PROBES), 1, 50)))
    placed, log_slopes = maps.place(normals := rng.uniform(-4, 4, (1, 50)))
    assert np.vstack(maps.locate(placed)) == pytest.approx(
        np.vstack([normals, log_slopes]), abs=1e-6
    )
    # A step may cross the edge of a cell, on one side.
    sides = [(maps.place(normals + own)[0] - placed) / own for own in (step, -step)]
    assert np.abs(np.log(sides) - log_slopes).min(axis=0).max() < 1e-4


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (0.7, 1), (0, 0.7), (-0.4, 0.8)])
def test_a_normal_leaf_is_found_from_its_scores(mean, sd):
    normals = np.linspace(-1.5, 1.5, 31)[None]
    misses = np.tile((PROBES - (PROBES - mean) / sd**2)[:, None, None], (1, *normals.shape))
    assert LeafMaps(misses).place(normals)[0] == pytest.approx(mean + sd * normals, abs=0.04)


@pytest.mark.parametrize("miss", [np.nan, np.inf, -1e300])
def test_a_probe_that_fails_still_leaves_a_map(miss):
    misses, normals = np.zeros((len(PROBES), 1, 41)), np.linspace(-5, 5, 41)[None]
    misses[0] = miss
    placed, log_slopes = LeafMaps(misses).place(normals)
    assert np.isfinite(log_slopes).all()
    assert (np.diff(placed) > 0).all()


def test_groups_with_scales_of_their_own_are_right_and_gain():
    y = np.random.default_rng(0).normal(size=(50, 2))
    posterior, fit = stan_fit(SCALES, {"J": 50, "n": 2, "y": y}, chains=4, draws=500)
    summary = summarize_fit(posterior, fit, Method())
    pilot, table = summary.weighted.fit, summary.table
    assert pilot.approximation.probes_leaves
    assert pilot.burden < 20  # ten times that with the plain warp
    centres, shape = y.sum(axis=1) / 3, 2 + 2 / 2
    rates = 1 + ((y**2).sum(axis=1) - 3 * centres**2) / 2
    mu = stats.t(2 * shape, centres, np.sqrt(rates / shape / 3))
    exact = {
        ("mean", "mcse"): np.r_[centres, (np.log(rates) - special.digamma(shape)) / 2],
        ("q5", "q5_mcse"): np.r_[mu.ppf(0.05), np.log(rates / stats.gamma.isf(0.05, shape)) / 2],
    }
    for (number, error), truth in exact.items():
        assert_within(table[number], table[error], truth)
    assert table["variance_ratio"].min() > 4
