"""Numbers from two sources, such as the chains and the weighted sample, as one."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Bools, Floats
from zerovar.core.weighted.readout import FEW_BEYOND
from zerovar.core.weighted.replicates import REPLICATES

_MINOR = 0.1  # a weight that would gain a twentieth of the error, and bring its source's faults
_AGREEMENT = 3.0  # errors of the difference


@dataclass(frozen=True)
class Numbers:
    """Arrays are (quantity, number), for the mean, the sd and each quantile."""

    value: Floats
    error: Floats
    ess: Floats  # the independent draws that would give that error
    from_draws: Floats  # the share of the variance that the chains bring
    weighed: Floats  # the share of the value that weighted samples bring
    has: Bools  # (quantity,): whether this source gives it at all
    stein: Bools  # (quantity,): whether a weighted mean has its variate


def no_numbers(quantities: int, numbers: int) -> Numbers:
    value, error, ess, from_draws, weighed = np.zeros((5, quantities, numbers))
    return Numbers(value, error, ess, from_draws, weighed, *np.zeros((2, quantities), dtype=bool))


@np.errstate(all="ignore")
def pooled(older: Numbers, newer: Numbers) -> Numbers:
    """The average with the least variance, so that no number is worse than either source's.

    The newer has seen more of the posterior. So the older's error is raised where it missed some of
    the spread, or is further off than both errors allow. What the chains bring to the two variances
    is taken to be fully correlated.
    """
    spreads = (newer.value[:, 1] - 2 * newer.error[:, 1]) / older.value[:, 1]
    floor = older.error * np.fmax(np.where(spreads < np.inf, spreads, 1), 1)[:, None]
    gap = np.abs(older.value - newer.value)
    excess = np.sqrt(np.fmax(1 - (_AGREEMENT * np.hypot(floor, newer.error) / gap) ** 2, 0))
    raised = np.hypot(floor, gap * excess)
    ratio, shared = newer.error / raised, np.sqrt(older.from_draws * newer.from_draws)
    weight = (ratio - shared) / (ratio + 1 / ratio - 2 * shared)
    weight = np.where(np.isfinite(weight), weight, ratio > 1)
    # An average of two quantiles of a count would be no value that it takes.
    whole = (older.value % 1 == 0) & (newer.value % 1 == 0)
    weight = np.where(whole | (np.abs(weight - 1 / 2) > 1 / 2 - _MINOR), weight > 1 / 2, weight)
    weight[(raised == 0) & (gap > 0)] = 0  # the chains saw a constant
    # So few effective draws do not know their own error, however small it looks.
    weight[older.ess < np.minimum(FEW_BEYOND, newer.ess)] = 0
    weight[~older.has], weight[~newer.has] = 0, 1
    raised[~newer.has] = floor[~newer.has] = older.error[~newer.has]

    def mixed(old: Floats, new: Floats) -> Floats:
        return np.where(weight == 1, old, np.where(weight == 0, new, new + weight * (old - new)))

    old, new = mixed(raised, 0 * weight), mixed(0 * weight, newer.error)
    size = np.maximum(old, new)
    old, new = (np.where(size > 0, each / size, 1) for each in (old, new))
    variance = old**2 + new**2 + 2 * shared * old * new
    of_draws = (old * np.sqrt(older.from_draws) + new * np.sqrt(newer.from_draws)) ** 2 / variance
    # The weights rest on estimated errors (Meier, 1953).
    error = size * np.sqrt(variance * (1 + 4 * weight * (1 - weight) / (REPLICATES - 1)))
    # Either source tells the error of one draw, though one that has not reached a level tells none.
    sizes = [
        each.ess * np.where(error > 0, (own / error) ** 2, 1)
        for each, own in ((older, floor), (newer, newer.error))
    ]
    major, minor = np.where(weight > 1 / 2, sizes, sizes[::-1])
    ess = np.fmax(major, np.fmin(minor, newer.ess) * (weight > 1 / 2))
    return Numbers(
        mixed(older.value, newer.value),
        error,
        ess,
        of_draws,
        mixed(older.weighed, newer.weighed),
        older.has | newer.has,
        np.where(weight[:, 0] > 1 / 2, older.stein, newer.stein),
    )
