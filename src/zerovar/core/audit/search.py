"""Zooming in on the rough panels, and telling from the way they behave what is there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.audit.panels import NODES, Panels
from zerovar.core.audit.probe import Lines, Probe, rounding, slope_errors, trapezoid_gaps

_WIDE_DEPTH = 4  # halvings by which a smooth density has nearly always fallen to rounding
_DEPTH = 12  # by which the trapezoid rule is exact between nodes
_SHARP = 0.5**_DEPTH  # the width of a kink that no zoom resolves
_BISECTIONS = 18  # leave 2^-33 of a line, where a smooth gap is below rounding
_FOLLOWED = 8  # of the inner lines, and of the outer ones
_WALLS = 8  # followed at each depth, as for `_FOLLOWED`
_RIPPLE_PANELS = 9  # their median ignores up to four that hold a fault
_RIPPLE = 1e-3  # a typical misfit above this is no smooth background
_RIPPLE_SHARE = 1e-6  # of a kink's change in slope, that the background may show
_KINK_SHARE = 0.7  # of its range, a slope keeps 1/4 over two halvings if smooth, and all at a kink
_LEAST_FEATURE = 1e-6  # in log density: a lower one biases less than that many sds

Ripples = Callable[[int], float]


@dataclass(frozen=True)
class Fault:
    kind: str  # "wall", "jump", "gradient", "feature" or "kink"
    row: int  # its line
    t: float  # where on the line it begins
    width: float  # in t
    size: float  # the log density's change with growing t; for "gradient", the slope's error


def find_faults(probe: Probe, lines: Lines, panels: Panels, followed: int) -> list[Fault]:
    """Follow the `followed` most suspect of these whole-line panels, and a few to the end."""
    pairs = len(lines.starts) // 2
    densities = np.fmin.reduce(panels.readings[0], axis=1)
    ending = np.flatnonzero(panels.ends)
    faults = _walls(probe, lines, panels.take(ending[np.argsort(-densities[ending])[:_WALLS]]))
    history = [_narrowed(panels, pairs, followed // 2)]
    while len(history) <= _DEPTH and len((last := history[-1].take(history[-1].rough)).rows):
        if len(history) == _WIDE_DEPTH + 1:
            last = _narrowed(last, pairs, _FOLLOWED)
        history.append(halves := last.worse_halves(probe, lines))
        faults += _walls(probe, lines, halves.take(np.flatnonzero(halves.ends)[:_WALLS]))
    deepest = history[-1].take(history[-1].rough)
    faults += _jumps(probe, lines, deepest)
    faults += _wrong_slopes(probe, lines, history[_WIDE_DEPTH + 1 :])
    known = {fault.row for fault in faults}
    ripples = cache(partial(_ripples, probe, lines))
    faults += _features(history, pairs, ripples, known)
    return faults + [fault for fault in _kinks(history, ripples) if fault.row not in known]


def _kinks(history: list[Panels], ripples: Ripples) -> list[Fault]:
    """The slope changes in one interval of the last panel, or its range outlasts two halvings."""
    found = {}
    for depth, narrow in enumerate(history[_WIDE_DEPTH:], _WIDE_DEPTH):
        wide = history[depth - 2]
        slopes = narrow.readings[1]
        before = dict(zip(wide.rows, np.ptp(wide.readings[1], axis=1), strict=True))
        kinked = np.ptp(slopes, axis=1) > _KINK_SHARE * np.array([before[i] for i in narrow.rows])
        if narrow.width == _SHARP:
            turns = np.abs(np.diff(slopes) - np.median(np.diff(slopes), axis=1, keepdims=True))
            kinked = turns.max(axis=1) > _KINK_SHARE * turns.sum(axis=1)
        elif kinked.any():
            kinked &= ripples(0) < np.ptp(slopes, axis=1) * _RIPPLE_SHARE
        for i in np.flatnonzero(narrow.rough & kinked):
            found[narrow.rows[i]] = Fault("kink", narrow.rows[i], narrow.starts[i], narrow.width, 0)
    return list(found.values())


def _narrowed(panels: Panels, pairs: int, each: int) -> Panels:
    """Far from the draws misfits are larger, so inner lines do not compete with outer ones."""
    inner = panels.rows < pairs
    return panels.take(np.r_[panels.most_suspect(inner, each), panels.most_suspect(~inner, each)])


def _walls(probe: Probe, lines: Lines, panels: Panels) -> list[Fault]:
    if not len(panels.rows):
        return []
    failed = np.isnan(panels.readings[0])
    interval = (failed[:, 1:] != failed[:, :-1]).argmax(axis=1)
    backwards = failed[np.arange(len(failed)), interval]
    inside = panels.starts + panels.spacing * (interval + backwards)
    width = np.where(backwards, -panels.spacing, panels.spacing)
    for _ in range(_DEPTH + _BISECTIONS):
        width = width / 2
        inside += width * np.isfinite(probe.at(lines.at(panels.rows, inside + width))[0])
    return [Fault("wall", *each, -np.inf) for each in zip(panels.rows, inside, width, strict=True)]


def _jumps(probe: Probe, lines: Lines, panels: Panels) -> list[Fault]:
    """Under bisection a jump's gap stays, and every other gap shrinks."""
    if not len(panels.rows):
        return []
    rows, width, each = panels.rows, panels.spacing, np.arange(len(panels.rows))
    interval = np.abs(panels.gaps).argmax(axis=1)
    t, first = panels.starts + width * interval, panels.gaps[each, interval]
    gap, left = first, lines.at(rows, t)
    at_left = probe.at(left)
    for _ in range(_BISECTIONS):
        width /= 2
        middle = lines.at(rows, t + width)
        at_middle = probe.at(middle)
        before = trapezoid_gaps(left, at_left, middle, at_middle)
        on: Bools = np.abs(gap - before) > np.abs(before)
        gap, t = np.where(on, gap - before, before), t + width * on
        left[on], at_left[0][on], at_left[1][on] = middle[on], at_middle[0][on], at_middle[1][on]
    # Measured anew, since differences of gaps gather the errors of the wider intervals.
    right = lines.at(rows, t + width)
    gap = trapezoid_gaps(left, at_left, right, probe.at(right))
    stays = np.abs(gap) > np.maximum(np.abs(first) / 4, rounding(left, *at_left))
    return [Fault("jump", rows[i], t[i], width, gap[i]) for i in np.flatnonzero(stays)]


def _wrong_slopes(probe: Probe, lines: Lines, history: list[Panels]) -> list[Fault]:
    """The zoom may end at the edge of a region of wrong gradients, so both sides are tried."""
    last = {row: t for panels in history for row, t in zip(panels.rows, panels.starts, strict=True)}
    rows: Ints = np.repeat(np.array(list(last), dtype=np.int64), 2)
    t = (np.array(list(last.values()))[:, None] + [-(2.0**-8), 2.0**-12]).ravel()
    errors = slope_errors(probe, lines, rows, t)
    return [Fault("gradient", rows[i], t[i], 0.0, errors[i]) for i in np.flatnonzero(errors)]


def _features(history: list[Panels], pairs: int, ripples: Ripples, known: set[int]) -> list[Fault]:
    """What keeps a jump's size under a halving or more, and then turns out smooth."""
    heights: dict[int, float] = {}
    sharpest: dict[int, tuple[int, float]] = {}
    for depth, panels in enumerate(history):
        size, residual = panels.overshoot, panels.residual
        sharp = (size > _LEAST_FEATURE) & (size < 100 * residual) & (residual < 10 * size)
        for row, height in zip(panels.rows[sharp], size[sharp], strict=True):
            peak = sharpest.get(row, (0, 0.0))[1]
            # Outer lines are the longer, and have few draws to resolve even a wide feature.
            narrow = depth >= (2 if row < pairs else 1)
            if narrow and height > peak / 4 and height / 30 < heights[row] < 2 * height:
                sharpest[row] = depth, max(peak, height)
        heights.update(zip(panels.rows, size, strict=True))
    faults = []
    for row, (depth, height) in sharpest.items():
        later = [each.take(each.rows == row) for each in history[depth:] if row in each.rows]
        smoothed = later[-1].residual[0] < height / 1000 or depth + len(later) > _DEPTH
        if (
            smoothed
            and row not in known
            and ripples(max(depth - 3, 0)) < min(height / 100, _RIPPLE)
        ):
            resolved = later[:3][-1]
            faults.append(Fault("feature", row, resolved.starts[0], resolved.width, height))
    return faults


def _ripples(probe: Probe, lines: Lines, depth: int) -> float:
    """The typical misfit at this scale. Roughness that is everywhere shows in every draw."""
    rows, width = np.arange(len(lines.starts) // 2)[-_RIPPLE_PANELS:], 0.5**depth
    readings = probe.along(lines, rows, np.tile(width * NODES, (len(rows), 1)))
    panels = Panels(rows, np.zeros(len(rows)), width, readings)
    return float(np.median(np.nan_to_num(panels.residual)))


def nodes_of(fault: Fault, lines: Lines) -> Floats:
    """Points across the fault."""
    return lines.at(np.full(len(NODES), fault.row), fault.t + fault.width * NODES)
