"""Fitting on the pilots, and applying the coefficients to the production chains."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.audit.bound import bias_bound
from zerovar.core.basis.fields import Fields
from zerovar.core.basis.hubs import Pairs
from zerovar.core.basis.kernel import SteinKernel
from zerovar.core.basis.local import LocalFields
from zerovar.core.basis.polynomial import Polynomial
from zerovar.core.basis.radial import Radial
from zerovar.core.basis.whitening import Whitening
from zerovar.core.conditional.conditioning import Conditioning
from zerovar.core.conditional.estimator import ConditionalFit
from zerovar.core.conditional.plan import Plan
from zerovar.core.conditional.proposal import Proposal
from zerovar.core.conditional.shared import Shared
from zerovar.core.conditional.sparsity import Tree
from zerovar.core.estimators.automatic import Automatic
from zerovar.core.estimators.moments import automatic_moments
from zerovar.core.estimators.pilot import Combined, Part, apply_with_model, fit_with_model
from zerovar.core.estimators.quantiles import checked_levels, estimate_quantiles, level_name
from zerovar.core.regression.joint import Joint, fit_joint
from zerovar.core.regression.method import Method, fit_pilot
from zerovar.core.regression.partial import Coefficients
from zerovar.core.regression.screening import Local
from zerovar.core.regression.variates import Blend, Fitted, Linear
from zerovar.core.sample import Constrained, RecordedSample, Sample
from zerovar.core.target import Model
from zerovar.core.uncertainty.autocorrelation import sokal_variance
from zerovar.core.widening import WidenedFit
from zerovar.files.tree import load_tree, save_tree
from zerovar.pipeline.job import Task
from zerovar.pipeline.model_steps import load_target
from zerovar.pipeline.scored import Scored
from zerovar.stan.scoring.evaluate import as_model
from zerovar.tables.replicates import TRACE_DRAWS, TRACE_QUANTITIES, Applied, Replicate

SCORE_CLASSES = (Scored, Sample, Constrained, RecordedSample)
COEFFICIENT_CLASSES = (
    Fitted, Joint, Blend, Linear, Local, Polynomial, Fields, Pairs, LocalFields, SteinKernel,
    Whitening, Combined, Part, WidenedFit, ConditionalFit, Plan, Conditioning, Tree, Proposal,
    Shared, Radial, Coefficients,
)  # fmt: skip


Fits = dict[str, Fitted | Combined | Joint]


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
    evaluates = levels is not None or isinstance(fits[0].get("auto"), Combined)
    model, replicates = _model(task, chains[0]) if evaluates else None, []
    for i, (chain, own) in enumerate(zip(chains, fits, strict=True)):
        replicate = _apply(chain, own, model, traced=i == 0)
        if levels is not None:
            summary, warnings = _summary(chain, model, checked_levels(levels))
            replicate = replace(replicate, summary=summary, summary_warnings=warnings)
        replicates.append(replicate)
    save_tree(task.outputs[0], "estimates", replicates)


def _model(task: Task, chain: Scored) -> Model:
    return as_model(load_target(task).posterior, chain.names)


def _fit(pilot: Scored, estimators: Sequence[str], model: Model | None) -> Fits:
    fits: Fits = {
        name: fit_with_model(pilot.view(name), _method(name), model, pilot.divergences)
        for name in estimators
    }
    if pilot.recorded is None:
        return fits
    partner = "degree2" if "degree2" in fits else "degree1"
    polynomial = fits.get(partner)
    if not isinstance(polynomial, Fitted):
        fits[partner] = polynomial = fit_pilot(pilot.for_polynomials, _method(partner))
    alone, joint = (fit_joint(pilot.recorded, each) for each in (None, polynomial.variates))
    return {**fits, "v0": alone, f"{partner}+v0": joint}


def _summary(
    chain: Scored, model: Model | None, levels: Sequence[float]
) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """A quantile's variates depend on its value, so each chain's own folds fit them."""
    automatic = Automatic(
        chain.sample,
        Method(),
        model,
        chain.coordinates,
        divergences=chain.divergences,
        use_variates=not chain.pinned,
    )
    points = estimate_quantiles(chain.sample, levels, automatic)[0]
    moments = automatic_moments(chain.sample, automatic)
    quantiles = dict(zip(map(level_name, levels), points, strict=True))
    return {"sd": moments.sd, **quantiles}, tuple(dict.fromkeys(moments.warning))


def _method(estimator: str) -> Method:
    degree = estimator.removeprefix("degree")
    return Method("polynomial", int(degree)) if degree.isdigit() else Method(estimator)


def _apply(chain: Scored, fits: Fits, model: Model | None, *, traced: bool) -> Replicate:
    def applied(reduced: Floats, warnings: Sequence[str]) -> Applied:
        bias = bias_bound(chain.sample, chain.sample.values - reduced)
        trace = reduced[: TRACE_DRAWS if traced else 0, :TRACE_QUANTITIES]
        return Applied(
            reduced.mean(axis=0),
            sokal_variance(reduced) + len(reduced) * bias**2,
            trace,
            tuple(warnings),
        )

    estimators = {"plain": applied(chain.sample.values, chain.notes)}
    for name, fitted in fits.items():
        if isinstance(fitted, Joint):
            assert chain.recorded is not None
            estimators[name] = applied(fitted.reduced(chain.recorded), ())
        elif name == "auto" and chain.pinned:
            estimators[name] = estimators["plain"]
        else:
            view = chain.view(name)
            result = apply_with_model(view, fitted, model, chain.coordinates, chain.divergences)
            assert result.reduced is not None
            estimators[name] = applied(result.reduced, np.unique(result.warning).tolist())
    draws = chain.sample.draws
    region = np.array([draws.mean(axis=0), draws.var(axis=0)])
    return Replicate(chain.sampler, chain.names, estimators, region=region)
