"""New edges for a quantile whose error more points cannot lower, as its cell is too wide."""

import time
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

    def take() -> State:
        if time.monotonic() + 2 * sample.points * sample.pace > problem.goal.deadline:
            raise TimeoutError
        finer = replace(weighing, sample=sample.recut().grown(sample.points))
        return replace(state, weighings=(*state.weighings, finer))

    return Offer(take, 2 * sample.points * sample.fit.point_cost, gain)
