"""The defensive part of q: its normals are stretched wherever p has a tail that q lacks.

q can only learn a tail in which it has points. So each axis of its normals is probed outwards, both
ways, for as long as p has mass there. A variance needs points in proportion to p times the squared
distance. What q gives less than that is mixed into the axis's normal law, and the mixture is drawn
by inversion. That map is monotone, so quasi-random points stay even, and it leaves alone an axis
that needs nothing. Where every coordinate is a hub, the normals' length is one more such axis.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from zerovar.core.approximation.transport import DISTANCES, Points, TransportMap
from zerovar.core.arrays import Floats, Ints, finite
from zerovar.core.target import Target

_KNOTS = np.log(np.r_[1, DISTANCES, np.e * DISTANCES[-1]])  # the identity before, a line after
_BASES, _GROUPS = 4, 16  # points that the probes start from, and probes of the rest from each
_SHARES = 1e-6, 0.01, 0.2  # of the points: the least worth sending, the most to a cell, and in all
_FALL = 0.03  # from one cell to the next, where nothing more was found: a t's with 3 to 8 degrees

Evaluate = Callable[[Floats], tuple[Points, Floats]]  # normals to points, and log p - log q


@dataclass(frozen=True)
class Defence:
    """Between its knots, each stretch is a power."""

    sides: Ints = field(default_factory=lambda: np.arange(0))  # 2 axis, + 1 for its upper half
    knots: Floats = field(default_factory=lambda: np.zeros((0, len(_KNOTS))))  # go to `_KNOTS`
    radial: Floats = field(default_factory=lambda: np.zeros((0, len(_KNOTS))))  # one row or none

    def stretched(self, normals: Floats, first: int = 0) -> tuple[Floats, Floats]:
        """Normals (axis, row) from the `first` axis on, and the log of their gain in density."""
        normals, of_length = self._by_length(normals, inverse=False)
        normals, of_axes = self._by_axis(normals, first, inverse=False)
        return normals, of_length + of_axes

    def log_gain(self, stretched: Floats) -> Floats:
        """The same gain, from all the axes after the stretch."""
        normals, of_axes = self._by_axis(stretched, 0, inverse=True)
        return -of_axes - self._by_length(normals, inverse=True)[1]

    def _by_axis(self, given: Floats, first: int, *, inverse: bool) -> tuple[Floats, Floats]:
        own = (self.sides >= 2 * first) & (self.sides < 2 * (first + len(given)))
        axes, signs = self.sides[own] // 2 - first, self.sides[own] % 2 * 2 - 1
        line, row = np.nonzero(given[axes] * signs[:, None] > 1)
        sizes, found = np.abs(given[axes[line], row]), given.copy() if len(axes) else given
        factors, gains = _powers(self.knots[own], line, sizes, 1, inverse)
        found[axes[line], row] *= factors
        return found, np.bincount(row, gains, given.shape[1]).astype(float)

    def _by_length(self, given: Floats, *, inverse: bool) -> tuple[Floats, Floats]:
        if not len(self.radial) * len(given):
            return given, np.zeros(given.shape[1])
        lengths = np.maximum(np.linalg.norm(given, axis=0), _unit(len(given)))
        factors, gains = _powers(self.radial, 0, lengths, len(given), inverse)
        return given * factors, gains * (lengths > _unit(len(given)))


def _powers(
    knots: Floats, line: Ints | int, lengths: Floats, axes: int, inverse: bool
) -> tuple[Floats, Floats]:
    """The factors on these lengths of so many normals, and the log gains in density."""
    logs, ends = np.log(lengths / _unit(axes)), (knots, np.broadcast_to(_KNOTS, knots.shape))
    start, end = ends[::-1] if inverse else ends
    # Shifting each line's knots past the last one's lets one search serve them all.
    span, each = 2 * _KNOTS[-1], len(_KNOTS)
    shifted = (start + span * np.arange(len(knots))[:, None]).ravel()
    cell = np.searchsorted(shifted, logs.clip(max=span / 2) + span * line) - each * line - 1
    power = (np.diff(end) / np.diff(start))[line, cell := cell.clip(0, each - 2)]
    growth = end[line, cell] + power * (logs - start[line, cell]) - logs
    return np.exp(growth), lengths**2 * np.expm1(2 * growth) / 2 - axes * growth - np.log(power)


def _unit(axes: int) -> float:
    """The length that so many normals pass as often as one passes 1."""
    return float(np.sqrt(special.chdtri(axes, special.chdtrc(1, 1))))


@np.errstate(all="ignore")
def measured_defence(bare: TransportMap, target: Target) -> Defence:
    """For a map that has none. It is a fixed function of the two."""
    hubs, nodes = len(bare.layout.hubs), len(bare.layout.rest)

    def evaluate(normals: Floats) -> tuple[Points, Floats]:
        return bare.forward(target, normals[:hubs], normals[None, hubs:])[1:]

    found = Defence(*_knots(_needs_of_axes(evaluate, hubs, hubs + nodes), 1))
    if nodes or hubs < 2:
        return found
    return replace(found, radial=_knots(_needs_of_length(evaluate, found, hubs), hubs)[1])


def _knots(needs: Floats, axes: int) -> tuple[Ints, Floats]:
    """The lines that have under half the points they need, and their knots."""
    lengths, halves = _unit(axes) * DISTANCES, 1 + (axes == 1)
    lacking = np.maximum(needs - 2 * lengths**2 / axes * np.exp(_log_mass(lengths, axes)), 0)
    least, each, in_all = _SHARES
    cells = np.minimum((lacking[:, 1:] + lacking[:, :-1]) / 2 * np.diff(_KNOTS[1:-1]), each)
    cells *= min(in_all / (cells.sum() or 1), 1)
    lines = np.flatnonzero(cells.sum(axis=1) > least)
    passed = np.arange(len(lengths)) - np.arange(len(lengths) - 1)[:, None]
    tails = special.chdtrc(axes, lengths**2) + halves * cells[lines] @ _FALL ** passed.clip(0)
    knots = np.log(np.sqrt(special.chdtri(axes, tails)) / _unit(axes))
    return lines, np.c_[np.zeros(len(lines)), knots, knots[:, -1] + 1]


def _log_mass(length: Floats, axes: int) -> Floats:
    """Of normals, in a unit of their log length. For one, it is that of either side."""
    scale = special.gammaln(axes / 2) + (axes / 2 - (axes > 1)) * np.log(2)
    return axes * np.log(length) - length**2 / 2 - scale


def _needs_of_axes(evaluate: Evaluate, hubs: int, axes: int) -> Floats:
    """(side, distance): p's mass in a unit of log distance, times the squared distance in sds.

    A hub is moved alone, and the weights show its tail. Many of the rest are moved at once, and the
    tail of each is the integral of its own score.
    """
    bases, sides = np.random.default_rng(0).normal(size=(axes, _BASES // 2)), np.arange(2 * axes)
    needs, (logs, pulls, distances) = (
        np.zeros((2 * axes, len(DISTANCES))),
        np.ones((3, 2 * axes, 1)),
    )
    for k, level in enumerate(DISTANCES):
        # The two sides of an axis are neighbours, and so never in one group.
        axis, alone = sides[:, None] // 2, np.count_nonzero(sides < 2 * hubs)
        group = np.r_[:alone, alone + np.arange(len(sides) - alone) % _GROUPS]
        rows = group[:, None] * _BASES + np.arange(_BASES)
        normals = np.tile(np.c_[bases, -bases], group.max() + 1)
        normals[axis, rows] = level * (sides[:, None] % 2 * 2 - 1)
        points, ratios = evaluate(normals)
        places, scores = (np.r_[points.hubs, a][axis, rows] for a in (points.white, points.scores))
        if not k:
            first, centres, of_hubs = ratios[rows], (places + places[sides ^ 1]) / 2, _ruler(points)
            units = (places - centres) / level
        offsets, before = places - centres[sides], (pulls, distances)
        pulls, distances = scores * offsets + 1, offsets / units[sides]
        steps = (pulls + before[0]) / 2 * np.log(distances / before[1])
        logs = logs + steps if k else np.full(rows.shape, _log_mass(level, 1))
        logs[:alone] = ratios[rows[:alone]] - first[sides[:alone]] + _log_mass(level, 1)
        distances[:alone] = of_hubs(points)[rows[:alone]]
        found = np.exp(logs.clip(max=0)) * distances**2 * np.isfinite(ratios[rows])
        needs[sides, k] = finite(found).mean(axis=1)
        if not (going := needs[sides, k] > _SHARES[0] ** 2).any():
            break
        sides, logs, pulls, distances = (a[going] for a in (sides, logs, pulls, distances))
    return needs


def _needs_of_length(evaluate: Evaluate, of_axes: Defence, hubs: int) -> Floats:
    """The same, where hubs are far out together. Their law hardly follows that past the draws."""
    normals = np.random.default_rng(0).normal(size=(hubs, _GROUPS**2))
    points, ratios = evaluate(normals)
    typical, ruler, needs = np.median(ratios), _ruler(points), np.zeros((1, len(DISTANCES)))
    for k, length in enumerate(_unit(hubs) * DISTANCES):
        moved, gains = of_axes.stretched(length * normals / np.linalg.norm(normals, axis=0))
        points, ratios = evaluate(moved)
        logs = ratios - gains - typical + _log_mass(length, hubs)
        needs[0, k] = finite(np.exp(logs.clip(max=0)) * ruler(points) ** 2).mean()
        if needs[0, k] < _SHARES[0] ** 2:
            break
    return needs


def _ruler(near: Points) -> Callable[[Points], Floats]:
    """The furthest hub's distance in sds, if these points span two of them each way."""
    middle, sds = np.median(near.hubs, axis=1)[:, None], np.ptp(near.hubs, axis=1)[:, None] / 4
    return lambda points: np.abs((points.hubs - middle) / sds).max(axis=0, initial=0)
