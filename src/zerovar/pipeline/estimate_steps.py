"""Fitting on the pilots, and applying the coefficients to the production chains."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from zerovar.core.answers.pilot import Piloted, fit_with_model
from zerovar.core.arrays import Floats
from zerovar.core.audit.bound import bias_bound
from zerovar.core.cautions import Caution, Concern, gathered
from zerovar.core.driver import results
from zerovar.core.driver.algorithm import drive
from zerovar.core.driver.draws import Draws
from zerovar.core.driver.goal import Goal, Halt
from zerovar.core.driver.state import Problem, State
from zerovar.core.estimators.gradient import apply_fitted
from zerovar.core.estimators.quantiles import checked_levels, level_name
from zerovar.core.regression.method import Method, fit_pilot
from zerovar.core.regression.variates import Fitted
from zerovar.core.target import Model
from zerovar.core.uncertainty.autocorrelation import sokal_variance
from zerovar.core.weighted.pool import Request
from zerovar.files.nested import load_tree, save_tree
from zerovar.pipeline.job import Task
from zerovar.pipeline.model_steps import load_target
from zerovar.pipeline.scored import Scored
from zerovar.stan.scoring.evaluate import as_model
from zerovar.tables.replicate_tables import TRACE_DRAWS, TRACE_QUANTITIES, Applied, Replicate
from zerovar.transitions.joint import Joint, fit_joint

Fits = dict[str, Fitted | Piloted | Joint]


def fit_pilots(task: Task) -> None:
    pilots, estimators = load_tree(task.input("scores"), "scores"), task.settings["estimators"]
    model = _model(task, pilots[0]) if "auto" in estimators else None
    save_tree(task.outputs[0], "coefficients", [_fit(pilot, estimators, model) for pilot in pilots])


def apply_coefficients(task: Task) -> None:
    chains = load_tree(task.input("scores"), "scores")
    fits = load_tree(task.input("coefficients"), "coefficients")
    levels, goal = task.settings.get("quantiles"), Goal(task.settings.get("ess"))
    evaluates = levels is not None or any(isinstance(own.get("auto"), Piloted) for own in fits)
    model, replicates = _model(task, chains[0]) if evaluates else None, []
    for i, (chain, own) in enumerate(zip(chains, fits, strict=True)):
        piloted, state = own.get("auto"), None
        if isinstance(piloted, Piloted) or levels is not None:
            state = _driven(chain, piloted, model, checked_levels(levels or ()), goal)
        replicate = _apply(chain, own, state, goal, traced=i == 0)
        replicates.append(
            _with_summary(replicate, state) if levels is not None and state else replicate
        )
    save_tree(task.outputs[0], "estimates", replicates)


def _model(task: Task, chain: Scored) -> Model:
    return as_model(load_target(task).posterior, chain.names)


def _fit(pilot: Scored, estimators: Sequence[str], model: Model | None) -> Fits:
    fits: Fits = {
        name: fit_with_model(pilot.view(name), _method(name), model) for name in estimators
    }
    if pilot.recorded is None:
        return fits
    partner = "degree2" if "degree2" in fits else "degree1"
    polynomial = fits.get(partner)
    if not isinstance(polynomial, Fitted):
        fits[partner] = polynomial = fit_pilot(pilot.for_polynomials, _method(partner))
    alone, joint = (fit_joint(pilot.recorded, each) for each in (None, polynomial.variates))
    return {**fits, "v0": alone, f"{partner}+v0": joint}


def _driven(
    chain: Scored, fitted: object, model: Model | None, levels: Sequence[float], goal: Goal
) -> State:
    """With the pilot's q as it is."""
    problem = (fitted if isinstance(fitted, Piloted) else Piloted()).problem(model, goal)
    known = {"names": chain.coordinates, "divergences": chain.divergences}
    draws = Draws(chain.sample, Request(levels), scored=not chain.pinned, **known)  # type: ignore[arg-type]
    state, halt = drive(problem, State(draws))
    if halt is Halt.INTERRUPTED:
        raise KeyboardInterrupt
    return state


@np.errstate(all="ignore")
def _shortfall(chain: Scored, auto: Applied, state: State | None, ess: float) -> Caution | None:
    """A stored chain cannot go on, so only fresh points can bring it to `ess`."""
    if state is None:
        values = chain.sample.values
        reached = len(values) * values.var(axis=0) / auto.variance
    else:
        reached = state.effective(Problem(None))
    if not (least := np.fmin.reduce(reached, axis=None, initial=np.inf)) < ess:
        return None
    message = f"a number has {least:,.0f} effective draws, short of ess: raise draws"
    return Caution(Concern.FEW_DRAWS, message)


def _with_summary(replicate: Replicate, state: State) -> Replicate:
    values, names = state.numbers.value, map(level_name, state.draws.request.levels)
    summary = {"sd": values[:, 1], **dict(zip(names, np.sort(values[:, 2:]).T, strict=True))}
    warnings = gathered(*itertools.chain(*results.row_cautions(state)))
    return replace(replicate, summary=summary, summary_warnings=warnings)


def _method(estimator: str) -> Method:
    degree = estimator.removeprefix("degree")
    return Method("polynomial", int(degree)) if degree.isdigit() else Method(estimator)


def _apply(
    chain: Scored, fits: Fits, state: State | None, goal: Goal, *, traced: bool
) -> Replicate:
    def applied(reduced: Floats, warnings: Iterable[Caution]) -> Applied:
        bias = bias_bound(chain.sample, chain.sample.values - reduced)
        trace = reduced[: TRACE_DRAWS if traced else 0, :TRACE_QUANTITIES]
        return Applied(
            reduced.mean(axis=0),
            sokal_variance(reduced) + len(reduced) * bias**2,
            trace,
            gathered(*warnings),
        )

    estimators = {"plain": applied(chain.sample.values, chain.notes)}
    for name, fitted in fits.items():
        if isinstance(fitted, Joint):
            assert chain.recorded is not None
            estimators[name] = applied(fitted.reduced(chain.recorded), ())
        elif name == "auto" and chain.pinned:
            estimators[name] = estimators["plain"]
        else:
            if isinstance(fitted, Fitted):
                result = apply_fitted(chain.view(name), fitted)
            else:
                assert state is not None
                result = results.means(state)
            assert result.reduced is not None
            own = applied(result.reduced, itertools.chain(*result.cautions))
            # A weighted mean is no average along the chain, and brings its own error.
            weighed = np.isin(result.basis, results.WEIGHTED_LABELS)
            estimators[name] = replace(
                own,
                mean=np.where(weighed, result.mean, own.mean),
                variance=np.where(weighed, len(result.reduced) * result.mcse**2, own.variance),
            )
    if goal.ess is not None:
        short = _shortfall(chain, estimators["auto"], state, goal.ess)
        estimators["auto"] = replace(
            estimators["auto"], warnings=gathered(*estimators["auto"].warnings, short)
        )
    draws = chain.sample.draws
    region = np.array([draws.mean(axis=0), draws.var(axis=0)])
    return Replicate(chain.sampler, chain.names, estimators, region=region)
