"""Estimates, standard errors and bootstrap intervals from batch sums."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Bools, Floats
from zerovar.core.cautions import Caution, Concern
from zerovar.core.estimators.result import Estimate
from zerovar.core.uncertainty.autocorrelation import geyer_variance
from zerovar.core.uncertainty.zero_mean import TESTED_BATCHES, student_limit
from zerovar.errors import ZerovarError, require_choice
from zerovar.transitions.batches import Batches, join_batches

_RESAMPLES = 1000
_MAX_BATCH_CORRELATION = 2.5


def estimate_runs(runs: Sequence[Batches], label: str, split: str, seed: int = 0) -> Estimate:
    """The mean of f - c . v, by Hammer and Tjelmeland's (2005) section 4.3.

    With F_b and V_b the sums of f and v over batch b, c = Var(V)^-1 Cov(V, F). With r_b the
    deviation of F_b - c . V_b from what the mean accounts for, B batches and n steps,

        mcse^2 = m B / (B - 1) sum_b r_b^2 / n^2,

    where m >= 1 is Geyer's autocorrelation time of the F_b. The variates' means are taken to be
    zero; `biased_in_batches` tests that.

    Args:
        runs: independent chains.
        label: the result's `basis`.
        split: under "cross", each half of the runs takes c from the other, which is unbiased; a
            single run is cut in two. "none" fits on all batches, and widens the error for that.
        seed: for the bootstrap interval of the relative variance reduction.

    Returns:
        One entry per quantity.

    Raises:
        ZerovarError: `split` is unknown, or there are too few batches to fit on.
    """
    require_choice("split", split, ("cross", "none"))
    batches = join_batches(runs)
    count, width = len(batches.counts), batches.variates.shape[2]
    middle = sum(len(run.counts) for run in runs[: len(runs) // 2]) or count // 2
    fitted_on = min(middle, count - middle) if split == "cross" else count
    if fitted_on < width + 3:
        raise ZerovarError(
            f"too few draws: {width} coefficient(s) would be fitted on {fitted_on} batches. "
            "Run a longer chain, or use shorter batches."
        )
    if split == "cross":
        first, second = batches.take(slice(middle)), batches.take(slice(middle, None))
        reduced = np.r_[first.reduced(second.coefficients()), second.reduced(first.coefficients())]
        hidden = 1.0
    else:
        reduced = batches.reduced(batches.coefficients())
        hidden = (count - 1) * (count - 2) / ((count - 1 - width) * (count - 2 - width))
    total = batches.counts.sum()
    plain, residual = batches.deviations(batches.values), batches.deviations(reduced)
    plain_squares, squares = plain**2, hidden * residual**2
    # Batches that are too short are correlated. One factor for both keeps their ratio intact.
    memory = np.maximum(_ratio(count * geyer_variance(plain), plain_squares.sum(axis=0)), 1)
    scale = memory * count / (count - 1) / total**2
    rounding = (
        np.where((reduced != batches.values).any(axis=0), 1e-14, 0)
        * np.abs(batches.values).sum(axis=0)
        / total
    )
    resamples = np.random.default_rng(seed).multinomial(
        count, np.full(count, 1 / count), _RESAMPLES
    )
    reductions = 1 - _ratio(resamples @ squares, resamples @ plain_squares)
    low, high = np.quantile(reductions, [0.025, 0.975], axis=0)
    short = Caution(Concern.SHORT_BATCHES, "the batches are correlated: run a longer chain")
    return Estimate(
        mean=reduced.sum(axis=0) / total,
        mcse=np.sqrt(scale * squares.sum(axis=0) + rounding**2),
        plain_mean=batches.values.sum(axis=0) / total,
        plain_mcse=np.sqrt(scale * plain_squares.sum(axis=0)),
        basis=(label,) * len(memory),
        cautions=tuple((short,) if each > _MAX_BATCH_CORRELATION else () for each in memory),
        reduction_low=low,
        reduction_high=high,
    )


def biased_in_batches(runs: Sequence[Batches]) -> Bools:
    """Student's test that each variate has mean zero, and so has their fitted combination.

    Returns:
        (quantity, variate). Where only the combination fails, all of a quantity's variates do. A
        quantity that never varied has no coefficients, and passes.
    """
    batches = join_batches(runs)
    fitted = batches.values - batches.reduced(batches.coefficients())
    tested = replace(batches, variates=np.dstack([batches.variates, fitted]))
    tested = tested.merged(max(1, len(batches.counts) // TESTED_BATCHES))
    count, sums = len(tested.counts), tested.variates.reshape(len(tested.counts), -1)
    deviations = tested.deviations(sums)
    variance = np.maximum(geyer_variance(deviations), deviations.var(axis=0, ddof=1))
    off = np.abs(sums.sum(axis=0)) > student_limit(count, sums.shape[1]) * np.sqrt(count * variance)
    off = off.reshape(tested.variates.shape[1:])
    off &= batches.deviations(batches.values).T.any(axis=1, keepdims=True)
    alone, together = off[:, :-1], off[:, -1:]
    return np.where(alone.any(axis=1, keepdims=True), alone, together)


def without_variates(result: Estimate) -> Estimate:
    """The plain means, in the form of `result`."""
    nothing = np.zeros_like(result.mean)
    return replace(
        result,
        mean=result.plain_mean,
        mcse=result.plain_mcse,
        basis=("none",) * len(nothing),
        reduction_low=nothing,
        reduction_high=nothing,
    )


def with_bias_warning(result: Estimate, message: str) -> Estimate:
    """`result`, with the message first in every quantity's warning."""
    caution = Caution(Concern.BIASED, message)
    return replace(result, cautions=tuple((caution, *own) for own in result.cautions))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.ones_like(top), where=bottom > 0)
