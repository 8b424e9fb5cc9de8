"""More fresh points from the latest q."""

import math
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.driver.state import Offer, Problem, State, growth_offer, with_weighing
from zerovar.core.weighted.budget import FEWEST_POINTS, SMALL_SAMPLE

_MOST_GROWTH = 2  # between looks: quasi-random points often gain faster than their number
_LONGEST_STRETCH = 2**18  # points, which is the most that an interruption loses
_FORESIGHT = 8  # a plan for more would leave the first points' weights with no ceiling
_FUTILE = 3 / 4  # of a variance, from the chains: no number of points would then halve the error


def offer(problem: Problem, state: State) -> Offer | None:
    if not state.weighings:
        return None
    goal, weighing = problem.goal, state.weighings[-1]
    points, price = weighing.sample.points, weighing.sample.fit.point_cost
    if goal.ess is None or not points:
        if points >= weighing.planned:
            return None
        # The first quarter gives the rest better variates for their quantiles.
        first = np.clip(
            goal.ess or weighing.planned / 4,
            FEWEST_POINTS,
            math.inf if goal.ess is None else SMALL_SAMPLE,
        )
        first = FEWEST_POINTS if goal.max_seconds else first  # the pace is not known yet
        wanted = weighing.planned if points else first
        return Offer(lambda: _grown(problem, state, wanted), (wanted - points) * price)
    if state.weighing is None:
        return None
    own, effective = weighing.numbers(state.draws), state.effective(problem)
    worst = np.unravel_index(effective.argmin(), effective.shape)
    if not own.has[worst[0]] or (own.from_draws[worst] > _FUTILE and not state.draws.extension):
        return None

    own = replace(own, ess=np.where(weighing.coarse(state.draws), 0, own.ess))

    def added(factor: float) -> Floats:
        # More points raise the ceiling on their weights, and so take a part over from the draws.
        return own.ess * (
            1 / (own.from_draws / np.sqrt(factor) + (1 - own.from_draws) / factor) - 1
        )

    def take(factor: float) -> State:
        return _grown(problem, state, points * factor)

    most = min(_MOST_GROWTH, 1 + _LONGEST_STRETCH / points)
    return growth_offer(problem, state, added, take, points * price, most)


def _grown(problem: Problem, state: State, wanted: float) -> State:
    weighing, goal = state.weighings[-1], problem.goal
    points = (sample := weighing.sample).points
    if points:
        affordable = goal.affordable(sample.pace, min(points / 4, wanted - points))
        wanted = min(wanted, points + min(affordable, _LONGEST_STRETCH))
    planned = min(weighing.planned, _FORESIGHT * wanted)
    grown = sample.grown(math.ceil(wanted), int(max(planned, 0 if goal.ess else weighing.planned)))
    return with_weighing(state, replace(weighing, sample=grown))
