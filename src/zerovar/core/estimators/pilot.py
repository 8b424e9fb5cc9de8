"""Coefficients from a pilot, for `auto` with a model to evaluate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints, require_draws
from zerovar.core.audit.bound import heed_audit
from zerovar.core.audit.repair import repaired_target
from zerovar.core.conditional.estimator import ConditionalFit
from zerovar.core.conditional.evaluation import MIN_EFFICIENCY, evaluate
from zerovar.core.estimators.automatic import Automatic
from zerovar.core.estimators.checks import (
    assembled,
    guarded,
    misses_a_region,
    mixing_note,
    score_warning,
)
from zerovar.core.estimators.gradient import apply_fitted
from zerovar.core.estimators.result import Estimate, rescaled
from zerovar.core.regression.method import Method, fit_pilot
from zerovar.core.regression.variates import Fitted
from zerovar.core.sample import Sample
from zerovar.core.target import Model
from zerovar.core.uncertainty.risk import mean_variance
from zerovar.core.uncertainty.zero_mean import suspect_coordinates
from zerovar.core.widening import WidenedFit


@dataclass(frozen=True)
class Part:
    fit: Fitted | WidenedFit | ConditionalFit
    columns: Ints  # the quantities that it was fitted for
    won: Bools  # (column,): those on which it beat every earlier part


@dataclass(frozen=True)
class Combined:
    parts: tuple[Part, ...]
    scales: Floats  # (quantity,): the units that they were fitted in


def fit_with_model(
    pilot: Sample, method: Method, model: Model | None, divergences: int = 0
) -> Fitted | Combined:
    if model is None or method.name != "auto":
        return fit_pilot(pilot, method)
    automatic = Automatic(pilot, method, model, divergences=divergences)
    every = np.arange(pilot.values.shape[1])
    offers = list(automatic.offers(every, automatic.sample))
    parts, taken = [], np.zeros(len(every), dtype=bool)
    for offer, won in reversed(offers):
        if (won := won & ~taken[offer.columns]).any():
            parts.append(Part(offer.refit(), offer.columns, won))
            taken[offer.columns[won]] = True
    return Combined(tuple(parts), automatic.scales)


def apply_with_model(
    sample: Sample,
    fitted: Fitted | Combined,
    model: Model | None,
    names: Sequence[str] = (),
    divergences: int = 0,
) -> Estimate:
    """On draws that are independent of the pilot's."""
    if isinstance(fitted, Fitted):
        return apply_fitted(sample, fitted)
    assert model is not None
    require_draws(sample.lengths)
    model = replace(model, target=repaired_target(model.target, sample))
    sample = replace(sample, values=sample.values / fitted.scales)
    suspect, (mixing, unmixed) = suspect_coordinates(sample), mixing_note(sample)
    correction, variance = np.zeros_like(sample.values), mean_variance(sample, sample.values)
    labels = np.full(len(variance), "none", dtype=object)
    widened = np.zeros(len(variance), dtype=bool)
    funnel = misses_a_region(sample, divergences)
    for part in fitted.parts:
        if funnel and isinstance(part.fit, Fitted):
            continue
        own = replace(sample, values=sample.values[:, part.columns])
        only = model.only(part.columns, fitted.scales[part.columns])
        if (found := _applied(own, part.fit, only, suspect, unmixed or funnel)) is not None:
            reduced, own_variance, own_labels = found
            columns = part.columns[part.won]
            correction[:, columns] = (own.values - reduced)[:, part.won]
            variance[columns] = own_variance[part.won]
            labels[columns] = np.array(own_labels, dtype=object)[part.won]
            widened[columns] = not isinstance(part.fit, Fitted)
    result = assembled(
        sample, correction, variance, labels.tolist(), score_warning(sample, suspect, names)
    )
    result = guarded(sample, result, mixing, False, widened)
    return rescaled(heed_audit(sample, result), fitted.scales)


def _applied(
    sample: Sample,
    fit: Fitted | WidenedFit | ConditionalFit,
    model: Model,
    suspect: Bools,
    unmixed: bool,
) -> tuple[Floats, Floats, tuple[str, ...]] | None:
    """The reduced values, their variance and labels; None where these draws forbid the fit."""
    if isinstance(fit, ConditionalFit):
        if sample.dropped().any():
            return None
        evaluated = evaluate(fit.plan, model.target, sample, model.workers)
        if (unmixed or suspect.any()) and not evaluated.fills_gaps():
            return None
        return fit.applied(evaluated) if evaluated.efficiency() > MIN_EFFICIENCY else None
    if isinstance(fit, WidenedFit):
        unsafe = (suspect | sample.dropped())[fit.coordinates].any()
        return None if unmixed or unsafe else fit.applied(model, sample)
    if sample.constrained is None:
        sample = replace(sample, constrained=model.parametrise(sample.draws))
    result = apply_fitted(replace(sample, mismatch=0.0), fit)
    assert result.reduced is not None
    return result.reduced, result.mcse**2, result.basis
