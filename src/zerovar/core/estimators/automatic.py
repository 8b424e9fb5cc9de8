"""`auto`: the weighted sample where there is a model, and else the best variates on the draws."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cached_property

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.cautions import Caution, Concern, gathered
from zerovar.core.estimators.checks import (
    assembled,
    guarded,
    heed_audit,
    in_range,
    misses_a_region,
    mixing_note,
    score_warning,
)
from zerovar.core.estimators.result import Estimate, concatenate, rescaled
from zerovar.core.estimators.weighing import Effort, declined, weigh
from zerovar.core.regression.candidates import choose
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.core.target import Model
from zerovar.core.uncertainty.convergence import r_hat_and_bulk_ess
from zerovar.core.uncertainty.risk import mean_variance
from zerovar.core.uncertainty.zero_mean import suspect_coordinates
from zerovar.core.weighted.pool import Readout, Request
from zerovar.core.weighted.readout import Number

WEIGHTED_LABELS = np.array(["weighted", "weighted+stein"], dtype=object)
_MAX_CELLS_AT_ONCE = 2**23  # draws times quantities: 64 MB an array
_UNVISITED = Caution(
    Concern.UNVISITED,
    "fresh points found a region of high density that the chains never visited: look for another "
    "mode, or for a term of the density that goes wrong far from the draws",
)


class Automatic:
    """What all quantities of a sample share: the checks of its draws, and the weighted sample.

    Args:
        sample: audited, if there is a model.
        method: for the degree and the trial functions of variates on the draws.
        model: whose quantities are the sample's values.
        names: of the coordinates, for warnings.
        divergences: how many transitions diverged.
        use_variates: without, the result is the plain one with the usual warnings.
        request, effort: what the weighted sample is to give, and how large it is to be.
    """

    def __init__(
        self,
        sample: Sample,
        method: Method,
        model: Model | None = None,
        names: Sequence[str] = (),
        *,
        divergences: int = 0,
        use_variates: bool = True,
        request: Request = Request(),
        effort: Effort = Effort(),
    ) -> None:
        self.sample, self.scales = in_range(sample)
        self._method, self._names, self.request = method, names, request
        self._report = model.workers.report if model else lambda *progress: None
        suspect, (self._mixing, unmixed) = suspect_coordinates(sample), mixing_note(sample)
        self._note = score_warning(sample, suspect, names)
        doubtful = unmixed or misses_a_region(sample, divergences)
        self._safe = np.flatnonzero(~(suspect | sample.dropped()) & (use_variates and not doubtful))
        if model is None or not use_variates:
            self.weighing = declined("the draws' own gradients are unknown")
            return
        doubtful |= bool((suspect & ~sample.dropped()).any())
        with np.errstate(all="ignore"):
            model = model.only(np.arange(len(self.scales)), self.scales)
            request = request.in_units(self.scales)
            self.weighing = weigh(model, self.sample, request, effort, doubtful=doubtful)

    @cached_property
    def convergence(self) -> tuple[Floats, Floats]:
        """Each quantity's R-hat and bulk effective draws. The first is of its spread too."""
        return r_hat_and_bulk_ess(self.sample.values, self.sample.lengths)

    def decisions(self) -> list[str]:
        return self.weighing.decisions(self._names)

    def readout(self) -> Readout | None:
        """The weighted sample's numbers as they now stand, in units of `scales`."""
        return None if self.weighing.sample is None else self.weighing.sample.read()

    def marginals(self) -> list[tuple[int, tuple[Floats, Floats]]]:
        """Each charted quantity that was weighed, with its bins' edges and their probabilities."""
        if (readout := self.readout()) is None:
            return []
        charted = [j for j in self.request.charted if j in self.weighing.columns]
        pairs = zip(charted, readout.marginals, strict=True)
        return [(j, (edges * self.scales[j], mass)) for j, (edges, mass) in pairs]

    def prefers_weighted(self, error: Floats, other: Floats) -> Bools:
        """A sample that covers the draws has seen more than they have, and is always taken."""
        return (error < other) | (self.weighing.covers and not self._method.trials)

    def blocks(self) -> list[Ints]:
        """Of quantities, few enough to be fitted at once."""
        draws, count = self.sample.values.shape
        return np.array_split(np.arange(count), 1 + count * draws // _MAX_CELLS_AT_ONCE)

    def estimate(self) -> Estimate:
        return concatenate([self.means(block) for block in self.blocks()])

    @np.errstate(over="ignore", invalid="ignore")  # fresh points may find values of any size
    def means(self, block: Ints, *, squares: bool = False) -> Estimate:
        """Of these quantities, and then of their `standard_squares` if those are asked for."""
        values = self.sample.values[:, block]
        part = replace(
            self.sample, values=np.c_[values, standard_squares(values)] if squares else values
        )
        weighed = np.tile(np.isin(block, self.weighing.columns), 1 + squares)
        derived = np.tile(np.isin(block, self.request.derived), 1 + squares)
        settled = (weighed | derived) & self.weighing.covers & (not self._method.trials)
        plain = mean_variance(part, part.values)
        correction, variance = np.zeros_like(part.values), plain.copy()
        labels, note = np.full(len(plain), "none", dtype=object), self._note
        if len(self._safe) and (fitted := ~settled & (plain > 0)).any():
            self._report("Fitting control variates", 0, 1)
            sample = replace(part, values=part.values[:, fitted])
            choice = choose(sample, self._safe, self._method.degree, self._method.trials)
            correction[:, fitted], variance[fitted] = choice.correction, choice.variance
            labels[fitted] = choice.labels()
        if (readout := self.readout()) is not None:
            found = _in_block(readout, self.weighing.columns, block, values, squares)
            weighed[weighed] = won = self.prefers_weighted(found.error**2, variance[weighed])
            correction[:, weighed] = part.values[:, weighed] - found.value[won]
            variance[weighed] = found.error[won] ** 2
            labels[weighed] = WEIGHTED_LABELS[found.controlled[won].astype(int)]
            note = gathered(*note, _UNVISITED if readout.found_more else None)
        r_hat = np.tile(self.convergence[0][block], 1 + squares)
        result = assembled(part, correction, variance, labels.tolist(), note, plain, r_hat)
        result = heed_audit(part, guarded(part, result, self._mixing, False, weighed), weighed)
        return rescaled(result, np.r_[self.scales[block], np.ones(len(block) * squares)])


def standard_squares(values: Floats) -> Floats:
    """Squared distances from the mean, in standard deviations."""
    centres, units = standard_frame(values)
    with np.errstate(over="ignore"):
        return ((values - centres) / units) ** 2


def standard_frame(values: Floats) -> tuple[Floats, Floats]:
    """The means and the standard deviations; for a constant, its value and one."""
    varies = np.ptp(values, axis=0) > 0
    return np.where(varies, values.mean(axis=0), values[0]), np.where(varies, values.std(axis=0), 1)


def _in_block(
    readout: Readout, columns: Ints, block: Ints, values: Floats, squares: bool
) -> Number:
    """The weighted means of the block's weighed quantities, and of their standard squares."""
    inside = np.isin(block, columns)
    means, sds = (
        each[np.searchsorted(columns, block[inside])] for each in (readout.means, readout.sds)
    )
    if not squares:
        return means
    centres, units = standard_frame(values[:, inside])
    second = (sds.value**2 + (means.value - centres) ** 2) / units**2
    error = sds.error * (sds.value + np.maximum(sds.value, sds.error)) / units**2
    return Number(
        *map(
            np.concatenate,
            zip(astuple(means), astuple(replace(sds, value=second, error=error)), strict=True),
        )
    )
