"""More iterations of chains that are warmed up, which go on learning between blocks."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import evenly
from zerovar.core.chains.adaptation import (
    draw_price,
    fit_metrics,
    shared_steps,
    without_mass,
)
from zerovar.core.chains.ensemble import (
    MOST_STEPS,
    TUNING,
    Ensemble,
    joined,
    path_lengths,
    restarted,
    tuned,
)
from zerovar.core.chains.joint import Joint
from zerovar.core.chains.transitions import FINER, Transitions, transitions
from zerovar.core.target import Target
from zerovar.core.uncertainty.autocorrelation import autocorrelation_times

_LONGEST_PATH = 1024  # steps, as Stan's
_RETRIES = 3  # steps a 27th as long: no funnel of 30 models then gave a divergence
_BLOCK_CELLS, _BLOCK_STEPS = 2**22, 2**12  # 32 MB an array, and seconds between looks at the clock
_TRIAL, _RARE_TRIAL = 16, 24  # iterations for each metric; so many times as many hardly notice them
# So short a trial does not meet the funnels that only the joint centring takes out. On eleven
# models, it understated the other metrics' cost by this much more, in the median.
_FUNNELS = 2.5
_MOST_DISCARDED = 3  # a region that chains keep returning to has mass after all
_FORGOTTEN = 3  # autocorrelation times, which leave e^-6 of a start's offset


@np.errstate(all="ignore")
def lengthened(
    target: Target,
    state: Ensemble,
    iterations: int,
    rng: np.random.Generator,
    most: float = np.inf,
    go_on: Callable[[float], bool] = lambda share: True,
) -> Ensemble:
    """By so many iterations of each chain, thinned to keep at `most` about so many draws in all.

    The metric is fitted again whenever there are three times the iterations to learn from, and the
    stretch repays that. The step size follows it in blocks of growing length. Within a block
    nothing adapts, so each leaves the posterior invariant.
    """
    chains = len(state.steps)
    if state.iterations >= 3 * state.learnt_from and iterations >= 8 * TUNING:
        state = _refitted(target, state, iterations, rng)
    while chains * (state.iterations + iterations) > most * state.thin:
        own = slice(None), slice(1, None, 2)
        kept, divergent = state.kept[own], state.divergent[own]
        state = replace(state, kept=kept, divergent=divergent, thin=2 * state.thin)
    thin, parts, flags, done = state.thin, [state.kept], [state.divergent], 0
    heights = np.zeros(chains)
    while done < iterations and (not done or go_on(done / iterations)):
        state, run = _block(target, state, iterations - done, rng)
        parts.append(run.positions[:, np.arange(thin - 1, run.heights.shape[1], thin)])
        flags.append(run.divergent[:, thin - 1 :: thin])
        heights, done = heights + run.heights.sum(axis=1), done + run.heights.shape[1]
    kept, divergent = joined(parts, 1), np.hstack(flags)
    # Only a longer stretch shows that a chain sits a little too low. All its draws were warm-up.
    latest = kept[:, evenly(done // thin, 256) + divergent.shape[1] - done // thin]
    lost = without_mass(latest, heights / done, state.metric, chains // 2)
    if lost.any() and go_on(0) and state.discarded < _MOST_DISCARDED:
        warm_up, nothing = state.warm_up + divergent.shape[1] * thin, (slice(None), slice(0))
        state = replace(state, kept=kept[nothing], divergent=divergent[nothing], warm_up=warm_up)
        state = replace(restarted(state, lost, rng), sampled=state.sampled - done)
        state = replace(state, discarded=state.discarded + 1)
        return lengthened(target, state, done, rng, most, go_on)
    return _burnt_in(replace(state, kept=kept, divergent=divergent))


def _refitted(target: Target, state: Ensemble, coming: int, rng: np.random.Generator) -> Ensemble:
    """The scores show how stiff a metric is, but not how slowly a chain moves under it.

    So the kinds are put to a trial, if the chains are slow or the `coming` iterations are many.
    """
    metrics = fit_metrics(target, state.kept, state.known)
    state = replace(state, metric=metrics[0], learnt_from=state.iterations, tuned_on=0)
    if len(metrics) == 1 or (state.memory < _TRIAL and coming < _RARE_TRIAL * _TRIAL):
        return state
    earlier, tried = state.kept[:, evenly(state.divergent.shape[1], 128)], []
    for metric in metrics:
        state, run = tuned(target, replace(state, metric=metric), _TRIAL, rng, MOST_STEPS)
        price = draw_price(run, earlier) * (1 if isinstance(metric.centring, Joint) else _FUNNELS)
        tried.append((price, metric, shared_steps(state.steps)))
    _, metric, steps = min(tried, key=lambda each: each[0])
    return replace(state, metric=metric, steps=steps, warm_up=state.warm_up - len(tried) * _TRIAL)


def _block(
    target: Target, state: Ensemble, wanted: int, rng: np.random.Generator
) -> tuple[Ensemble, Transitions]:
    """Some of the `wanted` iterations, in a whole multiple of the thinning."""
    (chains, dimension), thin = state.last.points.shape, state.thin
    room = min(_BLOCK_CELLS // (chains * dimension), _BLOCK_STEPS // max(int(state.pace), 1))
    length = thin * math.ceil(max(min(wanted, room, TUNING + 2 * state.tuned_on), 1) / thin)
    # At a wall no step is short enough, so retries in vain may cost no more than first tries.
    retries = max(k for k in range(_RETRIES + 1) if FINER**k * state.failing <= 1)
    # For a whole turn at the usual step, or a stuck chain would take all the time.
    most_steps = math.ceil(min(2 * np.pi / np.median(state.steps), _LONGEST_PATH))
    known = state.last, state.steps, path_lengths(chains, length, rng)
    run = transitions(target, state.metric, *known, rng, 0, most_steps, retries, state.cores)
    return replace(
        state,
        last=run.positions[:, -1],
        steps=shared_steps(state.steps, run.acceptance.mean(axis=1)),
        gradients=state.gradients + run.gradients.sum(),
        pace=state.pace + (run.gradients.mean() - state.pace) * length / (length + state.tuned_on),
        failing=run.divergent.mean(),
        tuned_on=state.tuned_on + length,
        sampled=state.sampled + length,
    ), run


def _burnt_in(state: Ensemble) -> Ensemble:
    """Without the draws that may remember the start, or half of all: slow chains warm up longer."""
    chains, length = state.divergent.shape
    rows = np.c_[state.kept.points.reshape(chains * length, -1), state.kept.densities.ravel()]
    times = autocorrelation_times(rows, (length,) * chains)
    longest = float(np.nan_to_num(times, nan=length).max())
    state = replace(state, memory=longest * state.thin)
    drop = int(np.clip(_FORGOTTEN * longest - state.warm_up / 2 / state.thin, 0, length / 2))
    kept, divergent = state.kept[:, drop:], state.divergent[:, drop:]
    return replace(state, kept=kept, divergent=divergent, warm_up=state.warm_up + drop * state.thin)
