"""The variance of a mean of residuals, widened where its plain estimate runs too small."""

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.autocorrelation import geyer_variance

_BATCHES = 100  # at 4,000 draws, each outlasts a sound chain's memory
_CONCENTRATION = 1.5  # an error that one batch carries alone is widened 2.5 times
_ROUNDING = 1e-14  # of the largest term in a correction: sums of products of whitened draws


def mean_variance(sample: Sample, residuals: Floats) -> Floats:
    """The usual estimate, from autocovariances."""
    return geyer_variance(deviations(sample, residuals), sample.lengths) / len(residuals)


def average(sample: Sample, rows: Floats) -> Floats:
    """Each column's mean under any importance weights; exact for a constant column."""
    weights, offsets = sample.weights(), rows - rows[0]
    return rows[0] + (offsets.mean(axis=0) if weights is None else weights @ offsets / len(rows))


def honest_variance(sample: Sample, correction: Floats) -> Floats:
    """The variance to report for the mean of `sample.values - correction`."""
    left = deviations(sample, sample.values - correction)
    variance = geyer_variance(left, sample.lengths) / len(left)
    floor = rounding_floor(sample, correction)
    return variance * _concentration_factor(left) ** 2 + floor**2


def with_tails(variance: Floats, tail_variance: Floats) -> Floats:
    """Where the tails' term dominates, the fit goes wrong steeply, and the term counts triple."""
    dominance = tail_variance / (variance + tail_variance + np.finfo(float).tiny)
    return variance + tail_variance * (1 + 2 * dominance**4)


def batch_sums(rows: Floats) -> Floats:
    return np.add.reduceat(rows, np.unique(np.arange(_BATCHES) * len(rows) // _BATCHES), axis=0)


def deviations(sample: Sample, rows: Floats) -> Floats:
    """Each row's share in the error of the columns' means, times the number of rows."""
    centred, weights = rows - average(sample, rows), sample.weights()
    return centred if weights is None else centred * weights[:, None]


def _concentration_factor(left: Floats) -> Floats:
    """Above one when a few stretches of the chain carry most of the variance.

    The chain has then probably missed a still larger one, which would move the mean.
    """
    squares = batch_sums(left**2)
    total = squares.sum(axis=0)
    concentration = ((squares / np.where(total > 0, total, 1)) ** 2).sum(axis=0)
    return 1 + _CONCENTRATION * np.maximum(concentration - 1 / len(squares), 0)


def rounding_floor(sample: Sample, correction: Floats) -> Floats:
    """Errors that are the same at every draw, and so leave no trace in the residuals."""
    relative = _ROUNDING + sample.parameters().relative_error
    size = np.abs(correction).max(axis=0)
    return np.where(size > 0, relative * size + 4e-16 * np.abs(sample.values).max(axis=0), 0)
