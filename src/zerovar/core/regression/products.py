"""Least squares from sums of products, which add up over chunks and folds."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf, dpstrf

from zerovar.core.arrays import Floats

_COLLINEAR = 1e-13  # share of a variate's variance left after the variates before it
_SAFE_PIVOT = 1e-6  # above this, no pivoting is needed to find such variates
_CONSTANT = 1e-12  # share of its mean square


@dataclass(frozen=True)
class Moments:
    """Weighted sums over draws, of variates z and values f."""

    weight: float
    z: Floats
    f: Floats
    zz: Floats
    zf: Floats
    ff: Floats  # the diagonal only

    def __add__(self, other: "Moments") -> "Moments":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Moments(*(mine + theirs for mine, theirs in pairs))

    def __neg__(self) -> "Moments":
        return Moments(*(-each for each in vars(self).values()))


def moments(design: Floats, values: Floats, weights: Floats | None = None) -> Moments:
    """From (variate, draw) and roughly centred (draw, quantity).

    A self-normalised estimate's variance is a sum over squared weights, so those weigh the fit.
    """
    if weights is None:
        weights = np.ones(len(values))
    else:
        design, values = design * weights, values * weights[:, None]
    return Moments(
        float(weights @ weights),
        design @ weights,
        weights @ values,
        design @ design.T,
        design @ values,
        np.einsum("ij,ij->j", values, values),
    )


class Regression:
    """The normal equations with an intercept, scaled to a unit diagonal."""

    def __init__(self, sums: Moments) -> None:
        weight = sums.weight or 1.0
        mean, squares = sums.z / weight, np.diag(sums.zz)
        variance = squares - sums.z * mean
        varying = variance > _CONSTANT * squares
        self._inverse = np.where(varying, 1 / np.sqrt(np.where(varying, variance, 1)), 0)
        self._gram = sums.zz - np.outer(sums.z, mean)
        self._gram *= self._inverse
        self._gram *= self._inverse[:, None]
        self._cross = (sums.zf - np.outer(mean, sums.f)) * self._inverse[:, None]
        self._total, self._weight = sums.ff - sums.f**2 / weight, weight

    def solve(self, penalty: float = 0.0) -> tuple[Floats, Floats]:
        """Ridge coefficients (variate, quantity), and each quantity's residual variance.

        With no penalty, constant variates and those that others repeat get a zero coefficient.
        """
        solution = np.zeros_like(self._cross)
        if self._inverse.any():
            gram = self._gram.copy().T  # symmetric, and now in the order that LAPACK overwrites
            gram[np.diag_indices_from(gram)] += penalty
            factor, failed = dpotrf(gram, lower=1, clean=0, overwrite_a=1)
            if failed or (not penalty and np.diag(factor).min() ** 2 < _SAFE_PIVOT):
                factor, order, rank, _ = dpstrf(self._gram, tol=_COLLINEAR, lower=1)
                kept, factor = order[:rank] - 1, factor[:rank, :rank]
                solution[kept] = cho_solve((factor, True), self._cross[kept], check_finite=False)
            else:
                solution = cho_solve((factor, True), self._cross, check_finite=False)
        explained = np.einsum("ij,ij->j", solution, self._cross + penalty * solution)
        variance = np.maximum(self._total - explained, 0) / self._weight
        return solution * self._inverse[:, None], variance
