"""Finding and installing the toolchain, on installations that are only their marks."""

import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from support import zerovar_command

from zerovar.stan.engines import toolchain
from zerovar.stan.engines.console import distinct_lines
from zerovar.stan.engines.engine import choose_engine, describe
from zerovar.stan.program import Program
from zerovar.stan.sampling import StanTarget

PACKAGE = version("bridgestan")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """An empty home, with programs that pass for make and a compiler, and no downloads."""
    for name, value in (("HOME", tmp_path), ("USERPROFILE", tmp_path)):
        monkeypatch.setenv(name, str(value))
    for name in ("MAKE", "CXX"):
        monkeypatch.setenv(name, Path(sys.executable).name)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    for name in ("CMDSTAN", "BRIDGESTAN"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(toolchain, "_install_cmdstan", lambda cores: False)
    monkeypatch.setattr(toolchain, "_install_bridgestan", lambda: False)
    return tmp_path


def add_cmdstan(home, name="2.37.0", number=None):
    folder = home / ".cmdstan" / f"cmdstan-{name}"
    (folder / "src" / "cmdstan").mkdir(parents=True)
    (folder / "makefile").write_text(f"CMDSTAN_VERSION := {number or name}\n")
    return folder


def add_bridgestan(home, number=PACKAGE):
    folder = home / ".bridgestan" / f"bridgestan-{PACKAGE}"
    (folder / "src").mkdir(parents=True)
    (folder / "Makefile").touch()
    parts = zip(("MAJOR", "MINOR", "PATCH"), number.split("."), strict=True)
    header = "".join(f"#define BRIDGESTAN_{part} {value}\n" for part, value in parts)
    (folder / "src" / "version.hpp").write_text(header)
    return folder


def parts(name="auto", **options):
    engine = choose_engine(name, **options)
    return engine.sampler.name, engine.gradients.name


def test_the_sampler_and_the_gradients_are_chosen_apart(home):
    assert parts() == ("embedded", "embedded")
    with pytest.raises(ValueError, match=r"CmdStan is not installed.*BridgeStan.*install-stan"):
        choose_engine("cmdstan")
    add_cmdstan(home)
    assert parts() == parts("cmdstan") == ("cmdstan", "embedded")
    add_bridgestan(home)
    assert parts() == ("cmdstan", "embedded")
    assert parts("cmdstan") == ("cmdstan", "bridgestan")
    assert parts(sampling=False) == parts("embedded") == ("embedded", "embedded")


def test_auto_turns_to_bridgestan_only_for_a_model_that_needs_it(home, monkeypatch):
    code = "parameters { real x; } model { target += -%s; }"
    simple, hard = (Program("m", code % term) for term in ("x^2", "norm(to_complex(x, 1))"))
    with pytest.raises(ValueError, match=r"(?s)cannot run this model.*not installed"):
        choose_engine().load(hard, {}, 1)
    add_bridgestan(home)
    monkeypatch.setattr("zerovar.stan.engines.engine.CompiledGradients.load", lambda *_: "compiled")
    assert choose_engine().load(simple, {}, 1).library == "embedded"
    assert choose_engine().load(hard, {}, 1) == "compiled"
    with pytest.raises(ValueError, match="Semantic error"):
        choose_engine().load(Program("m", code % "y"), {}, 1)


def test_all_that_is_missing_is_named_at_once(home, monkeypatch):
    add_bridgestan(home, "2.5.0")
    for name, value in (("MAKE", "no-make"), ("CXX", "no-g++"), ("CMDSTAN", home / "cmdstna")):
        monkeypatch.setenv(name, str(value))
    with pytest.raises(ValueError, match="CMDSTAN is set to") as caught:
        choose_engine("cmdstan")
    for text in (str(caught.value), describe(choose_engine())):
        for cause in ("cmdstna, which is not a folder", "version 2.5.0", "no-make", "no-g++"):
            assert text.count(cause) == 1


@pytest.mark.parametrize("tool", ["MAKE", "CXX"])
def test_auto_falls_back_without_make_or_a_compiler(home, monkeypatch, tool):
    add_cmdstan(home)
    add_bridgestan(home)
    monkeypatch.setenv(tool, "absent")
    assert parts() == ("embedded", "embedded")
    assert "`absent` was not found" in describe(choose_engine())


def test_the_compiler_of_make_local_is_the_one_that_counts(home):
    folder = add_cmdstan(home)
    (folder / "make").mkdir()
    (folder / "make" / "local").write_text("# CXX = g++\nCXXFLAGS = -O1\nCXX = clang++-99\n")
    assert "`clang++-99` was not found" in describe(choose_engine())


def test_a_bridgestan_of_another_version_is_passed_over(home):
    add_cmdstan(home)
    add_bridgestan(home, "2.5.0")
    assert parts("cmdstan") == ("cmdstan", "embedded")
    assert f"version 2.5.0, and its Python package is {PACKAGE}" in describe(choose_engine())


def test_cmdstan_set_to_the_folder_above_names_the_right_one(home, monkeypatch):
    folder = add_cmdstan(home)
    monkeypatch.setenv("CMDSTAN", str(folder.parent))
    assert f"Set it to {folder}." in describe(choose_engine())


@pytest.mark.parametrize("number", ["2.40.0", "2.40.0-rc2"])
def test_a_release_outranks_its_candidate_and_an_unfinished_download(home, number):
    add_cmdstan(home, "2.39.10")
    candidate = add_cmdstan(home, "2.40.0-rc2", number)
    assert toolchain.find_toolchain().cmdstan == candidate
    release = add_cmdstan(home, "2.40.0")
    (home / ".cmdstan" / "cmdstan-2.41.0").mkdir()
    assert toolchain.find_toolchain().cmdstan == release


@pytest.mark.parametrize(("cmdstanpy", "sampler"), [("1.2.5", "cmdstan"), ("2.0.0", "embedded")])
def test_an_old_cmdstan_needs_an_old_cmdstanpy(home, monkeypatch, cmdstanpy, sampler):
    add_cmdstan(home, "2.35.0")
    monkeypatch.setattr(toolchain, "version", {"cmdstanpy": cmdstanpy, "bridgestan": PACKAGE}.get)
    assert parts()[0] == sampler
    assert ("cmdstanpy<2" in describe(choose_engine())) == (sampler == "embedded")


def test_install_stan_keeps_what_is_there(home, monkeypatch, capsys):
    assert zerovar_command("install-stan") == 1
    assert capsys.readouterr().err.count("could not be installed") == 2
    add_cmdstan(home)
    monkeypatch.setattr(toolchain, "_install_cmdstan", lambda cores: pytest.fail("downloaded"))
    monkeypatch.setattr(toolchain, "_install_bridgestan", lambda: add_bridgestan(home))
    for states in (["already there", "installed"], ["already there"] * 2):
        assert zerovar_command("install-stan") == 0
        assert [line.split("(")[-1][:-1] for line in capsys.readouterr().out.splitlines()] == states
    monkeypatch.setenv("CMDSTAN", str(home / "typo"))
    assert zerovar_command("install-stan") == 1
    assert "typo, which is not a folder" in capsys.readouterr().err


def test_exceptions_are_one_if_only_their_values_differ():
    line = "Exception: Scale is {}, but must be positive! (in 'm.stan', line {})"
    lines = [line.format(*each) for each in ((-1.5, 3), ("-inf", 3), (-2e-7, 3), (0, 4))]
    assert distinct_lines("\n\t".join(lines)) == f"{lines[0]} [3 times]\n{lines[3]}"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the watchdog")
def test_auto_keeps_a_program_that_may_not_return_from_cmdstan(home):
    add_cmdstan(home)
    code = "parameters { real x; } model { real y = x; while (y > 9) y -= 1; y ~ normal(0, 1); }"
    engine = choose_engine("auto")
    target = StanTarget(engine, engine.load(Program("m", code), {}, 1), {})
    assert (engine.name, target.ready("nuts")[0].engine.name) == ("cmdstan", "embedded")
