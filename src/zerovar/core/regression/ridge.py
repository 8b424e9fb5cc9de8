"""Least squares and ridge regression on one basis for all quantities."""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.basis.basis import Basis, designs
from zerovar.core.regression.products import Moments, Regression, moments
from zerovar.core.regression.variates import HeldOut, Linear
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.risk import deviations
from zerovar.core.uncertainty.tails import Tails
from zerovar.errors import ZerovarError

_KEPT_ELEMENTS = 2**23  # a larger design is built twice instead of being held


class Design:
    """A basis on a sample, with its sums of products for each fold."""

    def __init__(self, basis: Basis, sample: Sample, folds: Sequence[slice]) -> None:
        self.basis, self._sample, self._folds = basis, sample, folds
        small = basis.width * len(sample.draws) <= _KEPT_ELEMENTS
        self._kept = [list(designs(basis, sample, fold)) for fold in folds] if small else None
        self._values = sample.values - sample.values[0]
        self._values -= self._values.mean(axis=0)
        weights = sample.weights()
        self._sums = [
            _total(
                moments(design, self._values[rows], None if weights is None else weights[rows])
                for rows, design in self._pieces(k)
            )
            for k in range(len(folds))
        ]
        if not all(np.isfinite(np.diag(sums.zz)).all() for sums in self._sums):
            raise ZerovarError(f"the {basis.label} variates overflow: rescale draws and scores")

    def pieces(self) -> Iterable[tuple[slice, Floats]]:
        return (piece for k in range(len(self._folds)) for piece in self._pieces(k))

    def fit(self, penalties: Floats | float = 0.0, without: Ints | None = None) -> Linear:
        """On all rows but those in `without`, with one penalty or one for each quantity."""
        sums = _total(self._sums)
        if without is not None:
            weights = self._sample.weights()
            design = self.basis.design(self._sample.take(without))
            sums += -moments(
                design, self._values[without], None if weights is None else weights[without]
            )
        regression = Regression(sums)
        coefficients = np.zeros((self.basis.width, self._values.shape[1]))
        for penalty in np.unique(penalties):
            np.copyto(coefficients, regression.solve(penalty)[0], where=penalties == penalty)
        return Linear(self.basis, coefficients)

    def correction(self, fitted: Linear) -> Floats:
        return np.hstack([fitted.coefficients.T @ design for _, design in self.pieces()]).T

    def tail_variance(self, tails: Tails | None, penalties: Floats | float = 0.0) -> Floats:
        if tails is None:
            return np.zeros(self._values.shape[1])
        return tails.variance(self._sample, self.correction(self.fit(penalties, tails.rows)))

    def held_out(self, penalties: Sequence[float] = (0.0,), tails: Tails | None = None) -> HeldOut:
        """Each quantity takes the penalty with the least held-out squared error."""
        corrections = np.empty((len(penalties), *self._values.shape))
        fitted = np.zeros((len(penalties), self._values.shape[1]))
        for k in range(len(self._folds)):
            regression = Regression(_total(self._sums[:k] + self._sums[k + 1 :]))
            coefficients, variances = zip(*map(regression.solve, penalties), strict=True)
            fitted += np.array(variances) / len(self._folds)
            stacked = np.hstack(coefficients).T
            for rows, design in self._pieces(k):
                products = (stacked @ design).reshape(len(penalties), -1, design.shape[1])
                corrections[:, rows] = products.transpose(0, 2, 1)
        best = np.zeros(self._values.shape[1], dtype=np.int64)
        if len(penalties) > 1:
            left = (deviations(self._sample, self._values - each) for each in corrections)
            best = np.argmin([np.einsum("ij,ij->j", each, each) for each in left], axis=0)
            for i in range(1, len(penalties)):
                np.copyto(corrections[0], corrections[i], where=best == i)
        chosen = np.array(penalties)[best]
        variance = fitted[best, np.arange(len(best))]
        basis, sample, folds = self.basis, self._sample, self._folds
        # The recipe holds no design, so a ladder of candidates keeps only one in memory.
        return HeldOut(
            basis.label,
            corrections[0],
            variance,
            self.tail_variance(tails, chosen),
            lambda: Design(basis, sample, folds).fit(chosen),
        )

    def _pieces(self, k: int) -> Iterable[tuple[slice, Floats]]:
        return self._kept[k] if self._kept else designs(self.basis, self._sample, self._folds[k])


def _total(sums: Iterable[Moments]) -> Moments:
    return reduce(operator.add, sums)
