"""Quantiles with their standard errors."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats
from zerovar.core.uncertainty.autocorrelation import geyer_variance
from zerovar.core.weighted.readout import FEW_BEYOND, WITHIN, unreached
from zerovar.errors import ZerovarError

DEFAULT_LEVELS = (0.05, 0.5, 0.95)
_TIED = 0.9  # of the draws: no chain rejects so many proposals and still mixes
_BLOCK = 256  # quantities sorted at once: 8 MB at 4,000 draws


def checked_levels(levels: Sequence[float] | float) -> tuple[float, ...]:
    """In order, each once."""
    listed = list(np.atleast_1d(np.asarray(levels, dtype=object)))
    for level in listed:
        if not (isinstance(level, Real) and 0 < float(level) < 1):
            raise ZerovarError(
                f"a quantile's level must lie between 0 and 1, such as 0.025, not {level!r}"
            )
    return tuple(sorted(set(map(float, listed))))


def level_name(level: float) -> str:
    return f"q{100 * level:.10g}"


def uncrossed(points: Floats, errors: Floats) -> Floats:
    """(quantity, level), in order. Where two estimates cross, the less precise one gives way.

    Sorting would instead pass a precise estimate off as that of another level.
    """
    points = points.copy()
    for row in np.flatnonzero((np.diff(points) < 0).any(axis=1)):
        own = points[row]
        for level in np.argsort(errors[row], kind="stable"):
            own[:level] = np.minimum(own[:level], own[level])
            own[level:] = np.maximum(own[level:], own[level])
    return points


def plain_quantiles(
    values: Floats, lengths: Sequence[int], levels: Sequence[float]
) -> tuple[Floats, Floats, Floats, Floats]:
    """(level, quantity): the quantiles, their errors, their effective draws, and the indicators'.

    The indicator's effective draws give an interval for the level. The quantiles at the ends of its
    95% interval give the error (Vehtari et al., 2021, section 4.4). The further end counts three
    times as much as the nearer, since in a skewed tail the draws fall short more often than not.
    """
    count = len(values)
    points, errors, sizes, paces = np.empty((4, len(levels), values.shape[1]))
    for start in range(0, values.shape[1] if len(levels) else 0, _BLOCK):
        columns = slice(start, start + _BLOCK)
        block = values[:, columns]
        ordered = np.sort(block, axis=0)
        tied = (ordered[1:] == ordered[:-1]).mean(axis=0) > _TIED
        for i, level in enumerate(levels):
            point = points[i, columns] = _at(ordered, np.full(block.shape[1], level))
            below = (block <= point).astype(np.float64)
            memory = geyer_variance(below, lengths) / np.maximum(below.var(axis=0), 1e-300)
            effective = paces[i, columns] = count / np.where(memory > 0, memory, 1)
            low, high = (
                _at(
                    ordered,
                    special.betaincinv(effective * level + 1, effective * (1 - level) + 1, p),
                )
                for p in (0.025, 0.975)
            )
            within = (np.maximum(high - point, point - low) + (high - low) / 2) / 3.92
            # Among ties the true quantile is a whole step away, or none.
            reach = np.maximum(high - point, point - low)
            within = np.where(tied, np.maximum(within, reach / WITHIN), within)
            beyond = unreached(level, FEW_BEYOND / effective, point, ordered[0], ordered[-1])
            errors[i, columns] = error = within + beyond
            share = np.divide(within, error, np.full(len(error), np.inf), where=error > 0)
            sizes[i, columns] = effective * share**2
    return points, errors, sizes, paces


def _at(ordered: Floats, levels: Floats) -> Floats:
    """Each sorted column's quantile at its own level, interpolated as NumPy and Stan do."""
    position, columns = levels * (len(ordered) - 1), np.arange(ordered.shape[1])
    lower = np.minimum(position.astype(np.int64), len(ordered) - 2)
    below, above = ordered[lower, columns], ordered[lower + 1, columns]
    return below + (position - lower) * (above - below)
