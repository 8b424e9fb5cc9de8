"""Means, standard deviations, quantiles and probabilities, from the replicates' sums."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from zerovar.core.arrays import Bools, Floats
from zerovar.core.cautions import Cautions
from zerovar.core.weighted.cells import Cells, Spot
from zerovar.core.weighted.cuts import EDGES, Cuts
from zerovar.core.weighted.far import FarTails
from zerovar.core.weighted.index import Index
from zerovar.core.weighted.replicates import Replicates, controlled

_REACH = 3.0  # errors of the level: so far out, a step or a gap beside a quantile still counts
_TAIL = 4.0  # sds: about where a tail lies that q is thin in
FEW_BEYOND = 10  # effective draws past a quantile: with fewer, its error is often far too small
WITHIN = 1.9  # errors, for a step that a 95% interval must hold
_ARITHMETIC = 1e-15  # of a quantity's size


@dataclass(frozen=True)
class Number:
    """Estimates and their standard errors, of one shape."""

    value: Floats
    error: Floats
    controlled: Bools  # whether the variate was used
    ess: Floats  # the independent draws that would give that error

    def __getitem__(self, index: Any) -> "Number":
        return Number(*(each[index] for each in vars(self).values()))


def read_moments(
    replicates: Replicates, index: Index, mismatch: float
) -> tuple[Number, Number, list[Cautions]]:
    """The means, the standard deviations, and each quantity's warnings about them.

    A region that no point has reached may hold as much as the largest term did once more, and
    where a quantity failed it may have been as far out as so much weight ever is. No error is less.
    """
    moments = np.moveaxis(replicates.rows(lambda each: each.moments), 2, 0)
    first, linear, second, square, failed, fourth = moments
    low, high = _extremes(replicates)
    ends = np.maximum(high - index.centres, index.centres - low) / index.units
    sides = list(zip(replicates.point_weights, replicates.sides, strict=True))
    tails = FarTails(replicates, index.spreads)
    thin = replicates.unseen * np.minimum(ends, _TAIL * index.spreads)[:, None] ** [1, 2]
    ends = np.minimum(ends, tails.reach(failed := failed.mean(axis=0)))
    lost = failed[:, None] * np.c_[ends, ends**2]
    unseen = lost + sum(
        w * np.max([each.peaks[:, 2:] for each in side], axis=0) for w, side in sides
    )
    unseen = np.maximum(unseen, thin)
    varies, rounding = high > low, _ARITHMETIC * np.abs(index.centres)
    shift, error = controlled(first, linear, np.full(len(low), mismatch))
    mean = first.mean(axis=0) - shift
    change, spread = controlled(
        second - 2 * mean * first + mean**2,
        square + 2 * mean * -linear,
        np.full(len(low), 2 * mismatch),
    )
    variance = np.maximum(second.mean(axis=0) - 2 * mean * first.mean(axis=0) + mean**2 - change, 0)
    # The mean's error enters squared too, which is all there is for an indicator of one half.
    spread = np.maximum(np.hypot(spread, 2 * error**2), unseen[:, 1])
    sd_error = spread / (np.sqrt(variance) + np.sqrt(np.maximum(variance, spread)) + 1e-300)
    error = np.maximum(error, unseen[:, 0])
    # A quantity that only rounding moves has no precision to speak of.
    moves = high - low > 100 * rounding
    of_mean = np.where(moves, variance / error**2, np.inf)
    # The centre is close to the mean, so this is the variance of one draw's squared deviation.
    of_one = np.fmax(fourth.mean(axis=0) - second.mean(axis=0) ** 2, 0.1 * variance**2)
    of_sd = np.where(moves, of_one / spread**2, np.inf)
    mean, sd = index.centres + index.units * mean, index.units * np.sqrt(variance)
    return (
        Number(
            np.clip(mean, low, high), varies * (index.units * error + rounding), shift != 0, of_mean
        ),
        Number(varies * sd, varies * (index.units * sd_error + rounding), change != 0, of_sd),
        tails.cautions(
            np.where(moves, second.mean(axis=0), np.inf), moves & (2 * lost[:, 1] > spread)
        ),
    )


def read_probabilities(replicates: Replicates, cuts: Cuts, own: slice, mismatch: float) -> Number:
    """That each of these cuts' quantities is at most its threshold."""
    rows = replicates.rows(lambda each: each.below[own])
    shift, error = _level_error(replicates, rows[..., 0], rows[..., EDGES], cuts, own, mismatch)
    chance = np.clip(rows[..., 0].mean(axis=0) - shift, 0, 1)
    return Number(chance, error, shift != 0, np.maximum(chance * (1 - chance), error) / error**2)


def read_quantiles(
    replicates: Replicates, cuts: Cuts, own: slice, levels: Floats, mismatch: float, sds: Floats
) -> tuple[Number, Bools]:
    """Where each cut's distribution function reaches its level, and whether its cell is coarse.

    The error is how far the quantile moves over the error of the level, and how far it could move
    between the two edges. A level beyond the outermost edges has all the rest of the sample's range
    for its error. `sds` are the quantities'.
    """
    rows, each = replicates.rows(lambda tally: tally.below[own]), np.arange(len(levels))
    low, high = (end[cuts.columns[own]] for end in _extremes(replicates))
    edges = np.c_[low, np.clip(cuts.edges[own], low[:, None], high[:, None]), high]
    inner = np.where(cuts.edges[own] < low[:, None], 0, rows[..., :EDGES].mean(axis=0))
    below = np.maximum.accumulate(np.c_[np.zeros(len(each)), inner, np.ones(len(each))], axis=1)
    cells = Cells(edges, below, min(replicates.grain / 2, 0.01))
    spot = cells.invert(levels)
    under, over = (rows[:, each, np.clip(spot.cell + side, 0, EDGES - 1)] for side in (-1, 0))
    at_quantile = under + spot.part * (over - under)
    shift, step = _level_error(
        replicates, at_quantile, rows[..., EDGES], cuts, own, mismatch, levels
    )
    spot = cells.invert(levels + shift)
    point, cell, width = spot.value, spot.cell, cells.widths[each, spot.cell]
    of_level = _movement(cells, spot, levels + shift, step)
    error = np.hypot(of_level, _within_cell(cells, spot, replicates.grain))
    outermost = (below[each, cell] <= 0) | (cell == EDGES) | (edges[each, cell + 1] >= high)
    error += np.where(outermost & ~cells.atoms[each, cell], width / 2, 0)
    # With few points in it, a cell's doubt is their noise, which more of them will lower.
    counts = np.diff(below)[each, cell] / replicates.grain
    coarse = (error > 2 * of_level) & (counts > (2 * _REACH) ** 2)
    error += unreached(levels, FEW_BEYOND * replicates.grain, point, low, high) * (width > 0)
    exact = error <= 100 * _ARITHMETIC * np.abs(point)
    # An error beside an atom is a whole step or none.
    error = np.where(cells.atoms[each, cell] & ~exact, np.fmax(error, _step(cells)), error)
    sizes = levels * (1 - levels) / step**2
    # Where the density is unbounded, a cell's width is most of the error, however narrow it is.
    ess = np.fmax(sizes * (of_level / error) ** 2, np.fmin(sizes, sds[cuts.columns[own]] / error))
    ess[exact] = np.inf
    return Number(point, error + _ARITHMETIC * np.abs(point) * (error > 0), shift != 0, ess), coarse


def _movement(cells: Cells, spot: Spot, levels: Floats, step: Floats) -> Floats:
    """Of the quantile, for an error of `step` in its level."""
    each = np.arange(len(levels))
    ends = [cells.invert(levels + sign * _REACH * step) for sign in (-1, 1)]
    down, up = (np.abs(end.value - spot.value) for end in ends)
    smooth = np.maximum((down + up) / (2 * _REACH), np.abs(down - up) / 4)
    # Beside an atom, the true quantile is a whole step away or none. That must be within two
    # errors, though the next atom may lie inside a cell, where interpolation stops short of it.
    stepped = np.any([cells.atoms[each, one.cell] for one in (spot, *ends)], axis=0)
    whole = np.fmax(np.maximum(down, up) / WITHIN, _step(cells))
    return np.where(stepped & (down + up > 0), whole, smooth)


def _step(cells: Cells) -> Floats:
    """The error that covers the least distance between two edges that are no atom's pair."""
    spans = np.ptp(cells.edges, axis=1)[:, None]
    return np.where(cells.atoms | (cells.widths == 0), spans, cells.widths).min(axis=1) / WITHIN


def _within_cell(cells: Cells, spot: Spot, grain: float) -> Floats:
    """A cell whose width neither neighbour explains may hide a gap or an atom anywhere in it."""
    each = np.arange(len(spot.cell))
    own, beside = (each, spot.cell), np.clip(spot.cell + np.array([[-1], [1]]), 1, EDGES - 1)
    width, expected = cells.widths[own], cells.slopes[each, beside] * cells.rises[own]
    odd = np.abs(width - np.clip(width, *np.sort(expected, axis=0)))
    # Among thousands of cells, chance alone leaves some with half or twice their share of points.
    counts = np.diff(cells.below)[own] / grain
    odd = np.clip(odd - width * np.minimum(_REACH / np.sqrt(counts), 1 / 2), 0, width)
    # A neighbour that is as wide and all but empty is a gap, which may begin anywhere in this cell.
    wide = cells.widths[each, beside] > width / 4
    empty = np.diff(cells.below)[each, beside] / grain < np.sqrt(counts) - _REACH
    odd = np.where((wide & empty).any(axis=0), width, odd)
    return np.hypot(odd * np.sqrt(spot.part * (1 - spot.part)), cells.doubt(spot))


def unreached(
    level: Floats | float, least: Floats | float, point: Floats, low: Floats, high: Floats
) -> Floats:
    """What to add to the error of a quantile that has less than the `least` chance beyond it.

    It lies past the sample's last points, by so many normal scores. Each is taken to be worth a
    quarter of the sample's range, which is twice a normal tail's pace.
    """
    missing = np.abs(special.ndtri(level)) + special.ndtri(np.minimum(least, 0.5))
    return np.maximum(missing, 0) * np.maximum(high - point, point - low) / 4


def _level_error(
    replicates: Replicates,
    rows: Floats,
    variates: Floats,
    cuts: Cuts,
    own: slice,
    mismatch: float,
    levels: Floats | None = None,
) -> tuple[Floats, Floats]:
    chance = np.clip(rows.mean(axis=0), 0, 1) if levels is None else levels
    shift, error = controlled(rows, variates, mismatch * np.sqrt(chance * (1 - chance)))
    failed = replicates.rows(lambda each: each.moments[:, 4]).mean(axis=0)[cuts.columns[own]]
    return shift, np.hypot(np.maximum(error, replicates.unseen), replicates.grain + failed)


def _extremes(replicates: Replicates) -> tuple[Floats, Floats]:
    peaks = np.max([each.peaks[:, :2] for side in replicates.sides for each in side], axis=0)
    return -peaks[:, 0], peaks[:, 1]
