"""Means and standard errors from scored draws, by any of the gradient-based methods."""

from zerovar.core.arrays import Floats, require_draws
from zerovar.core.basis.basis import designs
from zerovar.core.basis.polynomial import Polynomial
from zerovar.core.basis.trial import TrialBasis
from zerovar.core.estimators.automatic import automatic_means, blocks
from zerovar.core.estimators.checks import (
    assembled,
    guarded,
    heed_audit,
    in_range,
    plain_estimate,
    score_warning,
    variate_warning,
)
from zerovar.core.estimators.diagnosis import Diagnosis
from zerovar.core.estimators.result import Estimate, concatenate, rescaled
from zerovar.core.regression.folds import make_folds, smallest_training_size
from zerovar.core.regression.method import Method
from zerovar.core.regression.ridge import Design
from zerovar.core.regression.variates import Blend, Fitted, Linear, held_out_variance
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.risk import honest_variance, with_tails
from zerovar.core.uncertainty.zero_mean import biased_variates, suspect_coordinates
from zerovar.errors import ZerovarError, require_choice

SPLITS = ("cross", "none")


def estimate_sample(sample: Sample, method: Method, split: str = "cross") -> Estimate:
    """From the draws alone."""
    require_moving(sample)
    if require_split(method, split).name == "auto":
        diagnosis = Diagnosis(sample)
        return concatenate(
            [automatic_means(diagnosis, method, own, True) for own in blocks(sample)]
        )
    sample, scales = in_range(sample)
    if len(kept := method.audited_coordinates(sample)):
        result = (_kernel if method.is_kernel else _polynomial)(sample.along(kept), method, split)
    else:
        result = plain_estimate(sample)
    return rescaled(heed_audit(sample, result), scales)


def require_split(method: Method, split: str) -> Method:
    require_choice("split", split, SPLITS)
    if method.name == "auto" and split == "none":
        raise ZerovarError(
            "method 'auto' chooses by held-out error, so it cannot use split 'none'. "
            "Use method 'polynomial', or split 'cross'."
        )
    return method


def require_moving(sample: Sample) -> None:
    require_draws(sample.lengths)
    if (sample.draws == sample.draws[0]).all():
        raise ZerovarError("every draw is the same point: the chains never moved")


def apply_fitted(sample: Sample, fitted: Fitted) -> Estimate:
    """With coefficients from a pilot that is independent of these draws."""
    require_draws(sample.lengths)
    sample, scales = in_range(sample)
    used = fitted.variates.coordinates if isinstance(fitted.variates, Blend) else slice(None)
    # This sample's audit may have found what the pilot's missed.
    result = (
        plain_estimate(sample) if sample.dropped()[used].any() else _applied(sample, fitted, scales)
    )
    return rescaled(heed_audit(sample, result), scales)


def _applied(sample: Sample, fitted: Fitted, scales: Floats) -> Estimate:
    variates = fitted.variates
    correction = variates.correction(sample) / scales
    # A longer production chain sees more of the tails for itself.
    unseen = fitted.tail_variance / scales / scales * min(1, fitted.draws / len(correction))
    variance = with_tails(honest_variance(sample, correction), unseen)
    if isinstance(variates, Linear) and isinstance(variates.basis, Polynomial | TrialBasis):
        pieces = designs(variates.basis, sample, slice(0, len(correction)))
        note = variate_warning(biased_variates(sample, pieces))
        return assembled(sample, correction, variance, fitted.labels, note)
    suspect = (diagnosis := Diagnosis(sample)).suspect
    result = assembled(sample, correction, variance, fitted.labels, score_warning(sample, suspect))
    if not isinstance(variates, Blend):
        return result
    distrusted = diagnosis.unmixed or bool(suspect[variates.coordinates].any())
    return guarded(sample, result, diagnosis.mixing, distrusted)


def _polynomial(sample: Sample, method: Method, split: str) -> Estimate:
    draws = len(sample.draws)
    folds = make_folds(sample) if split == "cross" else [slice(0, draws)]
    basis = method.polynomial_basis(sample, smallest_training_size(folds) or draws)
    design = Design(basis, sample, folds)
    if split == "cross":
        held_out = design.held_out(tails=method.tails(sample))
        correction, variance = held_out.correction, held_out_variance(sample, held_out)
    else:
        correction = design.correction(design.fit())
        # The fit hides a share of the residual variance, and its coefficients add as much again.
        variance = honest_variance(sample, correction) * (draws / (draws - basis.width - 1)) ** 2
        variance = with_tails(variance, design.tail_variance(method.tails(sample)))
    note = variate_warning(biased_variates(sample, design.pieces()))
    return assembled(sample, correction, variance, (basis.label,) * len(variance), note)


def _kernel(sample: Sample, method: Method, split: str) -> Estimate:
    folds = make_folds(sample)
    functional = method.functional(sample, smallest_training_size(folds))
    held_out = functional.held_out(sample, folds, method.tails(sample))
    # An interpolant leaves no residuals, so its error bar is the held-out one under either split.
    variance = held_out_variance(sample, held_out)
    correction = held_out.correction if split == "cross" else held_out.refit().correction(sample)
    note = score_warning(sample, suspect_coordinates(sample))
    return assembled(sample, correction, variance, (held_out.label,) * len(variance), note)
