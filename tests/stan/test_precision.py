"""Chains that go on, and the rule that stops them."""

import numpy as np
import pytest
from support import ENGINE, assert_chain_mean, assert_within

from zerovar.core.regression.method import Method
from zerovar.stan.fit import SamplerSettings, ShortSettings
from zerovar.stan.program import Program
from zerovar.stan.sampling import StanTarget, start_chains
from zerovar.summary import extending
from zerovar.summary.fit_summary import summarize_fit
from zerovar.summary.precision import Goal

PILOT_DRAWS = ShortSettings.draws
SETTINGS = SamplerSettings(draws=PILOT_DRAWS)


def started(code, sampler="nuts", settings=SETTINGS, **options):
    posterior = ENGINE.load(Program("m", code), {}, 1)
    return posterior, start_chains(
        sampler, StanTarget(ENGINE, posterior, {}), settings, 1, **options
    )


@pytest.mark.parametrize(
    ("sampler", "metric"),
    [("nuts", "diag_e"), ("nuts", "dense_e"), ("nuts", "unit_e"), ("rwm", "diag_e")],
)
def test_an_extension_keeps_the_draws_the_data_and_the_posterior(sampler, metric):
    posterior, first = started(
        "transformed data { real m = normal_rng(0, 99); } parameters { vector[2] x; } "
        "model { x ~ normal(m, [1, 3]'); } generated quantities { vector[2] gap = x - m; }",
        sampler,
        SamplerSettings(chains=2, draws=100, warmup=300, thin=2, metric=metric),
    )
    run = first.extend(1000).extend(1000).run
    assert (run.fit.lengths, run.fit.seeds) == ((1050, 1050), (1,))
    chains = run.fit.values.reshape(2, 1050, 4)
    assert np.array_equal(chains[:, :50].reshape(-1, 4), first.run.fit.values)
    assert np.ptp(chains[..., 0] - chains[..., 2]) < 1e-9
    assert_chain_mean(np.c_[run.fit.values[:, 2:], run.fit.values[:, 2:] ** 2], [0, 0, 1, 9])
    # Reused random numbers would soon make one extension a copy of the other.
    assert abs(np.corrcoef(chains[0, 50:550, 0], chains[0, 550:, 0])[0, 1]) < 0.5
    if sampler == "rwm":
        assert posterior.constrain(run.proposals.current) == pytest.approx(run.fit.values[:, :2])
    else:
        points = posterior.unconstrain(run.fit.values[:, :2])
        assert posterior.gradients(points)[0] == pytest.approx(run.fit.log_density)


def test_chains_warm_up_once_and_stay_in_their_own_modes():
    reports = []
    posterior, chains = started(
        "parameters { real x; } model { target += -50 * (x^2 - 1)^2; }",
        settings=SamplerSettings(chains=16, draws=50, warmup=200),
        progress=lambda *report: reports.append(report),
    )
    summary = summarize_fit(
        posterior, chains, Method("polynomial"), goal=(goal := Goal(10, max_draws=200))
    )
    outcome = summary.outcome
    assert (outcome.reached, outcome.name, summary.draws.length) == (False, "x", 200)
    assert "have not mixed" in outcome.message(goal)
    assert sum(done for _, done, total in reports if done == total) == 16 * (200 + 200)
    signs = np.sign(summary.draws.fit.values.reshape(16, 200))
    assert (signs == signs[:, :1]).all()


def test_the_goal_is_reached_with_right_means_whatever_the_constants_and_empty_rows():
    posterior, chains = started(
        "parameters { real<lower=0> x; } model { x ~ gamma(5, 2); } generated quantities { "
        "real y = normal_rng(x, 1); real one = x / 3 * 3 / x; real none = not_a_number(); }"
    )
    saved = []
    summary = summarize_fit(posterior, chains, Method(), goal=Goal(60_000), save=saved.append)
    table = summary.table[:2]
    assert (summary.outcome.reached, summary.outcome.name) == (True, "y")
    assert ((table["sd"] / table["mcse"]) ** 2 >= 60_000).all()
    assert_within(table["mean"], table["mcse"], 2.5)
    assert (saved[0].lengths[0], saved[-1].lengths[0]) == (PILOT_DRAWS, PILOT_DRAWS)


def test_dear_chains_that_have_not_mixed_are_not_extended_where_q_covers_them():
    """A long, thin ridge, along which trees this short barely move."""
    settings = SamplerSettings(draws=250, warmup=200, max_treedepth=5)
    posterior, chains = started(
        "parameters { real a; real b; } model { a ~ normal(0, 1); b ~ normal(a, 0.001); }",
        settings=settings,
    )
    summary = summarize_fit(posterior, chains, Method(), goal=Goal(20_000))
    table = summary.table
    assert (summary.outcome.reached, summary.draws.length) == (True, 250)
    assert table["r_hat"].min() > 1.05 and not table["warning"].str.contains("R-hat").any()
    assert_within(table["mean"], table["mcse"], 0)
    assert_within(table["sd"], table["sd_mcse"], 1)


def test_long_chains_do_not_lend_their_noise_to_the_first_points():
    posterior, chains = started(
        "parameters { vector[6] x; } model { x ~ logistic(0, 1); }",
        settings=SamplerSettings(draws=4000, warmup=200),
    )
    summary = summarize_fit(posterior, chains.run.fit, Method(), goal=Goal(100_000))
    assert summary.outcome.reached
    assert summary.weighted.replicates().share < 0.05


def test_the_run_stops_before_the_draws_outgrow_the_summary(monkeypatch):
    monkeypatch.setattr(extending, "MAX_CELLS", 5 * 4 * 600)
    posterior, chains = started("parameters { real x; } model { x ~ std_normal(); }")
    summary = summarize_fit(posterior, chains, Method("polynomial"), goal=Goal(1e5))
    assert (summary.outcome.reached, summary.draws.length) == (False, 600)
    assert "memory" in summary.outcome.message(Goal(1e5))


def test_a_parameter_that_is_not_reported_must_mix_too():
    posterior, chains = started(
        "parameters { real a; real b; } model { a ~ std_normal(); target += -50 * (b^2 - 1)^2; }",
        settings=SamplerSettings(chains=16, draws=100, warmup=200),
    )
    goal = Goal(100, max_draws=400)
    summary = summarize_fit(posterior, chains, Method("polynomial"), ["a"], goal=goal)
    assert (summary.outcome.reached, summary.draws.length) == (False, 400)
    assert "b has an R-hat" in summary.outcome.message(goal)
