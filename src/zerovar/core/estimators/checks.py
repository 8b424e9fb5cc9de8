"""From corrections to an `Estimate`, with the warnings and the fallbacks that all methods share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Bools, Floats
from zerovar.core.audit.bound import bias_bound, listed
from zerovar.core.cautions import Caution, Cautions, Concern, gathered
from zerovar.core.estimators.result import Estimate, unit_scales
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.diagnostics import mixing_warnings, tail_warnings
from zerovar.core.uncertainty.risk import average, mean_variance

MAX_SHIFT = 5.0  # plain standard errors between the two estimates of one mean
_MOVED = Caution(
    Concern.MOVED,
    "the variates moved the estimate further than its error allows, so none were used: the "
    "chains may miss a region, so run longer ones",
)


def in_range(sample: Sample) -> tuple[Sample, Floats]:
    scales = unit_scales(sample.values)
    return sample if (scales == 1).all() else replace(sample, values=sample.values / scales), scales


def plain_estimate(sample: Sample) -> Estimate:
    nothing = np.zeros_like(sample.values)
    return assembled(sample, nothing, None, ("none",) * nothing.shape[1], ())


def guarded(sample: Sample, result: Estimate, mixing: Caution | None, distrusted: bool) -> Estimate:
    """Fall back on the plain mean wherever the variates cannot be trusted."""
    shift = np.abs(result.mean - result.plain_mean)
    apart = shift > MAX_SHIFT * np.hypot(result.plain_mcse, result.mcse)
    return replace(
        _plain_where(apart | distrusted, sample, result),
        cautions=tuple(
            gathered(*own, mixing, _MOVED if far else None)
            for own, far in zip(result.cautions, apart, strict=True)
        ),
    )


def heed_audit(sample: Sample, result: Estimate) -> Estimate:
    """Add the bound to each error in quadrature, and the audit's warnings to each quantity.

    Where the bound takes away the whole gain, the plain mean is reported instead.
    """
    if not (sample.mismatch or sample.audit_notes):
        return result
    assert result.reduced is not None
    bound = bias_bound(sample, sample.values - result.reduced)
    mcse = np.hypot(result.mcse, bound)
    plain = (mcse > result.plain_mcse) & (result.mcse < result.plain_mcse)
    return replace(
        _plain_where(plain, sample, replace(result, mcse=mcse)),
        cautions=tuple(
            gathered(*own, *sample.audit_notes, sample.mismatch_note if dominant else None)
            for own, dominant in zip(result.cautions, bound > result.mcse, strict=True)
        ),
    )


def _plain_where(plain: Bools, sample: Sample, result: Estimate) -> Estimate:
    assert result.reduced is not None
    if not plain.any():
        return result
    return replace(
        result,
        mean=np.where(plain, result.plain_mean, result.mean),
        mcse=np.where(plain, result.plain_mcse, result.mcse),
        reduced=np.where(plain, sample.values, result.reduced),
        basis=tuple(np.where(plain, "none", result.basis).tolist()),
    )


def assembled(
    sample: Sample,
    correction: Floats,
    variance: Floats | None,
    labels: Sequence[str],
    notes: Cautions,
    plain_variance: Floats | None = None,
    r_hat: Floats | None = None,
) -> Estimate:
    """The last two are computed unless they are at hand."""
    if plain_variance is None:
        plain_variance = mean_variance(sample, sample.values)
    reduced = sample.values - correction
    if variance is None:
        variance = plain_variance
    mixing = mixing_warnings(sample, plain_variance, r_hat)
    tails = tail_warnings(sample.values, variance, plain_variance)
    return Estimate(
        reduced=reduced,
        mean=average(sample, reduced),
        mcse=np.sqrt(np.where(np.equal(labels, "none"), plain_variance, variance)),
        plain_mean=average(sample, sample.values),
        plain_mcse=np.sqrt(plain_variance),
        basis=tuple(labels),
        cautions=tuple(gathered(*own, *notes) for own in zip(mixing, tails, strict=True)),
    )


def variate_warning(biased: Bools) -> Cautions:
    if not biased.any():
        return ()
    message = (
        f"the mean is not zero for {biased.sum()} of {len(biased)} variates, so the estimate may "
        "be biased: the density does not vanish at a bound, or the scores do not match the draws. "
        "Check the scores, or use method 'auto'"
    )
    return (Caution(Concern.BIASED, message),)


def score_warning(sample: Sample, suspect: Bools, names: Sequence[str] = ()) -> Cautions:
    """For the coordinates that the audit has not explained."""
    unexplained = suspect & ~sample.dropped() if sample.audit_notes else suspect | sample.dropped()
    if not unexplained.any():
        return ()
    message = (
        f"the score's mean is not zero for {listed(unexplained, names)}: the density has an "
        "undeclared bound or a jump, the chains miss a region, or the scores do not match the "
        "draws. Declare every bound, and check the scores"
    )
    return (Caution(Concern.SCORE, message),)
