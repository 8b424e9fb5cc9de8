"""How far a variant's posterior lies from the base's, in the base's standard deviations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.summary.output import merged_warnings
from zerovar.tables.findings import Rows
from zerovar.tables.formats import shown_to_error
from zerovar.tables.main_quantities import main_quantities
from zerovar.tables.summary_rows import SummaryRow, charted_names, varies
from zerovar.variants.fitting import Fitted

SHIFT_COLUMNS = (
    "variant", "name", "mean", "mcse", "base_mean", "base_mcse", "shift", "shift_mcse",
    "sd_ratio", "sd_ratio_mcse",
)  # fmt: skip
_BINS = 32


@dataclass(frozen=True)
class Side:
    """What a comparison keeps of a fitted posterior: no model, and no draws."""

    name: str
    rows: Rows
    densities: dict[str, tuple[Floats, Floats]]  # the edges of bins, and the probability in each
    warnings: Sequence[str]
    note: str
    seconds: float


def side_of(fitted: Fitted, base: Side | None = None) -> Side:
    """It has the densities of the quantities that the base charts."""
    summary, rows = fitted.summary, fitted.summary.rows()
    moving = [row["name"] for row in rows if varies(row) and not set("<>") & set(row["name"])]
    densities = {}
    for name in charted_names(moving) if base is None else base.densities:
        if name in summary.marginals:
            densities[name] = summary.marginals[name]
        elif name in moving and name in summary.names:
            draws = summary.sample.values[:, summary.names.index(name)]
            counts, edges = np.histogram(draws, _BINS, tuple(np.quantile(draws, [0.001, 0.999])))
            densities[name] = edges, counts / len(draws)
    warnings = [*fitted.warnings, *merged_warnings(summary.cautions)]
    return Side(fitted.name, rows, densities, warnings, fitted.note, fitted.seconds)


def shift_rows(base: Side, variant: Side) -> list[dict[str, Any]]:
    """One for each quantity that both have, and that varies in the base."""
    before = {row["name"]: row for row in base.rows if varies(row)}
    return [
        {"variant": variant.name, **_shift(before[row["name"]], row)}
        for row in variant.rows
        if row["name"] in before
    ]


def _shift(before: SummaryRow, after: SummaryRow) -> dict[str, Any]:
    shift, ratio = (after["mean"] - before["mean"]) / before["sd"], after["sd"] / before["sd"]
    # The errors of one fit's mean and sd may be correlated, so they add up in full.
    of_base = before["mcse"] + abs(shift) * before["sd_mcse"]
    return {
        **{key: after[key] for key in ("name", "mean", "mcse")},
        "base_mean": before["mean"],
        "base_mcse": before["mcse"],
        "shift": shift,
        "shift_mcse": math.hypot(after["mcse"], of_base) / before["sd"],
        "sd_ratio": ratio,
        "sd_ratio_mcse": math.hypot(after["sd_mcse"], ratio * before["sd_mcse"]) / before["sd"],
    }


def with_error(value: float, error: float, sign: str = "") -> str:
    """Such as +0.31 ± 0.01, to three decimals at most."""
    if not math.isfinite(value + error):
        return ""
    unit = 10 * max(error, 1e-3)
    text, spread = shown_to_error(value, unit), shown_to_error(max(error, 1e-3), unit)
    return f"{sign * (not text.startswith('-'))}{text} ± {spread}"


def largest_shift(base: Side, variant: Side) -> str:
    """A sentence on the quantities that people read."""
    rows = [row for row in shift_rows(base, variant) if math.isfinite(row["shift"])]
    if not rows:
        return "It shares no quantity with the base."
    main = set(main_quantities(row["name"] for row in rows))
    row = max((row for row in rows if row["name"] in main), key=lambda row: abs(row["shift"]))
    size = with_error(row["shift"], row["shift_mcse"], "+")
    return f"The largest shift is of {row['name']}, by {size} sds."
