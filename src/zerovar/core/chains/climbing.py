"""Many climbs to local maxima, by L-BFGS (Nocedal, 1980), with one call for a step of them all."""

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints, finite
from zerovar.core.target import Target

_STEPS, _MEMORY = 80, 6
_FLAT = 1e-3  # a squared slope, in units of the scales: the top is then about as much higher


@np.errstate(all="ignore")
def climb(
    target: Target,
    starts: Floats,
    scales: Floats,
    across: Floats | None = None,
    least_gain: float = 0.0,
    held: Ints | None = None,
) -> tuple[Floats, Floats, Bools, float]:
    """The ends, the log density there, whether each is a top, and a climb's mean gradients.

    With `across`, a row for each start, it stays on the plane that has this normal. A climb
    also ends when it has gained under `least_gain` in twice as many steps as it remembers. The
    `held` coordinates do not move.
    """
    normals = 0 * starts if across is None else across * scales
    normals = finite(normals / np.linalg.norm(normals, axis=1, keepdims=True))

    def evaluated(points: Floats, rows: np.ndarray) -> tuple[Floats, Floats]:
        densities, scores = target.gradients(points * scales)
        slopes = scores * scales - _dot(scores * scales, normals[rows]) * normals[rows]
        slopes[:, [] if held is None else held] = 0
        return np.where(np.isfinite(densities + slopes.sum(axis=1)), densities, -np.inf), slopes

    points, spent = starts / scales, len(starts)
    heights, slopes = evaluated(points, np.arange(len(starts)))
    moves, turns = np.zeros((2, _MEMORY, *starts.shape))  # the newest first
    reach = np.full(len(starts), np.sqrt(starts.shape[1]))
    history = [np.full(len(starts), -np.inf)] * 2 * _MEMORY
    for _ in range(_STEPS):
        going = (heights > -np.inf) & (_dot(slopes, slopes)[:, 0] > _FLAT) & (reach > _FLAT**2)
        going &= heights >= history[-2 * _MEMORY] + least_gain
        history.append(heights.copy())
        if not len(rows := np.flatnonzero(going)):
            break
        step = _direction(slopes[rows], moves[:, rows], turns[:, rows])
        size = np.linalg.norm(step, axis=1)
        # Where no curvature is known, only the reach limits a step.
        length = np.where(moves[0, rows].any(axis=1), np.fmin(size, reach[rows]), reach[rows])
        step *= (length / size)[:, None]
        found, beyond = evaluated(points[rows] + step, rows)
        up, turn, spent = found > heights[rows], slopes[rows] - beyond, spent + len(rows)
        reach[rows] = np.where(up, np.maximum(3 * length, reach[rows]), length / 4)
        bent = up & (_dot(step, turn)[:, 0] > 0)
        for memory, new in ((moves, step), (turns, turn)):
            memory[:, rows[bent]] = np.r_[new[None, bent], memory[:-1, rows[bent]]]
            memory[:, rows[up & ~bent]] = 0
        points[rows[up]] += step[up]
        heights[rows[up]], slopes[rows[up]] = found[up], beyond[up]
    tops = (heights > -np.inf) & (_dot(slopes, slopes)[:, 0] <= _FLAT)
    return points * scales, heights, tops, spent / len(starts)


def _direction(slopes: Floats, moves: Floats, turns: Floats) -> Floats:
    """By the two-loop recursion. An empty place in the memory holds zeros."""
    inverses, parts = finite(1 / _dot(moves, turns)), []
    for move, turn, inverse in zip(moves, turns, inverses, strict=True):
        parts.append(inverse * _dot(move, slopes))
        slopes = slopes - parts[-1] * turn
    slopes = slopes * np.where(inverses[0] > 0, 1 / (inverses[0] * _dot(turns[0], turns[0])), 1)
    for k in reversed(range(len(moves))):
        slopes += (parts[k] - inverses[k] * _dot(turns[k], slopes)) * moves[k]
    return slopes


def _dot(one: Floats, other: Floats) -> Floats:
    return np.einsum("...j,...j->...", one, other)[..., None]
