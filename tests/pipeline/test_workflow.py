"""Snakemake itself, on small configs."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import pandas as pd
import pytest
import yaml
from support import ROOT, edit, project, snakemake, snakemake_command, zerovar_command

from zerovar.files.lock import claim_folder
from zerovar.tables.comparison import COLUMNS

SMALL = {
    "model": "examples/schools.stan", "data": "examples/schools.json", "vars": ["mu"],
    "estimators": ["degree1"], "warmup": 200, "pilot_draws": 200, "draws": 200, "replicates": 2,
}  # fmt: skip
EXPERIMENTS = {"first": SMALL, "second": {"study": "mixing", "settings": {"replicates": 2}}}


def tables(folder):
    root = folder / "results" / "quick"
    files = [root / "comparison.csv", root / "report.html", *(root / "tables").rglob("*.*")]
    return {path.relative_to(root): path.read_bytes() for path in files}


def planned(folder):
    """The rules that would run, with their experiments."""
    output = snakemake(folder, "--dry-run")
    return set(re.findall(r"rule (\w+):\n(?:    .*\n)*? +wildcards: experiment=(\w+)", output))


def test_a_project_from_its_first_run_to_damaged_files(tmp_path):
    """One story, since each step builds on the results of the last."""
    folder = project(tmp_path / "mön projet", EXPERIMENTS)
    assert "engine: embedded (stanli" in snakemake(folder)
    assert tuple(pd.read_csv(folder / "results/quick/comparison.csv")) == COLUMNS
    assert not planned(folder)
    before = tables(folder)

    # Killed midway, on one core, the same project resumes to the same bytes.
    killed = project(tmp_path / "killed", EXPERIMENTS)
    with subprocess.Popen(
        snakemake_command(cores=1), cwd=killed, start_new_session=True, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not list(
            killed.glob("results/quick/logs/first/*scores.log")
        ):
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGKILL)
    assert not (killed / "results/quick/comparison.csv").exists()
    snakemake(killed, cores=1)
    assert tables(killed) == before

    with claim_folder(folder / "results" / "quick"):
        assert "another zerovar run" in snakemake(folder, succeeds=False)

    estimates = folder / "results/quick/work/first/nuts/0/estimates.npz"
    estimates.write_bytes(estimates.read_bytes()[:-40])
    (folder / "results/quick/tables/second.md").unlink()
    assert "rule apply:" in snakemake(folder)
    assert tables(folder) == before

    edit(folder / "config.yaml", "- degree1", "- degree2")
    assert planned(folder) == {(rule, "first") for rule in ("fit", "apply", "tables", "figures")}
    edit(folder / "config.yaml", "- degree2", "- degree1")
    edit(folder / "examples/schools.json", "28", "27")
    assert {("compile", "first"), ("pilot_chains", "first")} <= (rerun := planned(folder))
    assert {name for _, name in rerun} == {"first"}


def test_the_worked_example_in_the_docs(tmp_path):
    example = re.search(
        r"```yaml\n(.*?)```", (ROOT / "docs" / "your-model.md").read_text(), re.DOTALL
    )[1]
    folder = project(tmp_path, {**EXPERIMENTS, **yaml.safe_load(example)["experiments"]})
    snakemake(folder, "schools")
    ratios = pd.read_csv(folder / "results/quick/tables/schools/variance_ratio.csv").set_index(
        "estimator"
    )
    assert ratios.loc["auto", "mu"] > ratios.loc["degree2", "mu"] > 10
    assert [path.name for path in (folder / "results/quick/figures").iterdir()] == ["schools.png"]


@pytest.fixture
def probit(tmp_path):
    """The real probit experiment with the paper's sampler, and its rows of the real reference."""
    real = yaml.safe_load((ROOT / "config.yaml").read_text())["experiments"]
    folder = project(
        tmp_path / "p",
        {"probit": real["probit"] | {"samplers": ["albert_chib"]}, "rj_enzyme": real["rj_enzyme"]},
    )
    path = folder / "results/reference/comparison.csv"
    pd.read_csv(path).query("sampler == 'albert_chib' or experiment == 'rj_enzyme'").to_csv(
        path, index=False
    )
    return folder


def test_check_passes_under_another_seed_and_says_what_it_left_out(probit):
    output = snakemake(probit, "check", "--config", "seed=424242")
    assert "check passed: 28 cells" in output
    assert "not checked: rj_enzyme" in output
    assert re.search(r"Left out rj_enzyme: the download failed.*ZEROVAR_DATA", output)
    refusal = snakemake(probit, "rj_enzyme", succeeds=False)
    assert re.search(r"rj_enzyme cannot run: it needs enz.rda.* Save http", refusal)


@pytest.mark.parametrize(
    ("file", "right", "wrong", "complaint"),
    [
        (  # The audit repairs this one, so no figure moves.
            "stan/posterior.py",
            "return arrays[1], arrays[2]",
            "return arrays[1], -arrays[2]",
            "the gradient does not match the log density in probit",
        ),
        (
            "core/basis/polynomial.py",
            "return 2 * exponents",
            "return 0 * exponents",
            r"cells moved.*probit / albert_chib / degree2 / beta\[\d\]",
        ),
    ],
    ids=["score's sign flipped", "Laplacian dropped"],
)
def test_check_fails_on_a_broken_library(probit, tmp_path, file, right, wrong, complaint):
    assert re.search(complaint, failed_check(probit, tmp_path, file, right, wrong), re.DOTALL)


def test_check_fails_when_auto_loses_its_multilevel_gain(tmp_path):
    real = yaml.safe_load((ROOT / "config.yaml").read_text())["experiments"]
    folder = project(tmp_path / "p", {"classes": real["classes"]})
    output = failed_check(
        folder,
        tmp_path,
        "core/driver/steps/fit_map.py",
        "WEIGHED_DRAWS = 100",
        "WEIGHED_DRAWS = 1e9",
    )
    assert re.search(r"cells moved.*classes / nuts / auto / variance_ratio tau", output, re.DOTALL)
    assert "degree1 /" not in output


def failed_check(folder, tmp_path, file, right, wrong):
    """What `check` says with one edit to the library."""
    # Python would take the old bytecode for a file of the same size and time stamp.
    stale = shutil.ignore_patterns("__pycache__")
    library = shutil.copytree(ROOT / "src/zerovar", tmp_path / "broken/zerovar", ignore=stale)
    edit(library / file, right, wrong)
    environment = {**os.environ, "PYTHONPATH": str(library.parent)}
    return snakemake(folder, "check", succeeds=False, env=environment)


def test_a_misspelt_key_stops_snakemake(tmp_path):
    folder = project(tmp_path, {"first": SMALL | {"drawz": 5}})
    assert "unknown key 'drawz'" in snakemake(folder, "--dry-run", succeeds=False)


def test_init_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "config.yaml").write_text("mine")
    assert zerovar_command("init", tmp_path) == 1
    assert "would be overwritten" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_reproduce_from_a_wheel_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    command = [sys.executable, "-m", "zerovar", "reproduce", "mixing", "--out", tmp_path / "out"]
    env = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(command, cwd=tmp_path, env=env, check=True, capture_output=True)
    left_out, last = done.stdout.decode().splitlines()[-2:]
    assert left_out.startswith("Left out tokyo_rw1, tokyo_rw2, mode_jumping, rj_enzyme: the down")
    assert last == f"Results are in {tmp_path / 'out/results/quick'}"
    assert "mixing time" in (tmp_path / "out/results/quick/tables/mixing.md").read_text()
    assert (tmp_path / "site/zerovar/tables/templates/pipeline.html").exists()
