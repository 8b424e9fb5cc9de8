"""The table of stored records agrees with the code, and shields the files from its names."""

import json
import pkgutil
from dataclasses import dataclass, fields, is_dataclass
from importlib import import_module
from typing import get_args, get_type_hints

import numpy as np
import pytest
from targets import Gaussian, LogGammas

from zerovar.core import approximation
from zerovar.core.answers.pilot import Piloted
from zerovar.core.approximation.starts import STARTS
from zerovar.core.target import Model
from zerovar.files.nested import load_tree, save_tree
from zerovar.files.records import RECORDS, attributes, record_class
from zerovar.samplers import tuning
from zerovar.tables import cell
from zerovar.tables.findings import Experiment, Findings, load_experiment, save_experiment


def dataclasses_in(hint):
    return {hint} if is_dataclass(hint) else set().union(*map(dataclasses_in, get_args(hint)))


@pytest.mark.parametrize("key", RECORDS)
def test_each_line_has_its_classs_fields_and_the_classes_that_they_hold(key):
    made = record_class(key)
    assert RECORDS[key][0] == f"{made.__module__}.{made.__name__}".removeprefix("zerovar.")
    assert sorted(filter(None, attributes(key).values())) == sorted(f.name for f in fields(made))
    held = set().union(*map(dataclasses_in, get_type_hints(made).values()))
    assert not held - set(map(record_class, RECORDS))


def test_every_kind_of_transport_map_has_a_line():
    found = pkgutil.walk_packages(approximation.__path__, f"{approximation.__name__}.")
    members = [each for module in found for each in vars(import_module(module.name)).values()]
    maps = {each for each in members if is_dataclass(each) and hasattr(each, "log_ratios")}
    assert len(maps) >= 2 and not maps - set(map(record_class, RECORDS))


@pytest.mark.parametrize("start", STARTS, ids=lambda start: start.__name__)
def test_a_stored_map_gives_the_same_points(tmp_path, start):
    rng = np.random.default_rng(0)
    for target, dimension in ((LogGammas(8.0), 3), (Gaussian.with_one_factor(70, 3), 70)):
        sample = target.sample(target.of_normals(rng.normal(size=(2, 200, dimension))))
        model = Model(target, bounded=lambda draws: np.arange(1))
        if q := start(model, sample, target.gradients(sample.draws)[0], 0):
            break
    save_tree(tmp_path / "q.npz", "coefficients", Piloted(q))
    stored = load_tree(tmp_path / "q.npz", "coefficients").approximation
    normals = rng.normal(size=(len(q.layout.hubs), 9)), rng.normal(size=(1, len(q.layout.rest), 9))
    for ours, theirs in zip(*(m.forward(target, *normals)[::2] for m in (q, stored)), strict=True):
        assert (ours == theirs).all()


def renamed(monkeypatch, key, module, made, line):
    monkeypatch.setattr(made, "__module__", module.__name__)
    monkeypatch.setattr(module, made.__name__, made, raising=False)
    path = f"{module.__name__}.{made.__name__}".removeprefix("zerovar.")
    monkeypatch.setitem(RECORDS, key, (path, line))


def test_a_rename_changes_no_byte_of_a_file(tmp_path, monkeypatch):
    @dataclass
    class Adapted:
        first: int
        step: float

    save_tree(tmp_path / "old.npz", "chains", tuning.Tuning(scale=0.5, start=3))
    renamed(monkeypatch, "Tuning", tuning, Adapted, "scale=step start=first")
    assert load_tree(tmp_path / "old.npz", "chains") == Adapted(first=3, step=0.5)
    save_tree(tmp_path / "new.npz", "chains", Adapted(first=3, step=0.5))
    with np.load(tmp_path / "old.npz") as old, np.load(tmp_path / "new.npz") as new:
        assert old["outline"].tobytes() == new["outline"].tobytes()


def test_findings_survive_a_rename_and_the_loss_of_a_field(tmp_path, monkeypatch):
    @dataclass
    class Figure:
        estimate: float

    path, old = tmp_path / "findings.json", cell.Cell("nuts", "auto", "mu", 1.5)
    save_experiment(path, Experiment("a", "A", Findings([old])))
    line = "value=estimate -sampler -estimator -quantity -se -df -log -exact"
    renamed(monkeypatch, "Cell", cell, Figure, line)
    found = load_experiment(path)
    assert found.findings.cells == [Figure(1.5)]
    save_experiment(path, found)
    assert json.loads(path.read_text())["findings"]["cells"] == [{"value": 1.5}]


def test_a_field_that_the_table_lacks_is_not_silently_lost(tmp_path, monkeypatch):
    monkeypatch.setitem(RECORDS, "Tuning", (RECORDS["Tuning"][0], "scale"))
    with pytest.raises(TypeError, match="Tuning with the fields scale start"):
        save_tree(tmp_path / "t.npz", "chains", tuning.Tuning(0.5, 3))
    assert not list(tmp_path.iterdir())
