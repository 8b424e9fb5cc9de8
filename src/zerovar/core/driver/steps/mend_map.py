"""Refitting q to the heavy points that its own sample has found."""

from dataclasses import replace

import numpy as np

from zerovar.core.driver.state import MARGIN, Offer, Problem, State, with_weighing
from zerovar.core.driver.steps.fit_map import fitted
from zerovar.core.weighted.budget import fewest_points
from zerovar.core.weighted.rounds import DRAWS_PER_POINT, WORTHWHILE

_NEWS = 2  # times the burden that the last round showed
_REPEATED = 4  # times the odds, after each q that was not the last
_ROUNDS = 4  # the cost, in the last round's points: one more, its refit, its probes and a new index


def offer(problem: Problem, state: State) -> Offer | None:
    """It is a bet against more points, at even odds for the first q."""
    ess, weighing = problem.goal.ess, state.weighing
    if ess is None or weighing is None or weighing.merged or problem.rounds == 1:
        return None
    fit, heavy, count = (sample := weighing.sample).fit, sample.heavy, sample.points
    # Without hubs there are no corners: weights are then heavy in all directions alike.
    if heavy is None or not len(fit.fresh.hubs) or heavy.burden(count) < _NEWS * fit.burden:
        return None

    @np.errstate(all="ignore")
    def take() -> State:
        problem.goal.affordable(_ROUNDS * len(fit.at_fresh) * sample.pace, 1)
        used = with_weighing(state, replace(weighing, sample=replace(sample, heavy=None)))
        try:
            q = heavy.refitted(fit, count)
        except np.linalg.LinAlgError:
            return used
        return fitted(replace(problem, starts=[lambda *draws: q]), used, 1 / WORTHWHILE**2)

    points = max(MARGIN * ess * fit.burden / DRAWS_PER_POINT, fewest_points(sample.request.levels))
    points += _ROUNDS * len(fit.at_fresh)
    gain = (MARGIN * ess - state.least(problem)) / 2 / _REPEATED ** (len(state.weighings) - 1)
    return Offer(take, points * fit.point_cost, gain)
