"""`zerovar refine` and `zerovar.refine`, on a model whose posterior is known by quadrature."""

import json
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import arviz
import cmdstanpy
import numpy as np
import pandas as pd
import pytest
from support import SIGMAS, stan_csv, stan_fit, zerovar_command

import zerovar
from benchmarks import outliers, refined
from zerovar.files.nested import save_tree
from zerovar.stan.readers.saved import as_fit

MODEL = outliers.gaussian()
DRAWS = [f"draws_{chain}.csv" for chain in (1, 2, 3, 4)]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


@pytest.fixture(scope="module")
def fitted():
    posterior, fit = stan_fit(MODEL.code, MODEL.data, draws=500, warmup=300)
    return posterior, replace(fit, divergences=3)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, fitted):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "model.stan").write_text(MODEL.code)
    (folder / "data.json").write_text(json.dumps(MODEL.data))
    save_tree(folder / "fit.npz", "draws", fitted[1])
    return folder


def command(inputs, out, *more):
    model = inputs / "model.stan", "--data", inputs / "data.json", "--engine", "embedded"
    return zerovar_command("refine", *model, "--cores", 1, "--vars", "mu", "--out", out, *more)


@pytest.fixture(scope="module")
def finished(tmp_path_factory, inputs):
    out = tmp_path_factory.mktemp("refined")
    assert command(inputs, out, "--size", 7998, inputs / "fit.npz") == 0
    return out


@pytest.fixture
def earlier(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


def test_the_files_hold_draws_of_the_exact_posterior(finished, fitted):
    if hasattr(cmdstanpy, "from_output_files"):  # version 2, which reads the side files too
        fit = cmdstanpy.from_output_files(finished)
    else:
        fit = cmdstanpy.from_csv([str(finished / name) for name in DRAWS])
    frame, posterior = fit.draws_pd(), fitted[0]
    assert fit.draws().shape == (2000, 4, 3 + len(posterior.names))  # lp__, and two for brms
    assert np.abs(refined.misses(frame, MODEL.laws())).max() < SIGMAS
    points = posterior.unconstrain(frame[list(posterior.parameter_names)].to_numpy())
    assert frame["lp__"].to_numpy() == pytest.approx(posterior.gradients(points)[0])
    assert frame["theta[2]"].to_numpy() == pytest.approx(frame["mu"] + frame["tau"] * frame["z[2]"])
    record = json.loads((finished / "provenance.json").read_text())["refined"]
    assert record["distinct"] == frame["mu"].nunique() >= 0.95 * 8000
    assert list(pd.read_csv(finished / "summary.csv")["name"]) == ["mu"]


def test_the_header_tells_what_made_them_and_carries_the_fits_warning(finished):
    assert "resampled by importance weight" in (finished / DRAWS[3]).read_text()
    assert "resampled by importance weight" in (finished / "report.html").read_text()
    notes = as_fit([finished / name for name in DRAWS]).notes
    assert sum("3 of 1000 transitions diverged" in note for note in notes) == 1


def test_python_gives_the_commands_draws_in_each_form(finished, inputs, tmp_path):
    with pytest.warns(zerovar.ZerovarWarning, match="3 of 1000 transitions"):
        draws = zerovar.refine(
            inputs / "fit.npz",
            inputs / "model.stan",
            MODEL.data,
            size=7998,
            vars="mu",
            engine="embedded",
        )
    frame, written = draws.to_frame(), as_fit([finished / name for name in DRAWS])
    assert frame[list(written.names)].to_numpy() == pytest.approx(written.values)
    assert frame.iloc[-1, :2].tolist() == [4, 2000]
    draws.to_netcdf(tmp_path / "draws.nc")
    for each in (draws.to_arviz(), arviz.from_netcdf(tmp_path / "draws.nc")):
        assert np.array_equal(each.posterior["theta"].values[..., 1].ravel(), frame["theta[2]"])
        assert each.log_likelihood["log_lik"].shape == (4, 2000, len(MODEL.y))
    assert "diverged" in repr(draws)


def test_a_new_set_from_short_chains_replaces_all_of_the_old(earlier, inputs):
    shutil.copy(earlier / DRAWS[0], earlier / "draws_5.csv")
    assert command(inputs, earlier, "--size", 40) == 0
    paths = sorted(earlier.glob("draws_*.csv"))
    assert [path.name for path in paths] == DRAWS
    assert as_fit(paths).lengths == (10,) * 4
    assert as_fit(earlier / "draws.npz").lengths[15] >= 24


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--method", "cf"], "needs --method auto"),
        (["--size", 10**9], "exceed the limit"),
        (["--loo", "loglik"], "did you mean 'log_lik'"),
        (DRAWS, "it is the fit to be refined"),
        (["../short.csv"], "cannot be refined. No fresh points were used, since that needs 100"),
    ],
)
def test_a_refusal_leaves_the_earlier_files(
    more, cause, earlier, finished, inputs, fitted, capsys, monkeypatch
):
    monkeypatch.chdir(earlier)
    Path("../short.csv").write_text(stan_csv(replace(fitted[1], lengths=(80,)), digits=17))
    assert command(inputs, earlier, "--size", 40, *more) == 1
    assert cause in capsys.readouterr().err
    assert contents(earlier) == contents(finished)


def test_another_programs_draws_are_not_written_over(inputs, fitted, tmp_path, capsys):
    (tmp_path / DRAWS[1]).write_text(text := stan_csv(fitted[1]))
    assert command(inputs, tmp_path) == 1
    assert "zerovar did not write it" in capsys.readouterr().err
    assert contents(tmp_path) == {DRAWS[1]: text.encode()}


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
def test_ctrl_c_leaves_one_whole_set(step, earlier, finished, inputs, monkeypatch):
    usual = getattr(Path, step)

    def interrupted(path, argument):
        usual(path, argument)
        if path.suffix == ".csv":
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Path, step, interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert command(inputs, earlier, "--size", 40, inputs / "fit.npz") == 130
    finally:
        signal.signal(signal.SIGINT, handler)
    old, now = contents(finished), contents(earlier)
    assert set(now) == set(old)
    assert {now[name] == old[name] for name in [*DRAWS, "report.html"]} == {step == "write_bytes"}


def test_poor_weights_are_told_with_their_cause(tmp_path):
    """q has one peak along each of these coordinates, and p has ripples."""
    (tmp_path / "m.stan").write_text(
        "parameters { vector[12] x; } model { x ~ std_normal(); target += sum(cos(8 * x)); }"
    )
    with pytest.warns(zerovar.ZerovarWarning):
        draws = zerovar.refine(None, tmp_path / "m.stan", size=4000, engine="embedded")
    assert any("worth only" in each and "efficiency" in each for each in draws.warnings)
    # Other tools see the copies too. Their estimate of an effective size scatters by a tenth.
    assert arviz.ess(draws.to_arviz())["x"].mean() < 0.75 * 4000


@pytest.mark.parametrize("wrong", [{"size": 0}, {"size": 2.5}, {"seed": -1}, {"loo": True}])
def test_wrong_arguments_are_named(wrong, inputs):
    with pytest.raises(zerovar.ZerovarError, match=f"{next(iter(wrong))} must be"):
        zerovar.refine(None, inputs / "model.stan", MODEL.data, engine="embedded", **wrong)
