"""New edges for a quantile whose error more points cannot lower, as its cell is too wide."""

from dataclasses import replace

import numpy as np

from zerovar.core.driver.state import Offer, Problem, State


def offer(problem: Problem, state: State) -> Offer | None:
    """The same q starts another sample. The earlier one still serves every other number."""
    if problem.goal.ess is None or (weighing := state.weighing) is None:
        return None
    sample, coarse = weighing.sample, weighing.coarse(state.draws)
    gain = min(state.least(problem, np.where(coarse, np.inf, 0)), problem.goal.ess)
    gain -= state.least(problem)
    if gain <= 0:
        return None
    count = max(sample.points, 2 * sample.cut_from)

    def take() -> State:
        problem.goal.affordable(2 * count * sample.pace, 1)
        finer = replace(weighing, sample=sample.recut(count).grown(count))
        return replace(state, weighings=(*state.weighings, finer))

    return Offer(take, 2 * count * sample.fit.point_cost, gain)
