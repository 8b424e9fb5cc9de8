"""Choosing each quantity's variates by the error that would be reported for them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.regression.variates import Blend, Fitted, HeldOut, Variates, held_out_variance
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.risk import mean_variance, rounding_floor

_FIRST_GAIN = 0.8  # variates must beat the plain mean by this much, or noise would pick them
_NEXT_GAIN = 0.95  # candidates share most of their noise, so less will do between them
_LADDER_GAIN = 0.75  # a rung costs several times the last, and must gain a quarter
_EXACT = 1e-10  # standard deviations: what rounding leaves of an exact fit, with a wide margin


class Selection:
    """The best correction so far for each quantity: one candidate's, or an average of two."""

    def __init__(self, sample: Sample, coordinates: Ints) -> None:
        self._sample, self._coordinates = sample, coordinates
        self._plain_variance = mean_variance(sample, sample.values)
        self._spread = sample.values.std(axis=0)
        self.variance = self._plain_variance.copy()
        self._exact = np.zeros(len(self.variance), dtype=bool)
        nothing = np.zeros_like(self.variance)
        self._best = HeldOut("", np.zeros_like(sample.values), nothing, nothing, self._blend)
        self._recipes: list[tuple[str, Callable[[], Variates]]] = []
        self._shares = np.zeros((0, len(nothing)))

    @property
    def correction(self) -> Floats:
        return self._best.correction

    def climb(self, ladder: Iterable[HeldOut]) -> None:
        """Offer candidates until two in a row gain nothing: symmetry can void a single degree."""
        best, idle = self._plain_variance, 0
        for candidate in ladder:
            inexact = ~self._exact
            variance = self._offer(candidate)
            idle = 0 if (variance < _LADDER_GAIN * best)[inexact].any() else idle + 1
            best = np.minimum(best, variance)
            if idle == 2:
                return

    def labels(self) -> tuple[str, ...]:
        names = np.array([label for label, _ in self._recipes], dtype=str)
        return tuple("+".join(names[shares > 0]) or "none" for shares in self._shares.T)

    def refit(self) -> Fitted:
        """The chosen variates, fitted on all the draws."""
        draws = len(self.correction)
        return Fitted(self._blend(), self.labels(), self._best.tail_variance, draws)

    def _blend(self) -> Blend:
        used = np.flatnonzero(self._shares.any(axis=1))
        parts = (self._recipes[i][1]() for i in used)
        return Blend(self._coordinates, tuple(parts), self._shares[used])

    def _offer(self, candidate: HeldOut) -> Floats:
        alone = held_out_variance(self._sample, candidate)
        parts = (self._shares > 0).sum(axis=0)
        bar = self.variance * np.where(parts > 0, _NEXT_GAIN, _FIRST_GAIN)
        bar[self._exact] = 0  # simpler bases come first, and only rounding could beat an exact one
        share, variance = (alone < bar).astype(float), np.where(alone < bar, alone, self.variance)
        # Two fits of like quality make different errors, so their average can beat both.
        close = np.flatnonzero((parts == 1) & (alone < 3 * bar) & (bar < 3 * alone))
        if len(close):
            weight = bar[close] / (bar[close] + alone[close])
            blended = held_out_variance(
                replace(self._sample, values=self._sample.values[:, close]),
                _mixed(self._best, candidate, weight, close),
            )
            better = blended < _NEXT_GAIN * variance[close]
            share[close[better]], variance[close[better]] = weight[better], blended[better]
        self._best, self.variance = _mixed(self._best, candidate, share, slice(None)), variance
        self._shares = np.vstack([self._shares * (1 - share), share])
        self._recipes.append((candidate.label, candidate.refit))
        floor = 4 * rounding_floor(self._sample, self.correction)
        self._exact = variance <= np.maximum(_EXACT * self._spread, floor) ** 2
        return alone


def _mixed(old: HeldOut, new: HeldOut, share: Floats, columns: Ints | slice) -> HeldOut:
    def mix(name: str) -> Floats:
        before, after = getattr(old, name)[..., columns], getattr(new, name)[..., columns]
        return (1 - share) * before + share * after

    return HeldOut("", mix("correction"), mix("fitted_variance"), mix("tail_variance"), old.refit)
