"""A monotone map of each bounded coordinate that takes out its skew and its long tails,

    y = centre + unit sinh(power (asinh v + shift))    (Jones and Pewsey, 2009).

The log of a scale that may be near zero has an exponential tail. A chain only diffuses along that,
and so the scale's lower quantile is usually its least precise number.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from zerovar.core.arrays import Floats, Ints, evenly
from zerovar.core.chains.centring import Evaluated
from zerovar.core.compiled import compiled

# Units in sds, powers and shifts. A power of two makes an exponential tail Gaussian.
_SHAPES = np.array(list(product([1, 2.5], [1, 1.4, 2], [0, -1, -0.5, 0.5, 1])))
_ROWS = 512
_CLEARLY = 1.08  # times a roughness: less is the noise of so many rows
_TIED = 5.0  # a roughness that no skew explains: the coordinate lies on a ridge, which a map bends


@dataclass(frozen=True)
class Skewing:
    """Arrays of points are (row, dimension)."""

    coordinates: Ints = field(default_factory=lambda: np.arange(0))
    shapes: Floats = field(default_factory=lambda: np.zeros((4, 0)))  # in the formula's order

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


def fit_skewing(points: Floats, scores: Floats, bounded: Ints) -> Skewing:
    """Each takes the shape of least roughness: its variance times its score's, one if normal."""
    if not len(bounded):
        return Skewing()
    rows = evenly(len(points), _ROWS)
    y, pulls = points[rows][:, bounded], scores[rows][:, bounded]
    shapes = np.ones((len(_SHAPES), 4, len(bounded)))
    shapes[:, 0], shapes[:, 1] = np.median(y, axis=0), y.std(axis=0)
    shapes[:, 1:] *= _SHAPES[..., None]
    roughness = np.empty((len(_SHAPES), len(bounded)))
    for shape, found in zip(shapes, roughness, strict=True):
        v = _inverse(y, shape)
        slopes, curves = _bent(v.copy(), np.arange(len(bounded)), shape)
        found[:] = np.nan_to_num(v.var(axis=0) * (pulls * slopes + curves).var(axis=0), nan=np.inf)
    best, least = roughness.argmin(axis=0), roughness.min(axis=0)
    own = np.flatnonzero((_CLEARLY * least < roughness[0]) & (least < _TIED))
    return Skewing(bounded[own], shapes[best[own], :, own].T.copy())


@compiled
def _bent(points: Floats, coordinates: Ints, shapes: Floats) -> tuple[Floats, Floats]:
    slopes, curves = np.empty((2, len(points), len(coordinates)))
    for row, j in np.ndindex(slopes.shape):
        centre, unit, power, shift = shapes[:, j]
        v = points[row, coordinates[j]]
        root, grown = np.sqrt(1 + v * v), np.exp(power * (np.arcsinh(v) + shift))
        sine, cosine = (grown - 1 / grown) / 2, (grown + 1 / grown) / 2
        points[row, coordinates[j]] = centre + unit * sine
        slopes[row, j] = unit * power * cosine / root
        curves[row, j] = (power * sine / cosine - v / root) / root
    return slopes, curves


@compiled
def _pulled(
    densities: Floats, scores: Floats, coordinates: Ints, slopes: Floats, curves: Floats
) -> tuple[Floats, Floats]:
    logs, pulls = densities.copy(), scores.copy()
    for row, j in np.ndindex(slopes.shape):
        logs[row] += np.log(slopes[row, j])
        pulls[row, coordinates[j]] = scores[row, coordinates[j]] * slopes[row, j] + curves[row, j]
    return logs, pulls


def _inverse(y: Floats, shapes: Floats) -> Floats:
    centres, units, powers, shifts = shapes
    return np.sinh(np.arcsinh((y - centres) / units) / powers - shifts)
