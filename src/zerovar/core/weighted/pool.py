"""The weighted sample: it grows by fresh points, and keeps only their sums."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from operator import add

import numpy as np

from zerovar.core.approximation.transport import KEPT_CELLS, KEPT_POINTS, Points
from zerovar.core.arrays import Bools, Floats, Ints, weighted_quantiles
from zerovar.core.cautions import Cautions
from zerovar.core.sample import Sample
from zerovar.core.target import Model
from zerovar.core.weighted.bridge import Bridge, thin_squares
from zerovar.core.weighted.cuts import EDGES, Cuts, joined_cuts, quantile_cuts, threshold_cuts
from zerovar.core.weighted.heavy import Heavy, heavy_among, joined_heavy
from zerovar.core.weighted.hub_index import HubIndex, fit_hub_index
from zerovar.core.weighted.index import Index, fit_index
from zerovar.core.weighted.readout import Number, read_moments, read_probabilities, read_quantiles
from zerovar.core.weighted.replicates import REPLICATES, Replicates
from zerovar.core.weighted.rounds import Round, taken_back
from zerovar.core.weighted.sobol import chunk_rows, sobol_normals
from zerovar.core.weighted.tally import Tally, tally
from zerovar.core.weights import pareto_shape, weight_efficiency

_TICKS = 1000  # of a progress bar
_MOST_TOGETHER = 16  # replicates, which leaves work for two cores
_CUTS_PER_CHART = 4
_NEGLIGIBLE = 1e-3  # the draws' share, whose noise is then a millionth of the plain variance
_HEAVIEST = 512  # weights, for their Pareto k, which then has an error of 0.06
_UNSEEN_DRAWS = 20  # a region worth so many effective draws is not missed by chance
_CHARTED_MASS = np.array([0.001, 0.999])


@dataclass(frozen=True)
class Request:
    """What is wanted besides each quantity's mean and standard deviation."""

    levels: Sequence[float] = ()  # of every quantity's quantiles
    thresholds: Sequence[tuple[int, float]] = ()  # (quantity, a), for P(quantity <= a)
    charted: Sequence[int] = ()  # quantities, for their marginal distributions
    derived: Sequence[int] = ()  # for each threshold, the quantity that is its indicator
    above: Sequence[bool] = ()  # and whether that is the indicator of its complement

    def in_units(self, scales: Floats) -> "Request":
        return replace(self, thresholds=[(j, a / scales[j]) for j, a in self.thresholds])

    def within(self, columns: Ints) -> "Request":
        """For a sample of only these quantities. What concerns the others is left out."""
        place = {column: i for i, column in enumerate(columns.tolist())}
        thresholds = [(place[j], a) for j, a in self.thresholds if j in place]
        return Request(self.levels, thresholds, [place[j] for j in self.charted if j in place])


@dataclass(frozen=True)
class Readout:
    means: Number
    sds: Number
    cautions: list[Cautions]  # of each quantity's mean and sd
    quantiles: Number  # (quantity, level)
    coarse: Bools  # (quantity, level): whether most of the error lies between two edges
    probabilities: Number
    marginals: list[tuple[Floats, Floats]]  # edges, and the probability between each two
    found_more: bool  # whether fresh points leave the draws much more than the draws have seen


@dataclass(frozen=True)
class WeightedSample:
    """It must have `grown` before it is read. The result does not depend on the number of cores."""

    model: Model
    fit: Round  # the one that chose q, with the chains' draws
    request: Request
    seed: int
    mismatch: float  # as in `Sample`
    has_variates: bool
    index: Index
    cuts: Cuts
    of_hubs: HubIndex
    fresh: tuple[Tally, ...] = ()  # by replicate
    stretches: tuple[tuple[int, Bridge], ...] = ()  # the rows that each added to a replicate
    heaviest: tuple[float, ...] = ()  # of log p - log q
    heavy: Heavy | None = None  # since q was last refitted to those
    pace: float = 0.0  # seconds for a point, in the last stretch
    cut_from: int = KEPT_POINTS  # the points that placed the quantiles' edges

    @property
    def points(self) -> int:
        """The fresh ones."""
        return sum(rows for rows, _ in self.stretches) * self.fit.copies * REPLICATES

    @property
    def share(self) -> float:
        """Of the posterior, which q leaves to the draws. Long chains may carry more than that."""
        return float(min(self._shares.mean(), self.fit.shares.mean()))

    @property
    def pareto_k(self) -> float:
        """Of the fresh points' weights, before any is shared with the draws."""
        return pareto_shape(np.exp(np.array(self.heaviest) - max(self.heaviest)), self.points)

    def grown(self, points: int, planned: int = 0) -> "WeightedSample":
        """To at least so many, of the `planned`."""
        started, each = time.monotonic(), self.fit.copies * REPLICATES
        moved, before = self._pivoted(self.readout) if self.fresh else self, self.points // each
        wanted = max(-(-points // each), before + 1)
        # Whole blocks of a Sobol sequence are as even as it gets.
        block = 2 ** max(int(np.log2(wanted - before)) - 2, 0)
        rows = range(before, -(-wanted // block) * block)
        total, width = max(planned, rows.stop * each), len(self.index.centres)
        bridge = self.fit.bridged(total)
        # Short replicates are evaluated together, as each call of q has a cost of its own.
        room = chunk_rows(self.fit.approximation.layout, self.fit.copies, width) / len(rows)
        groups = np.arange(REPLICATES).reshape(
            -1, 2 ** int(np.log2(np.clip(room, 1, _MOST_TOGETHER)))
        )

        def report(stage: str, done: int, pieces: int) -> None:
            made = (rows.start + len(rows) * done / pieces) * each
            self.model.workers.report(stage, int(_TICKS * made / total), _TICKS)

        pieces = replace(self.model.workers, progress=report).map(
            "Weighing fresh points", lambda k: moved._weighed(groups[k], rows, bridge), len(groups)
        )
        tallies, ratios, heavy = zip(*pieces, strict=True)
        found = tuple(chain.from_iterable(tallies))
        return replace(
            moved,
            fresh=tuple(map(add, self.fresh, found)) or found,
            stretches=(*self.stretches, (len(rows), bridge)),
            heaviest=tuple(np.sort(np.concatenate([self.heaviest, *ratios]))[-_HEAVIEST:]),
            heavy=joined_heavy([*filter(None, [self.heavy]), *heavy]),
            pace=(time.monotonic() - started) / (len(rows) * each),
        )

    @np.errstate(all="ignore")
    def recut(self, count: int) -> "WeightedSample":
        """One with no points yet. So many others place new edges for its coarse quantiles."""
        q, copies, levels = self.fit.approximation, self.fit.copies, np.array(self.request.levels)
        columns = np.flatnonzero(self.readout.coarse.any(axis=1))
        rows = range(min(count, KEPT_CELLS // len(columns)) // copies + 1)
        values, ratios = [], []
        for normals in sobol_normals(q.layout, copies, rows, [self.seed, 2], len(self.index.units)):
            _, points, found = q.forward(self.model.target, *normals)
            values.append(points.values[columns])
            ratios.append(found)
        weights = self.stretches[-1][1].of_fresh(np.concatenate(ratios))
        new = quantile_cuts(np.hstack(values), weights, weight_efficiency(weights), levels, copies)
        own = (columns[:, None] * len(levels) + np.arange(len(levels))).ravel()
        edges, pivots = self.cuts.edges.copy(), self.cuts.pivots.copy()
        edges[own], pivots[own] = new.edges, new.pivots
        empty = replace(self, seed=self.seed + 1, fresh=(), stretches=(), heaviest=(), heavy=None)
        return replace(empty, cuts=Cuts(self.cuts.columns, edges, pivots), cut_from=count)

    @np.errstate(all="ignore")
    def with_draws(self, sample: Sample, densities: Floats) -> "WeightedSample":
        """Pooled with other draws, such as those of longer chains. Every fresh point stays."""
        target, q = self.model.target, self.fit.approximation
        draws, effective = taken_back(target, q, sample, densities, self.fit.row_cost)
        at_draws = q.log_ratios(target, draws)
        fit = replace(self.fit, draws=draws, at_draws=at_draws, effective_draws=effective)
        return replace(self, fit=fit)

    def replicates(self, draws_noise: bool = True) -> Replicates:
        thin = float(thin_squares(self._shares).mean())
        return Replicates(self.fresh, self._draws, self.fit.effective_draws, draws_noise, thin)

    @cached_property
    def readout(self) -> Readout:
        return self._read(self.replicates())

    @cached_property
    def readout_of_points(self) -> Readout:
        """With the errors that would be left if the chains were endless."""
        quiet = not (self._shares.mean() > _NEGLIGIBLE or self.replicates().unseen)
        return self.readout if quiet else self._read(self.replicates(draws_noise=False))

    @cached_property
    def _shares(self) -> Floats:
        """The ceiling rises with the points, so this is an average over the stretches."""
        each = [bridge.of_draws(self.fit.at_draws) for _, bridge in self.stretches]
        return np.average(each, axis=0, weights=[rows for rows, _ in self.stretches])

    @cached_property
    def _draws(self) -> list[Tally]:
        return self._in_parts(self.fit.draws, self._shares)

    @np.errstate(all="ignore")
    def _read(self, replicates: Replicates) -> Readout:
        cuts, request = self.cuts, self.request
        count = len(self.index.centres)
        ends = np.cumsum([count * len(request.levels), len(request.thresholds)])
        levels = np.tile(np.array(request.levels, dtype=float), count)
        moments = read_moments(replicates, self.index, self.mismatch)
        own = slice(ends[0]), levels, self.mismatch, moments[1].value
        found, coarse = read_quantiles(replicates, cuts, *own)
        shaped = (each.reshape(count, len(request.levels)) for each in vars(found).values())
        below = replicates.rows(lambda each: each.below[ends[1] :, :EDGES]).mean(axis=0)
        charts = (
            each.reshape(-1, _CUTS_PER_CHART * EDGES) for each in (cuts.edges[ends[1] :], below)
        )
        return Readout(
            *moments,
            Number(*shaped),
            coarse.reshape(count, len(request.levels)),
            read_probabilities(replicates, cuts, slice(*ends), self.mismatch),
            [(edges, np.diff(own)) for edges, own in zip(*charts, strict=True)],
            bool(
                replicates.ceded > 2 * replicates.share + _UNSEEN_DRAWS / self.fit.effective_draws
            ),
        )

    def log_evidence(self) -> tuple[float, float]:
        """The log of the density's integral, and its standard error."""
        change, error = self.replicates().log_mass()
        return self.fit.bridge.log_evidence + change, error

    @np.errstate(all="ignore")
    def _weighed(
        self, numbers: Ints, rows: range, bridge: Bridge
    ) -> tuple[list[Tally], Floats, Heavy]:
        """These rows of these replicates, their largest log p - log q, and their heavy points."""
        approximation, width = self.fit.approximation, len(self.index.centres)
        streams = [
            sobol_normals(
                approximation.layout, self.fit.copies, rows, [self.seed, 1, number], width
            )
            for number in numbers.tolist()
        ]
        totals: list[Tally] = []
        heaviest, heavy = np.zeros(0), list[Heavy]()
        for chunks in zip(*streams, strict=True):
            for_hubs, for_rest = (np.concatenate(e, axis=-1) for e in zip(*chunks, strict=True))
            _, points, ratios = approximation.forward(self.model.target, for_hubs, for_rest)
            arrays = *self._arrays(points, for_hubs), ratios
            owners = np.tile(np.repeat(numbers, chunks[0][0].shape[1]), self.fit.copies)
            found = []
            for number in numbers:
                own = np.flatnonzero(owners == number)
                values, terms, white, scores, logs = (
                    a if len(numbers) == 1 else a.take(own, axis=-1) for a in arrays
                )
                weights = bridge.of_fresh(logs)
                sums = tally(self.index, self._steered, values, terms, white, scores, weights)
                found.append(replace(sums, ceded=bridge.ceded(logs)))
            totals = list(map(add, totals, found)) or found
            heaviest = np.sort(np.r_[heaviest, ratios])[-_HEAVIEST:]
            heavy = [joined_heavy([*heavy, heavy_among(points, ratios - bridge.log_evidence)])]
        return totals, heaviest, heavy[0]

    def _pivoted(self, readout: Readout) -> "WeightedSample":
        """A variate gains only as far as its pivot is the quantile itself."""
        known = readout.quantiles.value.ravel()
        pivots = np.r_[known, self.cuts.pivots[len(known) :]]
        return replace(self, cuts=replace(self.cuts, pivots=pivots))

    @np.errstate(all="ignore")
    def _in_parts(self, points: Points, weights: Floats) -> list[Tally]:
        """A stretch of them for each replicate."""
        arrays = *self._arrays(points), weights
        parts = zip(*(np.array_split(each, REPLICATES, axis=-1) for each in arrays), strict=True)
        return [tally(self.index, self._steered, *part) for part in parts]

    def _arrays(self, points: Points, for_hubs: Floats | None = None) -> tuple[Floats, ...]:
        terms, white = self.fit.approximation.centred(points, for_hubs)
        return points.values, terms, *self.of_hubs.extended(points, white)

    @cached_property
    def _steered(self) -> Cuts:
        return self.of_hubs.steered(self.cuts, self.index)


@np.errstate(all="ignore")
def weighted_sample(
    model: Model, sample: Sample, fit: Round, request: Request, seed: int
) -> WeightedSample:
    """With no points yet. Those of the `fit` set each quantity's variates and thresholds."""
    # A variate's direction mixes the rest's coordinates, so none may have been dropped.
    rest = fit.approximation.layout.rest
    has_variates = bool(len(rest)) and not sample.dropped()[rest].any()
    points, weights, effective = fit.best_guess(fit.weights)
    # Where the fresh points outweigh the draws, those would only double the cost.
    if effective > 2 * fit.effective_draws:
        points, weights, effective = fit.fresh, fit.weights, effective - fit.effective_draws
    terms, white = fit.approximation.centred(points)
    hubs, white = len(points.hubs), white if has_variates else white[:0]
    index = fit_index(points.values, terms, white, weights, hubs)
    of_hubs = HubIndex()
    if not sample.dropped().any():
        of_hubs, index = fit_hub_index(points, weights, terms, index)
    levels = np.array(request.levels, dtype=float)
    repeats = fit.copies + _longest_run(fit.draws.densities)
    cuts = joined_cuts([
        quantile_cuts(points.values, weights, effective, levels, repeats),
        threshold_cuts(request.thresholds),
        *(_chart_cuts(column, points.values[column], weights) for column in request.charted),
    ])  # fmt: skip
    empty = WeightedSample(
        model, fit, request, seed, sample.mismatch, has_variates, index, cuts, of_hubs
    )
    # The fit's own variates take most of the noise out of its quantiles.
    sides = empty._in_parts(fit.fresh, fit.weights), empty._in_parts(fit.draws, fit.shares)
    return empty._pivoted(empty._read(Replicates(*sides, fit.effective_draws)))


def _chart_cuts(column: int, values: Floats, weights: Floats) -> Cuts:
    low, high = weighted_quantiles(np.nan_to_num(values), weights, _CHARTED_MASS)
    edges = np.linspace(low, high, _CUTS_PER_CHART * EDGES).reshape(-1, EDGES)
    return Cuts(np.full(len(edges), column), edges, edges[:, 0])


def _longest_run(densities: Floats) -> int:
    """Of one draw that a chain repeats."""
    return int(np.unique(densities, return_counts=True)[1].max())
