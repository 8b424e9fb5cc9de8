"""Longer chains. They sharpen the plain numbers, and whatever part q leaves to the draws."""

from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.audit.repair import with_findings
from zerovar.core.driver.state import Offer, Problem, State, growth_offer
from zerovar.core.weighted.budget import POINT_GRADIENTS

_MOST_GROWTH = 4  # between looks: the chains may learn a better metric, and allow a better q


def offer(problem: Problem, state: State) -> Offer | None:
    """It is due if the goal is met by chains that have not mixed, and no q stands in for them."""
    draws, extension = state.draws, state.draws.extension
    if extension is None or problem.goal.ess is None or extension.most <= 1:
        return None
    if state.weighing and state.weighing.merged:  # a mixture has draws of its own
        return None
    size = draws.doubling_cost
    if state.least(problem) >= problem.goal.ess:
        if state.covered or draws.diagnosis.mixing is None:
            return None
        return Offer(lambda: _lengthened(problem, state, min(2, extension.most)), size)
    plain = draws.numbers(wanted := state.effective(problem).min(axis=1) < np.inf).ess
    outlook = draws.outlook(wanted, problem.goal.ess)
    own = state.weighing and state.weighing.numbers(draws)

    def added(factor: float) -> Floats:
        if not own:
            return outlook * factor - plain
        weighted = own.ess * (1 / (own.from_draws / factor + 1 - own.from_draws) - 1)
        return np.fmax(outlook * factor - plain, weighted)

    def take(factor: float) -> State:
        return _lengthened(problem, state, factor)

    # Each look summarises every draw again, and takes it back through any q.
    look = POINT_GRADIENTS * len(draws.sample.draws)
    size, look = size + look * bool(own), look * (1 + bool(own))
    return growth_offer(problem, state, added, take, size, min(_MOST_GROWTH, extension.most), look)


def _lengthened(problem: Problem, state: State, factor: float) -> State:
    before, extension = state.draws, state.draws.extension
    assert extension is not None
    affordable = problem.goal.affordable(extension.seconds, min(1 / 4, factor - 1))
    draws = extension.take(min(factor, 1 + affordable))
    if problem.model and before.audited and not draws.audited:
        sample = with_findings(problem.model.target, draws.sample, before.sample)
        draws = replace(draws, sample=sample, audited=True)
    weighings = tuple(each.with_draws(draws) for each in state.weighings)
    return replace(state, draws=draws, weighings=weighings, variates=None)
