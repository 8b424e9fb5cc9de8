"""Fitted control variates: coefficients with their basis, ready for any draws of the model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.basis.basis import Basis, designs
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.risk import honest_variance, with_tails


class Variates(Protocol):
    def correction(self, sample: Sample) -> Floats:
        """(draw, quantity), with mean zero: what to subtract from the values."""


@dataclass(frozen=True)
class Linear:
    basis: Basis
    coefficients: Floats  # (variate, quantity)

    def correction(self, sample: Sample) -> Floats:
        result = np.empty((len(sample.draws), self.coefficients.shape[1]))
        for rows, design in designs(self.basis, sample, slice(0, len(result))):
            result[rows] = design.T @ self.coefficients
        return result


@dataclass(frozen=True)
class Blend:
    """Each quantity's own weighted average of several fits."""

    coordinates: Ints  # those the fits use
    parts: tuple[Variates, ...]
    shares: Floats  # (part, quantity)

    def correction(self, sample: Sample) -> Floats:
        result = np.zeros((len(sample.draws), self.shares.shape[1]))
        usable = sample.along(self.coordinates)
        for part, share in zip(self.parts, self.shares, strict=True):
            result += share * part.correction(usable)
        return result


@dataclass(frozen=True)
class Fitted:
    """What a pilot leaves for the production chains."""

    variates: Variates
    labels: tuple[str, ...]  # (quantity,)
    tail_variance: Floats  # (quantity,), for a sample of the pilot's size
    draws: int  # that size


@dataclass(frozen=True)
class HeldOut:
    """A correction for every draw, from coefficients that were fitted without it."""

    label: str
    correction: Floats  # (draw, quantity)
    fitted_variance: Floats  # (quantity,): of the residuals where the coefficients were fitted
    tail_variance: Floats  # (quantity,): see `tails`
    refit: Callable[[], Variates]  # the same recipe on all the draws


def held_out_variance(sample: Sample, held_out: HeldOut) -> Floats:
    """`honest_variance`, where other folds of this sample supplied each fold's coefficients.

    That correlates the folds' errors, which raises the part of the variance that is due to the
    coefficients: at most to double, and by half as taken here.
    """
    total = (sample.values - held_out.correction).var(axis=0) + np.finfo(float).tiny
    from_coefficients = 1 - np.minimum(held_out.fitted_variance, total) / total
    variance = honest_variance(sample, held_out.correction) * (1 + from_coefficients / 2)
    return with_tails(variance, held_out.tail_variance)
