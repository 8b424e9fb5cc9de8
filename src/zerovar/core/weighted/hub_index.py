"""An index for each quantity that the hubs determine, and so the white coordinates do not.

It is a monotone map t of a line y in the hubs, such that t is nearly standard normal. The map comes
from the mean of the hubs' scores at each y. With its own score, t then serves as one more white
coordinate. Any such map leaves the variates a mean of zero, since its derivatives are exact.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from zerovar.core.approximation.transport import Points
from zerovar.core.arrays import Floats, finite, weighted_quantiles
from zerovar.core.weighted.cuts import Cuts
from zerovar.core.weighted.index import Index
from zerovar.core.weights import regress

# Normal scores, as far as a fit's points go. The mean score is a line between every eighth.
_GRID = np.linspace(-3, 3, 97)
_MOST = 100  # quantities, at 4 ms each; a model that has more has them for each observation
_CLOSE = 0.9  # of the variance: with less, a variate along the rest is worth more


@dataclass(frozen=True)
class _Line:
    column: int
    axis: Floats  # (hub,): y, from the hubs
    flow: Floats  # (hub,): how the hubs move for a unit of y
    grid: Floats  # of y
    slopes: Floats  # of t, on the grid
    quantiles: Floats  # the quantity's, which have the grid's ranks

    def at(self, points: Points) -> tuple[Floats, Floats]:
        """t, and p's score along it. Past the grid, the map is a line."""
        y, grid, slopes = self.axis @ points.hubs, self.grid, self.slopes
        bends = np.r_[0, np.diff(slopes) / np.diff(grid), 0][cell := np.searchsorted(grid, y)]
        past = y - grid[start := np.maximum(cell - 1, 0)]
        slope = slopes[start] + bends * past
        t = _GRID[0] + _integral(grid, slopes)[start] + past * (slopes[start] + slope) / 2
        return finite(t), finite((self.flow @ points.hub_scores - bends / slope) / slope)


@dataclass(frozen=True)
class HubIndex:
    lines: tuple[_Line, ...] = ()

    def extended(self, points: Points, white: Floats) -> tuple[Floats, Floats]:
        """The white coordinates and their scores, with each t after them."""
        if not self.lines:
            return white, points.scores
        t, scores = zip(*(line.at(points) for line in self.lines), strict=True)
        return np.r_[white, t], np.r_[points.scores, scores]

    def steered(self, cuts: Cuts, index: Index) -> Cuts:
        """With each pivot where the index, which is a line in t, has the same rank."""
        pivots = cuts.pivots.copy()
        for line in self.lines:
            j, own = line.column, cuts.columns == line.column
            t = np.interp(pivots[own], line.quantiles, _GRID[0] + _integral(line.grid, line.slopes))
            pivots[own] = index.centres[j] + index.units[j] * index.slopes[j, 0, 0] * t
        return replace(cuts, pivots=pivots)


def fit_hub_index(
    points: Points, weights: Floats, terms: Floats, index: Index
) -> tuple[HubIndex, Index]:
    """And the index, with each such quantity's t in the place of its nodes."""
    weights, scores = weights / weights.sum(), points.hub_scores
    information, lines = scores * weights @ scores.T, list[_Line]()
    if not len(scores) or not np.isfinite(information).all():
        return HubIndex(), index
    explained = np.vecdot(index.levels @ (terms * weights @ terms.T), index.levels)
    levels, nodes, slopes = index.levels.copy(), index.nodes.copy(), index.slopes.copy()
    for j in np.flatnonzero(explained > np.where(nodes[:, 0] < 0, 1 / 2, _CLOSE))[:_MOST].tolist():
        line = _fitted(j, points, weights, information)
        if np.isfinite(np.log(np.r_[line.slopes, np.diff(line.grid)])).all():
            levels[j], nodes[j], slopes[j] = 0, -1, 0
            values = finite(points.values[j] - index.centres[j]) / index.units[j]
            nodes[j, 0] = len(points.white) + len(lines)
            slopes[j, 0, 0] = abs(weights @ (values * line.at(points)[0]))
            lines.append(line)
    return HubIndex(tuple(lines)), replace(index, levels=levels, nodes=nodes, slopes=slopes)


def _fitted(column: int, points: Points, weights: Floats, information: Floats) -> _Line:
    values, ranks = finite(points.values[column]), special.ndtr(_GRID)
    axis = _axis(values, points.hubs, weights)
    flow = np.linalg.lstsq(information, axis)[0]  # of all that move y, it has the quietest score
    flow, y = flow / (axis @ flow), axis @ points.hubs
    knots = weighted_quantiles(y, weights, ranks[::8])
    hats = np.array([np.interp(y, knots, each, 0, 0) for each in np.eye(len(knots))])
    grid = np.interp(_GRID, _GRID[::8], knots)
    scores = np.interp(grid, knots, regress(hats, flow @ points.hub_scores, weights))
    density = np.exp(_integral(grid, scores))
    density *= np.ptp(ranks) / _integral(grid, density)[-1]
    t = special.ndtri(ranks[0] + _integral(grid, density))
    # Both from the same points, so that a function of y alone is matched exactly.
    along, taken = (weighted_quantiles(each, weights, ranks) for each in (y, values))
    slopes = density * np.exp(t**2 / 2) * np.sqrt(2 * np.pi)
    return _Line(column, axis, flow, grid, slopes, np.interp(grid, along, taken))


def _axis(values: Floats, hubs: Floats, weights: Floats) -> Floats:
    """One hub or their regression, whichever has more nearly the quantity's ranks."""

    def ranked(given: Floats) -> Floats:
        order, found = np.argsort(given), np.empty_like(given)
        found[order] = np.cumsum(weights[order]) - weights[order] / 2
        return special.ndtri(found.clip(*special.ndtr(_GRID[[0, -1]])))

    ranks, centred = ranked(values), hubs - (hubs @ weights)[:, None]
    moved = centred @ (weights * ranks) / np.sqrt(centred**2 @ weights)
    alone = np.sign(moved) * (np.arange(len(hubs)) == np.abs(moved).argmax())
    joint = regress(centred, ranks, weights)
    return min(alone, joint, key=lambda axis: weights @ (ranked(axis @ hubs) - ranks) ** 2)


def _integral(grid: Floats, values: Floats) -> Floats:
    return np.r_[0, np.cumsum(np.diff(grid) * (values[1:] + values[:-1]) / 2)]
