"""A monotone map of each coordinate that takes out its skew and its long tails,

    y = centre + unit sinh(power asinh v + shift)    (Jones and Pewsey, 2009).

The log of a scale that may be near zero has an exponential tail, and so has a group with no events.
A chain only diffuses along that, and so its quantile there is usually the least precise number.
The powers are 1, 3/2 and 2, for which the map needs only square roots.
"""

from dataclasses import dataclass, field

import numpy as np

from zerovar.core.arrays import Floats, Ints, evenly
from zerovar.core.chains.centring import Evaluated
from zerovar.core.compiled import compiled

_UNITS, _POWERS = (
    np.array([1, 2.5]),
    np.array([1, 1.5, 2]),
)  # two makes an exponential tail Gaussian
_SHIFTS = np.array([0, -1, -0.5, 0.5, 1])  # over the power
_ROWS = 512
_CLEARLY = 1.08  # times a roughness: less is the noise of so many rows
_TIED = 5.0  # a roughness that no skew explains: the coordinate lies on a ridge, which a map bends


@dataclass(frozen=True)
class Skewing:
    """Arrays of points are (row, dimension)."""

    coordinates: Ints = field(default_factory=lambda: np.arange(0))
    shapes: Floats = field(default_factory=lambda: np.zeros((4, 0)))  # as above, with exp(shift)

    def straightened(self, points: Floats) -> Floats:
        """From y, v."""
        found = points.copy()
        found[:, self.coordinates] = _inverse(points[:, self.coordinates], self.shapes)
        return found

    def flattened(self, positions: Evaluated) -> Evaluated:
        """From y, its log density and its score, the same of v."""
        points = self.straightened(positions[0])
        return points, *self.pulled(*positions[1:], self.bend(points.copy()))

    def bend(self, points: Floats) -> tuple[Floats, Floats]:
        """In place, from v to y. Returns the slopes, and those of their logarithms."""
        if not len(self.coordinates):
            return points, points
        return _bent(points, self.coordinates, self.shapes)

    def pulled(
        self, densities: Floats, scores: Floats, bends: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """The log density and the score of v, from those of y."""
        if not len(self.coordinates):
            return densities, scores
        densities, scores = np.ascontiguousarray(densities), np.ascontiguousarray(scores)
        return _pulled(densities, scores, self.coordinates, *bends)


def fit_skewing(points: Floats, scores: Floats) -> Skewing:
    """Each takes the shape of least roughness: its variance times its score's, one if normal."""
    rows = evenly(len(points), _ROWS)
    centres, sds = np.median(points[rows], axis=0), points[rows].std(axis=0)
    sides = (points[rows] - centres) / sds, scores[rows] * sds
    found = _roughness(*(np.ascontiguousarray(each.T) for each in sides))
    roughness = np.nan_to_num(found, nan=np.inf).reshape(len(found), -1)
    least = roughness.min(axis=1)
    own = np.flatnonzero((_CLEARLY * least < roughness[:, 0]) & (least < _TIED))
    unit, power, shift = np.unravel_index(roughness[own].argmin(axis=1), found.shape[1:])
    sizes = sds[own] * _UNITS[unit], _POWERS[power], np.exp(_POWERS[power] * _SHIFTS[shift])
    return Skewing(own, np.array([centres[own], *sizes]))


@compiled
def _roughness(standard: Floats, scores: Floats) -> Floats:
    """(coordinate, unit, power, shift), from arrays (coordinate, row)."""
    count, rows = standard.shape
    found = np.empty((count, len(_UNITS), len(_POWERS), len(_SHIFTS)))
    cosines, grown = np.empty(rows), np.empty(rows)
    for j, a, b in np.ndindex(found.shape[:3]):
        unit, power, y, score = _UNITS[a], _POWERS[b], standard[j], scores[j]
        for i in range(rows):
            cosines[i] = np.sqrt(1 + (y[i] / unit) ** 2)
            grown[i] = y[i] / unit + cosines[i]
        for i in range(rows * (b > 0)):
            grown[i] = np.sqrt(grown[i]) if b == 2 else np.exp(np.log(grown[i]) / power)
        for c in range(len(_SHIFTS)):
            shrunk, sum_v, sum_vv, sum_g, sum_gg = np.exp(-_SHIFTS[c]), 0.0, 0.0, 0.0, 0.0
            for i in range(rows):
                e = grown[i] * shrunk
                v, root = (e - 1 / e) / 2, (e + 1 / e) / 2
                slope = power * (score[i] * unit * cosines[i] + y[i] / unit / cosines[i])
                g = (slope - v / root) / root
                sum_v, sum_vv, sum_g, sum_gg = sum_v + v, sum_vv + v * v, sum_g + g, sum_gg + g * g
            found[j, a, b, c] = (sum_vv - sum_v**2 / rows) * (sum_gg - sum_g**2 / rows) / rows**2
    return found


@compiled
def _bent(points: Floats, coordinates: Ints, shapes: Floats) -> tuple[Floats, Floats]:
    slopes, curves = np.empty((2, len(points), len(coordinates)))
    centres, units, powers, factors = shapes[0], shapes[1], shapes[2], shapes[3]
    own = np.empty(len(coordinates))
    for row in range(len(points)):
        point, slope, curve = points[row], slopes[row], curves[row]
        for j in range(len(own)):
            own[j] = point[coordinates[j]]
        for j in range(len(own)):  # which then uses vector instructions
            v, power = own[j], powers[j]
            root = np.sqrt(1 + v * v)
            e = root + v if v > 0 else 1 / (root - v)
            grown = factors[j] * e * (e if power == 2 else np.sqrt(e) if power > 1 else 1.0)
            sine, cosine = (grown - 1 / grown) / 2, (grown + 1 / grown) / 2
            own[j], slope[j] = centres[j] + units[j] * sine, units[j] * power * cosine / root
            curve[j] = (power * sine / cosine - v / root) / root
        for j in range(len(own)):
            point[coordinates[j]] = own[j]
    return slopes, curves


@compiled
def _pulled(
    densities: Floats, scores: Floats, coordinates: Ints, slopes: Floats, curves: Floats
) -> tuple[Floats, Floats]:
    logs, pulls = densities.copy(), scores.copy()
    for row in range(len(scores)):
        pull, product = pulls[row], 1.0
        for j, at in enumerate(coordinates):
            pull[at] = pull[at] * slopes[row, j] + curves[row, j]
            if not 1e-100 < (product := product * slopes[row, j]) < 1e100:  # logarithms are dear
                logs[row], product = logs[row] + np.log(product), 1.0
        logs[row] += np.log(product)
    return logs, pulls


def _inverse(y: Floats, shapes: Floats) -> Floats:
    centres, units, powers, factors = shapes
    return np.sinh((np.arcsinh((y - centres) / units) - np.log(factors)) / powers)
