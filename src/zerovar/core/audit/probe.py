"""The measurements of the audit: each compares changes in the log density with the score."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from zerovar.core.arrays import Floats, Ints
from zerovar.core.target import Target

CHUNK_ELEMENTS = 2**20  # 8 MB an array
_LEAST_GAP = 1e-11  # absolute: a density near zero may be a difference of terms of size 1,000
_ROUNDING = 1e-14  # relative: a log density is a sum of many terms
_SLOPE_STEP = 2.0**-10  # of a direction, which spans about a standard deviation
_AGREEMENT = 0.1  # among a wrong gradient's four gaps; noise would scatter them by their size
_GAUSS_NODES = 16  # exact to degree 31, far beyond a panel's fit


@dataclass(frozen=True)
class Lines:
    """The points start + t step. An inner line joins two draws as t goes from 0 to 1."""

    starts: Floats  # (line, dimension)
    steps: Floats

    def at(self, rows: Ints, t: Floats) -> Floats:
        return self.starts[rows] + t[:, None] * self.steps[rows]


class Probe:
    """Evaluates a target, and counts the evaluations. Where it fails, everything is NaN."""

    def __init__(self, target: Target) -> None:
        self.target, self.evaluations = target, 0

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density and the score."""
        if not len(points):
            return np.zeros(0), np.zeros(points.shape)
        self.evaluations += len(points)
        densities, scores = self.target.gradients(points)
        failed = ~(np.isfinite(densities) & np.isfinite(scores).all(axis=1))
        if failed.any():
            return np.where(failed, np.nan, densities), np.where(failed[:, None], np.nan, scores)
        return densities, scores

    def along(self, lines: Lines, rows: Ints, t: Floats) -> Floats:
        """(3, row, node) at `t` (row, node): the log density, its slope in t, and its rounding."""
        line, flat = np.repeat(rows, t.shape[1]), t.ravel()
        result = np.empty((3, len(flat)))
        size = max(1, CHUNK_ELEMENTS // lines.starts.shape[1])
        for start in range(0, len(flat), size):
            part = slice(start, start + size)
            steps = lines.steps[line[part]]
            points = lines.starts[line[part]] + flat[part, None] * steps
            densities, scores = self.at(points)
            slopes = np.vecdot(scores, steps)
            result[:, part] = densities, slopes, rounding(points, densities, scores)
        return result.reshape(3, *t.shape)


def rounding(points: Floats, densities: Floats, scores: Floats) -> Floats:
    """A gap no larger than this can come from rounding the density or the point."""
    return _LEAST_GAP + _ROUNDING * (np.abs(densities) + np.abs(scores * points).sum(axis=1))


def slope_errors(probe: Probe, lines: Lines, rows: Ints, t: Floats) -> Floats:
    """The true slope less the score's, just after each `t`; zero unless it is steady there.

    A wrong gradient leaves equal gaps in four short steps. A jump, a kink or noise does not.
    """
    nodes = np.arange(5.0)
    densities, slopes, noise = probe.along(lines, rows, t[:, None] + _SLOPE_STEP * nodes)
    integrals = np.diff(np.vander(nodes, 6, increasing=True)[:, 1:] / (1 + nodes), axis=0)
    weights = integrals @ np.linalg.inv(np.vander(nodes, increasing=True))
    gaps = np.diff(densities) - _SLOPE_STEP * slopes @ weights.T
    mean = gaps.mean(axis=1)
    steady = np.abs(gaps - mean[:, None]).max(axis=1) < _AGREEMENT * np.abs(mean)
    return np.where(steady & (np.abs(mean) > noise.max(axis=1)), mean / _SLOPE_STEP, 0.0)


def whole_gaps(probe: Probe, lines: Lines, rows: Ints) -> Floats:
    """The change from t = 0 to 1 that the score leaves unexplained, less the quadrature's error."""
    nodes, weights = legendre.leggauss(_GAUSS_NODES)
    t = np.tile(np.r_[0, (nodes + 1) / 2, 1], (len(rows), 1))
    densities, slopes, _ = probe.along(lines, rows, t)
    moments = (slopes[:, 1:-1] * weights) @ legendre.legvander(nodes, _GAUSS_NODES - 1) / 2
    gaps = np.abs(densities[:, -1] - densities[:, 0] - moments[:, 0])
    return np.nan_to_num(np.maximum(gaps - 2 * np.abs(moments[:, -3:]).sum(axis=1), 0))


def trapezoid_gaps(
    first: Floats, at_first: tuple[Floats, Floats], second: Floats, at_second: tuple[Floats, Floats]
) -> Floats:
    """Between points so close that the score is linear; minus infinity where the density ends."""
    explained = np.vecdot(at_first[1] + at_second[1], second - first) / 2
    gaps = at_second[0] - at_first[0] - explained
    return np.where(np.isnan(at_second[0]), -np.inf, gaps)
