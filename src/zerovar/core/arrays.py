"""Array types, and checks of the arrays that users pass in."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zerovar.errors import ZerovarError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

MIN_DRAWS = 8  # of a chain: its halves then have the two pairs of lags that R-hat and Geyer need
LARGEST = 1e150  # sums of its square stay finite


def as_floats(name: str, array: ArrayLike) -> Floats:
    """Convert to real numbers, or say why that cannot be done."""
    try:
        if not np.iscomplexobj(array):
            return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ZerovarError(f"{name} must be a rectangular array of numbers: {error}") from None
    raise ZerovarError(f"{name} is complex: pass real and imaginary parts as separate columns")


def as_chains(name: str, array: ArrayLike, *, finite: bool = True) -> Floats:
    """Return (chain, draw, column), from that shape, (draw, column) or (draw,)."""
    result = as_floats(name, array)
    if not 1 <= result.ndim <= 3 or result.size == 0:
        raise ZerovarError(
            f"{name} has shape {result.shape}; expected (chain, draw, column), "
            "or (draw, column) for one chain, with no empty axis"
        )
    if result.ndim == 1:
        result = result[:, None]
    if result.ndim == 2:
        result = result[None]
    if finite and not np.isfinite(result).all():
        chain, draw, column = np.argwhere(~np.isfinite(result))[0]
        kind = "NaN" if np.isnan(result[chain, draw, column]) else "an infinite value"
        raise ZerovarError(f"{name} holds {kind} at chain {chain}, draw {draw}, column {column}")
    if finite and max(result.max(), -result.min()) > LARGEST:
        raise ZerovarError(f"{name} holds numbers beyond {LARGEST:g}, whose squares overflow")
    return result


def require_draws(lengths: Sequence[int], needed: int = MIN_DRAWS) -> None:
    """Refuse chains too short for a standard error."""
    if min(lengths) < needed:
        raise ZerovarError(f"too few draws: a chain has {min(lengths)}, and each needs {needed}")


def split_chains(rows: Floats, lengths: Sequence[int]) -> list[Floats]:
    """Views of each chain in rows that hold the chains one after another."""
    return np.split(rows, np.cumsum(lengths)[:-1])


def finite(array: Floats) -> Floats:
    """With zeros for whatever is not."""
    return np.where(np.isfinite(array), array, 0.0)


def evenly(length: int, most: int) -> Ints:
    """At most so many positions, spread over the length."""
    return np.linspace(0, length - 1, min(most, length)).astype(np.int64)


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(levels * weights.sum(), below, values[order])
