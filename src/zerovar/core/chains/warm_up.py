"""From dispersed starts to chains that lie in the posterior, with a metric and a step size."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zerovar.core.affine import Affine, diagonal
from zerovar.core.arrays import Floats, Ints
from zerovar.core.chains.adaptation import (
    Structure,
    fit_metrics,
    shared_steps,
    without_mass,
)
from zerovar.core.chains.climbing import climb
from zerovar.core.chains.correlated import Groups
from zerovar.core.chains.ensemble import (
    CHAINS,
    MOST_STEPS,
    Ensemble,
    joined,
    restarted,
    tuned,
)
from zerovar.core.chains.scales import find_scales
from zerovar.core.chains.transitions import Metric, Positions
from zerovar.core.target import Target

RADIUS, _ATTEMPTS = 2.0, 100  # Stan's, for a start
FIRST_STEP = 1 / 4
# Iterations, and their most steps. Short paths come first, since a poor metric would make long ones
# dear, and the scores improve it without any mixing.
_WINDOWS = (8, 8), (8, 16), (10, 16), (12, 32), (16, MOST_STEPS)
_LAST_WINDOW, _MOST_WINDOWS = (16, MOST_STEPS), 24  # repeated until the chains stop climbing
_FAR = 40  # in log density, for each coordinate: the posterior itself spans about one
_STILL_LEARNING = 2  # times the step size, from one window to the next


def stratified(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Uniform between -1 and 1, such that both ends of every coordinate get a point."""
    cells = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return 2 * (cells + rng.random(cells.shape)) / count - 1


def dispersed(target: Target, dimension: int, rng: np.random.Generator) -> Positions | None:
    """Uniform starts, as Stan's; None if the density is finite at none."""
    found: list[Positions] = []
    for _ in range(_ATTEMPTS):
        points = RADIUS * stratified(CHAINS, dimension, rng)
        tried = Positions(points, *target.gradients(points))
        found.append(tried[np.isfinite(tried.densities + tried.scores.sum(axis=1))])
        if len((starts := joined(found, 0)).densities) >= CHAINS:
            break
    count = len(starts.densities)
    return starts[np.arange(CHAINS) % count] if count else None


@np.errstate(all="ignore")
def warmed_up(
    target: Target,
    last: Positions,
    rng: np.random.Generator,
    metric: Metric | None = None,
    go_on: Callable[[float], bool] = lambda share: True,
    known: Structure | None = None,
    groups: tuple[Groups, ...] = (),
    first_step: float = FIRST_STEP,
    cores: int = 1,
) -> Ensemble:
    """From these starts. With a `metric` they are taken to lie near the posterior, and one window
    is enough if that shows them to lie in it.

    `go_on` is told the share that is done, and may end the warm-up. Scales are sought among the
    `known` bounded coordinates, besides those of the `groups`.
    """
    windows = [*_WINDOWS[-1 if metric else 0 :], *[_LAST_WINDOW] * _MOST_WINDOWS]
    least = len(windows) - _MOST_WINDOWS
    slopes = np.median(np.abs(last.scores), axis=0)
    level = np.median(last.densities) if metric else -np.inf
    metric = metric or Metric(diagonal(last.points.mean(axis=0), 1 / np.sqrt(1 + slopes)))
    nothing = np.zeros((len(last.points), 0))
    steps, kept = np.full(len(nothing), first_step), last[:, None][:, :0]
    state = Ensemble(last, metric, steps, kept, nothing, known=known or Structure(), cores=cores)
    number, bounded, climbed = 1, state.known.bounded, False
    for _ in windows:
        length, most_steps = windows[number - 1]
        step = np.median(state.steps)
        state, run = tuned(target, state, length, rng, most_steps)
        window = run.positions[:, length // 4 :]
        # Slow starters climb too, once. Restarted from the few others, all might share a poor mode.
        latest = run.positions.densities[:, -1]
        behind = 0 if climbed or number > 1 else latest.max() - np.quantile(latest, 1 / 4)
        rising = np.median(np.ptp(run.positions.densities, axis=1))
        if max(rising, behind) > _FAR * window.points.shape[2]:
            climbed = True
            plain = fit_metrics(target, window, Structure(), correlated=False)[0]
            state = _nearer(target, state, plain.affine, bounded)
            if go_on(0):
                continue
        # At first one chain may lead. Later that could draw them all down a funnel's neck.
        heights, leaders = run.heights[:, length // 4 :].mean(axis=1), len(state.steps) // 2
        lost = without_mass(window, heights, state.metric, 1 if number < least else leaders)
        before, level = level, np.median(window.densities)
        spread = np.median(window.densities.std(axis=1))
        early = least - number > 2
        window = window[~lost | early]
        if number in (least - 2, least):
            rows = window.points.reshape(-1, window.points.shape[2])
            scales = find_scales(target, rows, bounded, groups, rng)
            state = replace(state, known=replace(state.known, scales=scales))
        metrics = fit_metrics(target, window, state.known, correlated=not early)
        state = replace(state, metric=metrics[0])
        if not early:  # any sooner, and a slow start would hide a mode
            state = restarted(state, lost, rng)
        settled = number >= least and not lost.any() and abs(level - before) < spread
        settled &= np.median(state.steps) < _STILL_LEARNING * step
        if not go_on(min(number / least, 0.99)) or settled:
            break
        number += 1
    return replace(state, steps=shared_steps(state.steps), learnt_from=window.points.shape[1])


def _nearer(target: Target, state: Ensemble, metric: Affine, bounded: Ints) -> Ensemble:
    """Far down a slope, a transition gains little. A climb stops well short of the top, which in
    a funnel is no place to start from. The scales wait at first, or one would grow until its
    effects had taken an intercept's place.
    """
    enough = _FAR / 4 * len(metric.centre)
    points = state.last.points
    for held, gain in ((bounded, 1.0 if len(bounded) else enough), (None, enough)):
        points = climb(target, points, metric.scales, least_gain=gain, held=held)[0]
    last = Positions(points, *target.gradients(points))
    scales = np.minimum(metric.scales, 1 / np.median(np.abs(last.scores), axis=0))
    metric = diagonal(np.median(points, axis=0), scales)
    return replace(state, last=last, metric=Metric(metric), steps=np.full(len(points), FIRST_STEP))
