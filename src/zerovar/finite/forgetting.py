"""How fast a finite chain forgets its start."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError, require_integer
from zerovar.finite.structure import (
    as_distribution,
    as_stochastic,
    is_reversible,
    period,
    stationary_distribution,
)

_MAX_DOUBLINGS = 45


def as_pair(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
    mu, nu = as_distribution("the first distribution", first), as_distribution("the second", second)
    if mu.shape != nu.shape:
        raise ZerovarError(f"the distributions have {len(mu)} and {len(nu)} states")
    return mu, nu


def total_variation(first: ArrayLike, second: ArrayLike) -> float:
    """Measure the distance between two distributions.

    Args:
        first: the probabilities mu.
        second: the probabilities nu, of the same states.

    Returns:
        `sum(|mu - nu|) / 2`.

    Raises:
        ZerovarError: either is not a distribution, or their lengths differ.
    """
    mu, nu = as_pair(first, second)
    return float(np.abs(mu - nu).sum() / 2)


def spectrum(matrix: ArrayLike) -> NDArray[np.inexact]:
    """Find the eigenvalues.

    Args:
        matrix: P, where P[x, y] is the probability of a step from x to y.

    Returns:
        The eigenvalues by falling modulus, starting with 1; complex only if they must be.

    Raises:
        ZerovarError: the matrix is not stochastic.
    """
    values = np.linalg.eigvals(as_stochastic(matrix))
    order = np.lexsort((-values.real, -np.abs(values).round(12)))
    return np.real_if_close(values[order], tol=1e6)


def second_eigenvalue_modulus(matrix: ArrayLike) -> float:
    """Find the rate of convergence. The second largest eigenvalue is not it: -1 never converges.

    Args:
        matrix: P, where P[x, y] is the probability of a step from x to y.

    Returns:
        The largest modulus among the eigenvalues after the first.

    Raises:
        ZerovarError: the matrix is not stochastic.
    """
    return float(np.abs(spectrum(matrix)[1:]).max(initial=0))


def spectral_bound(matrix: ArrayLike, steps: int) -> Floats:
    """Bound the distance to stationarity, by Cauchy-Schwarz in L2(pi).

        d(t) <= sqrt(1 / min(pi) - 1) rate^t / 2

    The rate is the second eigenvalue's modulus if the chain is reversible. Otherwise it is the
    second singular value in L2(pi), as eigenvalues alone bound nothing at a finite time.

    Args:
        matrix: P, where P[x, y] is the probability of a step from x to y.
        steps: the last time t.

    Returns:
        The bounds on d(0), ..., d(steps).

    Raises:
        ZerovarError: the matrix is not stochastic or is reducible, or `steps` is negative.
    """
    require_integer("steps", steps, 0)
    p, pi = as_stochastic(matrix), stationary_distribution(matrix)
    root = np.sqrt(pi)
    rate = (
        second_eigenvalue_modulus(p)
        if is_reversible(p)
        else np.linalg.norm(root[:, None] * p / root - np.outer(root, root), 2)
    )
    return np.sqrt(1 / pi.min() - 1) / 2 * rate ** np.arange(steps + 1)


def distance_to_stationarity(
    matrix: ArrayLike, steps: int, start: ArrayLike | None = None
) -> Floats:
    """Compute d(t), the total variation between the law after t steps and pi.

    Args:
        matrix: P, where P[x, y] is the probability of a step from x to y.
        steps: the last time t.
        start: the first distribution; by default the worst single state at each t.

    Returns:
        d(0), ..., d(steps).

    Raises:
        ZerovarError: the matrix is not stochastic or is reducible, or `steps` or `start` is not
            valid.
    """
    require_integer("steps", steps, 0)
    p, pi = as_stochastic(matrix), stationary_distribution(matrix)
    rows = np.eye(len(p)) if start is None else as_pair(start, pi)[0][None]
    distances = np.empty(steps + 1)
    for t in range(steps + 1):
        distances[t], rows = _worst(rows, pi), rows @ p
    return distances


def mixing_time(matrix: ArrayLike, epsilon: float = 0.25) -> int:
    """Find the mixing time, as section 0.4 of the lecture defines it.

    Args:
        matrix: P, where P[x, y] is the probability of a step from x to y.
        epsilon: between 1e-12 and 1.

    Returns:
        The first t with d(t) < epsilon.

    Raises:
        ZerovarError: the chain is reducible, periodic or too slow to analyse, or an argument is not
            valid.
    """
    if not 1e-12 <= epsilon < 1:
        raise ZerovarError(f"epsilon must lie between 1e-12 and 1, not {epsilon}")
    p, pi = as_stochastic(matrix), stationary_distribution(matrix)
    rows, time = np.eye(len(p)), 0
    if _worst(rows, pi) < epsilon:
        return 0
    powers = [p]  # P^1, P^2, P^4, ...: d(t) never rises, so its crossing can be bisected
    while _worst(powers[-1], pi) >= epsilon:
        if len(powers) > _MAX_DOUBLINGS:
            cause = f"has period {period(p)}" if period(p) > 1 else "is too slow to analyse"
            raise ZerovarError(f"the chain {cause}, so d(t) does not fall below {epsilon}")
        square = powers[-1] @ powers[-1]
        powers.append(square / square.sum(axis=1, keepdims=True))
    for k in reversed(range(len(powers))):
        if _worst(later := rows @ powers[k], pi) >= epsilon:
            rows, time = later, time + 2**k
    return time + 1


def _worst(rows: Floats, pi: Floats) -> float:
    return float(np.abs(rows - pi).sum(axis=1).max() / 2)
