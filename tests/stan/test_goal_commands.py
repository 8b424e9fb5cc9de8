"""`--ess`, `--max-seconds`, `--verbose` and Ctrl-C, as the commands offer them."""

import json
import re
import signal

import numpy as np
import pandas as pd
import pytest
from support import assert_within, zerovar_command

from zerovar.core.weighted.budget import SMALL_SAMPLE
from zerovar.core.weighted.pool import WeightedSample

# The noise has no variate, so only more points make it precise.
CODE = """
parameters { real<lower=0> s; vector[3] x; }
model { s ~ gamma(9, 9); x ~ normal(0, s); }
generated quantities { real noise = normal_rng(0, 1); }
"""
EXACT = [1, 0, 0, 0, 0]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """With the draws of one run beside it."""
    path = tmp_path_factory.mktemp("goal") / "m.stan"
    path.write_text(CODE)
    options = "--engine", "embedded", "--cores", 1, "--draws", 300, "--out", path.parent
    assert zerovar_command("run", path, *options) == 0
    return path


def summarized(model, out, *options, status=0):
    """The table, whose means must be right, and the record of the goal."""
    arguments = "summarize", model, model.with_name("draws.npz"), "--out", out, "--cores", 1
    assert zerovar_command(*arguments, *options) == status
    table = pd.read_csv(out / "summary.csv", index_col="name")
    assert_within(table["mean"], table["mcse"], EXACT)
    return table, json.loads((out / "provenance.json").read_text()).get("goal")


def test_run_reaches_a_goal_with_fewer_draws_than_that(model, tmp_path, capsys):
    options = "--engine", "embedded", "--cores", 1, "--out", tmp_path, "--ess", "5e4"
    assert zerovar_command("run", model, *options) == 0
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "Every number has 50,000 effective draws. The least precise is the " in text
    record = json.loads((tmp_path / "provenance.json").read_text())
    assert record["goal"]["reached"] and sum(record["draws"]) < 50_000


def test_run_says_what_held_it_up_at_the_longest_chains(model, tmp_path, capsys):
    options = (
        "--engine",
        "embedded",
        "--method",
        "polynomial",
        "--sampler",
        "nuts",
        "--out",
        tmp_path,
    )
    assert zerovar_command("run", model, *options, "--ess", "1e5", "--max-draws", 700) == 0
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert re.search(r"stopped short of 100,000 .* 700 draws a chain\), because the ", text)
    record = json.loads((tmp_path / "provenance.json").read_text())
    assert (record["draws"], record["goal"]["reached"]) == ([700] * 4, False)


def test_summarize_reaches_a_goal_that_the_usual_effort_does_not(model, tmp_path):
    assert pd.read_csv(model.with_name("summary.csv"))["ess"].min() < 1e5
    table, goal = summarized(model, tmp_path, "--ess", "1e5")
    assert goal["reached"] and table["ess"].min() >= 1e5


def test_a_time_limit_writes_what_was_reached(model, tmp_path, capsys):
    table, goal = summarized(model, tmp_path, "--ess", "1e9", "--max-seconds", 1e-6)
    assert not goal["reached"] and (table["basis"] == "none").all()
    assert re.search(r"Warning: stopped short .*\(--max-seconds\)", capsys.readouterr().out)


@pytest.mark.parametrize("seconds", [0, -1, "nan"])
def test_a_time_limit_must_be_positive(model, tmp_path, capsys, seconds):
    assert zerovar_command("run", model, "--out", tmp_path, "--max-seconds", seconds) == 1
    assert "must be a positive number" in capsys.readouterr().err


def test_ctrl_c_writes_what_was_reached(model, tmp_path, capsys, monkeypatch):
    tally = WeightedSample._weighed

    def pressed_within_a_later_stretch(sample, *arguments):
        if sample.points >= SMALL_SAMPLE:
            signal.raise_signal(signal.SIGINT)
        return tally(sample, *arguments)

    monkeypatch.setattr(WeightedSample, "_weighed", pressed_within_a_later_stretch)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a runner may ignore it
    try:
        table, goal = summarized(model, tmp_path, "--ess", "1e6", status=130)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not goal["reached"] and (table["variance_ratio"] > 1).all()
    assert "(interrupted)" in capsys.readouterr().out


@pytest.mark.parametrize("verbose", [True, False])
def test_verbose_prints_the_decisions_that_the_report_always_has(model, tmp_path, capsys, verbose):
    summarized(model, tmp_path, *["--verbose"] * verbose)
    said, page = capsys.readouterr().err, (tmp_path / "report.html").read_text()
    for decision in ("Hubs: s", "fresh points were pooled", "efficiency of"):
        assert (decision in said, decision in page) == (verbose, True)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "options", [(), ("--ess", 2000, "--max-draws", 300), ("--method", "polynomial")], ids=str
)
def test_no_warning_of_numpy_reaches_the_user(tmp_path, options):
    """Quantities that overflow, underflow, never move, or fail where only fresh points go."""
    (tmp_path / "m.stan").write_text(
        "parameters { real x; real<lower=0> s; } model { x ~ std_normal(); s ~ cauchy(0, 1); } "
        "generated quantities { real huge = 1e140 * x; real tiny = 1e-300 * x; real one = 1; "
        "real zero = 0; real steep = exp(80 * x); real edge = log(x + 3.8); real wild = exp(s); "
        "int never = x > 9; real none = not_a_number(); }"
    )
    options += "--probability", "x > 9", "--probability", "one > 0", "--probability", "wild > 2"
    common = "--engine", "embedded", "--cores", 1, "--draws", 150, "--out", tmp_path
    assert zerovar_command("run", tmp_path / "m.stan", *common, *options) == 0
    table = pd.read_csv(tmp_path / "summary.csv", index_col="name")
    tame = table.loc[["x", "huge", "tiny", "one"], ["mean", "mcse", "sd"]]
    assert np.isfinite(tame.to_numpy()).all() and re.search(
        "infinite|not exist", table.loc["steep", "warning"]
    )
