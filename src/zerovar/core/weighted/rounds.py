"""Refitting q to its own weighted points, until that stops paying."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.approximation.transport import (
    KEPT_CELLS,
    KEPT_POINTS,
    Points,
    TransportMap,
    pooled,
    rows_to_invert,
)
from zerovar.core.arrays import Bools, Floats
from zerovar.core.sample import Sample
from zerovar.core.target import Counting, Model, Target
from zerovar.core.uncertainty.autocorrelation import effective_draws
from zerovar.core.weighted.bridge import Bridge, fit_bridge
from zerovar.core.weighted.budget import (
    FAIR_EFFICIENCY,
    PAIRED_POINTS,
    POINT_GRADIENTS,
    SMALL_SAMPLE,
    needed_efficiency,
)
from zerovar.core.weighted.sobol import sobol_normals
from zerovar.core.weights import weight_efficiency

ROUNDS = 10  # each takes q about one sd further into a neck that the chains missed
WORTHWHILE = 1.15  # a gain in efficiency that repays another round
TAIL = 0.025  # of the posterior: beyond an interval's limit
LEAST_BURDEN = 1.5  # what the hubs' wide tails alone bring
DRAWS_PER_POINT = 4  # over the burden: the least precise number's, in 54 rounds on 18 models
_MISSED = 0.01  # of p: one point at the limit of the weights
_PATIENCE = 3  # rounds without a gain
_ENOUGH = 0.85 / WORTHWHILE  # an efficiency: the wide tails alone leave no more than 0.85
_AT_STAKE = 3  # times a round's cost: such a saving is worth a try at long odds
_EDGE = 0.01  # of the fresh points, at either end of any hub
_LEAST_CEILING = 32  # under a lower one, long chains would take a share even from a good q


@dataclass(frozen=True)
class Round:
    """Some fresh points of q, with the draws that it is bridged to."""

    approximation: TransportMap
    copies: int  # points to each row of hubs
    places: Floats  # (point, dimension)
    fresh: Points
    draws: Points
    bridge: Bridge
    at_fresh: Floats  # log p - log q
    at_draws: Floats
    effective_draws: float
    row_cost: float = 0.0  # the gradients that q takes for a row of hubs
    own_cost: float = 0.0  # and for a point

    @property
    def point_cost(self) -> float:
        """In gradients, with everything that is done for a fresh point."""
        return POINT_GRADIENTS + self.own_cost + self.row_cost / self.copies

    @property
    def weights(self) -> Floats:
        return self.bridge.of_fresh(self.at_fresh)

    @property
    def calls(self) -> Floats:
        """The weights, cut off and not ceded: where q is thin, they call for more of it."""
        logs = self.at_fresh - self.bridge.log_evidence
        return np.exp(np.minimum(logs, np.log(len(logs)) / 2))  # Ionides's (2008) limit

    @property
    def shares(self) -> Floats:
        return self.bridge.of_draws(self.at_draws)

    @property
    def efficiency(self) -> float:
        """The share of the fresh points that counts, times the share of p that they cover."""
        return weight_efficiency(self.calls) / len(self.calls) * (1 - self.shares.mean()) ** 2

    @property
    def burden(self) -> float:
        return burden(self.calls / self.calls.mean(), len(self.calls))

    @property
    def leads_further(self) -> bool:
        """Whether fresh points call for a part of p that the draws do not have."""
        return self._call_for(True)

    @property
    def leads_outwards(self) -> bool:
        """Whether that part lies at q's own edge. Elsewhere it may be a misfit that stays."""
        hubs = self.fresh.hubs if len(self.fresh.hubs) else self.fresh.white
        low, high = np.quantile(hubs, [_EDGE / len(hubs), 1 - _EDGE / len(hubs)], axis=1)[..., None]
        return self._call_for(((hubs <= low) | (hubs >= high)).any(axis=0))

    def _call_for(self, part: Bools | bool) -> bool:
        heavy = part & ((calls := self.calls) >= np.sqrt(len(calls)) / 2)
        return bool(calls[heavy].sum() / calls.sum() > self.shares.mean() + _MISSED)

    def bridged(self, points: int) -> Bridge:
        """To so many fresh points."""
        return replace(
            self.bridge, log_ceiling=np.log(max(points / self.effective_draws, _LEAST_CEILING))
        )

    def best_guess(self, weights: Floats) -> tuple[Points, Floats, float]:
        """Both sides as one weighted sample, each by its effective size, and that sample's."""
        own, other = self.efficiency * len(weights), self.effective_draws
        covered, share = 1 - self.shares.mean(), own / (own + other)
        fresh = share * covered * weights / (weights.sum() or 1)
        weights = np.r_[fresh, (share * self.shares + 1 - share) / len(self.shares)]
        return pooled([self.fresh, self.draws]), weights, own + other


def burden(weights: Floats, count: int) -> float:
    """The mean weight under p, in the tail where the weights are heaviest. It is one if q is p.

    A region's points have a variance that goes as that. As a rule the least precise number is the
    limit of an interval, whose tail is such a region. The `weights` may be only the largest of a
    greater `count`, and the rest of the tail is then taken to have the least of them.
    """
    weights, tail = np.sort(weights)[::-1], TAIL * count
    masses = np.diff(np.minimum(np.cumsum(weights), tail), prepend=0)
    return float((masses @ weights + (tail - masses.sum()) * weights[-1]) / tail)


@dataclass(frozen=True)
class Candidate:
    """A map as the draws alone show it."""

    approximation: TransportMap
    gradients: tuple[float, float]  # as the map's own
    draws: Points
    effective_draws: float
    promise: float  # the efficiency that its rounds may reach


def candidate(target: Target, q: TransportMap, sample: Sample, densities: Floats) -> Candidate:
    gradients = q.gradients(target)
    known, effective = taken_back(target, q, sample, densities, gradients[0])
    # Refitting mends about half of the log weights' variance at the draws, which is this squared.
    low, high = np.quantile(np.clip(q.log_ratios(target, known), -1e9, 1e9), [0.16, 0.84])
    return Candidate(q, gradients, known, effective, float(np.exp(-(((high - low) / 2) ** 2) / 2)))


def best_round(
    target: Target,
    trial: Candidate,
    points: int,
    seed: int,
    rounds: int = ROUNDS,
    rival: float = np.inf,
    ess: float = np.inf,
) -> Round | None:
    """The best round, bridged for so many `points` to come; None if q and p share no ground.

    It is None too if q cannot beat a `rival` that takes so many gradients for an effective draw.
    Rounds end once another would cost more than it saves on the way to `ess` effective draws.
    """
    start, known, effective = trial.approximation, trial.draws, trial.effective_draws
    (cost, own), layout = trial.gradients, start.layout
    needed = needed_efficiency(cost, rival)
    if trial.promise < needed:
        return None
    paired = points >= PAIRED_POINTS and len(layout.rest) > 0
    # Newton's method, at two gradients to a point, may cost what the copies that share it do.
    # So may the arithmetic of a dense factor, which grows faster for a row than for a point.
    dense = np.sqrt(layout.entries / max(len(layout.rest), 1)) / 2
    copies = 2 ** int(np.log2(max(cost / 2, dense, 1 + paired)))
    width = max(len(layout.rest), len(known.values), 1)
    most = np.clip(KEPT_CELLS // width, 512, min(KEPT_POINTS, max(points / 2, 512)))
    # Only the round that is kept needs its quantities.
    bare, draws = Model(target).only(np.arange(0)).target, replace(known, values=known.values[:0])
    approximation, best, highest, idle = start, None, 0.0, 0
    for number in range(rounds):
        # A quarter of a small sample will do, if about all its points count.
        size = min(most, points / 4 / (best.efficiency + 1e-9 if best else 1))
        rows = range(max(2 ** int(np.log2(size)) // copies, 8))
        normals = sobol_normals(layout, copies, rows, [seed, 0, rounds, number], 0)
        defended = approximation.defended(probed := Counting(bare))
        latest = _round(bare, defended, copies, normals, draws, effective, points)
        if latest is None:
            break
        gain = latest.efficiency / (best.efficiency + 1e-9) if best else np.inf
        # A later round has seen further into the tails, so it wins unless it is clearly worse.
        best = latest if gain > 1 / WORTHWHILE or (best and best.leads_further) else best
        idle = 0 if latest.efficiency > WORTHWHILE * highest or latest.leads_outwards else idle + 1
        highest = max(highest, latest.efficiency)
        # A far worse round has overshot into a tail, and its own points will draw the next back.
        unsettled = latest.leads_further or gain < 1 / WORTHWHILE**4
        # Another round may halve the log burden's excess. With a refit, it costs its points twice.
        heaviest = (best or latest).burden
        saved = max(heaviest - np.sqrt(heaviest * LEAST_BURDEN), 1e-9) * ess / DRAWS_PER_POINT
        repaid = saved / (2 * len(latest.at_fresh) + probed.evaluations / POINT_GRADIENTS)
        # Where nothing else can add precision, or much is at stake, a poor q gets a second chance.
        poor = (rival == np.inf and highest < FAIR_EFFICIENCY) or _AT_STAKE < repaid < np.inf
        patience = _PATIENCE if unsettled else 1 + poor
        # The draws alone teach q little of the tails, on which the errors' own accuracy depends.
        enough = repaid < 1 and not unsettled and (number > 0 or highest > _ENOUGH)
        if enough or idle >= patience or (idle and highest < needed) or number == rounds - 1:
            break
        guess, weights, size = latest.best_guess(latest.calls)
        # Copies tell no more of the hubs than their row does.
        try:
            approximation = approximation.refitted(guess, weights, max(size / copies, effective))
        except np.linalg.LinAlgError:  # a heavy point lies so far out that its powers overflow
            break
    if best is None:
        return None
    values = np.ascontiguousarray(target.quantities(best.places).T)
    fresh = replace(best.fresh, values=values)
    return replace(best, fresh=fresh, draws=known, row_cost=cost, own_cost=own)


def taken_back(
    target: Target, approximation: TransportMap, sample: Sample, densities: Floats, cost: float
) -> tuple[Points, float]:
    """The draws in q's white coordinates, as many as it can afford, and their effective number."""
    rows = rows_to_invert(sample, approximation.layout.entries, cost)
    arrays = sample.draws, densities, sample.scores, sample.values
    known = approximation.inverse(target, *(array[rows] for array in arrays))
    return known, min(effective_draws(densities, sample.lengths), len(rows))


def _round(
    target: Target,
    approximation: TransportMap,
    copies: int,
    normals: Iterable[tuple[Floats, Floats]],
    draws: Points,
    effective: float,
    points: int,
) -> Round | None:
    places, parts, ratios = zip(
        *(approximation.forward(target, *each) for each in normals), strict=True
    )
    fresh, at_draws = np.concatenate(ratios), approximation.log_ratios(target, draws)
    # The smallest samples grow where q is poor, so it is judged for twice their size.
    ceiling = max(max(points, SMALL_SAMPLE) / effective, _LEAST_CEILING)
    if (bridge := fit_bridge(fresh, at_draws, ceiling)) is None:
        return None
    sides = np.concatenate(places), pooled(parts), draws
    return Round(approximation, copies, *sides, bridge, fresh, at_draws, effective)
