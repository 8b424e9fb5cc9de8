"""Signs that the draws do not represent the posterior, which no control variate can mend."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from zerovar.core.arrays import Bools, Floats
from zerovar.core.cautions import Caution, Concern
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.convergence import split_rhat
from zerovar.core.uncertainty.risk import batch_sums
from zerovar.core.weights import MAX_PARETO_SHAPE, MIN_EFFECTIVE_DRAWS, pareto_shape, weight_warning

MAX_RHAT, ADVISED_RHAT = 1.05, 1.01  # Stan's old limit and its present one (Vehtari et al., 2021)
_HEAVY_TAIL = Caution(
    Concern.HEAVY_TAIL,
    "a few draws carry most of the variance, which may be infinite, so the error may be too "
    "small: use quantiles, or the quantity's logarithm",
)
_FAR = 6.0  # standard deviations: a column with no draw this far out has no heavy tail to fit
_TAMED = 1e-4  # of the plain variance: variates that leave less have followed the tail too


def rhat_limit(lengths: Sequence[int]) -> float:
    """Stan's 1.01, unless chains this short would pass that by chance.

    For m half chains of n draws, R-hat is about 1 + tau X / (2 n), with X a mean of m - 1 squared
    normals. The limit is what sound chains with a memory tau of two pass once in 10,000 times.
    Four chains pass 1.01 at 400 effective draws, and more chains are held to as many in all
    (Margossian et al., 2024).
    """
    freedom, half = 2 * len(lengths) - 1, sum(lengths) / len(lengths) / 2
    by_chance = 1 + special.chdtri(freedom, 1e-4) / freedom / half
    by_number = 1 + (ADVISED_RHAT - 1) * max(len(lengths) / 4, 1)
    return float(min(max(by_chance, by_number), MAX_RHAT))


def mixing_warnings(
    sample: Sample, variance: Floats, r_hat: Floats | None = None
) -> list[Caution | None]:
    """For each quantity; None where it mixes well."""
    values = sample.values
    if (weights := sample.weights()) is not None:
        return [weight_warning(weights)] * values.shape[1]
    effective = values.var(axis=0) / np.where(variance > 0, variance, np.nan)
    needed, limit = min(MIN_EFFECTIVE_DRAWS, len(values) / 4), rhat_limit(sample.lengths)

    def warning(rhat: float, size: float) -> Caution | None:
        if rhat > limit:
            return Caution(
                Concern.RHAT,
                f"R-hat is {rhat:.{2 + (rhat < 1.015)}f}: the chains, or their halves, disagree. "
                "Run longer chains",
            )
        if size < needed:
            return Caution(
                Concern.FEW_DRAWS,
                f"only {size:.0f} effective draws, so the error is itself uncertain: "
                "run longer chains",
            )
        return None

    r_hat = split_rhat(values, sample.lengths) if r_hat is None else r_hat
    return list(map(warning, r_hat, effective))


def tail_warnings(values: Floats, variance: Floats, plain_variance: Floats) -> list[Caution | None]:
    """For each quantity whose tail the draws cannot measure, unless the variates dealt with it."""
    erratic = _dominated_by_few(values) & (variance > plain_variance / 4)
    erratic |= heavy_tailed(values, variance > _TAMED * plain_variance)
    return [_HEAVY_TAIL if flagged else None for flagged in erratic]


def heavy_tailed(rows: Floats, asked: Bools, shape: float = MAX_PARETO_SHAPE) -> Bools:
    """Whether either tail of each asked column has a Pareto k above `shape`."""
    centre, reach = rows.mean(axis=0), _FAR * rows.std(axis=0)
    heavy = np.zeros(len(centre), dtype=bool)
    for sign, end in ((1, rows.max(axis=0)), (-1, rows.min(axis=0))):
        for j in np.flatnonzero(asked & (sign * (end - centre) > reach)):
            heavy[j] |= pareto_shape(sign * (rows[:, j] - centre[j])) > shape
    return heavy


def _dominated_by_few(rows: Floats) -> Bools:
    """Whether one stretch in a hundred holds over half of a column's squared deviations."""
    squares = batch_sums((rows - rows.mean(axis=0)) ** 2)
    return (2 * squares.max(axis=0) > squares.sum(axis=0)) & (len(rows) >= len(squares) * 4)
