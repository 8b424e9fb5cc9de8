"""Variates on the draws alone, for the means and sds that fresh points do not settle."""

import time
from dataclasses import replace

import numpy as np

from zerovar.core.driver.state import Offer, Problem, State
from zerovar.core.estimators.spreads import automatic_moments, named_moments


def offer(problem: Problem, state: State) -> Offer | None:
    """They do nothing for quantiles, so a goal is better served by chains that can go on."""
    draws, method = state.draws, problem.method
    asked = method.name != "auto" or bool(method.trials)
    if state.variates is not None or (draws.extension and problem.goal.ess and not asked):
        return None
    open_ = ~draws.broken & draws.scored
    if state.weighing and state.covered and not asked:
        open_[[*state.weighing.columns, *draws.request.derived]] = False
    if not (asked or open_.any()):
        return None
    return Offer(lambda: _regressed(problem, state, open_), len(draws.sample.draws))


def _regressed(problem: Problem, state: State, columns: np.ndarray) -> State:
    draws, model, method = state.draws, problem.model, problem.method
    if method.name == "auto" and time.monotonic() > problem.goal.deadline:
        raise TimeoutError
    if model is not None:
        model.workers.report("Fitting control variates", 0, 1)
        draws = draws.after_audit(model.target)
    if method.name != "auto":
        return replace(state, draws=draws, variates=named_moments(draws.sample, method))
    return replace(state, draws=draws, variates=automatic_moments(draws.diagnosis, method, columns))
