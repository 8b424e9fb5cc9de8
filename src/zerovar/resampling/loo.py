"""Leave-one-out: each observation's log predictive density, given the others.

With L its likelihood, that is -log E_p[1 / L]. Where the tail of 1 / L is too heavy for draws of p,
it is log Z - log (integral of p / L), and a moved q gives the integral. The density with the
observation left in, E_p[L], is mended in the same way.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.weights import MAX_PARETO_SHAPE, pareto_shape
from zerovar.resampling.effective import group_starts
from zerovar.resampling.moved import Integral, LogLikelihoods, integrate, likelihood_slopes
from zerovar.resampling.source import Source

_FINITE_VARIANCE = 0.5  # the Pareto k up to which an average's standard error holds
_CLEARLY = 3.0  # standard errors
_SLOPE_CELLS = 2**23
_MOST_LOST = (
    0.01  # of the draws: as rare as the 64 largest weights of 4,096, which would show a tail
)
_WALL_POINTS = 4096


@dataclass(frozen=True)
class Pointwise:
    """Arrays are by observation, and NaN where its log likelihood is infinite, or often NaN."""

    elpd: Floats
    mcse: Floats
    fitted: Floats  # the log predictive density with the observation left in
    pareto_k: Floats
    first_k: Floats  # before any move
    moved: Bools
    total_mcse: float
    lost: Ints  # draws at which the log likelihood is NaN, and which were left out
    fitted_k: Floats  # the Pareto k behind `fitted`
    cut: Bools  # whether the posterior without it reaches further than a moved q can


def from_draws(log_likelihoods: Floats, groups: Ints, among: Bools | None = None) -> Pointwise:
    """From (draw, observation) in independent groups. The total's error is of those `among`."""
    draws, count = log_likelihoods.shape
    elpd, mcse, fitted, shapes, fitted_k = np.full((5, count), np.nan)
    starts, lost = group_starts(groups), np.isnan(log_likelihoods).sum(axis=0)
    total, unseen = np.zeros(len(starts)), 0.0
    for i, column in enumerate(log_likelihoods.T):
        logs = column[known := ~np.isnan(column)]
        if lost[i] > _MOST_LOST * draws or not np.isfinite(logs).all():
            continue
        inverse, direct = np.exp(logs.min() - logs), np.exp(logs - logs.max())
        elpd[i], shapes[i] = logs.min() - np.log(inverse.mean()), pareto_shape(inverse)
        fitted[i], fitted_k[i] = logs.max() + np.log(direct.mean()), pareto_shape(direct)
        relative = np.zeros(draws)
        relative[known] = inverse / inverse.mean() - 1
        influences = np.add.reduceat(relative, starts) / len(logs)
        # The lost draws lie together, at an extreme, so each may weigh as much as the heaviest.
        doubt = lost[i] / draws * np.abs(relative).max()
        mcse[i] = math.hypot(np.linalg.norm(influences), doubt)
        if among is None or among[i]:
            total, unseen = total + influences, unseen + doubt
    none, error = np.zeros(count, dtype=bool), math.hypot(np.linalg.norm(total), unseen)
    return Pointwise(elpd, mcse, fitted, shapes, shapes, none, error, lost, fitted_k, none)


def behind_walls(source: Source, function: LogLikelihoods, seed: int) -> list[int]:
    """The observations that alone rule out some of q's points, where p / L is 0 / 0."""
    normals = np.random.default_rng([seed, 5]).normal(size=(source.dimension, _WALL_POINTS))
    points, densities, _ = source.at(normals)
    outside = points[~np.isfinite(densities) & np.isfinite(points).all(axis=1)]
    if not len(outside):
        return []
    logs = function(outside)
    alone = logs[(~np.isfinite(logs)).sum(axis=1) == 1] == -np.inf
    return np.flatnonzero(alone.any(axis=0)).tolist() if logs.shape[1] > 1 else []


def with_moves(
    source: Source,
    function: LogLikelihoods,
    at_draws: Floats,
    groups: Ints,
    log_evidence: tuple[float, float],
    seed: int,
    deadline: float = math.inf,
) -> Pointwise:
    """As `from_draws`, with q moved toward each observation that needs it, the worst first.

    Args:
        source: p and q.
        function: gives the log likelihoods at any points.
        at_draws, groups: those at draws of p, and the draws' groups.
        log_evidence: of p, with its standard error.
        seed: for the new points.
        deadline: by `time.monotonic`. No move starts after it.
    """
    first = from_draws(at_draws, groups)
    elpd, mcse, shapes = first.elpd.copy(), first.mcse.copy(), first.pareto_k.copy()
    moved, cut = first.moved.copy(), first.cut.copy()
    hard = _above(first.pareto_k, _FINITE_VARIANCE)
    for i, integral in _integrals(source, function, hard, seed, deadline):
        cut[i] = integral.cut
        if _is_better(integral, log_evidence[0] - elpd[i], mcse[i], shapes[i]):
            elpd[i], mcse[i] = log_evidence[0] - integral.log_value, integral.error
            shapes[i], moved[i] = integral.pareto_k, True
    # p_loo has no stated error, so its average need only converge.
    fitted, fitted_k = first.fitted.copy(), first.fitted_k.copy()
    hard = _above(fitted_k, MAX_PARETO_SHAPE)
    for i, integral in _integrals(source, lambda at: -function(at), hard, seed + 1, deadline):
        if _is_better(integral, log_evidence[0] + fitted[i], 0, fitted_k[i]):
            fitted[i] = integral.log_value - log_evidence[0]
            fitted_k[i] = np.inf if integral.cut else integral.pareto_k
    first = replace(first, fitted=fitted, fitted_k=fitted_k, cut=cut)
    if not moved.any():
        return first
    # Every moved observation shares the evidence's error.
    parts = from_draws(at_draws, groups, ~moved).total_mcse, moved.sum() * log_evidence[1]
    total = math.hypot(*parts, *mcse[moved])
    mcse[moved] = np.hypot(mcse[moved], log_evidence[1])
    return replace(first, elpd=elpd, mcse=mcse, pareto_k=shapes, moved=moved, total_mcse=total)


def _above(shapes: Floats, limit: float) -> Ints:
    """The worst first."""
    return np.argsort(-shapes)[: np.count_nonzero(shapes > limit)]


def _is_better(moved: Integral, log_value: float, error: float, pareto_k: float) -> bool:
    """Than the draws' own estimate of the same integral.

    Errors alone cannot decide: that of a heavy tail is too small, and the more so the heavier. But
    a missed tail only lowers an integral, so one that is clearly larger has found more of it.
    """
    found_more = moved.log_value - log_value > _CLEARLY * math.hypot(moved.error, error)
    steadier = moved.error < error and moved.pareto_k <= MAX_PARETO_SHAPE
    return bool(found_more or steadier or moved.pareto_k < pareto_k)


def _integrals(
    source: Source, function: LogLikelihoods, observations: Ints, seed: int, deadline: float
) -> Iterator[tuple[int, Integral]]:
    """For those that could be had in time."""
    step = max(_SLOPE_CELLS // source.dimension, 1)
    for block in (
        observations[start : start + step] for start in range(0, len(observations), step)
    ):
        found = zip(block, _block(source, function, block, seed, deadline), strict=True)
        yield from ((int(i), integral) for i, integral in found if integral)


def _block(
    source: Source, function: LogLikelihoods, observations: Ints, seed: int, deadline: float
) -> list[Integral | None]:
    if time.monotonic() > deadline:
        return [None] * len(observations)
    slopes = likelihood_slopes(source, lambda points: function(points)[:, observations], seed)

    def one(number: int) -> Integral | None:
        if time.monotonic() > deadline:
            return None
        i = int(observations[number])
        return integrate(source, lambda at: function(at)[:, i], slopes[number], [seed, 4, i])

    return list(source.workers.map("Leaving out influential points", one, len(observations)))
