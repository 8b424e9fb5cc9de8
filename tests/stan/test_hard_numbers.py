"""Steps, skew, far levels and rare events, and a number that the sample cannot resolve."""

import numpy as np
import pytest
from scipy import stats
from support import assert_within, stan_csv, stan_fit

import zerovar
from zerovar.core.driver.goal import Halt
from zerovar.core.regression.method import Method
from zerovar.core.uncertainty.diagnostics import rhat_limit
from zerovar.core.weighted.budget import SMALL_SAMPLE
from zerovar.core.weighted.pool import WeightedSample
from zerovar.summary.fit_summary import summarize_fit
from zerovar.summary.precision import Goal
from zerovar.tables.summary_rows import readable_rows

# With these the quantity is a hub; beside six more coordinates it has a Gaussian and variates.
OTHERS = pytest.mark.parametrize("others", [0, 6])


def summary_of(parameter, prior, generated, others, seed=1, **options):
    posterior, fit = stan_fit(
        f"parameters {{ {parameter}; vector[{others}] z; }} model {{ {prior}; z ~ std_normal(); }} "
        f"generated quantities {{ {generated} }}",
        seed=seed,
    )
    return summarize_fit(posterior, fit, Method(), **options)


def row_of(name, *model, **options):
    return summary_of(*model, **options).table.set_index("name").loc[name]


def assert_quantiles(row, exact):
    for name, value in exact.items():
        assert_within(row[name], row[f"{name}_mcse"], value)


@OTHERS
def test_a_step_in_the_tail_moves_neither_quantiles_nor_probabilities(others):
    law, cost = stats.gamma(5, scale=1 / 3), "real cost = 10 * rate + 5 * (rate > 2.9);"
    levels = [0.05, 0.5, law.cdf(2.9) - 0.002, 0.95]
    model = "real<lower=0> rate", "rate ~ gamma(5, 3)", cost, others
    table = summary_of(*model, quantiles=levels, probabilities=["cost > 25"]).table.set_index(
        "name"
    )
    exact = 10 * law.ppf(levels) + 5 * (law.ppf(levels) > 2.9)
    assert_quantiles(
        table.loc["cost"], dict(zip(table.filter(regex=r"^q[\d.]+$"), exact, strict=True))
    )
    assert_within(*table.loc["cost > 25", ["mean", "mcse"]], law.sf(2.5))
    assert table.loc["cost > 25", "variance_ratio"] > 100


@OTHERS
def test_a_quantile_of_a_very_skewed_quantity(others):
    row = row_of("odds", "real b", "b ~ normal(0.96, 3)", "real odds = exp(b);", others, seed=2)
    assert_quantiles(
        row, {f"q{100 * p:g}": np.exp(stats.norm.ppf(p, 0.96, 3)) for p in (0.05, 0.95)}
    )
    assert row["q95_mcse"] < 0.02 * row["q95"]
    shown = readable_rows([{"name": "odds", **row}])[0]
    assert [float(shown[q]) for q in ("q50", "q95")] == pytest.approx([2.61, 363], rel=0.1)


@OTHERS
@pytest.mark.parametrize("level", [1e-4, 1e-6, 1e-12])
def test_an_extreme_level_has_an_error_that_reaches_it(others, level):
    row = row_of("b", "real b", "b ~ normal(0.5, 1)", "", others, quantiles=[level, 1 - level])
    names = row.filter(regex=r"^q[\d.e-]+$").index
    assert_quantiles(row, dict(zip(names, stats.norm.ppf([level, 1 - level], 0.5), strict=True)))


@OTHERS
@pytest.mark.parametrize("edge", [3.35, 5.0])
def test_a_rare_probability_has_an_error_that_reaches_it(others, edge):
    loss = f"real loss = b + 2 * (b > {edge});"
    event = f"loss > {edge + 1.5}"
    row = row_of(event, "real b", "b ~ std_normal()", loss, others, seed=2, probabilities=[event])
    assert_within(row["mean"], row["mcse"], stats.norm.sf(edge))
    assert row["mcse"] < 1.5e-4


@OTHERS
def test_a_count_has_whole_quantiles_and_strict_comparisons(others):
    events = ["k < 3", "k <= 3", "k >= 3"]
    model = "real<lower=0> rate", "rate ~ gamma(6, 2)", "int k = poisson_rng(rate);", others
    table = summary_of(*model, probabilities=events).table.set_index("name")
    law = stats.nbinom(6, 2 / 3)
    assert table.loc["k", ["q5", "q50", "q95"]].tolist() == law.ppf([0.05, 0.5, 0.95]).tolist()
    assert_within(
        table.loc[events, "mean"], table.loc[events, "mcse"], [*law.cdf([2, 3]), law.sf(2)]
    )


@pytest.mark.parametrize("seed", range(3))
def test_six_saved_digits_leave_no_bias(tmp_path, seed):
    code = (
        "parameters { real<lower=0> rate; simplex[3] p; } model { rate ~ gamma(6, 20); } "
        "generated quantities { real wait = 1 / rate; }"
    )
    (tmp_path / "m.stan").write_text(code)
    (tmp_path / "fit.csv").write_text(stan_csv(stan_fit(code, seed=seed)[1]))
    row = zerovar.summarize(tmp_path / "fit.csv", tmp_path / "m.stan", vars="wait").iloc[0]
    assert_within(row[["mean", "sd"]], row[["mcse", "sd_mcse"]], [4, 2])


def test_a_poor_approximation_falls_back_on_the_draws_and_says_so():
    """Each coordinate has two modes, which no warp can make of a normal."""
    posterior, fit = stan_fit(
        "parameters { vector[60] x; } model { target += log(cosh(2 * x)) - square(x) / 2; }",
        chains=4,
    )
    summary = summarize_fit(posterior, fit, Method(), ["x[1]", "x[2]"])
    named = summarize_fit(posterior, fit, Method("polynomial", 1), ["x[1]", "x[2]"]).table
    table = summary.table
    assert_within(table[["mean", "sd"]], table[["mcse", "sd_mcse"]], [0, np.sqrt(5)])
    assert (table["mcse"] < 1.2 * named["mcse"]).all()
    assert not summary.covered and "approximation" in summary.decisions()[-1]


def test_what_was_decided_is_said():
    summary = summary_of("real<lower=0> s", "s ~ gamma(3, 1)", "", 6)
    hubs, points = summary.decisions()
    assert hubs.startswith("Hubs: s.") and "efficiency of 0.9" in points
    edges, chances = summary.marginals["s"]
    assert chances == pytest.approx(np.diff(stats.gamma.cdf(edges, 3)), abs=2e-3)


def test_a_goal_holds_for_every_number():
    model = "real b", "b ~ std_normal()", "real y = normal_rng(b, 1);", 0
    summary = summary_of(*model, goal=Goal(300_000), quantiles=[0.025], probabilities=["y > 1"])
    row, event = summary.table.iloc[-2], summary.table.iloc[-1]
    quantile = 2 * 0.025 * 0.975 / stats.norm.pdf(stats.norm.ppf(0.025)) ** 2
    one_draw = np.array([2, 1, quantile, event["sd"] ** 2])
    errors = np.array([*row[["mcse", "sd_mcse", "q2.5_mcse"]], event["mcse"]])
    # The goal's own measure of one draw's error is good to a tenth.
    assert summary.outcome.reached and (one_draw / errors**2 > 300_000 * 0.8).all()
    assert (one_draw / errors**2).min() < 300_000 * 4


def test_a_time_limit_and_an_interruption_keep_what_was_reached(monkeypatch):
    model = "real b", "b ~ std_normal()", "real y = normal_rng(b, 1);", 0
    late = summary_of(*model, goal=Goal(1e9, max_seconds=1e-9))
    grow = WeightedSample.grown

    def interrupted(sample, *arguments):
        if sample.points >= SMALL_SAMPLE:
            raise KeyboardInterrupt
        return grow(sample, *arguments)

    monkeypatch.setattr(WeightedSample, "grown", interrupted)
    stopped = summary_of(*model, goal=Goal(1e9))
    assert (late.outcome.halt, stopped.outcome.halt) == (Halt.TIME, Halt.INTERRUPTED)
    assert "(--max-seconds), because the" in late.outcome.message(Goal(1e9))
    assert (late.table["basis"] == "none").all() and stopped.weighted.points == SMALL_SAMPLE
    for table in (late.table, stopped.table):
        assert_within(table["mean"], table["mcse"], 0)


def test_r_hat_warns_from_stans_limit_where_the_chains_are_long_enough():
    assert rhat_limit([1000] * 4) == 1.01 < rhat_limit([250] * 4) < rhat_limit([50] * 4) == 1.05
    x = np.random.default_rng(0).normal(size=(4, 1000, 1))
    assert zerovar.estimate(x, x, -x, method="polynomial").warning == ("",)
    x[0] += 0.5
    with pytest.warns(zerovar.ZerovarWarning, match="R-hat is 1.0[23]"):
        zerovar.estimate(x, x, -x, method="polynomial")


@OTHERS
def test_a_far_quantile_beside_a_bound(others):
    row = row_of("s", "real<lower=0> s", "s ~ std_normal()", "", others, quantiles=[2e-4])
    assert_quantiles(row, {"q0.02": stats.halfnorm.ppf(2e-4)})


@pytest.mark.parametrize("last", ["real e", "real<lower=a> e", "ordered[2] e"])
def test_unconstraining_by_the_bounds_agrees_with_stan(last):
    posterior, fit = stan_fit(
        "parameters { real a; real<lower=2> b; real<upper=-1> c; real<lower=1, upper=4> d; "
        f"{last}; }} model {{ [a, b, c, d] ~ std_normal(); e ~ std_normal(); }}",
        warmup=50,
        draws=10,
    )
    values = np.ascontiguousarray(fit.values[:, : posterior.dimension])
    own = [posterior.model.param_unconstrain(row) for row in values]
    assert posterior.unconstrain(values) == pytest.approx(np.array(own), abs=1e-8)
