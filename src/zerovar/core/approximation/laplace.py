"""Laplace's approximation of the rest z, given the hubs h, by Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zerovar.core.approximation.gaussians import Gaussians, factorise
from zerovar.core.approximation.sparsity import Forest
from zerovar.core.arrays import Floats, Ints, finite
from zerovar.core.target import Target

STEP = 2.0**-13  # posterior sds: rounding then leaves a Hessian eleven digits
_MOST_STEPS = 8
# Of a step, tried in turn. Where the density turns convex, the whole is far too long.
_LENGTHS = (1.0, 0.25, 0.03, 3e-3, 3e-4, 1e-5)
_SOLVED = 1e-3  # of a step: if no more is left after it, the Hessian was the same all along it
_CHUNK_CELLS = 2**21  # 16 MB of scores at a time


@dataclass(frozen=True)
class Split:
    """The coordinates, as hubs and the rest. Arrays of either are (coordinate, row)."""

    hubs: Ints
    forest: Forest
    spreads: Floats  # (node,): the posterior's standard deviations

    @property
    def rest(self) -> Ints:
        return self.forest.coordinates

    def joined(self, hubs: Floats, rest: Floats) -> Floats:
        """(row, dimension), as a target takes them."""
        points = np.empty((len(self.hubs) + len(self.rest), hubs.shape[1]))
        points[self.hubs], points[self.rest] = hubs, rest
        return np.ascontiguousarray(points.T)


def laplace(
    target: Target,
    split: Split,
    hubs: Floats,
    start: Floats,
    settled: float,
    measure: Callable[..., Floats] | None = None,
) -> Gaussians:
    """Each row steps from its `start` until a step is under `settled` conditional sds.

    `measure` stands in for `hessians`.
    """
    size = max(1, _CHUNK_CELLS // (len(start) + len(split.forest.parents) + 1))
    parts = [
        _newton(target, split, hubs[:, own], start[:, own].copy(), settled, measure or hessians)
        for own in (slice(i, i + size) for i in range(0, hubs.shape[1], size))
    ]
    return Gaussians(split.forest, np.hstack(parts))


def _newton(
    target: Target,
    split: Split,
    hubs: Floats,
    modes: Floats,
    settled: float,
    measure: Callable[..., Floats],
) -> Floats:
    def at(rows: Ints, rest: Floats) -> tuple[Floats, Floats]:
        densities, scores = target.gradients(split.joined(hubs[:, rows], rest))
        return densities, scores.T[split.rest]

    rows = np.arange(hubs.shape[1])
    result = np.empty((2 * len(modes) + len(split.forest.parents), len(rows)))
    if not len(modes):
        return result
    densities, scores = at(rows, modes)
    sds = np.repeat(split.spreads[:, None], len(rows), axis=1)
    for _ in range(_MOST_STEPS):
        here = modes[:, rows]
        points = split.joined(hubs[:, rows], here)
        precisions = measure(target, split, points, scores[:, rows], sds[:, rows])
        gaussians = factorise(split.forest, here, precisions, split.spreads**-2.0)
        result[:, rows] = gaussians.parameters
        if not len(split.forest.parents):  # whatever links are left out then disturb it least
            sds[:, rows] = np.minimum(gaussians.sds, split.spreads[:, None])
        white = finite(gaussians.white_scores(scores[:, rows]))
        step, size = finite(gaussians.colour(white)), np.abs(white).max(axis=0)
        size[gaussians.damped] = np.inf  # damping shortens a step, however far the mode is
        modes[:, rows] += step * (size <= settled)
        pending = np.flatnonzero(size > settled)
        for length in _LENGTHS:
            if len(pending):
                trial = here[:, pending] + length * step[:, pending]
                density, score = at(rows[pending], trial)
                better = density >= densities[rows[pending]]
                moved, pending = rows[pending[better]], pending[~better]
                modes[:, moved], scores[:, moved] = trial[:, better], score[:, better]
                densities[moved] = density[better]
        left = np.abs(gaussians.white_scores(scores[:, rows])).max(axis=0)
        going = (size > settled) & (left > _SOLVED * settled)
        going[pending] = False
        if not len(rows := rows[going]):
            break
    result[: len(modes)] = modes
    return result


def hessians(
    target: Target, split: Split, points: Floats, scores: Floats, sds: Floats | None = None
) -> Floats:
    """The diagonal and then the links of minus the Hessian, from one gradient for each depth."""
    forest, steps = split.forest, STEP * (split.spreads[:, None] if sds is None else sds)
    nodes = np.arange(len(steps))
    measured, moved = np.r_[nodes, forest.children], np.r_[nodes, forest.parents]
    result, depths = np.empty((len(moved), len(points))), forest.depths[moved]
    together = max(_CHUNK_CELLS // 16 // points.size, 1)
    for first in range(0, forest.height, together):
        shifted = np.repeat(points[None], min(together, forest.height - first), axis=0)
        own, entries = (
            np.flatnonzero((each >= first) & (each < first + together))
            for each in (forest.depths, depths)
        )
        shifted[forest.depths[own] - first, :, split.rest[own]] += steps[own]
        found = target.gradients(np.concatenate(shifted))[1].reshape(shifted.shape)
        result[entries] = found[depths[entries] - first, :, split.rest[measured[entries]]]
    return (scores[measured] - result) / steps[moved]
