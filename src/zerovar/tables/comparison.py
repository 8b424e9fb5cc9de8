"""comparison.csv: each of our figures beside the published or exact one."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from zerovar.errors import ZerovarError
from zerovar.files.text import read_text
from zerovar.tables.findings import Experiment

KEY = ("experiment", "sampler", "estimator", "quantity")
COLUMNS = (*KEY, "published_low", "published_high", "ours", "ours_low", "ours_high", "verdict")
ROUNDING = 1e-9

Key = tuple[str, ...]
Row = dict[str, Any]


def verdict(ours: tuple[float, float], published: Sequence[float] | None) -> str:
    """`agrees` if our interval overlaps the published range, give or take rounding."""
    if published is None:
        return "unpublished"
    slack = ROUNDING * max(1.0, *map(abs, published))
    overlap = ours[0] <= published[1] + slack and published[0] - slack <= ours[1]
    return "agrees" if overlap else "differs"


def compare(experiments: Iterable[Experiment], published: Mapping[Key, Row]) -> list[Row]:
    """COLUMNS, and each interval's degrees of freedom as `df`."""
    rows = []
    for experiment in experiments:
        for cell in experiment.findings.cells:
            key = (experiment.name, cell.sampler, cell.estimator, cell.quantity)
            known = cell.exact
            if key in published:
                known = (published[key]["low"], published[key]["high"])
            low, high = known or (math.nan, math.nan)
            numbers = map(float, (low, high, cell.value, *cell.interval()))
            entries = (*key, *numbers, verdict(cell.interval(), known))
            rows.append(dict(zip(COLUMNS, entries, strict=True), df=float(cell.df)))
    return rows


def read_keyed(path: Path, numbers: Sequence[str]) -> dict[Key, Row]:
    """A table with the KEY columns, in which the columns `numbers` are converted."""
    reader, rows = csv.DictReader(io.StringIO(read_text(path))), {}
    if missing := [name for name in (*KEY, *numbers) if name not in (reader.fieldnames or ())]:
        raise ZerovarError(f"{path} is damaged: it has no column {missing[0]}")
    for row in reader:
        try:
            converted = {name: float(row[name] or "nan") for name in numbers}
        except ValueError as error:
            raise ZerovarError(f"{path}, line {reader.line_num}: {error}") from None
        if None in row or None in row.values():
            raise ZerovarError(f"{path}, line {reader.line_num}: the wrong number of values")
        rows[tuple(row[name] for name in KEY)] = {**row, **converted}
    return rows
