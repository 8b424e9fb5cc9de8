"""No result outlives a change to what it was made from, whatever the time stamps say."""

import json
import os
import shutil
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, edit, project, snakemake

import zerovar
from zerovar.pipeline.config import load_config
from zerovar.pipeline.plan import Plan
from zerovar.pipeline.receipts import date_by_content, write_receipts

MINE = {
    "model": "m.stan", "data": "d.json", "include_paths": ["parts"], "estimators": ["degree1"],
    "warmup": 200, "pilot_draws": 300, "draws": 300, "replicates": 4,
}  # fmt: skip
WHERE = {"experiment": "mine", "sampler": "nuts", "batch": "0", "stage": "pilot"}
MODEL_STEPS = ["compile", "pilot", "production", "scores", "fit", "apply", "tables", "figures"]
FINAL_STEPS = ["comparison", "report", "check"]


@pytest.fixture
def folder(tmp_path):
    folder = project(tmp_path / "p", {"mine": MINE})
    (folder / "parts").mkdir()
    (folder / "parts/prior.stan").write_text("mu ~ student_t(9, c, 1);")
    (folder / "m.stan").write_text(
        "data { real c; } parameters { real mu; } model {\n#include prior.stan\n}"
    )
    (folder / "d.json").write_text('{"c": 10}')
    return folder


def fingerprints():
    plan = Plan(load_config(Path("config.yaml"), {}), download=False)
    jobs = dict.fromkeys(MODEL_STEPS, WHERE) | {step: {} for step in FINAL_STEPS}
    return {step: json.loads(plan.settings(step, at))["fingerprint"] for step, at in jobs.items()}


@pytest.mark.parametrize(
    ("file", "old", "new", "first"),
    [
        ("m.stan", "real mu", "real<lower=0> mu", "compile"),
        ("parts/prior.stan", "9", "8", "compile"),
        ("d.json", "10", "50", "compile"),
        ("scripts/fit.py", "fit_pilots,", "print,", "compile"),
        ("zerovar/core/sample.py", "class Sample", "class Other", "compile"),
        ("zerovar/tables/replicate_tables.py", "TRACE_DRAWS", "TRACED", "compile"),
        ("config.yaml", "degree1", "degree2", "fit"),
        ("zerovar/tables/templates/pipeline.html", "gained", "won", "tables"),
        ("data/published.csv", "probit", "tobit", "comparison"),
    ],
)
def test_a_change_reaches_every_later_step_and_no_earlier(
    folder, monkeypatch, file, old, new, first
):
    library = shutil.copytree(ROOT / "src/zerovar", folder / "zerovar")
    monkeypatch.setattr(zerovar, "__file__", str(library / "__init__.py"))
    monkeypatch.chdir(folder)
    before = fingerprints()
    edit(folder / file, old, new)
    changed = [step for step, now in fingerprints().items() if now != before[step]]
    steps = [*MODEL_STEPS, *FINAL_STEPS]
    assert changed == steps[steps.index(first) :]


def test_a_stale_output_is_backdated_until_the_change_is_undone(tmp_path):
    output, copy = tmp_path / "output", tmp_path / "copy"

    def is_stale(expected="a", published=()):
        date_by_content(output, expected, published)
        return output.stat().st_mtime < 10

    output.write_text("one")
    assert is_stale()
    output.write_text("one")
    write_receipts([output], "a")
    assert [is_stale(), is_stale("b"), is_stale()] == [False, True, False]
    assert [is_stale(published=[copy]), is_stale()] == [True, False]
    copy.write_text("two")
    os.utime(copy, (1e9, 1e9))
    copy.replace(output)
    assert is_stale()


def test_check_sees_older_files_without_snakemakes_records(folder):
    snakemake(folder, "reference")
    edit(folder / "d.json", "10", "50")
    shutil.rmtree(folder / ".snakemake")
    assert "cells moved" in snakemake(folder, "check", succeeds=False)
    means = pd.read_csv(folder / "results/quick/tables/mine/estimates.csv")["mu"]
    assert means.to_list() == pytest.approx([50, 50], abs=1)


def test_check_sees_broken_code_after_a_run_that_stopped_at_the_model(folder, tmp_path):
    snakemake(folder, "reference")
    library = shutil.copytree(ROOT / "src/zerovar", tmp_path / "broken/zerovar")
    edit(library / "pipeline/model_steps.py", "scored.scores,", "scored.scores + 1,")
    env = {**os.environ, "PYTHONPATH": str(library.parent)}
    snakemake(folder, "results/quick/work/mine/model.json", env=env)
    assert "cells moved" in snakemake(folder, "check", succeeds=False, env=env)


def test_rerunning_by_time_alone_leaves_no_stale_table(tmp_path):
    folder = project(tmp_path, {"only": {"study": "mixing", "settings": {"replicates": 2}}})
    by_time = ("results/quick/work/only/findings.json", "--rerun-triggers", "mtime")
    table = folder / "results/quick/tables/only/results.csv"
    snakemake(folder, *by_time)
    before = table.read_text()
    edit(folder / "config.yaml", "replicates: 2", "replicates: 3")
    shutil.rmtree(folder / ".snakemake")
    snakemake(folder, *by_time)
    assert table.read_text() != before
    # A newer script is what the option is there to overlook, though Snakemake 9.1 does not.
    if tuple(map(int, version("snakemake").split(".")[:2])) >= (9, 27):
        (folder / "scripts/tables.py").touch()
    assert "Nothing to be done" in snakemake(folder, *by_time)
