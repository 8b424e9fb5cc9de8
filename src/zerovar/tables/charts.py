"""Where the marks of a fit's charts go. The report draws them as SVG.

Matplotlib would take longer to load and draw than a small model takes to sample. Positions are
percentages of an axis.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.tables.findings import Rows
from zerovar.tables.formats import shown_to_error
from zerovar.tables.main_quantities import is_event
from zerovar.tables.summary_rows import (
    MOST_DRAWS,
    SummaryRow,
    effective_draws,
    quantile_columns,
    shown_draws,
    varies,
)

_NARROWEST = 1 / 20  # of its axis, that an interval may be for variables to share one
_TRACED_POINTS, _FEWEST_TRACED = 1000, 50  # in a chart, which is about as many pixels wide; a chain
_MOST_DECADES = round(math.log10(MOST_DRAWS))


@dataclass(frozen=True)
class Mark:
    label: str
    start: float
    end: float
    dot: float
    text: str  # the numbers, on hovering


@dataclass(frozen=True)
class Panel:
    marks: list[Mark]
    ticks: list[tuple[float, str]]


@dataclass(frozen=True)
class TraceChart:
    label: str
    chains: list[str]  # the points of polylines, in a square of side 100
    mean: str
    low: str
    high: str


@dataclass(frozen=True)
class Marginal:
    label: str
    plain: str  # the outline of the histogram, in a square of side 100
    weighted: str  # the points of the density's polyline
    ticks: list[tuple[float, str]]


def interval_name(rows: Rows) -> str:
    """What `interval_panels` draws for this table."""
    quantiles = quantile_columns(rows)
    if len(quantiles) < 2:
        return "one posterior standard deviation either side of the mean"
    return f"the posterior from its {quantiles[0][1:]}% to its {quantiles[-1][1:]}% quantile"


def interval_panels(rows: Rows) -> list[Panel]:
    """Posterior intervals. Variables of like size share an axis, and elements always do."""
    quantiles = quantile_columns(rows)
    variables: dict[str, list[Mark]] = {}
    for row in filter(varies, rows):
        low, high = row["mean"] - row["sd"], row["mean"] + row["sd"]
        if len(quantiles) > 1:
            low, high = row[quantiles[0]], row[quantiles[-1]]
        if math.isfinite(high - low) and not is_event(row["name"]):
            numbers = (shown_to_error(x, row["sd"] / 10) for x in (row["mean"], low, high))
            mark = Mark(row["name"], low, high, row["mean"], "{} ({} to {})".format(*numbers))
            variables.setdefault(row["name"].partition("[")[0], []).append(mark)
    groups: list[list[Mark]] = []
    for marks in variables.values():
        if (home := next((g for g in groups if _can_share(g + marks)), None)) is None:
            groups.append(marks)
        else:
            home.extend(marks)
    return [_linear_panel(marks) for marks in groups]


def precision_panel(labelled: list[tuple[str, SummaryRow]]) -> Panel | None:
    """From plain effective draws to those with control variates, on a logarithmic axis."""
    pairs = [(name, effective_draws(r, plain=True), effective_draws(r)) for name, r in labelled]
    pairs = [pair for pair in pairs if pair[1] > 0 and pair[2] > 0]
    if not pairs:
        return None
    decades = np.minimum(np.log10([pair[1:] for pair in pairs]), _MOST_DECADES)
    low = min(math.ceil(decades.min()) - 1, _MOST_DECADES - 2)
    high = max(math.ceil(decades.max()), low + 2)
    places = (100 * (decades - low) / (high - low)).round(1).tolist()
    marks = [
        Mark(name, start, end, end, f"{shown_draws(before)} to {shown_draws(after)}")
        for (name, before, after), (start, end) in zip(pairs, places, strict=True)
    ]
    ticks = [
        (100 * (power - low) / (high - low), _power_of_ten(power))
        for power in range(high, low - 1, -math.ceil((high - low) / 6))
    ]
    return Panel(marks, ticks)


def trace(label: str, chains: Sequence[Floats], mean: float) -> TraceChart:
    """All chains on one pair of axes. The range is that of all draws, whichever are drawn."""
    low, high = min(mean, *map(np.min, chains)), max(mean, *map(np.max, chains))
    longest = max(map(len, chains))
    step = math.ceil(longest / max(_TRACED_POINTS // len(chains), _FEWEST_TRACED))

    def points(iterations: Floats, values: Floats) -> str:
        across, down = 100 * iterations / (longest - 1), 100 * (high - values) / (high - low or 1)
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, down, strict=True))

    lines = [points(np.arange(0.0, len(chain), step), chain[::step]) for chain in chains]
    ends = (shown_to_error(end, (high - low) / 2) for end in (low, high))
    return TraceChart(label, lines, points(np.array([0, longest - 1]), np.full(2, mean)), *ends)


def marginal(label: str, edges: Floats, probabilities: Floats, draws: Floats) -> Marginal | None:
    """The weighted sample's density over the histogram of the draws, in the same bins.

    Bins without width or without an end have no density, and are left out.
    """
    edges = np.asarray(edges, dtype=float)
    kept = np.isfinite(edges[:-1]) & np.isfinite(edges[1:]) & (edges[:-1] < edges[1:])
    left, right = edges[:-1][kept], edges[1:][kept]
    plain = np.histogram(draws, edges)[0][kept] / len(draws) / (right - left)
    weighted = np.asarray(probabilities)[kept] / (right - left)
    if not (np.isfinite(weighted).all() and (weighted > 0).any()):
        return None
    low, high, top = left[0], right[-1], max(plain.max(), weighted.max())

    def points(places: Floats, heights: Floats) -> str:
        pairs = zip(100 * (places - low) / (high - low), 100 * (1 - heights / top), strict=True)
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in pairs)

    return Marginal(
        label,
        points(np.r_[low, np.c_[left, right].ravel(), high], np.r_[0, plain.repeat(2), 0]),
        points((left + right) / 2, weighted),
        axis_ticks(low, high),
    )


def axis_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Round numbers between the ends, and their places."""
    step = _tick_step((high - low) / 5)
    return [
        (round(100 * (i * step - low) / (high - low), 1), _tick_text(i, step))
        for i in range(math.ceil(low / step), math.floor(high / step) + 1)
    ]


def _tick_step(rough: float) -> float:
    unit = 10.0 ** math.floor(math.log10(rough))
    return next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= rough)


def _tick_text(index: int, step: float) -> str:
    return shown_to_error(index * step, 10.01 * step) if index else "0"


def _extent(marks: list[Mark]) -> tuple[float, float]:
    return min(min(m.start, m.dot) for m in marks), max(max(m.end, m.dot) for m in marks)


def _can_share(marks: list[Mark]) -> bool:
    low, high = _extent(marks)
    return min(mark.end - mark.start for mark in marks) >= _NARROWEST * (high - low)


def _linear_panel(marks: list[Mark]) -> Panel:
    low, high = _extent(marks)
    step = _tick_step((high - low or abs(high) or 1) / 5)
    first = math.floor(low / step)
    last = max(math.ceil(high / step), first + 1)

    def place(value: float) -> float:
        return round(100 * (value / step - first) / (last - first), 1)

    return Panel(
        [Mark(m.label, place(m.start), place(m.end), place(m.dot), m.text) for m in marks],
        [(place(i * step), _tick_text(i, step)) for i in range(first, last + 1)],
    )


def _power_of_ten(power: int) -> str:
    if 0 <= power <= 2:
        return f"{10**power:,}"
    raised = str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return "≥" * (power == _MOST_DECADES) + f"10{raised}"
