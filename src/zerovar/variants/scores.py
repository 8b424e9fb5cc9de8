"""The result of cross-validation, and the comparison of models by theirs."""

import csv
import io
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zerovar.core.arrays import Floats
from zerovar.core.estimators.result import announce
from zerovar.errors import ZerovarError
from zerovar.files.text import read_text
from zerovar.resampling.predictive import FINITE_VARIANCE, NOTHING, LogMean
from zerovar.stan.data import MAX_DATA_BYTES
from zerovar.tables.formats import shown_to_error
from zerovar.variants.folds import Unit

CV_COLUMNS = (
    "name", "fold", "rows", "elpd", "se", "mcse", "p_cv", "p_cv_mcse", "pareto_k", "bridged",
    "warning",
)  # fmt: skip
_NAMED = 5


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The log predictive density of each held-out row or group.

    Attributes:
        elpd: their sum.
        se: its sampling error, which comes from having only these data.
        mcse: its Monte Carlo standard error.
        p_cv: how much higher the sum is when nothing is held out.
        p_cv_mcse: its Monte Carlo standard error.
        pointwise: a row for each, as in cv.csv.
        warnings: reasons to distrust these.
        notes: how the posteriors were fitted.
    """

    elpd: float
    se: float
    mcse: float
    p_cv: float
    p_cv_mcse: float
    pointwise: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        rows = self.pointwise
        if math.isnan(self.elpd):
            return "Cross-validation has no total."
        groups = f" in {len(rows):,} groups" * bool(len(rows) < rows["rows"].sum())
        return (
            f"Cross-validation of {rows['rows'].sum():,} rows{groups}, in "
            f"{rows['fold'].nunique():,} folds: elpd {shown_to_error(self.elpd, self.mcse)}, with "
            f"a sampling error of {self.se:.1f} and a Monte Carlo error of {self.mcse:.2g}; "
            f"p_cv {self.p_cv:.1f}."
        )

    def rows(self) -> list[dict[Any, Any]]:
        """Of cv.csv: the total, and then each row or group."""
        total = {name: getattr(self, name) for name in ("elpd", "se", "mcse", "p_cv", "p_cv_mcse")}
        total |= {"name": "total", "rows": int(self.pointwise["rows"].sum())}
        return [total | {"warning": "; ".join(self.warnings)}, *self.pointwise.to_dict("records")]


def scored(
    units: Sequence[Unit],
    estimates: Sequence[LogMean],
    fitted: Sequence[LogMean],
    warnings: Sequence[str],
    notes: Sequence[str],
) -> CrossValidation:
    """`fitted` are the units' log predictive densities under the base."""
    table = pd.DataFrame(
        {
            "name": unit.name,
            "fold": unit.fold,
            "rows": len(unit.rows),
            "elpd": found.value,
            "mcse": found.error,
            "p_cv": (within - found).value,
            "p_cv_mcse": (within - found).error,
            "pareto_k": found.pareto_k,
            "bridged": len(found.influences) > 1,
            "warning": _doubt(found),
        }
        for unit, found, within in zip(units, estimates, fitted, strict=True)
    )
    own = []
    for doubt, rows in table[table["warning"] != ""].groupby("warning", sort=False):
        names, more = ", ".join(rows["name"][:_NAMED]), len(rows) - _NAMED
        own.append(f"{names}{f' and {more:,} more' * (more > 0)}: {doubt}")
    total = sum(estimates, NOTHING)
    optimism = sum(fitted, NOTHING) - total
    counts = Counter(notes).most_common()
    return CrossValidation(
        total.value,
        _sampling_error(table["elpd"].to_numpy()),
        total.error,
        optimism.value,
        optimism.error,
        table,
        (*own, *warnings),
        tuple(f"{count:,} of {len(notes):,} posteriors: {note}" for note, count in counts),
    )


def _doubt(found: LogMean) -> str:
    if math.isnan(found.value):
        return (
            "the log likelihood is NaN at some draws or infinite at all, or the fold has no draws"
        )
    if found.pareto_k > FINITE_VARIANCE:
        return (
            f"the likelihood has a Pareto k above {FINITE_VARIANCE}, so its average may have no "
            "finite variance, and the elpd may be too low: use more folds"
        )
    return "" if found.sound else "few draws predict it, so its error is uncertain: raise --ess"


def _sampling_error(values: Floats) -> float:
    return float(np.sqrt(len(values)) * values.std(ddof=1))


def compare(models: Mapping[str, Any]) -> pd.DataFrame:
    """Models in the order of their elpd, each with its difference from the best.

    Args:
        models: by name, results of `zerovar.cross_validate`, or `Loo` objects, or the paths of
            cv.csv or loo.csv files or of their folders. All must hold out the same rows together.

    Returns:
        A row for each: `elpd` with its `se` and `mcse`, and `difference` with its sampling error
        `difference_se` and its Monte Carlo error `difference_mcse`.

    Raises:
        ZerovarError: the results are not of the same rows and folds, or one has no total.
    """
    rows = comparison_rows(models)
    announce([f"{row['model']}: {row['warning']}" for row in rows if row["warning"]])
    return pd.DataFrame(rows)


def comparison_rows(models: Mapping[str, Any]) -> list[dict[str, Any]]:
    if not isinstance(models, Mapping) or len(models) < 2:
        raise ZerovarError("a comparison needs two results or more, each under its name")
    tables = {name: _rows_of(name, result) for name, result in models.items()}
    order = sorted(tables, key=lambda name: -tables[name][0]["elpd"])
    best, *others = tables[order[0]]
    rows = []
    for name in order:
        total, *own = tables[name]
        if _layout(own) != _layout(others):
            raise ZerovarError(
                f"{order[0]} and {name} do not hold out the same rows in the same folds, so their "
                "elpd cannot be compared. Cross-validate both with the same data, folds and groups."
            )
        gaps = np.array([a["elpd"] - b["elpd"] for a, b in zip(own, others, strict=True)])
        rows.append(
            {"model": name, **{key: total[key] for key in ("elpd", "se", "mcse")}}
            | {"difference": total["elpd"] - best["elpd"], "difference_se": _sampling_error(gaps)}
            | {"difference_mcse": math.hypot(total["mcse"], best["mcse"]) * (total is not best)}
            | {"warning": total["warning"]}
        )
    return rows


def _layout(rows: Sequence[Mapping[str, Any]]) -> list[tuple[int, int]]:
    """Each unit's size and fold, however the folds are named. Leave-one-out has one a row."""
    numbers: dict[object, int] = {}
    return [
        (int(row.get("rows", 1)), numbers.setdefault(row.get("fold", i), len(numbers)))
        for i, row in enumerate(rows)
    ]


def _rows_of(name: str, result: Any) -> list[dict[str, Any]]:
    if isinstance(result, str | os.PathLike):
        rows = _read(Path(result))
    elif hasattr(result, "pointwise") and hasattr(result, "rows"):
        rows = result.rows()
    else:
        raise ZerovarError(f"{name} is no result of cross-validation, nor the path of one")
    if not math.isfinite(rows[0]["elpd"]):
        raise ZerovarError(f"{name} has no total to compare: {rows[0]['warning']}")
    return rows


def _read(path: Path) -> list[dict[str, Any]]:
    if path.is_dir():
        found = [each for each in (path / "cv.csv", path / "loo.csv") if each.exists()]
        if not found:
            raise ZerovarError(f"{path} holds neither cv.csv nor loo.csv: run `zerovar cv` first")
        path = found[0]
    text, numbers = read_text(path, max_bytes=MAX_DATA_BYTES), ("elpd", "se", "mcse")
    try:
        rows = [
            row
            | {key: float(row[key] or "nan") for key in numbers}
            | {"rows": int(row.get("rows", 1))}
            for row in csv.DictReader(io.StringIO(text))
        ]
        if len(rows) > 2 and rows[0]["name"] == "total" and rows[0]["warning"] is not None:
            return rows
    except (KeyError, TypeError, ValueError, csv.Error):
        pass
    raise ZerovarError(f"{path} is no cv.csv or loo.csv of zerovar's")
