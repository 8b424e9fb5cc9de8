"""The search for separate modes: before anything else, and again if longer chains come apart."""

from dataclasses import replace

from zerovar.core.driver.state import Offer, Problem, State
from zerovar.core.driver.steps.fit_map import obstacle, seed_of
from zerovar.core.modes.search import GRADIENTS, find_modes
from zerovar.core.target import Timed


def offer(problem: Problem, state: State) -> Offer | None:
    """It is always due, since no error shows a mode that is missing. A given q is left alone."""
    draws = state.draws
    if problem.model is None or problem.method.name != "auto" or problem.rounds == 1:
        return None
    if state.modes or draws.length <= 2 * state.searched_at or obstacle(draws):
        return None
    if state.searched_at and not draws.diagnosis.unmixed:
        return None
    return Offer(lambda: _searched(problem, state), GRADIENTS)


def _searched(problem: Problem, state: State) -> State:
    """A q from before knows of one mode only, so its points are dropped."""
    model, goal, draws = problem.model, problem.goal, state.draws
    assert model is not None
    target = model.target if goal.needs_points else Timed(model.target, goal.deadline)
    modes = find_modes(target, draws.sample, seed_of(draws.sample))
    if modes is None or (modes.too_many and not (modes.unvisited or draws.diagnosis.unmixed)):
        return replace(state, searched_at=draws.length)
    return State(draws, spent=state.spent, modes=modes, searched_at=draws.length)
