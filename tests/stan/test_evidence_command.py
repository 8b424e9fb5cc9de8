"""`zerovar evidence` and `zerovar.evidence`, on models whose evidence is known."""

import json

import numpy as np
import pandas as pd
import pytest
from support import ENGINE, assert_within, stan_csv, stan_fit, zerovar_command

import zerovar
from benchmarks.evidence_targets import make_case
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.program import Program
from zerovar.summary.evidence import FullModel


def evidence_of(code, data=None, **settings):
    posterior, fit = stan_fit(code, data, **{"draws": 500, "warmup": 300, **settings})
    return FullModel(posterior, data or {}, 1).evidence(fit)


def files(folder, name):
    case = make_case(name)
    (folder / "m.stan").write_text(case.program.code)
    (folder / "d.json").write_text(json.dumps(case.data, default=np.ndarray.tolist))
    return case, (
        "evidence",
        folder / "m.stan",
        "--data",
        folder / "d.json",
        "--engine",
        "embedded",
    )


def row_of(folder):
    table = pd.read_csv(folder / "evidence.csv", keep_default_na=False)
    assert list(table) == ["log_evidence", "mcse", "warning"] and len(table) == 1
    return table.iloc[0]


@pytest.mark.parametrize("name", ["truncated", "covariance", "schools", "binomial_centred"])
def test_exact_evidence(name):
    case = make_case(name)
    found = evidence_of(case.program.code, case.data)
    assert_within(found.log_evidence, found.mcse, case.exact())
    assert found.mcse < 0.005


@pytest.mark.parametrize(
    ("declaration", "prior"),
    [
        ("simplex[4] x", "x ~ dirichlet([1, 2, 3, 4]')"),
        ("cov_matrix[2] x", "x ~ wishart(5, identity_matrix(2))"),
        ("cholesky_factor_cov[2] x", "x ~ inv_wishart_cholesky(6, identity_matrix(2))"),
        ("corr_matrix[3] x", "x ~ lkj_corr(1)"),
        ("cholesky_factor_corr[4] x", "x ~ lkj_corr_cholesky(1)"),
        ("cholesky_factor_corr[3] x", "x ~ lkj_corr_cholesky(2.5)"),
        ("positive_ordered[3] x", "x ~ exponential(1); target += lgamma(4)"),
        ("vector<offset=2, multiplier=3>[2] x", "x ~ logistic(2, 3)"),
        ("vector<lower=-1, upper=4>[2] x", "x ~ normal(0, 2) T[-1, 4]"),
    ],
)
def test_a_prior_on_each_constrained_type_integrates_to_one(declaration, prior):
    found = evidence_of(f"parameters {{ {declaration}; }} model {{ {prior}; }}")
    assert_within(found.log_evidence, found.mcse, 0)
    assert found.mcse < 0.005


def test_the_command_samples_and_python_repeats_it_from_the_saved_draws(tmp_path, capsys):
    case, command = files(tmp_path, "regression")
    assert zerovar_command(*command, "--out", tmp_path / "out", "--draws", 250) == 0
    row = row_of(tmp_path / "out")
    assert_within(row["log_evidence"], row["mcse"], case.exact())
    assert row["warning"] == "" and "proper and normalised" in capsys.readouterr().out
    again = zerovar.evidence(tmp_path / "out" / "evidence-draws.npz", command[1], command[3])
    assert again.iloc[0].to_dict() == pytest.approx(row.to_dict(), abs=1e-9)


def test_cmdstans_files_may_follow_the_options_and_must_match_the_data(tmp_path, capsys):
    case, command = files(tmp_path, "simplex")
    fit = ENGINE.sample(case.program, case.data, SamplerSettings(chains=2, draws=400), 1)
    paths = [tmp_path / f"{chain}.csv" for chain in range(2)]
    for chain, path in enumerate(paths):
        path.write_text(stan_csv(fit, chain))
    assert zerovar_command(*command, "--out", tmp_path, *paths) == 0
    row = row_of(tmp_path)
    assert_within(row["log_evidence"], row["mcse"], case.exact())
    (tmp_path / "d.json").write_text(json.dumps({"y": [9] * 7}))
    assert zerovar_command(*command, "--out", tmp_path, *paths) == 1
    assert "does not match" in capsys.readouterr().err and row_of(tmp_path).equals(row)


def test_a_missing_prior_is_refused_before_sampling(tmp_path, capsys):
    (tmp_path / "m.stan").write_text("parameters { real m; } model { 1.5 ~ normal(m, 1); }")
    out = tmp_path / "out"
    assert (
        zerovar_command("evidence", tmp_path / "m.stan", "--out", out, "--engine", "embedded") == 1
    )
    assert "has none for m" in capsys.readouterr().err and not out.exists()


def test_an_unnormalised_prior_reaches_python_as_a_warning(tmp_path):
    code = "parameters { real<lower=0> s; } model { s ~ normal(0, 1); }"
    (tmp_path / "m.stan").write_text(code)
    (tmp_path / "f.csv").write_text(stan_csv(stan_fit(code)[1]))
    with pytest.warns(zerovar.ZerovarWarning, match=r"`s ~ normal\(0, 1\)` \(line 1\) is not norm"):
        (row,) = zerovar.evidence(tmp_path / "f.csv", tmp_path / "m.stan").itertuples()
    assert_within(row.log_evidence, row.mcse, -np.log(2))


def test_the_audit_names_a_jump_and_the_evidence_stays_right():
    found = evidence_of("parameters { real x; } model { x ~ std_normal(); target += x > 0; }")
    assert "jumps by 1 along x" in found.warning and "variates" not in found.warning
    assert_within(found.log_evidence, found.mcse, np.log((1 + np.e) / 2))


def test_chains_in_different_modes_are_weighed():
    mixture = "log_mix(0.5, normal_lpdf(x | -1, 0.02), normal_lpdf(x | 1, 0.02))"
    found = evidence_of(
        f"parameters {{ real x; }} model {{ target += {mixture}; }}", chains=16, draws=50
    )
    assert found.modes == 2 and not found.warning
    assert_within(found.log_evidence, found.mcse, 0)


def test_divergences_are_warned_of():
    found = evidence_of(
        "parameters { real h; vector[3] z; } model { h ~ normal(0, 3); z ~ normal(0, exp(h)); }",
        adapt_delta=0.5,
    )
    assert "diverged" in found.warning


def test_a_single_count_in_a_glm_has_the_exact_evidence():
    code = """data { matrix[6, 1] x; int y; } parameters { real a; vector[1] b; }
    model { a ~ normal(0, 1); b ~ normal(0, 1); y ~ poisson_log_glm(x, a, b); }"""
    found = evidence_of(code, {"x": [[-1], [-0.5], [0], [0.2], [0.7], [1.1]], "y": 3})
    assert_within(found.log_evidence, np.hypot(found.mcse, 1e-6), -12.098685)


def test_the_priors_are_checked_with_the_data():
    code = """data { int use_prior; } parameters { real m; }
    model { if (use_prior) m ~ normal(0, 2); 1.5 ~ normal(m, 1); }"""
    posterior = ENGINE.load(Program("m", code), {"use_prior": 1}, 1)
    assert FullModel(posterior, {"use_prior": 1}, 1).prior_warnings == []
    with pytest.raises(zerovar.ZerovarError, match="has none for m"):
        FullModel(posterior, {"use_prior": 0}, 1)
