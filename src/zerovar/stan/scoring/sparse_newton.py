"""Newton's method on many copies of one sparse system, with derivatives by differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from zerovar.core.arrays import Floats, Ints

STEP = 1e-6  # of a difference, relative to 1 + |x|
_SETTLED = 1e-7  # a step this small leaves an error of about its square
_RIDGE = 1e-13  # on a unit diagonal: just enough to factorise a singular system
_MOST_STEPS, _MOST_HALVINGS = 60, 20

Residuals = Callable[[Floats, Ints], Floats]  # at these unknowns, of these copies


@dataclass(frozen=True)
class Pattern:
    """Which equation involves which unknown."""

    equations: Ints
    unknowns: Ints
    colours: Ints  # of each unknown. Those of one colour share no equation, and so one difference.


def pattern_of(jacobian: sparse.csc_array, most_colours: int) -> Pattern | None:
    """By greedy colouring (Curtis, Powell and Reid 1974). None if that needs more colours."""
    taken = np.zeros((jacobian.shape[0], most_colours), dtype=bool)
    colours = np.empty(jacobian.shape[1], dtype=np.int64)
    for unknown, own in enumerate(np.split(jacobian.indices, jacobian.indptr[1:-1])):
        busy = taken[own].any(axis=0)
        if busy.all():
            return None
        colours[unknown] = busy.argmin()
        taken[own, colours[unknown]] = True
    entries = jacobian.tocoo()
    return Pattern(entries.row, entries.col, colours)


def least_squares(jacobian: sparse.sparray, right: Floats) -> Floats:
    """The solution; where there are many, about the shortest."""
    lengths = np.sqrt(jacobian.power(2).sum(axis=0))
    scales = 1 / np.where(lengths > 0, lengths, 1)
    scaled = jacobian.multiply(scales).tocsc()
    normal = scaled.T @ scaled + _RIDGE * sparse.eye_array(len(scales))
    # Blocks this small gain nothing from SuperLU's panels and supernodes.
    factor = splu(normal.tocsc(), diag_pivot_thresh=0, relax=1, panel_size=1)
    return scales * factor.solve(scaled.T @ right)


def solve(residuals: Residuals, pattern: Pattern, start: Floats, reach: float = np.inf) -> Floats:
    """For each row of `start`, the point where its residuals stop falling. It may be no root.

    No step is longer than `reach`, relative to 1 + |x|.
    """
    points, active = start.copy(), np.arange(len(start))
    current = residuals(points, active)
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        steps = _steps(residuals, pattern, points[active], active, current[active])
        lengths = (np.abs(steps) / (1 + np.abs(points[active]))).max(axis=1)
        steps, settled = steps / np.maximum(lengths / reach, 1)[:, None], lengths <= _SETTLED
        points[active[settled]] += steps[settled]
        active = waiting = active[~settled]
        steps = steps[~settled]
        for _ in range(_MOST_HALVINGS):
            if not len(waiting):
                break
            tried = residuals(points[waiting] + steps, waiting)
            better = (tried**2).sum(axis=1) < (current[waiting] ** 2).sum(axis=1)
            points[waiting[better]] += steps[better]
            current[waiting[better]] = tried[better]
            waiting, steps = waiting[~better], steps[~better] / 2
        active = np.setdiff1d(active, waiting)
    return points


def _steps(
    residuals: Residuals, pattern: Pattern, points: Floats, copies: Ints, current: Floats
) -> Floats:
    widths = STEP * (1 + np.abs(points))
    slopes = np.empty((len(points), len(pattern.unknowns)))
    for colour in range(pattern.colours.max() + 1):
        moved = pattern.colours == colour
        own = moved[pattern.unknowns]
        change = residuals(points + widths * moved, copies) - current
        slopes[:, own] = change[:, pattern.equations[own]] / widths[:, pattern.unknowns[own]]
    # A copy that Stan rejects stays where it is, and must not spoil the others' factorisation.
    usable = np.isfinite(np.c_[slopes**2, current**2].sum(axis=1, keepdims=True))
    block = np.arange(len(points))[:, None]
    rows = block * current.shape[1] + pattern.equations
    columns = block * points.shape[1] + pattern.unknowns
    jacobian = sparse.csc_array(
        (np.where(usable, slopes, 0).ravel(), (rows.ravel(), columns.ravel())),
        shape=(current.size, points.size),
    )
    return -least_squares(jacobian, np.where(usable, current, 0).ravel()).reshape(points.shape)
