"""The effective size of draws that come in independent groups, whose rows are adjacent."""

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats, Ints

_TAIL = 0.05  # as in Stan's and ArviZ's tail effective size
_ROUNDING = 1e-10


def group_starts(groups: Ints) -> Ints:
    return np.flatnonzero(np.diff(groups, prepend=groups[:1] - 1))


def effective_sizes(values: Floats, groups: Ints) -> Floats:
    """Of each column, the least of the bulk's and the two tails'; NaN if it does not vary.

    A sum's variance is that of independent rows, plus the products within each group. This sees
    all of a long run, whose faint autocorrelations an estimate from the series would cut short.
    """
    count = len(groups)
    lengths = np.diff(group_starts(groups), append=count)
    shared = np.flatnonzero(np.repeat(lengths > 1, lengths))
    starts, sizes = group_starts(groups[shared]), np.full(values.shape[1], np.nan)
    for j, column in enumerate(values.T):
        ordered = np.sort(column)
        low, high = ordered[[0, -1]]
        if not (np.isfinite([low, high]).all() and high - low > _ROUNDING * max(-low, high)):
            continue
        own, excess = column[shared], 0.0
        ranks = (np.searchsorted(ordered, own) + np.searchsorted(ordered, own, "right")) / 2
        scores = [special.ndtri(ranks / count)]
        for edge in ordered[[int(_TAIL * count), int((1 - _TAIL) * count)]]:
            if (below := np.searchsorted(ordered, edge, "right") / count) < 1:
                scores.append(((own <= edge) - below) / np.sqrt(below * (1 - below)))
        for each in scores if len(shared) else ():
            sums = np.add.reduceat(each, starts)
            excess = max(excess, sums @ sums - each @ each)
        sizes[j] = count / (1 + excess / count)
    return sizes
