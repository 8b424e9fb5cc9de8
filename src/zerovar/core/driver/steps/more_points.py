"""More fresh points from the latest q."""

import math
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.cautions import Concern, concerns
from zerovar.core.driver.state import Offer, Problem, State, growth_offer, with_weighing
from zerovar.core.weighted.budget import FEWEST_POINTS, SMALL_SAMPLE, fewest_points

_FIRST = 0.4  # points for each effective draw: on half of the zoo's models they are enough
_MOST_GROWTH = 2  # between looks: quasi-random points often gain faster than their number
_LONGEST_STRETCH = 2**18  # points, which is the most that an interruption loses
_FORESIGHT = 8  # a plan for more would leave the first points' weights with no ceiling
_FUTILE = 3 / 4  # of a variance, from the chains: no number of points would then halve the error


def offer(problem: Problem, state: State) -> Offer | None:
    if not state.weighings:
        return None
    goal, weighing = problem.goal, state.weighings[-1]
    points, price = weighing.sample.points, weighing.sample.fit.point_cost
    if points < (wanted := _due(problem, state)):
        # The pace is not known yet, and the first points have no limit in time.
        wanted = FEWEST_POINTS if goal.max_seconds and not points else wanted
        return Offer(lambda: _grown(problem, state, wanted), (wanted - points) * price)
    if goal.ess is None or state.weighing is None:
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


def _due(problem: Problem, state: State) -> float:
    """The points that are needed whatever the precision."""
    weighing, ess = state.weighings[-1], problem.goal.ess
    if ess is None:  # the first quarter gives the rest better variates for their quantiles
        quarter = max(weighing.planned / 4, FEWEST_POINTS)
        return weighing.planned if weighing.sample.points else quarter
    fewest = fewest_points(state.draws.request.levels)
    if not weighing.sample.points:
        return float(np.clip(_FIRST * ess, FEWEST_POINTS, SMALL_SAMPLE))
    if not state.covered:
        return 0
    if state.least(problem) < ess:  # the goal's own points may settle any doubt
        return fewest
    # Few points cannot tell a long tail from one without a variance.
    doubts = any(Concern.NO_MOMENT in concerns(own) for own in weighing.sample.readout.cautions)
    return max(fewest, SMALL_SAMPLE * doubts)


def _grown(problem: Problem, state: State, wanted: float) -> State:
    weighing, goal = state.weighings[-1], problem.goal
    points = (sample := weighing.sample).points
    if points:
        affordable = goal.affordable(sample.pace, min(points / 4, wanted - points))
        wanted = min(wanted, points + min(affordable, _LONGEST_STRETCH))
    planned = min(weighing.planned, _FORESIGHT * wanted)
    grown = sample.grown(math.ceil(wanted), int(max(planned, 0 if goal.ess else weighing.planned)))
    return with_weighing(state, replace(weighing, sample=grown))
