"""What a pilot leaves for the production chains, where there may be a model to evaluate."""

from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.approximation.transport import TransportMap
from zerovar.core.driver.algorithm import drive
from zerovar.core.driver.draws import Draws
from zerovar.core.driver.goal import Goal
from zerovar.core.driver.results import means
from zerovar.core.driver.state import Problem, State
from zerovar.core.driver.steps import search_modes
from zerovar.core.driver.steps.fit_map import fit_round, obstacle
from zerovar.core.driver.weighing import MAX_DRAWS_SHARE
from zerovar.core.estimators.gradient import apply_fitted, require_moving
from zerovar.core.estimators.result import Estimate
from zerovar.core.regression.method import Method, fit_pilot
from zerovar.core.regression.variates import Fitted
from zerovar.core.sample import Sample
from zerovar.core.target import Model


@dataclass(frozen=True)
class Piloted:
    """For `auto` with a model. Without an approximation, each chain fits its own."""

    approximation: TransportMap | None = None
    degree: int | None = None

    def problem(self, model: Model | None, goal: Goal | None = None) -> Problem:
        """In which the approximation is used as it is."""
        problem = Problem(model, goal or Goal(), Method(degree=self.degree))
        return (
            replace(problem, starts=[lambda *_: self.approximation], rounds=1)
            if self.approximation
            else problem
        )


def fit_with_model(pilot: Sample, method: Method, model: Model | None) -> Fitted | Piloted:
    """Where q is poor, the pilot gives coefficients for variates on the draws instead."""
    if model is None or method.name != "auto" or method.trials:
        return fit_pilot(pilot, method)
    if obstacle(Draws(pilot)):
        return Piloted(None, method.degree)
    search = search_modes.offer(Problem(model), State(Draws(pilot)))
    if search and search.take().modes:  # a mixture is pooled with draws in each mode, made for it
        return Piloted(None, method.degree)
    bare, densities = model.only(np.arange(0)), model.target.gradients(pilot.draws)[0]
    best = fit_round(Problem(model), bare, replace(pilot, values=pilot.values[:, :0]), densities)
    if best is None or best.shares.mean() > MAX_DRAWS_SHARE:
        return fit_pilot(pilot, method)
    return Piloted(best.approximation, method.degree)


def apply_with_model(
    sample: Sample,
    fitted: Fitted | Piloted,
    model: Model | None,
) -> Estimate:
    """On draws that are independent of the pilot's."""
    if isinstance(fitted, Fitted):
        return apply_fitted(sample, fitted)
    require_moving(sample)
    return means(drive(fitted.problem(model), State(Draws(sample)))[0])
