"""The page that sets variants beside their base. Positions are percentages of an axis."""

import math
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.tables.charts import axis_ticks
from zerovar.tables.findings import Rows
from zerovar.tables.formats import shown_to_error
from zerovar.tables.report import render
from zerovar.tables.summary_rows import SMALL_VARIABLE, fold, main_rows, varies
from zerovar.variants.loading import BASE
from zerovar.variants.shifts import Side, largest_shift, shift_rows, with_error

_MOST_ROWS = 40
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16  # a kernel whose sd is one bin, about a tenth of an sd
_LEAST_REACH = 0.25  # sds, so that shifts of no account look small


def compared_rows(base: Side, variants: Sequence[Side]) -> list[tuple[str, list[Any]]]:
    """The main quantities, with each variant's shift or None. A large variable has one element."""
    shifts = [{row["name"]: row for row in shift_rows(base, each)} for each in variants]

    def size(name: str) -> float:
        found = (abs(own[name]["shift"]) for own in shifts if name in own)
        return max(filter(math.isfinite, found), default=-1.0)

    rows = [row for row in main_rows(base.rows) if varies(row)]
    listed, large = fold(rows, 2 * SMALL_VARIABLE)
    labels = {row["name"]: row["name"] for row in listed[:_MOST_ROWS]}
    for own in large.values():
        name = max((row["name"] for row in own), key=size)
        labels[name] = f"{name} *"
    return [
        (label, [own.get(name) for own in shifts])
        for name, label in labels.items()
        if size(name) >= 0
    ]


def shift_table(base: Side, variants: Sequence[Side]) -> Rows:
    """For reading: a column of shifts for each variant."""
    return [
        {"name": label}
        | {
            side.name + " " * (side.name == "name"): with_error(
                row["shift"], row["shift_mcse"], "+"
            )
            if row
            else ""
            for side, row in zip(variants, rows, strict=True)
        }
        for label, rows in compared_rows(base, variants)
    ]


def variants_report(
    base: Side,
    variants: Sequence[Side],
    failures: Sequence[str],
    provenance: Mapping[str, Any],
    opening: Mapping[str, Any] | None = None,
) -> str:
    """`opening` is a section to come first: its `title`, `sentences`, `rows` and `note`."""
    sides, compared = [base, *variants], compared_rows(base, variants)
    labels = [BASE, *(each.name for each in variants)]
    warnings = [f"{n}: {w}" for n, s in zip(labels, sides, strict=True) for w in s.warnings]
    return render(
        "variants.html",
        name=base.name,
        opening=opening,
        labels=labels,
        variants=[
            {**vars(each), "link": quote(each.name), "sentence": largest_shift(base, each)}
            for each in variants
        ],
        warnings=[*failures, *warnings],
        overlays=list(filter(None, (_overlay(name, sides) for name in base.densities))),
        shifts=_shift_chart(compared),
        starred=any(label.endswith(" *") for label, _ in compared),
        numbers=[_numbers(label, rows, sides) for label, rows in compared],
        provenance=provenance,
    )


def _overlay(name: str, sides: Sequence[Side]) -> dict[str, Any] | None:
    found = {k: _curve(*s.densities[name]) for k, s in enumerate(sides) if name in s.densities}
    curves = {k: curve for k, curve in found.items() if curve.size and curve[1].max() > 0}
    if not curves:
        return None
    every = np.hstack(list(curves.values()))
    low, high, top = every[0].min(), every[0].max(), every[1].max()
    if not low < high:
        return None

    def points(places: Floats, heights: Floats) -> str:
        across = 100 * (np.r_[places[0], places, places[-1]] - low) / (high - low)
        down = 100 * (1 - np.r_[0, heights, 0] / top)
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, down, strict=True))

    lines = [(k, points(*curve)) for k, curve in curves.items()]
    return {"label": name, "lines": lines, "ticks": axis_ticks(low, high)}


def _curve(edges: Floats, probabilities: Floats) -> Floats:
    """Places, and the density there."""
    widths = np.diff(edges)
    kept = np.isfinite(widths) & (widths > 0) & np.isfinite(probabilities)
    if kept.sum() < len(_SMOOTHING):
        return np.zeros((2, 0))
    heights = np.pad(probabilities[kept] / widths[kept], len(_SMOOTHING) // 2, "symmetric")
    smooth = np.maximum(np.convolve(heights, _SMOOTHING, "valid"), 0)
    return np.array([(edges[:-1] + widths / 2)[kept], smooth])


def _shift_chart(compared: Sequence[tuple[str, list[Any]]]) -> dict[str, Any]:
    def drawn(row: Any) -> bool:
        return bool(row) and math.isfinite(row["shift"] + row["shift_mcse"])

    def ends(row: Any) -> list[float]:
        return [row["shift"] + k * row["shift_mcse"] for k in (-2, 0, 2)]

    every = [end for _, rows in compared for row in filter(drawn, rows) for end in ends(row)]
    low, high = 1.05 * min([*every, -_LEAST_REACH]), 1.05 * max([*every, _LEAST_REACH])
    lines = [
        {
            "label": label,
            "marks": [
                (
                    k,
                    *(round(100 * (end - low) / (high - low), 1) for end in ends(row)),
                    f"{row['variant']}: {with_error(row['shift'], row['shift_mcse'], '+')}",
                )
                for k, row in enumerate(rows, start=1)
                if drawn(row)
            ],
        }
        for label, rows in compared
    ]
    return {"lines": lines, "ticks": axis_ticks(low, high)}


def _numbers(label: str, shifts: Sequence[Any], sides: Sequence[Side]) -> dict[str, Any]:
    name, cells = label.removesuffix(" *"), []
    for side, shift in zip(sides, [None, *shifts], strict=True):
        row = next((row for row in side.rows if row["name"] == name), None)
        posterior = ""
        if row is not None:
            mean = shown_to_error(row["mean"], max(row["sd"] / 10, row["mcse"]))
            posterior = f"{mean} ({shown_to_error(row['sd'], row['sd'] / 10)})"
        moved = with_error(shift["shift"], shift["shift_mcse"], "+") if shift else ""
        cells.append((posterior, moved))
    return {"label": label, "cells": cells}
