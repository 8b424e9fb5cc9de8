"""Rank-normalised R-hat and bulk effective sample size, as Stan and ArviZ report them.

Source: Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), arXiv:1903.08008.

The tests compare both with arviz-stats. It is not called here because it takes one column at a
time (16 s for 10,000 columns of 4,000 draws), loads pandas where xarray is installed, gives no
R-hat for one chain, and needs chains of equal length.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats, Ints
from zerovar.core.uncertainty.autocorrelation import all_lags

_CHUNK_ELEMENTS = 2**16  # with its ranks, 1 MB, which stays in the processor's cache


def split_rhat(rows: Floats, lengths: Sequence[int]) -> Floats:
    """The larger of each column's bulk and folded split R-hats; NaN for a constant column."""
    found = [_r_hat(bulk, folded, halves) for bulk, folded, halves in _ranked(rows, lengths)]
    return np.concatenate([np.zeros(0), *found])


def r_hat_and_bulk_ess(rows: Floats, lengths: Sequence[int]) -> tuple[Floats, Floats]:
    """`split_rhat`, and each column's bulk effective sample size, from one ranking."""
    found = [
        (_r_hat(bulk, folded, halves), _effective_size(bulk, halves))
        for bulk, folded, halves in _ranked(rows, lengths)
    ]
    both = np.hstack([np.zeros((2, 0)), *found])
    return both[0], both[1]


def _ranked(rows: Floats, lengths: Sequence[int]) -> Iterator[tuple[Floats, Floats, Ints]]:
    """Blocks (column, draw) of normal scores, of the values and of their distance from the median.

    The third item holds the lengths of the half chains. An odd chain loses its middle draw.
    """
    sizes = np.array(lengths)
    middles = (np.cumsum(sizes) - sizes // 2 - 1)[sizes % 2 == 1]
    step = max(1, _CHUNK_ELEMENTS // len(rows))
    for start in range(0, rows.shape[1], step):
        block = np.ascontiguousarray(np.delete(rows[:, start : start + step], middles, axis=0).T)
        count = block.shape[1]
        offsets = count * np.arange(len(block))[:, None]
        order = block.argsort(axis=1) + offsets
        ordered = block.take(order)
        distance = np.abs(ordered - (ordered[:, [count // 2 - 1]] + ordered[:, [count // 2]]) / 2)
        merged = distance.argsort(axis=1, kind="stable") + offsets  # fast on two sorted runs
        folded = _normal_scores(distance.take(merged), order.take(merged))
        yield _normal_scores(ordered, order), folded, np.repeat(sizes // 2, 2)


def _normal_scores(ordered: Floats, order: Ints) -> Floats:
    """`order` holds the flat position of each sorted value. Ties share their average rank."""
    count = ordered.shape[1]
    starts = np.ones(ordered.shape, dtype=bool)
    starts[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(starts)
    tied = np.diff(first, append=ordered.size)
    position = np.broadcast_to(np.arange(count), ordered.shape)[starts]
    result = np.empty(ordered.size)
    result[order.ravel()] = np.repeat(_half_rank_scores(count)[2 * position + tied - 1], tied)
    return result.reshape(ordered.shape)


@lru_cache(maxsize=4)
def _half_rank_scores(count: int) -> Floats:
    return special.ndtri((1 + np.arange(2 * count - 1) / 2 - 3 / 8) / (count + 1 / 4))


def _variances(scores: Floats, halves: Ints) -> tuple[Floats, Floats]:
    """Within the half chains, and in all."""
    starts, size = np.cumsum(halves) - halves, halves.mean()
    means = np.add.reduceat(scores, starts, axis=1) / halves
    squares = np.vecdot(scores, scores) - means**2 @ halves
    within = np.maximum(squares, 0) / (halves - 1).sum()
    spread = (means - (means @ halves / halves.sum())[:, None]) ** 2 @ halves
    return within, within * (size - 1) / size + spread / (size * (len(halves) - 1))


def _r_hat(bulk: Floats, folded: Floats, halves: Ints) -> Floats:
    (within, total), (folded_within, folded_total) = (_variances(z, halves) for z in (bulk, folded))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.fmax(total / within, folded_total / folded_within))


def _effective_size(scores: Floats, halves: Ints) -> Floats:
    """Geyer's initial monotone sequence, ended as Stan ends it."""
    count, longest = halves.sum(), halves.max()
    chains = np.split(scores, np.cumsum(halves)[:-1], axis=1)
    products = all_lags([half - half.mean(axis=1, keepdims=True) for half in chains])
    within, total = _variances(scores, halves)
    covariance = products[:, : (longest - 1) // 2 * 2] / count
    correlation = 1 - (within[:, None] - covariance) / np.where(total > 0, total, np.nan)[:, None]
    correlation[:, 0] = 1
    pairs = correlation[:, 0::2] + correlation[:, 1::2]
    ended = pairs <= 0
    ended[:, -1] = True
    end = ended.argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(pairs.shape[1]) < end[:, None])
    time = 2 * kept.sum(axis=1) - 1 + np.maximum(correlation[np.arange(len(end)), 2 * end], 0)
    return count / np.maximum(time, 1 / np.log10(count))
