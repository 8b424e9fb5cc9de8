"""A pilot's short warm-up, and the quick ways to Stan's transforms and gradients."""

import numpy as np
import pytest
from scipy.special import digamma
from support import ENGINE, assert_within

from zerovar.core.uncertainty.autocorrelation import standard_error
from zerovar.stan.engines import embedded
from zerovar.stan.fit import SamplerSettings, ShortSettings
from zerovar.stan.program import Program

SCALES = 10.0 ** np.linspace(-2, 2, 9)
SCALED = Program(
    "scaled",
    "data { vector[9] s; } parameters { vector[9] x; } model { x ~ normal(20 * s, s); }",
)


@pytest.fixture
def warm_ups(monkeypatch):
    """The iterations that each staged warm-up leaves to Stan."""
    found, original = [], embedded.warmed_up

    def recorded(*arguments):
        found.append((start := original(*arguments))["warmup"])
        return start

    monkeypatch.setattr(embedded, "warmed_up", recorded)
    return found


@pytest.mark.parametrize(("chains", "seed"), [(4, 1), (4, 2), (1, 3)])
def test_a_pilot_finds_a_far_and_badly_scaled_posterior(chains, seed, warm_ups):
    fit = ENGINE.sample(SCALED, {"s": SCALES}, ShortSettings(chains=chains), seed)
    standard = fit.values / SCALES - 20
    terms = np.c_[standard, standard**2 - 1]
    assert_within(terms.mean(axis=0), standard_error(terms, fit.lengths), 0)
    assert standard_error(standard, fit.lengths).max() < 3 / np.sqrt(len(standard))
    assert warm_ups[0] < ShortSettings.warmup


@pytest.mark.parametrize("seed", range(3))
def test_a_pilot_comes_down_from_a_cliff(seed):
    """Random starts have log densities down to -1e26, and a fling ends on a bound."""
    code = """parameters { vector<lower=-40, upper=40>[3] b; }
    model { {200, 200, 200} ~ poisson_log([b[1] + b[2], b[2], b[3] - b[2]]); }"""
    fit = ENGINE.sample(Program("cliff", code), {}, ShortSettings(), seed)
    assert_within(fit.values[:, 1].mean(), standard_error(fit.values, fit.lengths)[1], digamma(200))


def test_chains_that_never_agree_get_stans_whole_warm_up(warm_ups):
    code = """parameters { real x; }
    model { target += log_sum_exp(normal_lpdf(x | -30, 1), normal_lpdf(x | 30, 1) - 40); }"""
    fit = ENGINE.sample(Program("modes", code), {}, ShortSettings(chains=24), 1)
    assert fit.values.min() < 0 < fit.values.max()
    assert warm_ups == [SamplerSettings.warmup]


@pytest.mark.parametrize(
    "declared",
    [
        "array[2] vector<lower=-1>[3] x;",
        "ordered[4] x; positive_ordered[3] y;",
        "array[2] simplex[4] x; sum_to_zero_vector[3] y;",
        "cholesky_factor_corr[4] x; array[2] cholesky_factor_corr[2] y; simplex[1] z;",
    ],
)
def test_the_usual_constraints_are_undone_without_stan(declared):
    code = f"parameters {{ real<upper=2> a; {declared} real<lower=0, upper=3> b; }}"
    posterior = ENGINE.load(Program("test", code), {}, 1)
    points = np.random.default_rng(0).normal(size=(50, posterior.dimension))
    found = posterior._inverse(posterior.constrain(points))
    kept = np.isfinite(found[:, 0])
    assert kept.mean() > 0.8  # rounding may leave a few rows to Stan
    assert found[kept] == pytest.approx(points[kept], abs=1e-9)


def test_gradients_on_threads_are_those_of_one():
    code = """transformed data { vector[4000] y = linspaced_vector(4000, -2, 2); }
    parameters { real a; real b; } model { y ~ student_t(4, sin(a * y), b); }"""
    posterior = ENGINE.load(Program("test", code), {}, 1)
    points = np.random.default_rng(0).normal(size=(301, 2))
    alone = np.column_stack(posterior.gradients(points))
    with posterior.on_cores(3):
        shared = np.column_stack(posterior.gradients(points))
    assert (np.isnan(alone[:, 0]) == (points[:, 1] < 0)).all()
    np.testing.assert_array_equal(shared, alone)
