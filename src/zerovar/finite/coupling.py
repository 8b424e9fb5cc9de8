"""Couplings of distributions and of chains, and the bounds that they give.

A `joint(x, y)` returns the matrix of probabilities that a pair at (x, y) steps to (x', y'). The
default couples the two rows optimally.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from zerovar.core.arrays import Floats, as_floats
from zerovar.errors import ZerovarError, require_integer
from zerovar.finite.forgetting import as_pair
from zerovar.finite.structure import TOLERANCE, as_stochastic

Joint = Callable[[int, int], ArrayLike]
MAX_STATES = 100  # the pair chain has the square of this


def optimal_coupling(first: ArrayLike, second: ArrayLike) -> Floats:
    """Couple two distributions so that P(X != Y) is their total variation distance.

    Args:
        first: the probabilities mu.
        second: the probabilities nu, of the same states.

    Returns:
        The joint probabilities, with rows that sum to mu and columns that sum to nu.

    Raises:
        ZerovarError: either is not a distribution, or their lengths differ.
    """
    mu, nu = as_pair(first, second)
    shared = np.minimum(mu, nu)
    apart = (mu - shared).sum()
    return np.diag(shared) + (np.outer(mu - shared, nu - shared) / apart if apart > 0 else 0)


def coupling_times(matrix: ArrayLike, joint: Joint | None = None) -> Floats:
    """Find the expected time until two coupled chains meet.

    Args:
        matrix: P, where P[x, y] is the probability of a step from x to y.
        joint: `joint(x, y)` couples rows x and y; by default optimally.

    Returns:
        A matrix with one entry for each pair of starting states.

    Raises:
        ZerovarError: the matrix is not stochastic or has over 100 states, `joint` is not a
            coupling, or some pair never meets.
    """
    unmet, states = _unmet_steps(matrix, joint)
    backwards = csgraph.shortest_path(
        unmet.T, unweighted=True, indices=np.arange(states) * (states + 1)
    )
    if np.isinf(backwards.min(axis=0)).any():
        x, y = divmod(int(np.argmax(backwards.min(axis=0))), states)
        raise ZerovarError(f"under this coupling, chains from states {x} and {y} never meet")
    apart = 1 - np.eye(states).ravel()
    times = spsolve(sparse.identity(states**2, format="csc") - unmet.tocsc(), apart)
    return np.reshape(times, (states, states))


def coupling_mixing_bound(matrix: ArrayLike, joint: Joint | None = None) -> float:
    """Bound the mixing time, by Markov's inequality on the coupling time.

    Args:
        matrix: P, where P[x, y] is the probability of a step from x to y.
        joint: `joint(x, y)` couples rows x and y; by default optimally.

    Returns:
        Four times the longest expected coupling time.

    Raises:
        ZerovarError: the matrix is not stochastic or has over 100 states, `joint` is not a
            coupling, or some pair never meets.
    """
    return 4 * float(coupling_times(matrix, joint).max())


def coupling_bound(matrix: ArrayLike, steps: int, joint: Joint | None = None) -> Floats:
    """Bound d(t) by the largest chance that a coupled pair has not met by time t.

    Args:
        matrix: P, where P[x, y] is the probability of a step from x to y.
        steps: the last time t.
        joint: `joint(x, y)` couples rows x and y; by default optimally.

    Returns:
        The bounds on d(0), ..., d(steps).

    Raises:
        ZerovarError: the matrix is not stochastic or has over 100 states, `joint` is not a
            coupling, or `steps` is negative.
    """
    require_integer("steps", steps, 0)
    unmet, states = _unmet_steps(matrix, joint)
    surviving, bounds = 1 - np.eye(states).ravel(), np.empty(steps + 1)
    for t in range(steps + 1):
        bounds[t], surviving = surviving.max(), unmet @ surviving
    return bounds


def _unmet_steps(matrix: ArrayLike, joint: Joint | None) -> tuple[sparse.csr_matrix, int]:
    """The pair chain's matrix, with empty rows for the pairs that have met."""
    p = as_stochastic(matrix)
    states = len(p)
    if states > MAX_STATES:
        raise ZerovarError(f"couplings are limited to {MAX_STATES} states, and there are {states}")
    rows = []
    for x, y in np.ndindex(states, states):
        step = np.zeros_like(p)
        if x != y:
            step = as_floats("joint", joint(x, y)) if joint else optimal_coupling(p[x], p[y])
            if (
                step.shape != p.shape
                or not (step >= 0).all()
                or not np.allclose(
                    [step.sum(axis=1), step.sum(axis=0)], p[[x, y]], rtol=0, atol=TOLERANCE
                )
            ):
                raise ZerovarError(f"joint({x}, {y}) is not a coupling of rows {x} and {y}")
        rows.append(sparse.csr_matrix(step.reshape(1, -1)))
    return sparse.vstack(rows, format="csr"), states
