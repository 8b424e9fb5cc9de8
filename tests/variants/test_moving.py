"""A neighbour is started from the base where that works, and afresh where it would not."""

import numpy as np
import pytest
from scipy import special, stats
from support import ENGINE, assert_within

from zerovar.core.moving.maps import moved_map
from zerovar.core.weights import weight_efficiency
from zerovar.stan.model_target import ModelTarget
from zerovar.stan.program import Program
from zerovar.stan.sampling import StanTarget
from zerovar.summary.precision import Goal
from zerovar.variants.fitting import MOVED, Job, fit_base, fit_neighbour

JOB = Job(Goal(2000), quantiles=())
LEVELS = """
data { vector[30] y; real centre; real width; }
parameters { real<lower=0> tau; vector[30] z; }
model { tau ~ lognormal(centre, width); z ~ std_normal(); y ~ normal(tau * z, 0.5); }
"""
DATA = {"y": 1.5 * np.sin(np.arange(30.0)), "centre": 0, "width": 1}


def loaded(code, data):
    return StanTarget(ENGINE, ENGINE.load(Program("test", code), data, 1), data)


def exact_tau(data):
    logs = np.linspace(-6, 6, 12001)
    density = stats.norm.logpdf(data["y"][:, None], 0, np.hypot(np.exp(logs), 0.5)).sum(axis=0)
    density += stats.norm.logpdf(logs, data["centre"], data["width"])
    return special.softmax(density) @ np.exp(logs)


@pytest.fixture(scope="module")
def base():
    return fit_base(loaded(LEVELS, DATA), JOB, None)


def test_other_data_leave_the_old_draws_useless_and_the_moved_map_good(base):
    target = ModelTarget(loaded(LEVELS, DATA | {"y": -DATA["y"]}).posterior, ())
    sample, q = base.summary.sample, base.summary.weighted.fit.approximation
    logs = target.gradients(sample.draws)[0] - base.target.posterior.gradients(sample.draws)[0]
    assert weight_efficiency(np.exp(logs - logs.max())) < 5
    # The signs do not matter to tau, so the map should be about as good as it was.
    weights = moved_map(q, sample, target, np.random.default_rng(1)).weights()
    assert weight_efficiency(weights) / len(weights) > base.summary.weighted.fit.efficiency / 2


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ({"y": DATA["y"][::-1] + 0.5}, MOVED),
        ({"centre": 1.0, "width": 0.15}, MOVED),
        (
            {"centre": 4.0, "width": 0.02},
            "It was fitted afresh, since it lies too far from the base.",
        ),
    ],
    ids=["other data", "a few sds", "many sds"],
)
def test_a_neighbour_is_exact_however_it_starts(base, change, note):
    found = fit_neighbour("other", loaded(LEVELS, DATA | change), base, JOB)
    assert found.note == note
    tau = found.summary.rows()[0]
    assert_within(tau["mean"], tau["mcse"], exact_tau(DATA | change))


def test_a_mode_that_the_base_lacks_is_found():
    code = """
    data { real share; } parameters { vector[6] x; }
    model { target += log_mix(share, normal_lpdf(x | 0.8, 0.1), normal_lpdf(x | -0.8, 0.1)); }"""
    one = fit_base(
        loaded(code.replace("normal_lpdf(x | 0.8, 0.1)", "-1e9"), {"share": 0.3}), JOB, None
    )
    found = fit_neighbour("two", loaded(code, {"share": 0.3}), one, JOB)
    assert found.note == MOVED
    row = found.summary.rows()[0]
    assert_within(row["mean"], row["mcse"], 0.3 * 0.8 - 0.7 * 0.8)


def test_a_rotated_map_moves_with_its_rotation():
    code = """
    data { matrix[80, 80] L; vector[80] y; } parameters { real<lower=0> tau; vector[80] z; }
    model { tau ~ lognormal(0, 0.5); z ~ std_normal(); y ~ normal(tau * (L * z), 0.5); }"""
    x = np.arange(80.0)
    kernel = np.exp(-np.abs(x - x[:, None]) / 8)
    data = {"L": np.linalg.cholesky(kernel), "y": np.sin(x / 4)}
    first = fit_base(loaded(code, data), JOB, None)
    second = fit_neighbour("mirrored", loaded(code, data | {"y": -data["y"]}), first, JOB)
    before, after = (each.summary.weighted.fit.approximation.surrogate for each in (first, second))
    assert after.rotation is before.rotation
    one, other = (each.summary.rows()[0] for each in (first, second))
    assert_within(other["mean"], np.hypot(one["mcse"], other["mcse"]), one["mean"])
