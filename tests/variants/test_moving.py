"""A neighbour is started from the base where that works, and afresh where it would not."""

import numpy as np
import pytest
from scipy import linalg, special, stats
from support import ENGINE, assert_within

from zerovar.core.approximation.starts import fit_hub_law
from zerovar.core.weights import weight_efficiency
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
    other = loaded(LEVELS, DATA | {"y": -DATA["y"]})
    draws = base.summary.sample.draws
    logs = other.posterior.gradients(draws)[0] - base.target.posterior.gradients(draws)[0]
    assert weight_efficiency(np.exp(logs - logs.max())) < 5
    before, after = (
        each.summary.weighted.fit for each in (base, fit_neighbour("other", other, base, JOB))
    )
    assert after.approximation.split.forest is before.approximation.split.forest
    # The signs do not matter to tau, so the map should be about as good as it was.
    assert after.efficiency > before.efficiency / 2


@pytest.mark.parametrize(
    "change",
    [{"y": DATA["y"][::-1] + 0.5}, {"centre": 1.0, "width": 0.15}, {"centre": 4.0, "width": 0.02}],
    ids=["other data", "a few sds", "many sds"],
)
def test_a_neighbour_is_exact_however_far_it_lies(base, change):
    found = fit_neighbour("other", loaded(LEVELS, DATA | change), base, JOB)
    assert found.note == MOVED
    tau = found.summary.rows()[0]
    assert_within(tau["mean"], tau["mcse"], exact_tau(DATA | change))


def test_a_neighbour_with_no_density_at_the_draws_starts_afresh():
    code = """
    data { real centre; } parameters { real x; }
    model { x ~ normal(centre, 0.1); if (abs(x - centre) > 1) reject("out of reach"); }"""
    first = fit_base(loaded(code, {"centre": -1}), JOB, None)
    found = fit_neighbour("other", loaded(code, {"centre": 1}), first, JOB)
    assert (
        found.note == "It was fitted afresh, since it has no density where the base has its mass."
    )
    assert_within(found.summary.rows()[0]["mean"], found.summary.rows()[0]["mcse"], 1)


def test_interactions_that_a_balanced_design_hid_are_followed():
    code = """
    data { matrix[8, 8] X; } parameters { vector[8] b; }
    model { b ~ normal(0, 10); rep_vector(1, 8) ~ normal(X * b, 1); }"""
    first = fit_base(loaded(code, {"X": linalg.hadamard(8)}), JOB, None)
    fewer = linalg.hadamard(8) * (np.arange(8) > 0)[:, None]
    found = fit_neighbour("fewer", loaded(code, {"X": fewer}), first, JOB)
    before, after = (each.summary.weighted.fit for each in (first, found))
    assert before.approximation.layout.entries == 0 < after.approximation.layout.entries
    assert after.efficiency > 0.9  # of a Gaussian
    exact = np.sqrt(np.linalg.inv(fewer.T @ fewer + np.eye(8) / 100).diagonal())
    assert_within(found.summary.columns["sd"], found.summary.columns["sd_mcse"], exact)


def test_a_moved_law_is_the_law_of_the_moved_hubs():
    rng = np.random.default_rng(0)
    hubs = rng.normal(size=(3, 4000))
    hubs[1] = np.exp(hubs[0] / 2) * hubs[1] + hubs[0]
    hubs[2] += np.abs(hubs[1])
    law = fit_hub_law(hubs + 3, np.ones(4000), 4000)
    assert any(step.widening.any() for step in law.steps)
    offsets, factors = np.r_[1, -20, 0.5], np.r_[0.5, 3, 1.2]
    normals = 2 * rng.normal(size=(3, 100))
    exact = offsets[:, None] + factors[:, None] * law.place(normals)
    assert law.moved(offsets, factors).place(normals) == pytest.approx(exact)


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
