"""Importance weights, and whether averages under them can be trusted."""

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.cautions import Caution, Concern

MAX_PARETO_SHAPE = 0.7  # Vehtari et al. (2024)
MIN_EFFECTIVE_DRAWS = 50  # with fewer, an error's own error exceeds a tenth


def relative_weights(log_weights: Floats) -> Floats:
    """Scaled to average one."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.mean()


def weight_efficiency(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights or 1))


def supported_power(logs: Floats, share: float) -> float:
    """The highest power of the weights, up to one, that leaves this share of them effective.

    Zero if too few of the log weights are finite.
    """
    wanted, logs = share * len(logs), logs[np.isfinite(logs)]
    if len(logs) <= wanted:
        return 0.0
    logs = logs - logs.max()
    # The effective size falls as the power rises, so bisect its log, from where all weights agree.
    low, high = -np.log1p(-logs.min()) - np.log(len(logs)), 0.0
    if weight_efficiency(np.exp(logs)) >= wanted:
        return 1.0
    while high - low > 1e-3:
        middle = (low + high) / 2
        enough = weight_efficiency(np.exp(np.exp(middle) * logs)) >= wanted
        low, high = (middle, high) if enough else (low, middle)
    return float(np.exp(low))


def thinned(weights: Floats, most: int) -> tuple[Ints, Floats]:
    """At most so many rows, by systematic resampling, and their weights. Heavy ones keep theirs."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    least = weights.sum() / most
    rows = np.flatnonzero(np.diff(np.cumsum(np.minimum(weights / least, 1)) // 1, prepend=0))
    return rows, np.maximum(weights[rows], least)


def regress(terms: Floats, targets: Floats, weights: Floats) -> Floats:
    """(target, term), by weighted least squares on arrays that end in the rows."""
    weighted = terms * weights
    gram = weighted @ terms.T
    sizes = np.sqrt(np.diag(gram)) + np.finfo(float).tiny
    inverse = np.linalg.pinv(gram / sizes / sizes[:, None], 1e-12, hermitian=True)
    return (targets @ weighted.T / sizes) @ inverse / sizes


def pareto_shape(weights: Floats, count: int = 0) -> float:
    """The tail index of the largest weights, by Zhang and Stephens' (2009) estimator.

    Above 1/2 their variance is infinite; above 0.7, averages converge too slowly to use. As in
    ArviZ, whose own function refuses tied values, a prior worth ten draws pulls it towards 1/2.
    They may be the largest alone, of a greater `count`.
    """
    count = count or len(weights)
    size = int(min(count / 5, 3 * np.sqrt(count), len(weights) - 1))
    largest = np.sort(weights)[-size - 1 :]
    excess = largest[1:] - largest[0]
    if size < 5 or excess[-1] <= 1e-9 * abs(largest[-1]):
        return 0.0
    if (quartile := excess[int(size / 4 + 0.5) - 1]) <= 0:
        return np.inf if largest[0] == 0 else 0.0
    points = 30 + int(np.sqrt(size))
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    profile = size * (np.log(-rates / shapes) - shapes - 1)
    posterior = np.exp(profile - profile.max())
    shape = np.log1p(-(rates @ posterior / posterior.sum()) * excess).mean()
    return float((size * shape + 5) / (size + 10))


def weight_warning(weights: Floats) -> Caution | None:
    shape, effective = pareto_shape(weights), weight_efficiency(weights)
    if shape <= MAX_PARETO_SHAPE and effective >= min(MIN_EFFECTIVE_DRAWS, len(weights) / 4):
        return None
    return Caution(
        Concern.WEIGHTS,
        f"the importance weights are heavy-tailed (Pareto k {shape:.2f}, effective sample size "
        f"{effective:.0f}): use a wider proposal",
    )
