import csv
import errno
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_within, stan_csv, stan_fit, zerovar_command

import zerovar
from benchmarks.targets import TARGETS
from zerovar.cli.progress import ProgressDisplay
from zerovar.files.lock import claim_folder

SCHOOLS = (ROOT / "examples" / "schools.stan", "--data", ROOT / "examples" / "schools.json")
SMALL = ("--engine", "embedded", "--chains", 2, "--draws", 300, "--vars", "mu", "tau")
EXACT = next(target.exact for target in TARGETS if target.program.name == "eight_schools")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("run") / "résultats 1"
    assert zerovar_command("run", *SCHOOLS, *SMALL, "--out", out) == 0
    return out


@pytest.fixture
def earlier(finished, tmp_path):
    """A folder with earlier results, which must come through the test unchanged."""
    out = shutil.copytree(finished, tmp_path / "out")
    yield out
    assert contents(out) == contents(finished)


def test_run_writes_the_summary(finished):
    table = pd.read_csv(finished / "summary.csv")
    assert " ".join(table).startswith(
        "name mean mcse sd sd_mcse plain_mean plain_mcse variance_ratio basis warning"
    )
    assert_within(table["mean"], table["mcse"], [EXACT["mu"], EXACT["tau"]])
    assert table["variance_ratio"][0] > 20
    assert len(re.search(r"\nmu,([\d.]+)", (finished / "summary.csv").read_text())[1]) > 14
    record = json.loads((finished / "provenance.json").read_text())
    assert (record["engine"], record["seed"], record["format_version"]) == ("embedded", "1", 1)


def test_the_saved_draws_give_the_same_summary(finished, tmp_path, capsys):
    options = ("--engine", "embedded", "--vars", "mu", "tau", "--out", tmp_path)
    assert zerovar_command("summarize", *SCHOOLS, *options, finished / "draws.npz") == 0
    assert (tmp_path / "summary.csv").read_text() == (finished / "summary.csv").read_text()
    assert re.search(r"\nmu +4\.\d+ .*times as many draws", capsys.readouterr().out, re.DOTALL)


@pytest.mark.parametrize("sampler", ["rwm", "mala"])
def test_samplers_that_record_proposals_report_the_joint_fit(tmp_path, sampler):
    (tmp_path / "m.stan").write_text("parameters { vector[3] x; } model { x ~ logistic(1, 1); }")
    options = ("--sampler", sampler, "--draws", 5000, "--engine", "embedded", "--out", tmp_path)
    assert zerovar_command("run", tmp_path / "m.stan", *options) == 0
    table, joint = pd.read_csv(tmp_path / "summary.csv"), pd.read_csv(tmp_path / "joint.csv")
    assert_within(table["mean"], table["mcse"], 1)
    assert joint["joint"].mean() > joint["degree2"].mean() > joint["v0"].mean() > 1


def test_users_text_stays_text(tmp_path):
    code = "parameters { real x; } model { x ~ std_normal(); }"
    model = tmp_path / "<img src=x onerror=alert(1)> $\\oops$.stan"
    model.write_text(code + "generated quantities { real y = x; }")
    fit = stan_fit(model.read_text(), draws=100)[1]
    (tmp_path / "f.csv").write_text(stan_csv(fit).replace(",y\n", ",=<script>1</script>\n"))
    assert (
        zerovar_command(
            "summarize", model, "--engine", "embedded", "--out", tmp_path, tmp_path / "f.csv"
        )
        == 0
    )
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "<img src=x" not in page
    with (tmp_path / "summary.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["x", "'=<script>1</script>", "y"]


def test_the_report_loads_in_a_browser(finished, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("no Chromium is installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = (finished / "report.html").as_uri()
    command = [browser, *flags, f"--user-data-dir={tmp_path}", "--dump-dom", page]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    parts = (
        "times as many draws",
        'id="warnings"',
        "Posterior intervals",
        "Effective draws",
        ">tau</td",
    )
    assert sorted(parts, key=dom.index) == list(parts)
    assert dom.count("<svg") >= 4
    assert not re.findall(r"(?:src|href)=", dom)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("nowhere.stan",), "cannot read nowhere.stan"),
        (SCHOOLS[:1], "The model declares J"),
        ((*SCHOOLS, "--vars", "tua"), "did you mean 'tau'"),
        ((*SCHOOLS, "--adapt-delta", 2), "adapt_delta must lie"),
        ((*SCHOOLS, "--draws", 3), "too few draws"),
        ((*SCHOOLS, "--draws", 10**9), "exceed the limit"),
        ((*SCHOOLS, "--seed", -1), "--seed must lie"),
        ((*SCHOOLS, "--max-draws", 500), "--max-draws limits --ess"),
        ((*SCHOOLS, "--ess", "1e4", "--draws", 600, "--max-draws", 500), "exceeds --max-draws"),
        ((*SCHOOLS, "--include-paths", "nowhere"), "nowhere is not a folder"),
    ],
)
def test_bad_input_is_named(earlier, capsys, arguments, cause):
    assert zerovar_command("run", *arguments, "--engine", "embedded", "--out", earlier) == 1
    assert cause in capsys.readouterr().err


def test_a_full_disk_loses_nothing(earlier, monkeypatch, capsys):
    write_bytes = Path.write_bytes

    def fails_on_the_last(path, content):
        write_bytes(path, content[:10] if path.suffix == ".npz" else content)
        if path.suffix == ".npz":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fails_on_the_last)
    assert zerovar_command("run", *SCHOOLS, *SMALL, "--seed", 2, "--out", earlier) == 1
    assert "No space left on device" in capsys.readouterr().err


def test_an_unwritable_folder_is_refused_before_sampling(earlier, capsys):
    assert zerovar_command("run", *SCHOOLS, *SMALL, "--out", earlier / "summary.csv" / "x") == 1
    message = capsys.readouterr().err
    assert "cannot write to" in message
    assert "Sampling" not in message


def test_two_runs_cannot_share_a_folder(earlier, capsys):
    with claim_folder(earlier):
        assert zerovar_command("run", *SCHOOLS, *SMALL, "--out", earlier) == 1
    assert "another zerovar run" in capsys.readouterr().err


def test_what_a_kill_left_half_written_is_cleared_by_the_next_run(tmp_path):
    code = "import os, sys, pathlib; from zerovar.files.atomic import atomic_path\n"
    code += "with atomic_path(pathlib.Path(sys.argv[1])) as p: p.write_text('half'); os._exit(9)"
    for path in (tmp_path / "a.csv", tmp_path / "inner" / "b"):
        subprocess.run([sys.executable, "-c", code, path])
    (tmp_path / ".mine.partial.csv").touch()
    for deep, left in ((False, 2), (True, 1)):
        with claim_folder(tmp_path, deep=deep):
            assert len(list(tmp_path.rglob("*.partial*"))) == left
    assert (tmp_path / ".mine.partial.csv").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_folder_whose_name_is_not_text_is_written_to(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(screen := io.BytesIO(), "utf-8"))
    folder = tmp_path / os.fsdecode(b"caf\xe9")
    assert zerovar_command("run", *SCHOOLS, *SMALL, "--out", folder) == 0
    sys.stdout.flush()
    assert (folder / "summary.csv").exists()
    assert b"Wrote " in screen.getvalue()


def test_ctrl_c_loses_nothing(earlier):
    arguments = [*SCHOOLS, *SMALL, "--warmup", 10**8, "--out", earlier]
    command = [sys.executable, "-m", "zerovar", "run", *map(str, arguments)]

    def default_signals():  # a runner in the background ignores SIGINT, and children inherit that
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=default_signals
    ) as process:
        next(line for line in process.stderr if "Sampling" in line)
        process.send_signal(signal.SIGINT)
        message = process.stderr.read()
    assert process.returncode == 130
    assert "interrupted" in message
    assert "Traceback" not in message


def test_draws_outlive_a_failed_summary_and_spare_earlier_results(
    finished, tmp_path, monkeypatch, capsys
):
    def fail(*arguments, **options):
        raise MemoryError

    out = shutil.copytree(finished, tmp_path / "out")
    with monkeypatch.context() as patch:
        patch.setattr("zerovar.summary.fit_summary.drive", fail)
        assert zerovar_command("run", *SCHOOLS, *SMALL, "--seed", 2, "--out", out) == 1
    assert "draws.new.npz" in capsys.readouterr().err
    kept = contents(out)
    draws = kept.pop("draws.new.npz")
    assert kept == contents(finished)
    assert zerovar_command("run", *SCHOOLS, *SMALL, "--seed", 2, "--out", out) == 0
    assert contents(out).keys() == kept.keys()
    assert contents(out)["draws.npz"] == draws != kept["draws.npz"]


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ("real b = normal_rng(0, x);", "Scale parameter"),
        ("real<lower=0> b = x;", "must be greater"),
        ("real b = {1.0, 2.0}[x < 0 ? 3 : 1];", "index 3"),
        ('real b = x; reject("never");', "never"),
    ],
)
def test_an_exception_in_generated_quantities_empties_only_their_rows(
    tmp_path, capsys, block, cause
):
    (tmp_path / "m.stan").write_text(
        "parameters { real x; } transformed parameters { real t = 2 * x; } "
        f"model {{ x ~ normal(1, 1); }} generated quantities {{ {block} }}"
    )
    options = ("--engine", "embedded", "--draws", 100, "--out", tmp_path)
    assert zerovar_command("run", tmp_path / "m.stan", *options) == 0
    table = pd.read_csv(tmp_path / "summary.csv", index_col="name")
    assert_within(table["mean"][:2], table["mcse"][:2], [1, 2])
    assert np.isnan(table["mean"]["b"]) and "NaN" in table["warning"]["b"]
    assert capsys.readouterr().out.count(cause) == 1
    outputs = zerovar.load_model(tmp_path / "m.stan", engine="embedded").outputs(
        np.array([[-1.0]]), 1
    )
    assert outputs[0] == pytest.approx([-1, -2, float("nan")], nan_ok=True)


@pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")
def test_include_paths_reach_the_command_and_the_function(tmp_path):
    for name, text in (("a/p.stan", "real x;"), ("b/q.stan", "x ~ normal(3, 1);")):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    model, folders = tmp_path / "m.stan", [tmp_path / "a", tmp_path / "b"]
    model.write_text("parameters {\n#include p.stan\n} model {\n#include q.stan\n}")
    options = ("--engine", "embedded", "--draws", 100, "--out", tmp_path)
    assert zerovar_command("run", "--include-paths", "{},{}".format(*folders), model, *options) == 0
    table = zerovar.summarize(tmp_path / "draws.npz", model, include_paths=folders)
    assert_within(table["mean"], table["mcse"], 3)


def test_the_r_file_is_named(capsys):
    assert zerovar_command("r-file") == 0
    assert Path(capsys.readouterr().out.strip()).name == "zerovar.R"


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_one_bar_or_one_line_a_stage(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with ProgressDisplay() as progress:
        for stage in ("Sampling", "Fitting"):
            for done in range(24):
                progress(stage, done, 24)
    if terminal:
        assert re.fullmatch(r"[^\n]*Sampling +0%[^\n]*Fitting[^\n]*\r +\r", stream.getvalue())
    else:
        assert stream.getvalue() == "Sampling\nFitting\n"


def test_generated_quantities_that_cannot_be_run_cost_no_other_output(tmp_path, capfd):
    (tmp_path / "m.stan").write_text(
        "parameters { real x; } transformed parameters { real t = 2 * x; } model {} "
        "generated quantities { complex c = to_complex(x, 1); }"
    )
    posterior = zerovar.load_model(tmp_path / "m.stan", engine="embedded")
    assert (posterior.names, posterior.complete) == (("x", "t"), False)
    assert posterior.outputs(np.array([[3.0]]), 1).tolist() == [[3, 6]]
    assert not capfd.readouterr().err


def test_a_truncated_vector_of_parameters_keeps_its_normalising_term(tmp_path):
    """Without that term, s would not keep its prior."""
    (tmp_path / "m.stan").write_text(
        "parameters { real s; vector<lower=0>[4] v; } "
        "model { s ~ std_normal(); v ~ normal(s, 2) T[0, ]; }"
    )
    options = ("--engine", "embedded", "--draws", 300, "--vars", "s", "--out", tmp_path)
    assert zerovar_command("run", tmp_path / "m.stan", *options) == 0
    table = pd.read_csv(tmp_path / "summary.csv")
    assert_within(table["mean"], table["mcse"], 0)


def test_evidence_samples_or_takes_a_fit_after_the_options(tmp_path):
    (tmp_path / "m.stan").write_text(
        "parameters { real x; } model { x ~ std_normal(); 1 ~ normal(x, 1); }"
    )
    arguments = ("evidence", tmp_path / "m.stan", "--engine", "embedded", "--out", tmp_path)
    for files in ([], [tmp_path / "evidence-draws.npz"]):
        assert zerovar_command(*arguments, *files) == 0
        table = pd.read_csv(tmp_path / "evidence.csv")
        assert_within(table["log_evidence"], table["mcse"], -0.25 - np.log(4 * np.pi) / 2)
        (tmp_path / "evidence.csv").unlink()
