"""Leave-one-out, against exact answers."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from support import assert_within, stan_fit, zerovar_command

import zerovar
from benchmarks import outliers, refined
from zerovar.resampling.loo import from_draws, with_moves
from zerovar.resampling.moved import Integral

pytestmark = pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")

REGRESSION = """data { int N; matrix[N, 2] x; vector[N] y; } parameters { vector[2] b; }
model { b ~ normal(0, 3); y ~ normal(x * b, 1); }
generated quantities {
  vector[N] log_lik; vector[2] broken = [-1, log(b[1] - 100)]';
  for (n in 1:N) log_lik[n] = normal_lpdf(y[n] | x[n] * b, 1);
}"""
X = np.c_[np.ones(10), [*np.linspace(-1, 1, 9), 12]]
Y = np.r_[X[:9, 1], -5]
DATA = {"N": 10, "x": X.tolist(), "y": Y.tolist()}


def exact_regression():
    precision = np.linalg.inv(9 * X @ X.T + np.eye(10))
    variances = 1 / np.diag(precision)
    return stats.norm.logpdf(precision @ Y * variances, scale=np.sqrt(variances))


@pytest.fixture
def regression(tmp_path):
    (tmp_path / "m.stan").write_text(REGRESSION)
    return stan_fit(REGRESSION, DATA, draws=500)[1], tmp_path / "m.stan", DATA


@pytest.mark.parametrize("make", [outliers.gaussian, outliers.poisson])
def test_outliers_that_plain_psis_cannot_leave_out(make):
    exact = (model := make()).elpd()
    assert refined.plain_psis(model, 1)[1].max() > 0.7
    loo = refined.refined(model, 1, size=4, loo="log_lik", vars="mu").loo
    assert_within(loo.elpd, loo.mcse, exact.sum())
    assert loo.mcse < 0.2
    assert_within(loo.pointwise["elpd"], loo.pointwise["mcse"], exact)
    assert loo.pointwise["moved"][loo.pointwise["first_k"] > 1].all()
    assert loo.se == pytest.approx(np.sqrt(len(exact)) * exact.std(ddof=1), rel=0.02)


def test_a_point_of_high_leverage_from_the_command(regression, tmp_path, capsys):
    (tmp_path / "data.json").write_text(json.dumps(DATA))
    given = regression[1], "--data", tmp_path / "data.json", "--vars", "b", "--out", tmp_path
    assert zerovar_command("run", *given, "--engine", "embedded", "--loo", "log_lik") == 0
    table, exact = pd.read_csv(tmp_path / "loo.csv", index_col="name"), exact_regression()
    assert_within(table["elpd"], table["mcse"], np.r_[exact.sum(), exact])
    assert table.loc["log_lik[10]", "moved"]
    assert "Leave-one-out over 10" in capsys.readouterr().out
    assert "Leave-one-out over 10" in (tmp_path / "report.html").read_text()
    assert zerovar_command("summarize", *given, tmp_path / "draws.npz") == 0
    assert not (tmp_path / "loo.csv").exists()


def test_without_a_weighted_sample_the_chains_serve_and_a_high_k_is_told(regression):
    with pytest.warns(zerovar.ZerovarWarning, match=r"Pareto k above 0.7 for log_lik\[10]"):
        table = zerovar.summarize(*regression, vars="b", method="polynomial", loo="log_lik")
    easy = table.head().attrs["loo"].pointwise[:9]
    assert_within(easy["elpd"], easy["mcse"], exact_regression()[:9])


def test_a_log_likelihood_that_fails_gives_no_total(regression):
    with pytest.warns(zerovar.ZerovarWarning, match=r"no total.*broken\[2]"):
        loo = zerovar.summarize(*regression, vars="b", loo="broken").attrs["loo"]
    assert np.isnan(loo.elpd)
    assert loo.pointwise["elpd"][0] == pytest.approx(-1)


def test_pareto_k_is_arviz_own_and_copies_add_no_precision():
    logs = stats.norm.logpdf(np.random.default_rng(0).normal(size=(4000, 3)), scale=[1.2, 2, 4])
    once = from_draws(logs, np.arange(4000))
    assert once.pareto_k == pytest.approx(array_stats.psislw(logs.T)[1], abs=0.03)
    rows = np.repeat(np.arange(4000), 3)
    assert from_draws(logs[rows], rows).total_mcse == pytest.approx(once.total_mcse)


@pytest.mark.parametrize(
    ("tail", "errors_above", "noise", "kept"),
    [(0.9, 10, 2, True), (0.9, 0, 2, False), (0.9, -10, 2, False), (0.62, 0, 0.5, False)],
)
def test_a_move_with_a_worse_k_is_kept_only_if_it_finds_what_the_draws_missed(
    monkeypatch, tail, errors_above, noise, kept
):
    logs, groups = tail * np.log((np.arange(4000)[:, None] + 0.5) / 4000), np.arange(4000)
    first = from_draws(logs, groups)
    error = noise * first.mcse[0]
    move = Integral(errors_above * error - first.elpd[0], error, first.pareto_k[0] + 0.2)
    monkeypatch.setattr("zerovar.resampling.loo._block", lambda *_: [move])
    found = with_moves(SimpleNamespace(dimension=1), None, logs, groups, (0, 0), seed=0)
    assert found.moved[0] == kept
    assert found.elpd[0] == (-move.log_value if kept else first.elpd[0])


def loo_of(folder, parameters, prior, term, y, transformed="", **data):
    """Of a model whose log likelihood is `term` for each n."""
    declared = "".join(f"vector[{len(value)}] {name}; " for name, value in {"y": y, **data}.items())
    code = f"""data {{ {declared} }} transformed data {{ int N = size(y); }}
    parameters {{ {parameters}; }} transformed parameters {{ {transformed} }}
    model {{ {prior}; for (n in 1:N) target += {term}; }}
    generated quantities {{ vector[N] log_lik; for (n in 1:N) log_lik[n] = {term}; }}"""
    (folder / "m.stan").write_text(code)
    fit = stan_fit(code, data := {"y": y, **data}, draws=500, warmup=300)[1]
    return zerovar.summarize(fit, folder / "m.stan", data, vars="a", loo="log_lik").attrs["loo"]


TIMES = [1.3, 0.9, 0.42, 1.1, 2.0, 0.8, 1.5]
SHIFTED = "exponential_lpdf(y[n] - a | 1)"
FLAT = "target += 0"


@pytest.mark.parametrize(
    ("parameters", "term", "more", "named"),
    [
        ("real<lower=0, upper=min(y)> a", SHIFTED, {}, [3]),
        ("real<lower=0, upper=least[1]> a", SHIFTED, {"least": [0.42]}, [3]),
        ("real<lower=0, upper=1> f", SHIFTED, {"transformed": "real a = f * min(y);"}, [3]),
        ("real<lower=max(y) / 2, upper=9> a", "uniform_lpdf(y[n] | 0, 2 * a)", {}, [5]),
        ("real<lower=0, upper=9> a", "uniform_lpdf(y[n] | 0, a)", {}, [5]),
        ("real<lower=0, upper=min(y)> a", SHIFTED, {"y": [*TIMES, 0.42]}, []),
        ("real<lower=min(y), upper=max(y)> a", "normal_lpdf(y[n] | a, 3)", {}, []),
        ("real<lower=0.42, upper=2> a", "normal_lpdf(y[n] | a, 3)", {}, []),
    ],
    ids=["declared", "as data", "scaled", "a function", "undeclared", "tie", "narrows", "a prior"],
)
def test_an_observation_that_bounds_a_parameter_is_named(tmp_path, parameters, term, more, named):
    loo = loo_of(tmp_path, parameters, FLAT, term, **{"y": TIMES} | more)
    rows = loo.pointwise["name"][loo.pointwise["warning"].str.contains("sets a bound")]
    assert list(rows) == [f"log_lik[{i}]" for i in named]
    assert all(f"too high for {name}:" in loo.rows()[0]["warning"] for name in rows)


def test_each_groups_own_bound_names_its_row(tmp_path):
    y, term = [1.3, 0.9, 0.5, 1.1, 0.9, 1.5], "exponential_lpdf(y[n] - a[n > 3 ? 2 : 1] | 1)"
    loo = loo_of(tmp_path, "vector<lower=0, upper=least>[2] a", FLAT, term, y, least=[0.5, 0.9])
    assert np.flatnonzero(loo.pointwise["warning"].str.contains("sets a bound")).tolist() == [2, 4]


@pytest.mark.parametrize("scale", ["real<lower=0.99, upper=1.01> s", "real<lower=0> s"])
def test_a_row_alone_in_its_level_is_named_under_a_flat_prior(tmp_path, scale):
    term = "normal_lpdf(y[n] | a + (n == 2) * b, s)"
    loo = loo_of(tmp_path, f"real a; real b; {scale}", "s ~ lognormal(0, 0.2)", term, TIMES)
    assert np.flatnonzero(loo.pointwise["warning"]).tolist() == [1]
    assert "for log_lik[2]" in loo.warnings[0]


def test_p_loo_of_a_far_outlier(tmp_path):
    y = np.r_[np.linspace(-1, 1, 14), 40]
    loo = loo_of(tmp_path, "real a", FLAT, "normal_lpdf(y[n] | a, 1)", y)
    fitted = stats.norm.logpdf(y, y.mean(), np.sqrt(1 + 1 / 15))
    left_out = stats.norm.logpdf(y, (y.sum() - y) / 14, np.sqrt(1 + 1 / 14))
    # The two sums have errors of one size, and opposite signs.
    assert_within(loo.p_loo, 2 * loo.mcse, np.sum(fitted - left_out))
    assert loo.mcse < 0.2
    assert not loo.warnings


def test_a_rare_exception_costs_only_its_draws_and_one_row_has_no_sampling_error(tmp_path):
    code = """parameters { real a; } model { a ~ std_normal(); 0.5 ~ normal(a, 3); }
    generated quantities { real log_lik = normal_lpdf(0.5 | a, a > 3.2 ? -1 : 3); }"""
    (tmp_path / "m.stan").write_text(code)
    loo = zerovar.refine(None, tmp_path / "m.stan", size=4, vars="a", loo="log_lik").loo
    assert_within(loo.elpd, loo.mcse, stats.norm.logpdf(0.5, 0, 10**0.5))
    assert loo.mcse < 0.01
    assert re.search(r"\d+ of 32,768 draws.*Scale parameter is -1", loo.warnings[0])
    assert "nan" not in str(loo)
