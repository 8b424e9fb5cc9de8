"""Choosing each quantity's variates by their held-out error."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zerovar.arrays import Floats, Ints
from zerovar.basis.basis import Basis
from zerovar.basis.fields import fields
from zerovar.basis.hubs import find_hubs, hub_pairs, scores_only
from zerovar.basis.polynomial import Polynomial
from zerovar.basis.trial import Trial, trial_basis
from zerovar.basis.whitening import spread, whiten
from zerovar.fit.folds import make_folds, smallest_training_size
from zerovar.fit.ridge import Design
from zerovar.fit.risk import honest_variance, mean_variance
from zerovar.fit.screening import MAX_DENSE_DIMENSION, MAX_JOINT_DIMENSION, held_out_local
from zerovar.fit.variates import Blend, Fitted, HeldOut, Variates
from zerovar.scores.sample import Sample, runs

MAX_DEGREE = 5
MAX_COLUMNS = 1400
MAX_PRODUCTS = 2e11  # draws times columns squared, for one basis
_DRAWS_PER_COLUMN = 2.5
_PENALTIES = (1e-12, 1e-6, 1e-3)
_WIDE_PENALTIES = (1e-9, 1e-3, 1e-1)
_MANY_DIMENSIONS = 14  # from here, fields of degree 2 exceed MAX_COLUMNS
_FIRST_GAIN = 0.8  # variates must beat the plain mean by this much, or noise would pick them
_NEXT_GAIN = 0.95
_LADDER_GAIN = 0.75


@dataclass(frozen=True)
class Choice:
    correction: Floats  # held out
    variance: Floats  # of each mean
    labels: tuple[str, ...]
    refit: Callable[[], Fitted]


def choose(
    sample: Sample, coordinates: Ints, max_degree: int | None = None, trials: Sequence[Trial] = ()
) -> Choice:
    """Use only these coordinates, and polynomials up to `max_degree`."""
    usable = sample.along(coordinates)
    leader = _Leader(usable)
    if len(coordinates) and spread(usable.draws).any() and spread(usable.values).any():
        folds = make_folds(usable)
        for ladder in _ladders(usable, folds, MAX_DEGREE if max_degree is None else max_degree):
            leader.climb(ladder)
        if trials and usable is sample:
            bases = (trial_basis(trials, degree, sample) for degree in range(max_degree or 3))
            leader.climb(_within_budget(bases, sample, folds, _PENALTIES))
    labels = leader.labels()
    return Choice(
        leader.correction,
        leader.variance,
        labels,
        lambda: Fitted(leader.refit(coordinates), labels),
    )


def _ladders(sample: Sample, folds: list[slice], top: int) -> Iterator[Iterator[HeldOut]]:
    """Sequences of ever wider bases."""
    dimension = sample.draws.shape[1]
    if dimension <= MAX_JOINT_DIMENSION // 5:
        axes = whiten(sample.draws)
        polynomials = (Polynomial(axes, degree) for degree in range(1, top + 1))
        yield _within_budget(polynomials, sample, folds, _PENALTIES)
        if top > 1:
            # A field of degree k holds the gradients of polynomials of degree k + 1.
            first = fields(sample, axes)
            products = (replace(first, degree=degree) for degree in range(1, top))
            yield _within_budget(products, sample, folds, _PENALTIES)
    elif dimension <= min(MAX_DENSE_DIMENSION, 0.9 * smallest_training_size(folds)):
        yield iter([Design(scores_only(dimension), sample, folds).held_out(_WIDE_PENALTIES)])
    if dimension >= _MANY_DIMENSIONS and top > 1 and sample.log_weights is None:
        hubs = find_hubs(sample, 3 if dimension <= MAX_JOINT_DIMENSION else 2)
        if smallest_training_size(folds) >= 300:
            yield iter([held_out_local(sample, folds, hubs)])
        pairs = [hub_pairs(sample, hubs[:number]) for number in (2, 1, 0)]
        affordable = [basis for basis in pairs if basis.width <= _budget(sample, folds)]
        yield _within_budget(iter(affordable[:1]), sample, folds, (1e-6, 1e-4, 1e-2))


def _budget(sample: Sample, folds: list[slice]) -> float:
    distinct = len(runs(sample.draws[:, :8])[0]) / len(sample.draws)
    by_draws = distinct * smallest_training_size(folds) / _DRAWS_PER_COLUMN
    return min(MAX_COLUMNS, by_draws, (MAX_PRODUCTS / len(sample.draws)) ** 0.5)


def _within_budget(
    bases: Iterator[Basis], sample: Sample, folds: list[slice], penalties: Sequence[float]
) -> Iterator[HeldOut]:
    budget = _budget(sample, folds)
    for basis in bases:
        if basis.width > budget:
            return
        yield Design(basis, sample, folds).held_out(penalties)


class _Leader:
    """The best correction so far for each quantity: one candidate's, or an average of several."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self.correction = np.zeros_like(sample.values)
        self._plain_variance = mean_variance(sample, sample.values)
        self.variance = self._plain_variance.copy()
        self._fitted_variance = np.zeros_like(self.variance)
        self._entries: list[tuple[str, Callable[[], Variates]]] = []
        self._shares = np.zeros((0, len(self.variance)))

    def climb(self, ladder: Iterator[HeldOut]) -> None:
        """Offer candidates until two in a row gain nothing: symmetry can void a single degree."""
        best, idle = self._plain_variance, 0
        for candidate in ladder:
            variance = self._offer(candidate)
            idle = 0 if (variance < _LADDER_GAIN * best).any() else idle + 1
            best = np.minimum(best, variance)
            if idle == 2:
                return

    def labels(self) -> tuple[str, ...]:
        names = np.array([label for label, _ in self._entries], dtype=str)
        return tuple("+".join(names[shares > 0]) or "none" for shares in self._shares.T)

    def refit(self, coordinates: Ints) -> Blend:
        used = self._shares.any(axis=1)
        parts = (refit() for (_, refit), use in zip(self._entries, used, strict=True) if use)
        return Blend(coordinates, tuple(parts), self._shares[used])

    def _offer(self, candidate: HeldOut) -> Floats:
        alone = honest_variance(self._sample, candidate.correction, candidate.fitted_variance)
        parts = (self._shares > 0).sum(axis=0)
        bar = self.variance * np.where(parts > 0, _NEXT_GAIN, _FIRST_GAIN)
        share, variance = (
            np.where(alone < bar, 1.0, 0.0),
            np.where(alone < bar, alone, self.variance),
        )
        # Two fits of like quality make different errors, so their average can beat both.
        close = np.flatnonzero((parts == 1) & (alone < 3 * bar) & (bar < 3 * alone))
        if len(close):
            weight = bar[close] / (bar[close] + alone[close])
            blended = honest_variance(
                replace(self._sample, values=self._sample.values[:, close]),
                _mix(self.correction[:, close], candidate.correction[:, close], weight),
                _mix(self._fitted_variance[close], candidate.fitted_variance[close], weight),
            )
            better = blended < _NEXT_GAIN * variance[close]
            share[close[better]], variance[close[better]] = weight[better], blended[better]
        self.correction = _mix(self.correction, candidate.correction, share)
        self._fitted_variance = _mix(self._fitted_variance, candidate.fitted_variance, share)
        self._shares = np.vstack([self._shares * (1 - share), share])
        self._entries.append((candidate.label, candidate.refit))
        self.variance = variance
        return alone


def _mix(old: Floats, new: Floats, share: Floats) -> Floats:
    return (1 - share) * old + share * new
