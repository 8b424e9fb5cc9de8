"""The interface between the pipeline and an experiment that brings its own sampler."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zerovar.files.store import Arrays

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from zerovar.tables.cell import Cell

Settings = Mapping[str, Any]
Results = Mapping[str, Arrays]  # by task


@dataclass(frozen=True)
class Job:
    """One task of a study: a chain, or a batch of replicates."""

    task: str
    settings: Settings
    seed: int
    data: Path | None = None  # the study's data file


@dataclass(frozen=True)
class Findings:
    cells: Sequence["Cell"]
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)  # by file stem
    notes: Sequence[str] = ()  # printed under the tables


@dataclass(frozen=True)
class Study:
    """The pipeline runs `simulate` once per task, then `tabulate` and `draw` on all results.

    The Snakefile imports every study to call `tasks`, so a study's module imports numba, pandas,
    SciPy and Matplotlib only inside the functions that need them.
    """

    title: str
    scales: Mapping[str, Settings]  # default settings for "quick" and "paper"
    tasks: Callable[[Settings], Sequence[str]]
    simulate: Callable[[Job], Arrays]
    tabulate: Callable[[Results, Settings], Findings]
    draw: Callable[[Results, Settings], "Figure"]
    data: str | None = None  # a file in data/, or one that `files.downloads` can fetch
