"""The chains so far: their scored draws, what those alone give, and the way to longer ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from zerovar.core.arrays import Bools, Floats
from zerovar.core.audit.verdict import audit
from zerovar.core.driver.pooling import Numbers
from zerovar.core.estimators.automatic import standard_squares
from zerovar.core.estimators.checks import in_range
from zerovar.core.estimators.diagnosis import Diagnosis
from zerovar.core.estimators.quantiles import plain_quantiles
from zerovar.core.estimators.spreads import MeansAndSds, automatic_moments
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.core.target import Target
from zerovar.core.weighted.budget import POINT_GRADIENTS
from zerovar.core.weighted.pool import Request
from zerovar.core.weighted.readout import FEW_BEYOND


@dataclass(frozen=True)
class Extension:
    """How chains can go on."""

    take: Callable[[float], "Draws"]  # the same chains, so many times as long
    gradients: float  # to double them
    seconds: float  # for the same
    most: float  # the largest factor that the limits allow
    hubs: int = 0  # about how many a q would need


class _Sorted(NamedTuple):
    """What is known of those quantities whose draws have been sorted."""

    has: Bools
    quantiles: Floats
    errors: Floats
    ess: Floats
    indicators: Floats  # the effective draws of lying below each quantile
    of_one: Floats  # the error that a single draw would leave in the mean and the sd
    skewness: Floats  # of the squares


@dataclass(frozen=True)
class Draws:
    sample: Sample
    request: Request = field(default_factory=Request)
    densities: Floats | None = None  # if they are at hand
    names: Sequence[str] = ()  # of the coordinates
    divergences: int = 0
    scored: bool = True  # False if the scores cannot be trusted, which leaves the plain numbers
    audited: bool = True
    not_finite: Bools | bool = False  # the quantities that fail at some draws, and hold zeros
    length: float = 1.0  # of a chain, in iterations if it can go on
    extension: Extension | None = None

    @property
    def broken(self) -> Bools:
        return np.broadcast_to(self.not_finite, self.sample.values.shape[1:])

    @property
    def doubling_cost(self) -> float:
        """In gradients, with the new draws' outputs and their summary."""
        gradients = self.extension.gradients if self.extension else np.inf
        return gradients + POINT_GRADIENTS * len(self.sample.draws)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.sample, self.divergences, self.names)

    @cached_property
    def plain(self) -> MeansAndSds:
        return automatic_moments(self.diagnosis, Method(), np.zeros_like(self.broken))

    @cached_property
    def _unjudged(self) -> MeansAndSds:
        return automatic_moments(self.diagnosis, Method(), self.broken, judged=False)

    def outlook(self, wanted: Bools, goal: float) -> Floats:
        """Effective draws that grow as the chains' length does, and meet the `goal` with it.

        A quantile's own are next to none until enough draws lie beyond it, and then jump.
        """
        found, levels = self.numbers(wanted).ess, np.array(self.request.levels)
        resolved = np.minimum(goal * np.minimum(levels, 1 - levels) / FEW_BEYOND, 1)
        return np.fmax(found, np.c_[found[:, :2], self._known.indicators * resolved])

    def after_audit(self, target: Target) -> Self:
        """Only variates need the audit, so chains that reach a goal alone never pay for it."""
        if self.audited:
            return self
        sample = audit(target, self.sample, self.names, self.densities)
        return replace(self, sample=sample, audited=True)

    def numbers(self, wanted: Bools, variates: MeansAndSds | None = None) -> Numbers:
        """Of the `wanted` quantities. The others have none, as sorting them takes time."""
        known, moments = self._known, variates or self._unjudged
        if (new := wanted & ~known.has).any():
            part = replace(self.sample, values=self.sample.values[:, new])
            found = plain_quantiles(part.values, part.lengths, self.request.levels)
            for kept, each in zip(known[1:5], found, strict=True):
                kept[new] = each.T
            known.of_one[new], known.skewness[new] = _one_draw(part)
            known.has[new] = True
        value = np.c_[moments.mean, moments.sd, known.quantiles]
        error = np.c_[moments.mcse, moments.sd_mcse, known.errors]
        with np.errstate(all="ignore"):
            ratios = np.where(
                np.minimum(error[:, :2], known.of_one) == 0, np.inf, known.of_one / error[:, :2]
            )
            ess = np.c_[ratios**2, known.ess]
        # Squares are skewed, so a low sd comes with a low error. This is Hall's (1992) term for it.
        # As many independent draws would need it too, so the effective draws stay.
        error[:, 1] *= 1 + np.fmin(known.skewness**2 / ess[:, 1], 1)
        events, count = list(self.request.derived), len(self.sample.draws)
        ess[events, 1:] = np.inf
        ess[moments.sd < 1e-13 * np.abs(moments.mean)] = np.inf  # only rounding moves it
        # An event that no draw showed may still have a chance of one in their number.
        unseen = [row for row in events if not moments.plain_mcse[row]]
        error[unseen, :2] = 1 / count, count**-0.5
        return Numbers(
            value, error, ess, np.ones_like(ess), np.zeros_like(ess), wanted, wanted & False
        )

    @cached_property
    def _known(self) -> _Sorted:
        count, levels = len(self.broken), len(self.request.levels)
        shapes: tuple[tuple[int, ...], ...] = *[(count, levels)] * 4, (count, 2), (count,)
        return _Sorted(np.zeros(count, dtype=bool), *map(np.zeros, shapes))


def _one_draw(sample: Sample) -> tuple[Floats, Floats]:
    """The last two fields of `_Sorted`."""
    ranged, scales = in_range(sample)
    values, spread = ranged.values, ranged.values.std(axis=0)
    excess = standard_squares(values) - (spread > 0)
    second, third = (
        np.einsum("ij,ij->j", excess, excess),
        np.einsum("ij,ij,ij->j", excess, excess, excess),
    )
    second, third = second / len(values), third / len(values)
    errors = np.array([spread, spread * np.sqrt(second) / 2]) * scales
    return errors.T, third / (second**1.5 + 1e-300)
