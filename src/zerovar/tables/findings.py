"""All that one experiment has to say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from zerovar.files.records import put_together, taken_apart
from zerovar.files.store import damaged, load_record, save_record
from zerovar.tables.cell import Cell

Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Findings:
    cells: Sequence[Cell]
    tables: Mapping[str, Rows] = field(default_factory=dict)  # by file stem
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    wrong_gradient: bool = False  # by the audit of every replicate of some sampler

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            [*self.cells, *other.cells],
            {**self.tables, **other.tables},
            [*self.notes, *other.notes],
            [*self.warnings, *other.warnings],
            self.wrong_gradient or other.wrong_gradient,
        )


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    findings: Findings


def save_experiment(path: Path, experiment: Experiment) -> None:
    record = taken_apart(experiment)[1]
    found = taken_apart(record["findings"])[1]
    found["cells"] = [taken_apart(cell)[1] for cell in found["cells"]]
    save_record(path, "findings", {**record, "findings": found})


def load_experiment(path: Path) -> Experiment:
    record = load_record(path, "findings")
    try:
        found = record["findings"]
        found["cells"] = [put_together("Cell", cell) for cell in found["cells"]]
        record["findings"] = put_together("Findings", found)
        experiment: Experiment = put_together("Experiment", record)
    except (KeyError, TypeError):
        raise damaged(path) from None
    return experiment
