"""Which q to weigh with: the first kind that fits fairly, or a dearer one where that pays."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from zerovar.core.approximation.starts import Start
from zerovar.core.arrays import Floats
from zerovar.core.sample import Sample
from zerovar.core.target import Model
from zerovar.core.weighted.budget import FAIR_EFFICIENCY, POINT_GRADIENTS, draw_cost
from zerovar.core.weighted.rounds import (
    LEAST_BURDEN,
    ROUNDS,
    TAIL,
    Candidate,
    Round,
    best_round,
    candidate,
)

_CEILING = 256  # about that of a sample which has grown, as one with heavy weights must
_PROMISING = FAIR_EFFICIENCY**0.5  # fair even if the rounds mend nothing


@np.errstate(all="ignore")
def chosen_round(
    model: Model,
    starts: Sequence[Start],
    sample: Sample,
    densities: Floats,
    points: int,
    seed: int,
    rounds: int = ROUNDS,
    rival: float = np.inf,
    ess: float = np.inf,
) -> Round | None:
    """The best of `best_round` from these starts. With one round, a start is taken as it is."""
    target, found = model.target, None
    maps = (start(model, sample, densities, seed) for start in starts)
    for trial in _promising_first(candidate(target, q, sample, densities) for q in maps if q):
        latest = best_round(target, trial, points, seed, rounds, rival, ess)
        found = max(filter(None, (found, latest)), key=lambda e: e.efficiency, default=None)
        if found and found.efficiency >= FAIR_EFFICIENCY:
            break
        if found:  # the next kind must beat this one too
            rival = min(rival, draw_cost(found.efficiency))
    if found is None or rounds == 1 or (dearer := found.approximation.refined()) is None:
        return found
    if sample.dropped()[dearer.layout.rest].any():  # it trusts the scores, unlike the audit
        return found
    allowed = _burden_of_draws(found) / (1 + dearer.gradients(target)[1] / POINT_GRADIENTS)
    if allowed > LEAST_BURDEN and allowed > _burden_of_draws(
        replace(found, at_draws=dearer.log_ratios(target, found.draws))
    ):
        trial = candidate(target, dearer, sample, densities)
        return best_round(target, trial, points, seed, ess=ess) or found
    return found


def _promising_first(trials: Iterable[Candidate]) -> Iterator[Candidate]:
    """One that promises a fair efficiency need not wait for the others to be fitted."""
    waiting = []
    for trial in trials:
        if trial.promise >= _PROMISING:
            yield trial
        else:
            waiting.append(trial)
    yield from sorted(waiting, key=lambda trial: -trial.promise)


def _burden_of_draws(fit: Round) -> float:
    """As `rounds.burden`, for a q that has no points of its own yet."""
    logs = np.sort(np.minimum(fit.at_draws - fit.bridge.log_evidence, np.log(_CEILING)))
    return float(np.exp(logs[-int(np.ceil(TAIL * len(logs))) :]).mean())
