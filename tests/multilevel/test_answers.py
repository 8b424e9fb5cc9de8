"""Whole summaries of multilevel models, against quadrature."""

import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, assert_within, stan_fit, zerovar_command

import zerovar
from benchmarks.hierarchies import HIERARCHIES, classes_data, classes_exact, counts
from zerovar.core.regression.method import Method
from zerovar.summary.fit_summary import summarize_fit
from zerovar.summary.precision import Goal

STATISTICS = ["mean", "sd", "q5", "q50", "q95"]
ERRORS = ["mcse", "sd_mcse", "q5_mcse", "q50_mcse", "q95_mcse"]
CLASSES = ROOT / "examples/classes.stan", ROOT / "examples/classes.json"


def table_of(posterior, fit, names=None, **options):
    return summarize_fit(posterior, fit, Method(), names, **options).table.set_index("name")


def assert_summaries(table, exact, slack=0.0):
    for name, truth in exact.items():
        known = np.isfinite(truth)
        row = table.loc[name]
        found, errors = (row[each].to_numpy(float)[known] for each in (STATISTICS, ERRORS))
        assert_within(found, errors + slack * row["sd"], truth[known])


@pytest.mark.parametrize(
    "name",
    [
        "meta_centred",
        "intercepts",
        "smooth_centred",
        "gaussian_process",
        "poisson",
        "binomial_centred",
    ],
)
def test_means_sds_quantiles_and_probabilities_are_right_and_far_more_precise(name):
    built = HIERARCHIES[name](np.random.default_rng(5))
    with np.errstate(all="ignore"):
        exact = built.exact(built.nodes * 2 // 3)
    posterior, fit = stan_fit(built.program.code, built.data, chains=4, draws=600)
    events = [f"{key} < {row[2]}" for key, row in exact.items() if np.isfinite(row[2])]
    table = table_of(posterior, fit, list(exact), probabilities=events)
    assert_summaries(table, exact, slack=1e-7)
    assert_within(table.loc[events, "mean"], table.loc[events, "mcse"], 0.05)
    assert table.loc[list(exact), "variance_ratio"].min() > 30
    assert table.loc[events, "variance_ratio"].median() > 20
    assert table.loc[list(exact), "basis"].eq("weighted+stein").any()


def test_chains_that_miss_the_neck_altogether_still_give_the_whole_funnel():
    built = HIERARCHIES["meta_centred"](np.random.default_rng(5))
    exact = built.exact(built.nodes)
    posterior, fit = stan_fit(built.program.code, built.data, chains=1, draws=4000)
    kept = fit.values[:, fit.names.index("tau")] > exact["tau"][3]
    half = replace(fit, values=fit.values[kept], lengths=(kept.sum(),), log_density=None)
    table = table_of(posterior, half, ["tau"])
    assert table.loc["tau", "plain_mean"] - exact["tau"][0] > 10 * table.loc["tau", "plain_mcse"]
    assert_summaries(table, {"tau": exact["tau"]})
    assert "miss a region" in table.loc["tau", "warning"]


def test_after_divergences_fresh_points_that_cover_the_draws_stand():
    posterior, fit = stan_fit(
        "parameters { real<lower=0> x; } model { x ~ exponential(1); } "
        "generated quantities { real second = square(x); real wave = sin(x); }",
        chains=4,
    )
    table = table_of(posterior, replace(fit, divergences=1), ["second", "wave"])
    assert_within(table["mean"], table["mcse"], [2, 0.5])
    assert table["basis"].str.startswith("weighted").all() and (table["ess"] > 1e6).all()


def test_the_example_has_the_data_and_the_exact_answers_that_are_shipped():
    data = json.loads(CLASSES[1].read_text())
    assert data["score"] == pytest.approx(classes_data()["score"], abs=0.011)
    exact, position = classes_exact(data, 60), {"": 0, "sd": 1, "q5": 2, "q95": 4}
    with (ROOT / "data/published.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["experiment"] == "classes"]
    assert len(rows) == 24
    for row in rows:
        statistic, _, name = row["quantity"].rpartition(" ")
        assert float(row["low"]) == pytest.approx(exact[name][position[statistic]], abs=1e-8)


def test_the_command_takes_levels_and_events_and_gives_the_same_on_two_cores(tmp_path):
    options = "--data", CLASSES[1], "--quantiles", 0.975, 0.025, "--vars", "tau", "level"
    options += "--probability", "0.6 < mu", "--probability", "lead>0"
    first, second = tmp_path / "a", tmp_path / "b"
    arguments = "run", CLASSES[0], *options, "--draws", 400, "--out", first, "--cores", 1
    assert zerovar_command(*arguments) == 0
    arguments = "summarize", CLASSES[0], first / "draws.npz", *options, "--out", second
    assert zerovar_command(*arguments, "--cores", 2) == 0
    one, two = (pd.read_csv(each / "summary.csv", index_col="name") for each in (first, second))
    assert " ".join(list(one)[9:]) == "q2.5 q2.5_mcse q97.5 q97.5_mcse ess plain_ess r_hat"
    assert list(one.index[-3:]) == ["level[30]", "0.6 < mu", "lead>0"]
    assert_within(two["mean"], one["mcse"] / 4, one["mean"])
    assert 0.4 < one.loc["0.6 < mu", "mean"] < 0.5
    assert one.loc["0.6 < mu", "variance_ratio"] > 1e4
    assert one.loc["lead>0", "mean"] < 1e-6 < one.loc["lead>0", "mcse"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantiles": [5]}, "between 0 and 1"),
        ({"quantiles": ["a"]}, "between 0 and 1"),
        ({"probabilities": "x > 0"}, "has 2 elements"),
        ({"probabilities": "y > 0"}, "no quantity 'y'"),
    ],
)
def test_bad_levels_and_events_are_named(tmp_path, options, message):
    code = "parameters { vector[2] x; } model { x ~ std_normal(); }"
    (tmp_path / "m.stan").write_text(code)
    with pytest.raises(zerovar.ZerovarError, match=message):
        zerovar.summarize(stan_fit(code, draws=20)[1], tmp_path / "m.stan", **options)


def test_every_kind_of_generated_quantity_gets_right_summaries():
    """The sum of all 60 has more terms than an index holds."""
    posterior, fit = stan_fit(
        "parameters { real<lower=0> s; vector[60] z; } model { s ~ lognormal(0, 0.3); "
        "z ~ std_normal(); } generated quantities { real total = sum(z); real e = exp(z[1] / 2); "
        "real size = abs(z[2]); int positive = z[3] > 1; real noisy = normal_rng(z[4], 1); "
        "real jumping = s + (s > 1); real p = inv_logit(z[5]); real fails = sqrt(z[6] + 4.6); "
        "real clamped = fmin(z[7], 3.8); real product = z[8] * z[9]; }",
        chains=4,
    )
    laws = {
        "s": stats.lognorm(0.3),
        "total": stats.norm(0, np.sqrt(60)),
        "e": stats.lognorm(0.5),
        "size": stats.halfnorm(),
        "noisy": stats.norm(0, np.sqrt(2)),
    }
    exact = {k: np.r_[law.mean(), law.std(), law.ppf([0.05, 0.5, 0.95])] for k, law in laws.items()}
    normal, unknown = stats.norm.ppf([0.05, 0.5, 0.95]), np.nan
    exact["p"] = np.r_[0.5, unknown, 1 / (1 + np.exp(-normal))]
    exact["positive"] = np.r_[stats.norm.sf(1), unknown, 0, 0, 1]
    exact["jumping"] = np.r_[
        exact["s"][0] + 0.5, unknown, exact["s"][2], unknown, exact["s"][4] + 1
    ]
    exact["fails"] = np.r_[unknown, unknown, np.sqrt(normal + 4.6)]
    exact["clamped"] = np.r_[3.8 * stats.norm.sf(3.8) - stats.norm.pdf(3.8), unknown, normal]
    exact["product"] = np.r_[0, 1, unknown, 0, unknown]
    table = table_of(posterior, fit, list(exact))
    if table.loc["fails", "warning"]:  # one run in a hundred has a draw that far out
        del exact["fails"]
    assert_summaries(table, exact)
    assert table.loc[["total", "e"], "variance_ratio"].min() > 100
    assert table.loc["e", "q95_mcse"] < table.loc["e", "plain_mcse"] / 2
    assert (np.diff(table.loc[list(exact), STATISTICS[2:]], axis=1) >= 0).all()


def test_hundreds_of_groups_that_are_not_gaussian_still_gain():
    built = counts(np.random.default_rng(5), centred=False, binomial=False, groups=170)
    with np.errstate(all="ignore"):
        exact = built.exact(40)
    posterior, fit = stan_fit(built.program.code, built.data, warmup=300, draws=700)
    table = table_of(posterior, fit, list(exact))
    assert_summaries(table, exact)
    assert table.loc[["mu", "tau"], "variance_ratio"].min() > 150


def test_far_quantiles_of_a_steep_quantity_are_not_bent_by_interpolation():
    code = """parameters { real x; } model { x ~ std_normal(); }
    generated quantities { vector[5] y = exp(linspaced_vector(5, 4, 12) * x); }"""
    posterior, fit = stan_fit(code, {}, chains=4, draws=500)
    levels = [1e-4, 2e-4, 4e-4]
    table = table_of(posterior, fit, ["y"], quantiles=levels, goal=Goal(1e5))
    for level, name in zip(levels, ["q0.01", "q0.02", "q0.04"], strict=True):
        exact = np.exp(np.linspace(4, 12, 5) * stats.norm.ppf(level))
        assert_within(table[name] / exact, table[f"{name}_mcse"] / exact, 1)
