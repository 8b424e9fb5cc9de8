"""Estimate; stop if the goal is met; otherwise buy whatever gains most for its cost."""

from collections.abc import Callable
from dataclasses import replace

from zerovar.core.driver.goal import Halt
from zerovar.core.driver.state import Offer, Problem, State
from zerovar.core.driver.steps import (
    draws_variates,
    finer_cuts,
    fit_map,
    longer_chains,
    mend_map,
    more_points,
    search_modes,
)

STEPS: tuple[Callable[[Problem, State], Offer | None], ...] = (
    search_modes.offer,
    fit_map.offer,
    more_points.offer,
    mend_map.offer,
    finer_cuts.offer,
    draws_variates.offer,
    longer_chains.offer,
)
_STALLED = 32  # times the cost, which should gain as much and has not gained two


def drive(problem: Problem, state: State) -> tuple[State, Halt]:
    """From the first draws to the goal, or to the reason why it was not reached.

    An offer gains effective draws for the least precise number, and costs gradients. One that is
    due is taken whatever the precision. Only `max_seconds` looks at a clock, so without it the
    seed fixes the result on any number of cores.
    """
    goal = problem.goal
    looks: list[tuple[float, float]] = []
    try:
        while True:
            offers: list[Offer] = []
            for step in STEPS:
                offers += filter(None, [step(problem, state)])
                if offers and offers[-1].is_due:
                    break
            best = max(offers, key=lambda offer: offer.gain / offer.cost, default=None)
            if best is None or not best.is_due:
                if goal.ess is None or (least := state.least(problem)) >= goal.ess:
                    return state, Halt.REACHED
                if best is None:
                    return state, Halt.CHAINS
                if any(state.spent > _STALLED * spent and least < 2 * ess for spent, ess in looks):
                    return state, Halt.STALLED
                looks.append((state.spent + best.cost, least))
            state = replace(best.take(), spent=state.spent + best.cost)
    except TimeoutError:  # from a step that finds no time left
        return state, Halt.TIME
    except KeyboardInterrupt:
        if goal.ess is None and goal.max_seconds is None:
            raise
        return state, Halt.INTERRUPTED
