"""Nearly independent draws: independent points of q and the chains' draws, taken by their weights.

The summary's own points will not do. They are quasi-random and come in pairs that share their hubs,
which other tools could not tell from the draws.

What is not independent stays adjacent: the copies of a point, and each stretch of a chain. So it
shows as autocorrelation, to any tool that computes an effective size.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import Floats, Ints, evenly
from zerovar.core.sample import runs
from zerovar.core.uncertainty.autocorrelation import geyer_variance
from zerovar.core.weighted.bridge import Bridge
from zerovar.core.weights import pareto_shape, weight_efficiency
from zerovar.errors import ZerovarError
from zerovar.resampling.counts import copies
from zerovar.resampling.effective import effective_sizes
from zerovar.resampling.source import Source

_REPEATED, _EFFECTIVE = 0.05, 0.75  # of the draws: with these, more points would gain little
# Points for each draw. A point costs three gradients, and NUTS hundreds for an effective draw.
_FEWEST, _MOST = 1.25, 16
_FEWEST_POINTS = 2**13  # to see the tail of the weights, however few draws are wanted
_COSTLY, _ENOUGH = 4, 0.6  # past so many, fewer effective draws will do
_GROWTH = 1.25
_WATCHED = 64  # coordinates besides the hubs, whose effective sizes say when to stop
_STRETCH = 6  # autocorrelation times, so that two stretches are all but independent


@dataclass(frozen=True)
class Resampled:
    points: Floats  # (draw, dimension)
    densities: Floats  # log p
    groups: Ints  # (draw,): rows of different groups are independent
    from_chains: int  # of the rows
    tried: int  # fresh points
    efficiency: float  # of their weights
    pareto_k: float

    @property
    def distinct(self) -> int:
        return len(runs(self.points)[0])


@dataclass(frozen=True)
class _Candidates:
    """Points that may yet be taken."""

    points: Floats
    densities: Floats
    ratios: Floats  # log p - log q
    uniforms: Floats

    def above(self, level: float, bridge: Bridge) -> "_Candidates":
        """No ceiling gives a point more than its whole weight, and the level never falls."""
        with np.errstate(divide="ignore"):
            least = np.log(level * self.uniforms) + bridge.log_evidence - 1e-6
        return _Candidates(*(each[self.ratios > least] for each in vars(self).values()))


def resample(source: Source, size: int, seed: int, deadline: float = math.inf) -> Resampled:
    """It adds points until few draws repeat. The result does not depend on the number of cores.

    Past the `deadline`, by `time.monotonic`, it makes do with the points that it has.
    """
    fit, draws = source.fit, source.sample.draws
    chains = _Candidates(
        draws, *source.at_draws(), 1 - np.random.default_rng([seed, 0]).random(len(draws))
    )
    watched = np.union1d(fit.approximation.layout.hubs, evenly(source.dimension, _WATCHED))
    parts: list[_Candidates] = []
    ratios: list[Floats] = []
    most, wanted = max(_MOST * size, _FEWEST_POINTS), max(_FEWEST * size, _FEWEST_POINTS)
    level = 0.0
    while True:
        batches = range(len(ratios), math.ceil(min(wanted, most) / source.batch))
        for part, own in _fresh(source, batches, level, seed, most):
            parts.append(part)
            ratios.append(own)
        every = np.concatenate(ratios)
        ceiling = max(np.log(len(every) / fit.effective_draws), 0.0)
        bridge = replace(fit.bridge, log_ceiling=ceiling)
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        pool = _Candidates(*map(np.concatenate, columns))
        if not (weights := bridge.of_fresh(pool.ratios)).any():
            raise ZerovarError("the density could not be evaluated at any fresh point")
        level = copies(weights, pool.uniforms, size)[1]
        parts = [pool := pool.above(level, bridge)]
        rows, groups, from_chains = _taken(source, chains, pool, bridge, size, seed)
        last = len(every) >= most or time.monotonic() > deadline
        if last or len(np.unique(rows)) >= (1 - _REPEATED) * size:
            points = np.r_[chains.points, pool.points][rows]
            enough = size * (_EFFECTIVE if len(every) < _COSTLY * size else _ENOUGH)
            # Where q is so thin that no number of points would relieve the chains, none are spent.
            final = replace(bridge, log_ceiling=np.log(most / fit.effective_draws))
            beyond = np.r_[final.of_draws(chains.ratios) > 0.5, np.zeros(len(weights), bool)][rows]
            mendable = np.where(beyond, -1 - np.arange(size), groups)
            if last or not (effective_sizes(points[:, watched], mendable) < enough).any():
                return Resampled(
                    points,
                    np.r_[chains.densities, pool.densities][rows],
                    groups,
                    from_chains,
                    len(every),
                    weight_efficiency(bridge.of_fresh(every)) / len(every),
                    pareto_shape(np.exp(every - every.max())),
                )
        wanted = _GROWTH * len(every)


def _fresh(
    source: Source, batches: range, level: float, seed: int, most: int
) -> list[tuple[_Candidates, Floats]]:
    """Of each batch: the points that reach this level, and the ratios of them all."""

    def batch(number: int) -> tuple[_Candidates, Floats]:
        rng = np.random.default_rng([seed, 1, batches[number]])
        found = source.at(rng.normal(size=(source.dimension, source.batch)))
        every = _Candidates(*found, 1 - rng.random(source.batch))
        return every.above(level, source.fit.bridge), every.ratios

    def report(stage: str, done: int, pieces: int) -> None:
        source.workers.report(stage, batches.start + done, math.ceil(most / source.batch))

    workers = replace(source.workers, progress=report)
    return list(workers.map("Drawing independent points", batch, len(batches)))


def _taken(
    source: Source, chains: _Candidates, pool: _Candidates, bridge: Bridge, size: int, seed: int
) -> tuple[Ints, Ints, int]:
    """Rows of `chains` and then `pool`, in order; their groups; and how many are the chains'."""
    rng, shares = np.random.default_rng([seed, 2]), bridge.of_draws(chains.ratios)
    from_chains = min(int(size * shares.mean() + rng.random()), size)
    old = copies(shares, chains.uniforms, from_chains)[0]
    new = copies(bridge.of_fresh(pool.ratios), pool.uniforms, size - from_chains)[0]
    rows = np.repeat(np.arange(len(old) + len(new)), np.r_[old, new])
    groups = np.where(rows < len(old), rows // _stretch_length(source, shares), rows)
    groups = rng.permutation(len(old) + len(new))[groups]
    order = np.argsort(groups, kind="stable")
    return rows[order], groups[order], from_chains


def _stretch_length(source: Source, shares: Floats) -> int:
    """By the slowest of the log density and of what the draws add to each hub's mean."""
    sample, fit = source.sample, source.fit
    hubs = sample.draws[:, fit.approximation.layout.hubs]
    series = shares[:, None] * np.c_[np.ones(len(shares)), hubs - hubs.mean(axis=0)]
    series = series / (np.abs(series).max(axis=0) + np.finfo(float).tiny)
    times = geyer_variance(series, sample.lengths) / (series.var(axis=0) + np.finfo(float).tiny)
    return math.ceil(_STRETCH * max(times.max(), len(shares) / fit.effective_draws))
