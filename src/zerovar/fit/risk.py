"""The variance of a mean of residuals, widened where its plain estimate runs too small."""

from collections.abc import Sequence

import numpy as np

from zerovar.arrays import Floats
from zerovar.autocorrelation import geyer_variance
from zerovar.scores.sample import Sample

_BATCHES = 100
_TAIL = 3.0
_ROUNDING = 1e-14  # of the largest term in a correction: sums of products of whitened draws


def mean_variance(sample: Sample, residuals: Floats) -> Floats:
    """The usual estimate, from autocovariances."""
    return geyer_variance(_deviations(sample, residuals), sample.lengths) / len(residuals)


def average(sample: Sample, rows: Floats) -> Floats:
    weights, offsets = sample.weights(), rows - rows[0]
    return rows[0] + (offsets.mean(axis=0) if weights is None else weights @ offsets / len(rows))


def honest_variance(
    sample: Sample, correction: Floats, fitted_variance: Floats | None = None
) -> Floats:
    """The variance to report for the mean of `sample.values - correction`.

    `fitted_variance` is given when other folds of this same sample supplied the coefficients.
    """
    deviations = _deviations(sample, sample.values - correction)
    variance = geyer_variance(deviations, sample.lengths) / len(deviations)
    variance *= _tail_factor(deviations) ** 2
    if fitted_variance is not None:
        # Each fold's coefficients come from the other folds, which correlates the folds' errors.
        # That can at most double the part of the variance that is due to the coefficients.
        held_out = np.maximum((deviations**2).mean(axis=0), np.finfo(float).tiny)
        variance *= 1 + 0.5 * (1 - np.minimum(fitted_variance, held_out) / held_out)
    return variance + _floor(sample, correction) ** 2


def batch_sums(rows: Floats, batches: int) -> Floats:
    edges: Sequence[int] = np.unique(np.arange(batches) * len(rows) // batches).tolist()
    return np.add.reduceat(rows, edges, axis=0)


def _deviations(sample: Sample, rows: Floats) -> Floats:
    deviations, weights = rows - average(sample, rows), sample.weights()
    return deviations if weights is None else deviations * weights[:, None]


def _tail_factor(deviations: Floats) -> Floats:
    """Above one when a few stretches of the chain carry most of the variance.

    The chain has then probably missed a still larger one, which would move the mean.
    """
    squares = batch_sums(deviations**2, _BATCHES)
    total = squares.sum(axis=0)
    concentration = ((squares / np.where(total > 0, total, 1)) ** 2).sum(axis=0)
    return 1 + _TAIL * np.maximum(concentration - 1 / len(squares), 0)


def _floor(sample: Sample, correction: Floats) -> Floats:
    """Errors that are the same at every draw, and so leave no trace in the residuals."""
    relative = _ROUNDING + sample.parameters().relative_error
    size = np.abs(correction).max(axis=0)
    return np.where(size > 0, relative * size + 4e-16 * np.abs(sample.values).max(axis=0), 0)
