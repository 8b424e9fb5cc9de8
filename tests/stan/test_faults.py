"""Stan programs whose scores or draws mislead, each with its exact answer."""

import os
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_within, stan_csv, stan_fit

import zerovar
from zerovar.core.regression.method import Method
from zerovar.summary.fit_summary import summarize_fit

pytestmark = pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")

SEEDS = range(1, 1 + int(os.environ.get("ZEROVAR_TEST_SEEDS", "2")))
TIMES = np.linspace(-3, 3, 61)
SERIES = np.random.default_rng(0).standard_normal(61)
WAITS = np.array([14.0, 17, 19, 16, 18])


def moments(log_density, edges):
    """The mean and standard deviation, by quadrature between the edges."""
    top = max(map(log_density, edges))
    mass, first, second = integrate.quad_vec(
        lambda x: np.exp(log_density(x) - top) * x ** np.arange(3),
        edges[0],
        edges[-1],
        points=edges[1:-1],
        epsrel=1e-12,
    )[0]
    return first / mass, np.sqrt(second / mass - (first / mass) ** 2)


def tilted(statement, term, edges, cause):
    code = f"parameters {{ real x; }} model {{ x ~ std_normal(); {statement} }}"
    return code, {}, "x", lambda x: term(x) - x**2 / 2, [-9, *edges, 9], cause


CASES = {
    "window": tilted("if (x > 1 && x < 1.1) target += 1;", lambda x: 1 < x < 1.1, [1, 1.1], "jump"),
    "many_small": tilted(
        "target += 0.005 * floor(x * 20);",
        lambda x: 0.005 * np.floor(20 * x),
        np.arange(-179, 180) / 20,
        "many small jumps",
    ),
    "steep_sigmoid": tilted(
        "target += 0.3 * inv_logit(200 * (x - 2));",
        lambda x: 0.15 * np.tanh(100 * (x - 2)),
        [1.9, 2.1],
        "narrower than the draws resolve",
    ),
    "one_of_twenty": (
        "parameters { vector[20] x; } model { x ~ std_normal(); if (x[2] > 2) target += 0.5; }",
        {},
        "x[2]",
        lambda x: 0.5 * (x > 2) - x**2 / 2,
        [-9, 2, 9],
        "jumps by 0.5",
    ),
    "change_point": (
        "data { vector[61] t; vector[61] y; } parameters { real c; } model { c ~ std_normal(); "
        "for (i in 1:61) y[i] ~ normal(0.1 * step(t[i] - c), 1); }",
        {"t": TIMES, "y": SERIES},
        "c",
        lambda c: -(c**2 + np.sum((SERIES - 0.1 * (c <= TIMES)) ** 2)) / 2,
        [-9, *TIMES, 9],
        "jumps",
    ),
    "censored_gamma": (
        "data { vector[5] y; } parameters { real<lower=0> a; } model { a ~ exponential(0.05); "
        "y ~ gamma(a, 1); target += 5 * gamma_lccdf(20 | a, 1); }",
        {"y": WAITS},
        "a",
        lambda a: stats.gamma.logpdf(WAITS, a).sum() + 5 * stats.gamma.logsf(20, a) - a / 20,
        [5, 20, 45],
        "finite differences",
    ),
}


def table_of(posterior, fit, variables=None, method=None):
    return summarize_fit(posterior, fit, method or Method(), variables).table.set_index("name")


@pytest.mark.parametrize("case", CASES)
def test_scores_that_do_not_match_the_density(case):
    code, data, name, log_density, edges, cause = CASES[case]
    mean, sd = moments(log_density, edges)
    for seed in SEEDS:
        row = table_of(*(fitted := stan_fit(code, data, seed, chains=4)), [name]).iloc[0]
        assert_within(row[["mean", "sd"]], row[["mcse", "sd_mcse"]], [mean, sd])
        assert row["variance_ratio"] > 100  # weights need no gradient
        if case == "steep_sigmoid":  # fresh points resolve it, and the draws alone do not
            assert not row["warning"]
            row = table_of(*fitted, [name], Method("polynomial")).iloc[0]
        assert cause in row["warning"]
        assert f"along {name}" in row["warning"]


@pytest.mark.parametrize("method", ["auto", "polynomial", "cf", "secf"])
def test_every_method_heeds_an_undeclared_bound(method):
    posterior, fit = stan_fit(
        "parameters { real x; real y; } "
        "model { x ~ normal(2.7, 1); x ~ uniform(0, 99); y ~ std_normal(); }",
        draws=300,
    )
    table = table_of(posterior, replace(fit, divergences=0), method=Method(method))
    assert_within(table["mean"], table["mcse"], [stats.truncnorm(-2.7, np.inf, 2.7).mean(), 0])
    assert "undeclared bound along x" in table.loc["x", "warning"]
    assert table.loc["y", "variance_ratio"] > 5


def test_an_ode_at_default_tolerances_keeps_its_gain():
    posterior, fit = stan_fit(
        "functions { vector f(real t, vector y, real k) { return -k * y; } } "
        "parameters { real<lower=0> k; } model { k ~ lognormal(0, 0.5); "
        "0.15 ~ normal(ode_rk45(f, [1]', 0, {2.0}, k)[1, 1], 0.05); }",
        draws=500,
    )
    mean, _ = moments(
        lambda k: stats.lognorm.logpdf(k, 0.5) - 200 * (np.exp(-2 * k) - 0.15) ** 2, [0.1, 1, 30]
    )
    row = table_of(posterior, replace(fit, divergences=0)).iloc[0]
    assert_within(row["mean"], row["mcse"], mean)
    assert row["basis"] != "none"
    assert "log density" not in row["warning"]


def test_a_heavy_tailed_quantity_is_warned_of_unless_fresh_points_resolve_it():
    code = (
        "parameters { real x; } model { x ~ normal(0, 3); } "
        "generated quantities { real e = exp(x); real mild = exp(x / 6); }"
    )
    for seed in SEEDS:
        posterior, fit = stan_fit(code, seed=seed, chains=4)
        plain = summarize_fit(posterior, fit, Method("polynomial")).table
        assert plain["warning"].str.contains("may be infinite").tolist() == [False, True, False]
        row = table_of(posterior, fit).loc["e"]
        exact = np.exp(4.5), np.sqrt(np.expm1(9) * np.exp(9))
        assert_within(row[["mean", "sd"]], row[["mcse", "sd_mcse"]], exact)


@pytest.mark.parametrize("scale", [1e-250, 1e-160, 1e140])
def test_errors_scale_with_the_quantity(scale):
    posterior, fit = stan_fit(
        "parameters { real<multiplier=1e-100> a; } model { a ~ normal(1e-100, 1e-100); } "
        "generated quantities { real unit = abs(a * 1e100); "
        f"real scaled = unit * {scale}; real k = 0.1; }}"
    )
    table = table_of(posterior, fit)
    columns = ["mean", "mcse", "sd", "sd_mcse", "plain_mcse"]
    scaled, unit = (table.loc[name, columns].to_numpy(float) for name in ("scaled", "unit"))
    assert scaled / scale == pytest.approx(unit, rel=1e-3)
    assert (table["mcse"] > 0).tolist() == [True, True, True, False]


def test_an_event_that_no_draw_shows_has_an_error():
    posterior, fit = stan_fit(
        "parameters { real x; } model { x ~ std_normal(); } "
        "generated quantities { int rare = x > 5; }"
    )
    table = table_of(posterior, fit)
    row = table.loc["rare"]
    assert_within(row["mean"], row["mcse"], stats.norm.sf(5))
    assert 0 < row["mcse"] < 1 / 2000
    row = summarize_fit(posterior, fit, Method("polynomial")).table.set_index("name").loc["rare"]
    assert (row["mean"], row["mcse"]) == (0, 1 / 2000)
    assert "no draw moved" in row["warning"]


def saved_table(folder, code, fit):
    (folder / "m.stan").write_text(code)
    (folder / "f.csv").write_text(stan_csv(fit))
    return zerovar.summarize(folder / "f.csv", folder / "m.stan", engine="embedded").set_index(
        "name"
    )


@pytest.mark.parametrize("sd", [0.03, 0.3])
def test_digits_lost_to_an_offset(tmp_path, sd):
    code = (
        "parameters { real<offset=250000> x; real y; } "
        f"model {{ x ~ normal(250000.3, {sd}); y ~ std_normal(); }} "
        "generated quantities { real third = 1.0 / 3; real two = 2; }"
    )
    table = saved_table(tmp_path, code, stan_fit(code)[1])
    assert_within(table["mean"], table["mcse"], [250000.3, 0, 1 / 3, 2])
    assert_within(table["sd"], table["sd_mcse"], [sd, 1, 0, 0])
    assert "spread of x: save more digits" in table.loc["y", "warning"]
    assert table.loc["two", "mcse"] == 0


def test_draws_all_rounded_to_one_point_get_the_advice(tmp_path):
    code = "parameters { real<offset=250000> x; } model { x ~ normal(250000.3, 0.03); }"
    with pytest.raises(ValueError, match="save more digits"):
        saved_table(tmp_path, code, stan_fit(code)[1])


def test_draws_that_miss_only_in_the_sd_are_told_of():
    """Draws that are a little too narrow show only in the second moment."""
    posterior, fit = stan_fit("parameters { real x; } model { x ~ normal(1, 1); }", draws=50)
    rng, told = np.random.default_rng(0), 0
    for _ in range(20):
        narrow = rng.normal(1, 0.72, (100, 1))
        saved = replace(fit, values=narrow, log_density=posterior.gradients(narrow)[0])
        summary = summarize_fit(posterior, saved, Method("auto"))
        row = summary.rows()[0]
        assert row["warning"] or abs(row["sd"] - 1) < 4 * row["sd_mcse"]
        told += any("miss a region" in sentence for sentence in summary.decisions())
    assert told


def test_a_parameter_whose_square_underflows():
    code = "parameters { real<multiplier=1e-200> a; } model { a * 1e200 ~ normal(1, 1); }"
    row = table_of(*stan_fit(code)).loc["a"]
    assert_within(row[["mean", "sd"]] * 1e200, row[["mcse", "sd_mcse"]] * 1e200, 1)
    assert row["mcse"] > 0


def test_the_table_has_effective_draws_and_r_hat():
    posterior, fit = stan_fit("parameters { real<lower=0> x; } model { x ~ lognormal(0, 0.3); }")
    row, cube = table_of(posterior, fit).loc["x"], fit.values.reshape(2, -1)
    arviz = pytest.importorskip("arviz_stats.base").array_stats
    expected = np.array([(row["sd"] / row["mcse"]) ** 2, arviz.ess(cube), arviz.rhat(cube)])
    assert row[["ess", "plain_ess", "r_hat"]].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(1, 4))
def test_what_lies_beyond_the_draws_is_in_the_mean_or_its_error(seed):
    for scale, expression, exact in (
        (1, "fmin(x, 3.5)", 3.5 * stats.norm.sf(3.5) - stats.norm.pdf(3.5)),
        (3, "exp(x)", np.exp(4.5)),
    ):
        code = (
            f"parameters {{ real x; }} model {{ x ~ normal(0, {scale}); }} "
            f"generated quantities {{ real f = {expression}; }}"
        )
        row = table_of(*stan_fit(code, seed=seed, chains=4)).loc["f"]
        assert_within(row["mean"], row["mcse"], exact)
        assert row["mcse"] < row["plain_mcse"] / 10
