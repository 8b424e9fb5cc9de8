"""The quick sampler through the command: who gets it, and what it gives on hard shapes."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_within, zerovar_command

GAMMA = "parameters { real<lower=0> x; } model { x ~ gamma(5, 2); }"


def run(folder, code, *options, data=None, status=0, name="out"):
    (folder / "m.stan").write_text(code)
    (folder / "m.json").write_text(json.dumps(data or {}))
    files = folder / "m.stan", "--data", folder / "m.json", "--out", folder / name
    assert zerovar_command("run", *files, "--engine", "embedded", "--cores", 1, *options) == status
    if status:
        return None
    table = pd.read_csv(folder / name / "summary.csv", index_col="name", dtype={"warning": str})
    return table, json.loads((folder / name / "provenance.json").read_text())


@pytest.mark.parametrize(
    ("options", "sampler"),
    [
        ([], "nuts"),
        (["--ess", 500], "quick"),
        (["--ess", 500, "--adapt-delta", 0.8], "nuts"),
        (["--ess", 500, "--sampler", "nuts"], "nuts"),
        (["--sampler", "quick"], "quick"),
    ],
)
def test_which_sampler_runs(tmp_path, options, sampler):
    table, record = run(tmp_path, GAMMA, *options)
    assert (record["sampler"], len(record["draws"])) == (sampler, 16 if sampler == "quick" else 4)
    report = (tmp_path / "out/report.html").read_text()
    assert ("The quick sampler ran" in report) == (sampler == "quick")
    assert_within(table["mean"], table["mcse"], 2.5)


def test_it_takes_no_option_of_stans_sampler(tmp_path, capsys):
    run(tmp_path, GAMMA, "--sampler", "quick", "--warmup", 50, status=1)
    assert "does not take --warmup" in capsys.readouterr().err


def test_stan_says_why_no_start_is_found(tmp_path, capsys):
    run(tmp_path, "parameters { real x; } model { x ~ uniform(50, 51); }", "--ess", 100, status=1)
    assert "nitial" in capsys.readouterr().err


def test_the_seed_fixes_the_table_on_any_cores(tmp_path):
    code = (
        "parameters { real<lower=0> s; vector[9] x; } model { s ~ gamma(9, 9); x ~ normal(0, s); }"
    )
    one, two = (run(tmp_path, code, "--ess", 20_000, "--cores", n, name=str(n))[0] for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_a_posterior_far_from_the_starts_is_found(tmp_path):
    code = "parameters { vector[2] x; } model { x ~ normal([5000, -0.3], [100, 1e-4]); }"
    table, record = run(tmp_path, code, "--ess", 1000)
    assert record["goal"]["reached"] and table["warning"].isna().all()
    assert_within(table["mean"], table["mcse"], [5000, -0.3])


def test_many_skewed_coordinates_are_left_to_whichever_is_cheaper(tmp_path):
    code = "parameters { vector<lower=0>[60] x; } model { x ~ gamma(0.5, 1); }"
    table, record = run(tmp_path, code, "--ess", 1000)
    assert record["goal"]["reached"] and (table["mcse"] <= 1.25 * table["plain_mcse"]).all()
    assert_within(table["mean"], table["mcse"], 0.5)


def test_a_non_centred_random_walk_is_rotated(tmp_path, capsys):
    """Given its scale it is Gaussian, so one integral gives the exact answer."""
    rng, count = np.random.default_rng(0), 90
    y = np.cumsum(0.3 * rng.normal(size=count)) + rng.normal(size=count)
    code = """data { int T; vector[T] y; } parameters { real<lower=0> s; vector[T] z; }
        transformed parameters { vector[T] h = s * cumulative_sum(z); }
        model { s ~ std_normal(); z ~ std_normal(); y ~ normal(h, 1); }"""
    options = "--ess", 30_000, "--vars", "s", "h[45]", "--verbose"
    table, record = run(tmp_path, code, *options, data={"T": count, "y": y.tolist()})
    assert record["goal"]["reached"] and "are rotated" in capsys.readouterr().err
    sizes, axes = np.linalg.eigh(np.minimum.outer(*[np.arange(1.0, count + 1)] * 2))
    grid = np.linspace(1e-4, 2, 4000)
    variances = 1 + grid[:, None] ** 2 * sizes
    logs = stats.norm.logpdf(y @ axes, 0, np.sqrt(variances)).sum(axis=1) - grid**2 / 2
    masses, levels = np.exp(logs - logs.max()), (1 - 1 / variances) * (y @ axes) @ axes[44]
    exact = np.array([grid, levels]) @ masses / masses.sum()
    assert_within(table["mean"], table["mcse"], exact)


def test_of_quantiles_that_cross_the_less_precise_gives_way(tmp_path, monkeypatch):
    def crossed(values, lengths, levels):
        return np.array([[[2.0], [1.0]], [[0.2], [0.1]], *[[[500.0], [500.0]]] * 2])

    monkeypatch.setattr("zerovar.core.driver.draws.plain_quantiles", crossed)
    table, _ = run(tmp_path, GAMMA, "--method", "polynomial", "--quantiles", 0.4, 0.5)
    assert table.loc["x", ["q40", "q40_mcse", "q50", "q50_mcse"]].tolist() == [1, 0.2, 1, 0.1]


def test_correlated_effects_are_found_by_their_declarations(tmp_path):
    code = """parameters { array[6] vector[3] z; cholesky_factor_corr[3] L; vector<lower=0>[3] s; }
        model {
          s ~ lognormal(0, 0.5); L ~ lkj_corr_cholesky(2);
          for (g in 1:6) {
            z[g] ~ std_normal();
            target += normal_lpdf(diag_pre_multiply(s, L) * z[g] | [g / 3.0, -1, g % 2]', 0.05);
          }
        }"""
    run(tmp_path, code, "--ess", 200, "--vars", "s")
    assert "18 effects were centred" in (tmp_path / "out/report.html").read_text()
