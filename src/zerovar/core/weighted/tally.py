"""Weighted sums of every number's terms and variates. Those of separate batches add up.

Given the hubs, t = c . e / |c| is nearly standard normal, and u = c . score / |c| is its score. For
any g, g'(t) + g(t) u has mean zero under p. Each number gets the g that would cancel its term
exactly if the quantity were its index and t normal (Stein, 1972): a constant for the mean, a line
for the square, and for an indicator 1{t <= k}

    g(t) = M(-t) M(k) / (M(k) + M(-k)) up to k, and M(t) M(-k) / (M(k) + M(-k)) beyond,

with M Mills's ratio. M is interpolated in a table and g' is the interpolant's own slope, so the
table's coarseness adds no bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from zerovar.core.approximation.transport import DISTANCES
from zerovar.core.arrays import LARGEST, Floats, Ints
from zerovar.core.compiled import compiled
from zerovar.core.weighted.cuts import EDGES, Cuts
from zerovar.core.weighted.index import Index

_REACH, _PER_UNIT = 5, 32  # of the table; beyond it g is constant
_CELLS = 2 * _REACH * _PER_UNIT
_MILLS = np.sqrt(np.pi / 2) * special.erfcx(np.linspace(-_REACH, _REACH, _CELLS + 1) / np.sqrt(2))


@dataclass(frozen=True)
class Tally:
    """Moments are of the quantities in their index's units."""

    count: int
    weights: Floats  # their sum, and the sum of their squares
    moments: Floats  # (quantity, 6): f, its variate, f^2, its variate, where f failed, and f^4
    below: Floats  # (cut, edge + 1): at or below each edge, and then the cut's variate
    peaks: Floats  # (quantity, 4): the largest -f and f, as they are, and w |f| and w f^2
    far: Floats  # (3, quantity, distance): w, w^2 and w f^2, from each of `DISTANCES` to the next
    ceded: Floats | float = 0.0  # as `Bridge.ceded`, of fresh points

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.count + other.count,
            self.weights + other.weights,
            self.moments + other.moments,
            self.below + other.below,
            np.maximum(self.peaks, other.peaks),
            self.far + other.far,
            self.ceded + other.ceded,
        )


def tally(
    index: Index,
    cuts: Cuts,
    values: Floats,
    terms: Floats,
    white: Floats,
    scores: Floats,
    weights: Floats,
) -> Tally:
    """Arrays end in the axis of points. A quantity that fails counts as its centre."""
    count = len(values)
    moments, peaks = np.zeros((count, 6)), np.zeros((count, 4))
    far = np.zeros((3, count, len(DISTANCES)))
    below, order = np.zeros((len(cuts.columns), EDGES + 1)), np.argsort(cuts.columns, kind="stable")
    starts = np.searchsorted(cuts.columns[order], np.arange(count + 1))
    at_points = values, index.levels @ terms, terms, white, scores
    _add_up(
        tuple(map(np.ascontiguousarray, at_points)),
        np.ascontiguousarray(weights),
        index.spreads[:, None] * DISTANCES,
        (index.centres, index.units, index.nodes, index.slopes),
        (cuts.edges, cuts.pivots, order, starts),
        sums := (moments, below, peaks, far),
    )
    return Tally(len(weights), np.array([weights.sum(), weights @ weights]), *sums)


@compiled
def _add_up(
    at_points: tuple[Floats, ...],
    weights: Floats,
    distances: Floats,
    index: tuple[Floats, Floats, Ints, Floats],
    cuts: tuple[Floats, Floats, Ints, Ints],
    sums: tuple[Floats, ...],
) -> None:
    (values, levels, terms, white, scores), (moments, below, peaks, far) = at_points, sums
    (centres, units, nodes, slopes), (edges, pivots, order, starts), mills = index, cuts, _MILLS
    n = len(weights)
    c, t, u, norm = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    f, lower, upper = np.empty(n), np.empty(n), np.empty(n)
    for q in range(len(values)):
        given, level, centre, scale, failed = values[q], levels[q], centres[q], 1 / units[q], 0.0
        for i in range(n):
            t[i] = u[i] = norm[i] = 0.0
            usable = abs(given[i]) < LARGEST
            f[i] = given[i] if usable & (weights[i] != 0) else centre
            failed += 0.0 if usable else weights[i]
        low, high, largest, widest = np.inf, -np.inf, 0.0, 0.0
        for i in range(n):
            size = abs(f[i] - centre) * scale
            low, high = min(low, f[i]), max(high, f[i])
            largest, widest = max(largest, weights[i] * size), max(widest, weights[i] * size * size)
        peaks[q, 0], peaks[q, 1], peaks[q, 2], peaks[q, 3] = -low, high, largest, widest
        moments[q, 4] = failed
        for i in range(n):
            size, b = abs(f[i] - centre) * scale, 0
            while b < distances.shape[1] and size > distances[q, b]:
                b += 1
            if b:
                far[0, q, b - 1] += weights[i]
                far[1, q, b - 1] += weights[i] ** 2
                far[2, q, b - 1] += weights[i] * size * size
        for slot in range(nodes.shape[1]):
            if nodes[q, slot] >= 0:
                e, s = white[nodes[q, slot]], scores[nodes[q, slot]]
                for i in range(n):
                    c[i] = 0.0
                for g in range(slopes.shape[2]):
                    slope, term = slopes[q, slot, g], terms[g]
                    for i in range(n):
                        c[i] += slope * term[i]
                for i in range(n):
                    t[i] += c[i] * e[i]
                    u[i] += c[i] * s[i]
                    norm[i] += c[i] * c[i]
        first = linear = second = square = fourth = 0.0
        for i in range(n):
            x = (f[i] - centre) * scale
            first += weights[i] * x
            linear += weights[i] * u[i]
            second += weights[i] * x * x
            fourth += weights[i] * (x * x) ** 2
            square += weights[i] * ((2 * level[i] + t[i]) * u[i] + norm[i])
        moments[q, 0], moments[q, 1], moments[q, 2], moments[q, 3] = first, linear, second, square
        moments[q, 5] = fourth
        indexed = nodes[q, 0] >= 0 and starts[q] < starts[q + 1]
        for i in range(n if indexed else 0):
            norm[i] = _PER_UNIT / np.sqrt(norm[i] + 1e-300)
            t[i], u[i] = t[i] * norm[i] + _CELLS / 2, u[i] * norm[i] / _PER_UNIT
        for i in range(n if indexed else 0):
            at = min(max(t[i], 0.0), _CELLS - 1e-9)
            cell, inside = np.uint32(at), _PER_UNIT * (at == t[i])
            part, mirror = at - cell, np.uint32(_CELLS - 1 - cell)
            rise, fall = mills[cell + 1] - mills[cell], mills[mirror] - mills[mirror + 1]
            upper[i] = weights[i] * (rise * inside + (mills[cell] + part * rise) * u[i])
            lower[i] = weights[i] * (fall * inside + (mills[mirror + 1] + part * fall) * u[i])
        for cut in order[starts[q] : starts[q + 1]]:
            for b in range(edges.shape[1]):
                edge, total = edges[cut, b], 0.0
                for i in range(n):
                    total += weights[i] if f[i] <= edge else 0.0
                below[cut, b] = total
            pivot, total = (pivots[cut] - centre) * scale, 0.0
            for i in range(n if indexed else 0):
                # k is rounded to the table, where g's two halves then meet exactly.
                k = np.uint32(
                    min(max((pivot - level[i]) * norm[i] + _CELLS / 2 + 0.5, 1.0), _CELLS - 1.0)
                )
                share = mills[k] / (mills[k] + mills[np.uint32(_CELLS - k)])
                total += lower[i] * share if t[i] <= k else upper[i] * (1 - share)
            below[cut, edges.shape[1]] = total
