"""Asymptotic variances of averages along Markov chains.

Every function takes rows (draw, column) that hold the chains one after another, and returns
n times the variance of each column's mean.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from zerovar.core.arrays import Bools, Floats, Ints

SOKAL_WINDOW = 5.0  # leaves out e^-10 of an exponential decay
_CHUNK_ELEMENTS = 2**17  # 1 MB, which stays in the processor's cache
_DIRECT_LAGS = 16  # cost about as much as one Fourier transform


def sokal_variance(rows: Floats, lengths: Sequence[int] | None = None) -> Floats:
    """Sum the autocovariances up to the first lag beyond five autocorrelation times."""
    return _by_chunks(_sokal, rows, lengths)


def geyer_variance(rows: Floats, lengths: Sequence[int] | None = None) -> Floats:
    """Geyer's initial monotone sequence, which Stan uses too. It errs on the large side."""
    return _by_chunks(_geyer, rows, lengths)


def autocorrelation_times(rows: Floats, lengths: Sequence[int]) -> Floats:
    """Geyer's, in draws; zero for a constant column."""
    return geyer_variance(rows, lengths) / (rows.var(axis=0) + 1e-300)


def standard_error(rows: Floats, lengths: Sequence[int] | None = None) -> Floats:
    """The Monte Carlo standard error of each column's mean."""
    return np.sqrt(geyer_variance(rows, lengths) / len(rows))


def effective_draws(densities: Floats, lengths: Sequence[int]) -> float:
    """Of the log density's ranks. It is among the slowest things in most chains."""
    ranks = np.argsort(np.argsort(densities, kind="stable"))[:, None] / len(densities)
    return len(ranks) * min(ranks.var() / geyer_variance(ranks, lengths)[0], 1)


def _by_chunks(
    time: Callable[[list[Floats], int], Floats], rows: Floats, lengths: Sequence[int] | None
) -> Floats:
    """`time` gets chains as (column, draw), scaled so that their products sum to correlations."""
    count, columns = rows.shape
    step = max(1, _CHUNK_ELEMENTS // count)
    result = np.zeros(columns)
    for start in range(0, columns, step):
        block = rows[:, start : start + step].T
        # About the grand mean, so that chains that disagree look slow. The first subtraction
        # keeps a constant column exactly zero.
        centred = np.subtract(block, block[:, :1], order="C", dtype=np.float64)
        centred -= centred.mean(axis=1, keepdims=True)
        squares = np.vecdot(centred, centred)
        centred /= np.sqrt(np.where(squares > 0, squares, 1))[:, None]
        tau = time(np.split(centred, np.cumsum(lengths or (count,))[:-1], axis=1), count)
        # Centring on the sample's own mean takes about 2 tau / n off every sum.
        result[start : start + step] = squares / count * tau * (1 + np.minimum(2 * tau / count, 1))
    return result


def all_lags(chains: list[Floats]) -> Floats:
    """(column, lag): sums of lagged products, from centred chains as (column, draw)."""
    longest = max(chain.shape[1] for chain in chains)
    size = fft.next_fast_len(2 * longest, real=True)
    power = np.zeros((len(chains[0]), size // 2 + 1))
    for chain in chains:
        spectrum = fft.rfft(chain, size)
        power += spectrum.real**2 + spectrum.imag**2
    return fft.irfft(power, size)[:, :longest]


def _first_lags(chains: list[Floats], lags: int) -> Floats:
    gap = np.zeros((len(chains[0]), lags))  # so that no product spans two chains
    joined = np.hstack([each for chain in chains for each in (chain, gap)])
    return np.transpose(
        [np.vecdot(joined[:, :-lags], joined[:, k : k - lags]) for k in range(lags)]
    )


def _first_true(mask: np.ndarray) -> Ints:
    """Each row's first true position, or its length if there is none."""
    return np.where(mask.any(axis=1), mask.argmax(axis=1), mask.shape[1])


def _sokal(chains: list[Floats], count: int) -> Floats:
    correlation = all_lags(chains)
    lags = np.arange(correlation.shape[1])
    times = 2 * np.cumsum(correlation, axis=1) - 1
    # A negatively correlated chain has a short time but a long memory. Flipping the sign of the
    # odd lags shows that memory, and the window must cover it too.
    flipped = 2 * np.cumsum(correlation * (1 - 2 * (lags % 2)), axis=1) - 1
    window = np.maximum(
        _first_true(lags >= SOKAL_WINDOW * times), _first_true(lags >= SOKAL_WINDOW * flipped)
    )
    window = np.clip(window, 1, max(1, len(lags) // 2))
    columns = np.arange(len(times))
    # Half weight on the last lag cancels the oscillation of an alternating sum.
    return np.maximum((times[columns, window] + times[columns, window - 1]) / 2, 1 / count)


def _geyer(chains: list[Floats], count: int) -> Floats:
    # Most series end within a few lags, which cost far less than a Fourier transform.
    tau, ended = _monotone_sum(_first_lags(chains, _DIRECT_LAGS))
    if not ended.all():
        tau[~ended] = _monotone_sum(all_lags([chain[~ended] for chain in chains]))[0]
    # Stan's floor: the truncated sum is too noisy to prove a chain more antithetic than this.
    return np.maximum(tau, 1 / max(np.log10(count), 1))


def _monotone_sum(correlation: Floats) -> tuple[Floats, Bools]:
    """The autocorrelation time, and whether the sequence ended within these lags."""
    even = correlation.shape[1] // 2 * 2
    pairs = np.minimum.accumulate(correlation[:, 0:even:2] + correlation[:, 1:even:2], axis=1)
    return 2 * np.maximum(pairs, 0).sum(axis=1) - 1, pairs[:, -1] <= 0
