"""Which coordinates a fault concerns, and how it lies among them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.audit.probe import Lines, Probe, slope_errors, trapezoid_gaps
from zerovar.core.audit.search import Fault, nodes_of

_MAX_GROUPS = 64  # bounds a round of tests; more culprits are treated as one group
_BACK = 2.0**-22  # of a line: how far before a jump the moves along coordinates start
_NEAREST, _FARTHEST = -30.0, -11.0  # log2 of those moves, in standard deviations
_BISECTIONS = 14  # of 20 octaves, which gives each distance to 0.1%
_SLIGHT = 0.01  # of the largest component of a normal


@dataclass(frozen=True)
class Surface:
    coordinates: Ints
    normal: Floats | None  # (coordinate,); None where they are too many to measure


def culprits(guilty: Callable[[Floats], Bools], scale: Floats) -> tuple[Ints, bool]:
    """The coordinates that fail a test of directions, and whether each was singled out.

    Groups that fail are halved, so one among d takes about 2 log2(d) tests. Coordinates whose
    `scale` is zero are not tried.
    """
    rng = np.random.default_rng(0)
    groups = [np.flatnonzero(scale)]
    found: list[Ints] = []
    while groups and len(groups) + len(found) <= _MAX_GROUPS:
        directions = np.zeros((len(groups), len(scale)))
        for direction, group in zip(directions, groups, strict=True):
            weights = rng.uniform(0.5, 1.5, len(group)) * rng.choice([-1, 1], len(group))
            direction[group] = scale[group] * weights
        failed = [group for group, bad in zip(groups, guilty(directions), strict=True) if bad]
        found += [group for group in failed if len(group) == 1]
        groups = [half for group in failed if len(group) > 1 for half in np.array_split(group, 2)]
    return np.sort(np.concatenate([np.zeros(0, dtype=np.int64), *found, *groups])), not groups


def surface_of(fault: Fault, probe: Probe, lines: Lines, scale: Floats) -> Surface:
    """`scale` holds the standard deviations of the coordinates still in use, and zeros."""
    points = nodes_of(fault, lines)
    if fault.kind == "gradient":
        return gradient_surface(probe, points[:1], scale)
    if fault.kind in ("wall", "jump"):
        origin = points[:1] - np.sign(fault.width) * _BACK * lines.steps[fault.row]
        return _edge(probe, origin, abs(fault.size), scale)
    # Across a kink or a narrow feature the score changes along the normal.
    scores = np.nan_to_num(probe.at(points)[1])
    departures = scores - np.linspace(scores[0], scores[-1], len(scores))
    # Coordinates dropped since the line was drawn still count, or rounding would take their place.
    spread = np.where(scale > 0, scale, np.abs(lines.steps[fault.row]))
    normal = departures[np.linalg.norm(departures * spread, axis=1).argmax()]
    strength = np.abs(normal) * spread
    coordinates = np.flatnonzero((strength > _SLIGHT * strength.max()) & (scale > 0))
    return Surface(coordinates, normal[coordinates])


def gradient_surface(probe: Probe, points: Floats, scale: Floats) -> Surface:
    """The coordinates whose score is wrong at any of these points, and its error at the first."""

    def errors(directions: Floats) -> Floats:
        lines = Lines(np.tile(points, (len(directions), 1)), directions.repeat(len(points), axis=0))
        rows = np.arange(len(lines.starts))
        return slope_errors(probe, lines, rows, np.zeros(len(rows))).reshape(-1, len(points))

    coordinates, single = culprits(lambda each: np.asarray(errors(each).any(axis=1)), scale)
    if not single or not len(coordinates):
        return Surface(coordinates, None)
    return Surface(coordinates, errors(_axes(coordinates, scale))[:, 0] / scale[coordinates])


def _edge(probe: Probe, origin: Floats, size: float, scale: Floats) -> Surface:
    """The distance to a plane along an axis is inverse to its normal's component there."""
    at_origin = probe.at(origin)

    def crossed(moves: Floats) -> Bools:
        gaps = trapezoid_gaps(origin, at_origin, origin + moves, probe.at(origin + moves))
        return np.abs(gaps) >= size / 2

    def either_way(directions: Floats) -> Bools:
        return crossed(2**_FARTHEST * directions) | crossed(-(2**_FARTHEST) * directions)

    coordinates, single = culprits(either_way, scale)
    if not single or not len(coordinates):
        return Surface(coordinates, None)
    axes = _axes(coordinates, scale)
    signs = np.where(crossed(2 ** (_FARTHEST + 1) * axes), 1, -1)
    exponents, width = np.full(len(axes), _NEAREST), _FARTHEST + 1 - _NEAREST
    for _ in range(_BISECTIONS):
        width /= 2
        exponents += width * ~crossed((signs * 2 ** (exponents + width))[:, None] * axes)
    return Surface(coordinates, signs * 2**-exponents / scale[coordinates])


def _axes(coordinates: Ints, scale: Floats) -> Floats:
    axes = np.zeros((len(coordinates), len(scale)))
    axes[np.arange(len(coordinates)), coordinates] = scale[coordinates]
    return axes
