"""The CmdStan engine. The prophet wheel holds a real CmdStan executable and its program."""

import importlib.util
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ENGINE, ROOT, assert_within, project, snakemake, zerovar_command

import zerovar
from zerovar.stan.engines.builds import cached_build
from zerovar.stan.engines.cmdstan import start_executable
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.program import Program, read_program
from zerovar.stan.scoring.rescoring import score_fit

PROPHET = Path(importlib.util.find_spec("prophet").origin).parent / "stan_model"
EXECUTABLE = PROPHET / "prophet_model.bin"
SHORT = ("--chains", 2, "--adapt-delta", 0.99, "--draws", 200, "--vars", "k", "m")
TIME = np.linspace(0, 1, 30)
DATA = {
    "T": 30, "K": 1, "S": 1, "t": TIME, "cap": np.zeros(30), "t_change": [0.5], "tau": 1.0,
    "y": TIME + 0.1 * np.sin(40 * TIME), "X": np.cos(9 * TIME)[:, None], "sigmas": [1.0],
    "trend_indicator": 0, "s_a": [1.0], "s_m": [0.0],
}  # fmt: skip


@pytest.fixture
def cmdstan_alone(tmp_path, monkeypatch):
    """An installation whose make turns any program into prophet's executable, or fails."""
    if os.name != "posix" or not shutil.which("make"):
        pytest.skip("needs make and a shell")

    def install(recipe="cp sampler $@"):
        folder = tmp_path / "cmdstan"
        for part in ("src/cmdstan", "bin"):
            (folder / part).mkdir(parents=True)
        for name, line in (("sampler", f'exec "{EXECUTABLE}" "$@"'), ("bin/stanc", "echo {}")):
            (folder / name).write_text(f"#!/bin/sh\n{line}\n")
            (folder / name).chmod(0o755)
        (folder / "makefile").write_text(f"CMDSTAN_VERSION := 2.37.0\n%: %.stan\n\t{recipe}\n")
        for name, value in (("CMDSTAN", folder), ("HOME", tmp_path), ("CXX", "sh")):
            monkeypatch.setenv(name, str(value))
        monkeypatch.delenv("BRIDGESTAN", raising=False)
        data = tmp_path / "d.json"
        data.write_text(json.dumps({key: np.array(value).tolist() for key, value in DATA.items()}))
        return (PROPHET / "prophet.stan", "--data", data, "--out", tmp_path / "out")

    return install


def test_a_real_cmdstan_executable_gives_the_log_density_that_we_recompute():
    program, settings = read_program(PROPHET / "prophet.stan"), SamplerSettings(2, 200, 300, thin=2)
    fit = start_executable(EXECUTABLE, program, DATA, settings, seed=5).fit
    assert (fit.lengths, fit.seeds) == ((100, 100), (5,))
    posterior = ENGINE.load(program, DATA, 5)
    recomputed = posterior.gradients(score_fit(posterior, fit).points)[0]
    assert recomputed == pytest.approx(fit.log_density, abs=1e-9)
    with pytest.raises(ValueError, match="variable does not exist"):
        start_executable(EXECUTABLE, program, {"T": 30}, settings, seed=5)


@pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")
def test_a_cmdstanpy_fit_is_summarized_and_an_optimum_is_refused():
    import cmdstanpy

    model = cmdstanpy.CmdStanModel(exe_file=str(EXECUTABLE))
    fit = model.sample(DATA, chains=2, seed=1, save_warmup=True, show_progress=False)
    table = zerovar.summarize(fit, PROPHET / "prophet.stan", DATA, engine="embedded")
    assert list(table["name"]) == [name for name in fit.column_names if not name.endswith("__")]
    assert table["plain_mean"][0] == pytest.approx(fit.stan_variable("k").mean())
    assert_within(table["mean"], table["plain_mcse"], table["plain_mean"])
    assert table["variance_ratio"].median() > 100
    with pytest.raises(ValueError, match="CmdStanMLE holds no MCMC draws"):
        zerovar.summarize(model.optimize(DATA, seed=1), PROPHET / "prophet.stan", DATA)


@pytest.mark.parametrize(("metric", "chains"), [("diag_e", 2), ("dense_e", 1), ("unit_e", 2)])
def test_cmdstans_chains_go_on_from_where_they_ended(metric, chains):
    program, reports = read_program(PROPHET / "prophet.stan"), []
    # Paths of one step move so little that a chain is known by its position.
    settings = SamplerSettings(chains, 50, 200, metric=metric, max_treedepth=1)
    first = start_executable(
        EXECUTABLE, program, DATA, settings, 5, progress=lambda *report: reports.append(report)
    )
    assert reports[-1] == ("Sampling", 250 * chains, 250 * chains)
    second = first.extend(60)
    assert reports[-1] == ("Sampling", 60 * chains, 60 * chains)
    assert (second.fit.lengths, second.fit.seeds) == ((60,) * chains, (5,))
    before, after = (s.fit.values[:, :5].reshape(chains, -1, 5) for s in (first, second))
    steps, later = (np.linalg.norm(np.diff(each, axis=1), axis=2) for each in (before, after))
    assert (np.linalg.norm(after[:, 0] - before[:, -1], axis=1) < 3 * steps.max(axis=1)).all()
    assert later.mean(axis=1) == pytest.approx(steps.mean(axis=1), rel=0.7)


def test_a_repeated_exception_is_shown_once():
    program = read_program(PROPHET / "prophet.stan")
    with pytest.raises(ValueError, match=r"Scale parameter.* is -1.*\[400 times\]") as caught:
        start_executable(EXECUTABLE, program, DATA | {"sigmas": [-1]}, SamplerSettings(), 1)
    assert str(caught.value).count("Scale parameter") == 1


def test_cmdstan_alone_samples_and_the_embedded_library_scores(cmdstan_alone, tmp_path, capsys):
    assert zerovar_command("run", *cmdstan_alone(), *SHORT, "--ess", 3000) == 0
    assert "with gradients from the embedded library" in capsys.readouterr().err
    record = json.loads((tmp_path / "out" / "provenance.json").read_text())
    assert (record["engine"], record["gradients"]) == ("cmdstan", "embedded")
    table = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert_within(table["mean"], table["plain_mcse"], table["plain_mean"])
    assert ((table["sd"] / table["mcse"]) ** 2 >= 3000).all()


def test_a_sampler_of_another_density_is_caught_and_its_draws_are_kept(
    cmdstan_alone, tmp_path, capsys
):
    model, *rest = cmdstan_alone()
    other = tmp_path / "other.stan"
    other.write_text(model.read_text().replace("k ~ normal(0, 5)", "k ~ normal(0, 0.5)"))
    assert zerovar_command("run", other, *rest, *SHORT) == 1
    message = capsys.readouterr().err
    assert "differs from lp__" in message
    assert "The draws are saved in" in message
    assert zerovar_command("summarize", model, *rest, tmp_path / "out" / "draws.npz") == 0


def test_a_failed_build_is_short_and_auto_goes_on_without_it(cmdstan_alone, capsys):
    arguments = cmdstan_alone("@seq 500; echo 'model.hpp: error: no such header'; false")
    assert zerovar_command("run", *arguments, *SHORT, "--engine", "cmdstan") == 1
    message = capsys.readouterr().err
    assert "error: no such header" in message
    assert message.count("\n") < 8
    assert zerovar_command("run", *arguments, *SHORT) == 0
    assert "CmdStan could not build" in capsys.readouterr().err.partition("engine: embedded")[2]


def test_a_failed_link_names_the_compiler_of_the_conda_environment(
    cmdstan_alone, tmp_path, monkeypatch, capsys
):
    arguments = cmdstan_alone("@echo 'ld: libtbb.so: undefined reference to `f`'; false")
    for name in ("conda-meta", "bin"):
        (tmp_path / name).mkdir()
    compiler = tmp_path / "bin" / "x86_64-conda-linux-gnu-c++"
    compiler.touch(0o755)
    for used, advised in (("sh", True), (compiler, False)):
        monkeypatch.setenv("CXX", str(used))
        assert zerovar_command("run", *arguments, "--engine", "cmdstan") == 1
        message = capsys.readouterr().err
        assert "undefined reference" in message
        assert (f"set CXX to {compiler}" in message) == advised


def test_builds_are_cached_by_content_and_made_once():
    built = []

    def build(source):
        built.append(source)
        return source

    def product(code, compiler="1"):
        return cached_build(Program("m", code), {"compiler": compiler}, "model", build)

    with ThreadPoolExecutor(4) as pool:
        (first,) = set(pool.map(product, ["a"] * 4))
    assert (len(built), first.read_text()) == (1, "a")
    assert len({first, product("b"), product("a", compiler="2")}) == 3


@pytest.mark.needs("cmdstan")
def test_compiling_and_sampling_with_cmdstan(tmp_path):
    folder = tmp_path / "mes modèles"
    folder.mkdir()
    (folder / "prior.stan").write_text("x ~ gamma(shape, 2);")
    (folder / "a model.stan").write_text(
        "data { real shape; } transformed data { real m = normal_rng(0, 9); }\n"
        "parameters { real<lower=0> x; simplex[3] p; real y; } "
        "model {\n#include prior.stan\n y ~ normal(m, 1); }\n"
        "generated quantities { real gap = y - m; }"
    )
    (folder / "d.json").write_text('{"shape": 3}')
    arguments = ("--data", folder / "d.json", "--out", tmp_path / "out", "--engine", "cmdstan")
    assert zerovar_command("run", folder / "a model.stan", *arguments) == 0
    assert len(list(folder.iterdir())) == 3
    assert json.loads((tmp_path / "out" / "provenance.json").read_text())["engine"] == "cmdstan"
    table = zerovar.summarize(
        tmp_path / "out" / "draws.npz", folder / "a model.stan", {"shape": 3}, engine="cmdstan"
    )
    rows = table.set_index("name").loc[["x", "p[2]", "gap"]]
    assert_within(rows["mean"], rows["mcse"], [1.5, 1 / 3, 0])
    assert (rows["ess"] > 100 * rows["plain_ess"]).all()


@pytest.mark.needs("cmdstan")
def test_an_experiment_of_the_pipeline_on_cmdstan(tmp_path):
    waits = {"model": "m.stan", "warmup": 200, "pilot_draws": 200, "draws": 200, "replicates": 4}
    folder = project(tmp_path / "study", {"waits": waits}, engine="cmdstan")
    (folder / "m.stan").write_text("parameters { real<lower=0> x; } model { x ~ gamma(6, 8); }")
    said = snakemake(folder)
    assert "engine: cmdstan" in said
    table = pd.read_csv(folder / "results/quick/tables/waits/estimates.csv")
    # The sd of gamma(6, 8), and NUTS's effective draws: a quarter of them, or more.
    assert_within(table["x"], (6 / 64 / 200) ** 0.5, 0.75)


@pytest.mark.needs("cmdstan", "bridgestan")
def test_bridgestan_gives_complex_numbers_and_tuples(tmp_path):
    (tmp_path / "m.stan").write_text(
        "data { real shape; } parameters { real<lower=0> x; } model { x ~ gamma(shape, 2); } "
        "generated quantities { complex c = to_complex(x, 1); tuple(real, real) t = (x, 2 * x); }"
    )
    (tmp_path / "d.json").write_text('{"shape": 3}')
    arguments = ("--data", tmp_path / "d.json", "--out", tmp_path, "--engine", "cmdstan")
    assert zerovar_command("run", tmp_path / "m.stan", *arguments) == 0
    rows = pd.read_csv(tmp_path / "summary.csv", index_col="name").loc[["c[real]", "t.2"]]
    assert_within(rows["mean"], rows["mcse"], [1.5, 3])
    with pytest.raises(ValueError, match="declares shape"):
        choose_engine("cmdstan").load(read_program(tmp_path / "m.stan"), {}, 1)


@pytest.mark.needs("cmdstan", "bridgestan")
def test_both_engines_give_the_same_gradients():
    program, data = (
        read_program(ROOT / "stan" / "garch.stan"),
        {"N": 3, "r": [1, -2, 0.5], "prior_variance": 9},
    )
    points = np.random.default_rng(0).normal(size=(20, 3))
    theirs, ours = (
        engine.load(program, data, 0).gradients(points)[1]
        for engine in (choose_engine("cmdstan"), ENGINE)
    )
    assert theirs == pytest.approx(ours, rel=1e-10)


@pytest.mark.needs("cmdstan")
def test_a_syntax_error_shows_stancs_message():
    with pytest.raises(ValueError, match=r"Syntax error in 'm\.stan', line 1") as caught:
        choose_engine("cmdstan").compile(Program("m", "parameters { real x } model {}"))
    assert "make" not in str(caught.value)


@pytest.mark.needs("cmdstan", "bridgestan")
def test_auto_compiles_gradients_only_for_what_the_embedded_library_lacks():
    auto, code = choose_engine(), "parameters { real x; } model { target += -%s; }"
    assert auto.load(Program("m", code % "x^2"), {}, 1).library == "embedded"
    posterior = auto.load(Program("m", code % "norm(to_complex(x, 1))"), {}, 1)
    assert posterior.library == "bridgestan"
    assert posterior.log_density_gradient(np.array([3.0]))[1] == pytest.approx([-6])


@pytest.mark.needs("cmdstan")
def test_longer_chains_and_a_throwing_generated_quantity_with_cmdstan(tmp_path):
    (tmp_path / "m.stan").write_text(
        "transformed data { real m = normal_rng(0, 9); } parameters { matrix[2, 3] x; } "
        "transformed parameters { real t = x[2, 1] - m; } model { to_vector(x) ~ normal(m, 1); } "
        "generated quantities { real b = normal_rng(0, t + 2); }"
    )
    for engine in ("cmdstan", "auto"):
        options = ("--ess", 5000, "--draws", 20, "--engine", engine, "--out", tmp_path)
        assert zerovar_command("run", tmp_path / "m.stan", *options) == 0
        table = pd.read_csv(tmp_path / "summary.csv", index_col="name")
        assert table["ess"]["t"] >= 5000
        assert_within(table["mean"]["t"], table["mcse"]["t"], 0)
        assert np.isnan(table["mean"]["b"])
