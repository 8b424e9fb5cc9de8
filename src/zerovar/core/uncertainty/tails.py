"""The error that hides beyond the outermost draws.

A rich basis fits the visited region almost exactly and goes wrong outside it. Its variates have
mean zero only with that outside included, so the estimate is biased by an amount that no
residual shows. To measure it, the chain's own outermost draws are hidden from a fit, and the
residuals that the fit leaves there are summed.
"""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.basis.whitening import standardised
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.autocorrelation import geyer_variance

_EFFECTIVE_DRAWS = 12  # hidden at each end of each coordinate
_MOST_EACH, _MOST_IN_ALL = 0.05, 0.2  # shares of all draws
# The hidden region holds more mass than the unvisited one. This share of its squared error is
# what gave 95% intervals their coverage on the targets of benchmarks/calibration.py.
_SHARE = 0.2
_MAX_COORDINATES = 40  # their 80 ends, at 12 draws each, already fill a fifth of 4,000


@dataclass(frozen=True)
class Tails:
    groups: tuple[Ints, ...]  # the rows at each end of each coordinate
    rows: Ints  # all of them

    def variance(self, sample: Sample, correction: Floats) -> Floats:
        """To add to a mean's variance, given the correction from a fit without `rows`."""
        residuals, weights = sample.values - correction, sample.weights()
        inner = np.ones(len(residuals)) if weights is None else weights.copy()
        inner[self.rows] = 0
        residuals = residuals - residuals[inner.argmax()]
        residuals -= inner @ residuals / (inner.sum() or 1)
        if weights is not None:
            residuals *= weights[:, None]
        sums = np.array([residuals[group].sum(axis=0) for group in self.groups])
        return _SHARE * ((sums / len(residuals)) ** 2).sum(axis=0)


def find_tails(sample: Sample) -> Tails:
    """Where there is no room for every end, those with the most extreme draws or scores."""
    count, dimension = sample.draws.shape
    reach = np.empty((2, dimension))
    for j in range(dimension):
        pair = standardised(np.c_[sample.draws[:, j], sample.scores[:, j]])
        reach[:, j] = np.abs(pair[[pair[:, 0].argmin(), pair[:, 0].argmax()]]).max(axis=1)
    groups: list[Ints] = []
    for end in np.argsort(-reach, axis=None)[: 2 * _MAX_COORDINATES]:
        upper, j = divmod(int(end), dimension)
        column = sample.draws[:, j] * (-1 if upper else 1)
        size = np.abs(column - column.mean())[:, None]
        memory = geyer_variance(size, sample.lengths)[0] / (size.var() or 1)
        number = int(np.clip(_EFFECTIVE_DRAWS * max(memory, 1), 1, max(_MOST_EACH * count, 1)))
        if groups and sum(map(len, groups)) + number > _MOST_IN_ALL * count:
            break
        groups.append(np.argpartition(column, number)[:number])
    return Tails(tuple(groups), np.unique(np.concatenate(groups)))
