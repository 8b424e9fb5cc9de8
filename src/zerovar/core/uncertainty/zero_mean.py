"""Tests that variates have the zero mean that theory promises them."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from zerovar.core.arrays import Bools, Floats
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.autocorrelation import geyer_variance

_FALSE_ALARM = 1e-5  # nominal, for all variates together; skewed ones raise the true rate
TESTED_BATCHES = 40  # few, so that each is long and close to normal


def student_limit(batches: int, tests: int) -> float:
    """In standard errors, with the false alarms shared among the tests."""
    return float(-special.stdtrit(batches - 1, _FALSE_ALARM / (2 * max(tests, 1))))


def biased_variates(sample: Sample, pieces: Iterable[tuple[slice, Floats]]) -> Bools:
    """Student's test on batch sums of each row of a design."""
    total, weights = len(sample.draws), sample.weights()
    batches = min(TESTED_BATCHES, total)
    sums, squares = np.zeros(()), np.zeros(())
    for rows, design in pieces:
        weighted = design if weights is None else design * weights[rows]
        batch = np.arange(rows.start, rows.stop) * batches // total
        present, starts = np.unique(batch, return_index=True)
        piece = np.zeros((batches, len(design)))
        piece[present] = np.add.reduceat(weighted, starts, axis=1).T
        sums, squares = sums + piece, squares + np.einsum("ij,ij->i", weighted, weighted)
    mean = sums.sum(axis=0) / total
    # Few batches can agree by chance, so the variance of independent draws is a lower limit.
    variance = np.maximum(
        geyer_variance(sums) * batches / total**2, (squares / total - mean**2) / total
    )
    return np.abs(mean) > student_limit(batches, len(mean)) * np.sqrt(np.maximum(variance, 0))


def suspect_coordinates(sample: Sample) -> Bools:
    """Where the score, or 1 + x score, is off zero: the density ends there, or was not explored."""
    centre, dimension = sample.draws.mean(axis=0), sample.draws.shape[1]
    step = max(256, 2**21 // dimension)

    def pieces() -> Iterable[tuple[slice, Floats]]:
        for start in range(0, len(sample.draws), step):
            rows = slice(start, min(start + step, len(sample.draws)))
            scores = sample.scores[rows]
            yield rows, np.c_[scores, 1 + (sample.draws[rows] - centre) * scores].T

    biased = biased_variates(sample, pieces())
    return biased[:dimension] | biased[dimension:]
