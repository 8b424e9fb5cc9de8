"""Stan models with several modes, through the commands and the functions."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_within, stan_csv, stan_fit, zerovar_command

import zerovar
from zerovar.core.regression.method import Method
from zerovar.summary.fit_summary import summarize_fit

ANGLE = "parameters { real<lower=-pi(), upper=pi()> a; } model { target += 50 * cos(a - 2.85); }"
LABELS = """data { vector[30] y; } parameters { vector[2] m; } model {
  m ~ normal(0, 3);
  for (x in y) target += log_mix(0.6, normal_lpdf(x | m[1], 1), normal_lpdf(x | m[2], 1));
} generated quantities {
  vector[30] log_lik;
  for (i in 1:30)
    log_lik[i] = log_mix(0.6, normal_lpdf(y[i] | m[1], 1), normal_lpdf(y[i] | m[2], 1));
}"""
Y = np.r_[
    stats.norm.ppf((np.arange(19) + 0.5) / 19, -2), stats.norm.ppf((np.arange(11) + 0.5) / 11, 2)
]


def moments(x, weights):
    mean = np.average(x, weights=weights)
    return mean, np.sqrt(np.average((x - mean) ** 2, weights=weights))


@pytest.fixture(scope="module")
def labels(tmp_path_factory):
    """A folder with the model, its data and one chain; and on a grid, m[1] and the densities."""
    folder, data = tmp_path_factory.mktemp("labels"), {"y": Y.tolist()}
    (folder / "m.stan").write_text(LABELS)
    (folder / "d.json").write_text(json.dumps(data))
    (folder / "fit.csv").write_text(stan_csv(stan_fit(LABELS, data, chains=1)[1], digits=17))
    axis = np.linspace(-6, 6, 241)
    first, second = (each.reshape(-1, 1) for each in np.meshgrid(axis, axis))
    terms = np.log(0.6 * stats.norm.pdf(Y, first) + 0.4 * stats.norm.pdf(Y, second))
    prior = stats.norm.logpdf(np.c_[first, second], 0, 3).sum(axis=1) + 2 * np.log(0.05)
    return folder, first[:, 0], prior + terms.sum(axis=1), terms


def files(folder):
    return (folder / name for name in ("fit.csv", "m.stan", "d.json"))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_angle_that_wraps_round(seed):
    x = np.pi * (np.arange(-(10**5), 10**5) + 0.5) / 10**5
    row = summarize_fit(*stan_fit(ANGLE, seed=seed), Method()).table.iloc[0]
    exact = moments(x, np.exp(50 * np.cos(x - 2.85)))
    assert_within(row[["mean", "sd"]], row[["mcse", "sd_mcse"]], exact)
    assert not row["warning"] and row["mcse"] < 1e-3


@pytest.mark.parametrize("options", [("--seed", 1), ("--seed", 2, "--ess", 10_000)])
def test_switched_labels_are_weighed_and_named(labels, options, tmp_path, capsys):
    folder, first, logs, _ = labels
    _, model, data = files(folder)
    arguments = model, "--data", data, "--vars", "m", "--out", tmp_path, "--cores", 1
    assert zerovar_command("run", *arguments, *options) == 0
    row, said = pd.read_csv(tmp_path / "summary.csv").iloc[0], capsys.readouterr().out
    weights = special.softmax(logs)
    assert_within(row[["mean", "sd"]], row[["mcse", "sd_mcse"]], moments(first, weights))
    for text in (said, (tmp_path / "report.html").read_text()):
        assert "2 separate modes" in text and "label switching: the elements of m " in text
    minor = next(line.split() for line in said.splitlines() if line.startswith("   2 "))
    assert_within(float(minor[1]), float(minor[2]), weights[first > 0].sum())
    assert "Warning" not in said


def test_the_evidence_of_one_chain_has_both_modes(labels):
    found = zerovar.evidence(*files(labels[0])).iloc[0]
    assert_within(found["log_evidence"], found["mcse"], special.logsumexp(labels[2]))
    assert found["mcse"] < 1e-3 and not found["warning"]


def test_refined_draws_of_one_chain_visit_each_mode_by_its_mass(labels):
    folder, first, logs, terms = labels
    refined = zerovar.refine(*files(folder), size=8000, vars="m", loo="log_lik")
    mass = special.softmax(logs)[first > 0].sum()
    error = np.sqrt(mass * (1 - mass) / refined.ess["m[1]"])
    assert_within((refined.to_frame()["m[1]"] > 0).mean(), error, mass)
    assert refined.ess["m[1]"] > 4000
    exact = special.logsumexp(logs) - special.logsumexp(logs[:, None] - terms, axis=0)
    assert_within(refined.loo.pointwise["elpd"], refined.loo.pointwise["mcse"], exact)


def test_shoulders_that_the_chains_cross_are_no_modes():
    code = """parameters { vector[10] b; }
    model { b ~ student_t(3, 0, 0.5); linspaced_vector(10, 3, 8) ~ normal(b, 1.5); }"""
    summary = summarize_fit(*stan_fit(code, chains=4), Method())
    assert summary.state.modes is None and not "".join(summary.table["warning"])
