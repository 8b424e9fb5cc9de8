"""Fitting on the pilots, and applying the coefficients to the production chains."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from zerovar.core.approximation.hub_law import HubLaw, HubStep
from zerovar.core.approximation.laplace import Split
from zerovar.core.approximation.proposal import Approximation
from zerovar.core.approximation.sparsity import Forest
from zerovar.core.approximation.surrogate import Scaling, Surrogate
from zerovar.core.approximation.warp import Warp
from zerovar.core.arrays import Floats
from zerovar.core.audit.bound import bias_bound
from zerovar.core.basis.fields import Fields
from zerovar.core.basis.kernel import SteinKernel
from zerovar.core.basis.local import LocalFields
from zerovar.core.basis.pairs import Pairs
from zerovar.core.basis.polynomial import Polynomial
from zerovar.core.basis.whitening import Whitening
from zerovar.core.cautions import Caution, gathered
from zerovar.core.estimators.automatic import WEIGHTED_LABELS, Automatic
from zerovar.core.estimators.gradient import apply_fitted
from zerovar.core.estimators.pilot import Piloted, fit_with_model
from zerovar.core.estimators.quantiles import checked_levels, estimate_quantiles, level_name
from zerovar.core.estimators.spreads import automatic_moments
from zerovar.core.estimators.weighing import Effort
from zerovar.core.regression.method import Method, fit_pilot
from zerovar.core.regression.screening import Local
from zerovar.core.regression.variates import Blend, Fitted, Linear
from zerovar.core.sample import Constrained, Sample
from zerovar.core.target import Model
from zerovar.core.uncertainty.autocorrelation import sokal_variance
from zerovar.core.weighted.pool import Request
from zerovar.files.nested import load_tree, save_tree
from zerovar.pipeline.job import Task
from zerovar.pipeline.model_steps import load_target
from zerovar.pipeline.retired import RETIRED_CLASSES
from zerovar.pipeline.scored import Scored
from zerovar.stan.scoring.evaluate import as_model
from zerovar.tables.replicate_tables import TRACE_DRAWS, TRACE_QUANTITIES, Applied, Replicate
from zerovar.transitions.joint import Joint, RecordedSample, fit_joint

SCORE_CLASSES = (Scored, Sample, Constrained, RecordedSample, Caution)
COEFFICIENT_CLASSES = (
    Fitted, Joint, Blend, Linear, Local, Polynomial, Fields, Pairs, LocalFields, SteinKernel,
    Whitening, Piloted, Approximation, HubLaw, HubStep, Surrogate, Split, Forest, Scaling, Warp,
    *RETIRED_CLASSES,
)  # fmt: skip


Fits = dict[str, Fitted | Piloted | Joint]


def fit_pilots(task: Task) -> None:
    pilots, estimators = (
        load_tree(task.input("scores"), "scores", SCORE_CLASSES),
        task.settings["estimators"],
    )
    model = _model(task, pilots[0]) if "auto" in estimators else None
    save_tree(task.outputs[0], "coefficients", [_fit(pilot, estimators, model) for pilot in pilots])


def apply_coefficients(task: Task) -> None:
    chains = load_tree(task.input("scores"), "scores", SCORE_CLASSES)
    fits = load_tree(task.input("coefficients"), "coefficients", COEFFICIENT_CLASSES)
    levels = task.settings.get("quantiles")
    evaluates = levels is not None or any(isinstance(own.get("auto"), Piloted) for own in fits)
    model, replicates = _model(task, chains[0]) if evaluates else None, []
    for i, (chain, own) in enumerate(zip(chains, fits, strict=True)):
        piloted, automatic = own.get("auto"), None
        if isinstance(piloted, Piloted) or levels is not None:
            automatic = _automatic(chain, piloted, model, checked_levels(levels or ()))
        replicate = _apply(chain, own, automatic, traced=i == 0)
        replicates.append(
            replicate if levels is None else _with_summary(replicate, chain, automatic)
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


def _automatic(
    chain: Scored, fitted: object, model: Model | None, levels: Sequence[float]
) -> Automatic:
    return Automatic(
        chain.sample,
        Method(),
        model,
        chain.coordinates,
        divergences=chain.divergences,
        use_variates=not chain.pinned,
        request=Request(levels),
        effort=Effort(approximation=fitted.approximation if isinstance(fitted, Piloted) else None),
    )


def _with_summary(replicate: Replicate, chain: Scored, automatic: Automatic | None) -> Replicate:
    assert automatic is not None
    levels, moments = automatic.request.levels, automatic_moments(chain.sample, automatic)
    points = estimate_quantiles(chain.sample, levels, automatic)[0]
    summary = {"sd": moments.sd, **dict(zip(map(level_name, levels), points, strict=True))}
    return replace(
        replicate, summary=summary, summary_warnings=gathered(*itertools.chain(*moments.cautions))
    )


def _method(estimator: str) -> Method:
    degree = estimator.removeprefix("degree")
    return Method("polynomial", int(degree)) if degree.isdigit() else Method(estimator)


def _apply(chain: Scored, fits: Fits, automatic: Automatic | None, *, traced: bool) -> Replicate:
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
                assert automatic is not None
                result = automatic.estimate()
            assert result.reduced is not None
            own = applied(result.reduced, itertools.chain(*result.cautions))
            # A weighted mean is no average along the chain, and brings its own error.
            weighed = np.isin(result.basis, WEIGHTED_LABELS)
            variance = np.where(weighed, len(result.reduced) * result.mcse**2, own.variance)
            estimators[name] = replace(own, variance=variance)
    draws = chain.sample.draws
    region = np.array([draws.mean(axis=0), draws.var(axis=0)])
    return Replicate(chain.sampler, chain.names, estimators, region=region)
