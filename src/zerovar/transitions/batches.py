"""Coefficients by batch means, which minimise the variance of an average along a chain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.uncertainty.autocorrelation import geyer_variance

_TIMES_PER_BATCH = 20  # autocorrelation times
_MIN_BATCHES = 24
_MAX_BATCHES = 2000


@dataclass(frozen=True)
class Batches:
    """Sums over consecutive steps. Each quantity has variates of its own."""

    counts: Floats  # (batch,)
    values: Floats  # (batch, quantity)
    variates: Floats  # (batch, quantity, variate)

    def take(self, rows: slice | Ints) -> "Batches":
        return Batches(self.counts[rows], self.values[rows], self.variates[rows])

    def merged(self, size: int) -> "Batches":
        """Every `size` batches as one; what is left over joins the last."""
        starts = np.arange(0, max(len(self.counts) - size, 0) + 1, size)
        return Batches(*(np.add.reduceat(a, starts, axis=0) for a in vars(self).values()))

    def deviations(self, sums: Floats) -> Floats:
        """Sums less what the overall mean accounts for."""
        return sums - np.multiply.outer(self.counts, sums.sum(axis=0) / self.counts.sum())

    def coefficients(self) -> Floats:
        """(quantity, variate): Cov(mean, v) / Var(v), to be subtracted."""
        variates, values = self.deviations(self.variates), self.deviations(self.values)
        gram = np.einsum("bqi,bqj->qij", variates, variates)
        scale = np.sqrt(np.einsum("qii->qi", gram))
        scale[scale == 0] = np.inf
        inverse = np.linalg.pinv(gram / scale[:, :, None] / scale[:, None], 1e-12, hermitian=True)
        cross = np.einsum("bqi,bq->qi", variates, values) / scale
        return np.einsum("qij,qj->qi", inverse, cross) / scale

    def reduced(self, coefficients: Floats) -> Floats:
        return self.values - np.einsum("bqi,qi->bq", self.variates, coefficients)


def join_batches(parts: Sequence[Batches]) -> Batches:
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return Batches(*(np.concatenate(field) for field in fields))


def choose_batch_size(values: Floats, lengths: Sequence[int], variates: int) -> int:
    """Long against the slowest quantity's memory, while leaving enough batches to fit on."""
    variance = values.var(axis=0)
    slowest = np.max(geyer_variance(values, lengths) / np.where(variance > 0, variance, np.inf))
    size = max(math.ceil(_TIMES_PER_BATCH * slowest), math.ceil(len(values) / _MAX_BATCHES))
    return max(1, min(size, len(values) // max(_MIN_BATCHES, 6 * variates), min(lengths)))
