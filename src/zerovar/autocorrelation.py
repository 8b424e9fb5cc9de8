"""Asymptotic variances of averages along Markov chains.

Every function takes rows (draw, column) that hold the chains one after another, and returns
n times the variance of each column's mean.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from zerovar.arrays import Floats, Ints, split_chains

SOKAL_WINDOW = 5.0
_CHUNK_ELEMENTS = 2**21


def sokal_variance(rows: Floats, lengths: Sequence[int] | None = None) -> Floats:
    """Sum the autocovariances up to the first lag beyond five autocorrelation times."""
    return _by_chunks(_sokal_time, rows, lengths)


def geyer_variance(rows: Floats, lengths: Sequence[int] | None = None) -> Floats:
    """Geyer's initial monotone sequence, which Stan uses too. It errs on the large side."""
    return _by_chunks(_geyer_time, rows, lengths)


def standard_error(rows: Floats, lengths: Sequence[int] | None = None) -> Floats:
    """The Monte Carlo standard error of each column's mean."""
    return np.sqrt(geyer_variance(rows, lengths) / len(rows))


def _by_chunks(
    time: Callable[[Floats, int], Floats], rows: Floats, lengths: Sequence[int] | None
) -> Floats:
    count, columns = rows.shape
    step = max(1, _CHUNK_ELEMENTS // count)
    result = np.zeros(columns)
    for start in range(0, columns, step):
        covariance = _autocovariance(rows[:, start : start + step], lengths or (count,))
        variance = covariance[:, 0]
        correlation = covariance / np.where(variance > 0, variance, 1.0)[:, None]
        tau = time(correlation, count)
        # Centring on the sample's own mean takes about 2 tau / n off every sum.
        result[start : start + step] = variance * tau * (1 + np.minimum(2 * tau / count, 1))
    return result


def _autocovariance(rows: Floats, lengths: Sequence[int]) -> Floats:
    """(column, lag), about the grand mean, so that chains that disagree look slow."""
    longest = max(lengths)
    size = fft.next_fast_len(2 * longest, real=True)
    centred = rows - rows[0]  # keeps a constant column exactly zero
    centred -= centred.mean(axis=0)
    power = np.zeros((rows.shape[1], size // 2 + 1))
    for chain in split_chains(centred, lengths):
        spectrum = fft.rfft(chain.T, size)
        power += spectrum.real**2 + spectrum.imag**2
    return fft.irfft(power, size)[:, :longest] / len(rows)


def _first_true(mask: np.ndarray) -> Ints:
    """Each row's first true position, or its length if there is none."""
    return np.where(mask.any(axis=1), mask.argmax(axis=1), mask.shape[1])


def _sokal_time(correlation: Floats, count: int) -> Floats:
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


def _geyer_time(correlation: Floats, count: int) -> Floats:
    even = correlation.shape[1] // 2 * 2
    pairs = correlation[:, 0:even:2] + correlation[:, 1:even:2]
    pairs = pairs[:, : _first_true(pairs <= 0).max() + 1]
    tau = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    # Stan's floor: the truncated sum is too noisy to prove a chain more antithetic than this.
    return np.maximum(tau, 1 / max(np.log10(count), 1))
