"""Every number of a sample's quantities, with its error and its effective draws."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats
from zerovar.core.cautions import Concern
from zerovar.core.estimators.automatic import WEIGHTED_LABELS, Automatic, standard_squares
from zerovar.core.estimators.checks import in_range
from zerovar.core.estimators.quantiles import estimate_quantiles, uncovered
from zerovar.core.estimators.spreads import MeansAndSds, automatic_moments, named_moments
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.core.weighted.pool import Request


@dataclass(frozen=True)
class Numbers:
    moments: MeansAndSds
    quantiles: Floats  # (level, quantity)
    quantile_errors: Floats
    # (quantity, number), for the mean, the sd and each quantile: the independent draws that would
    # give its error.
    effective: Floats
    weighed: np.ndarray  # (quantity,): whether its mean is the weighted sample's


def estimate_numbers(
    sample: Sample, method: Method, request: Request, automatic: Automatic | None, above: list[bool]
) -> Numbers:
    """`automatic` must have the same request.

    Its derived quantities are the indicators of its thresholds, or of being `above` them.
    """
    moments = (
        named_moments(sample, method) if automatic is None else automatic_moments(sample, automatic)
    )
    points, errors = estimate_quantiles(sample, request.levels, automatic)
    for row in request.derived:
        if not moments.plain_mcse[row]:
            # An event that no draw showed may still have a chance of one in their number.
            moments.mcse[row], moments.sd_mcse[row] = (
                1 / len(sample.draws),
                len(sample.draws) ** -0.5,
            )
    every = np.r_[[moments.mcse, moments.sd_mcse], errors]
    effective, rest = np.zeros(every.T.shape), uncovered(sample, automatic)
    effective[rest] = _effective(
        replace(sample, values=sample.values[:, rest]), request, every[:, rest]
    )
    if automatic is not None and (readout := automatic.readout()) is not None:
        columns = automatic.weighing.columns
        own = np.c_[readout.means.ess, readout.sds.ess, readout.quantiles.ess]
        effective[columns] = np.fmax(own, effective[columns])
        events = zip(request.derived, request.thresholds, above, strict=True)
        for i, (row, _, flipped) in enumerate(each for each in events if each[1][0] in columns):
            found = readout.probabilities[i]
            if automatic.prefers_weighted(found.error, moments.mcse[row]):
                _set_probability(
                    moments, row, 1 - found.value if flipped else found.value, found.error
                )
                moments.basis[row], effective[row] = (
                    WEIGHTED_LABELS[int(found.controlled)],
                    found.ess,
                )
    effective[list(request.derived), 1:] = np.inf
    return Numbers(moments, points, errors, effective, np.isin(moments.basis, WEIGHTED_LABELS))


def _set_probability(moments: MeansAndSds, row: int, chance: Floats, error: Floats) -> None:
    sd = np.sqrt(chance * (1 - chance))
    moments.mean[row], moments.mcse[row], moments.sd[row] = chance, error, sd
    moments.sd_mcse[row] = error * (abs(1 - 2 * chance) + error) / (2 * sd + np.sqrt(error))
    moments.cautions[row] = tuple(
        each for each in moments.cautions[row] if each.concern is not Concern.HEAVY_TAIL
    )


def _effective(sample: Sample, request: Request, errors: Floats) -> Floats:
    """From the draws' own spread, for errors (number, quantity)."""
    ranged, scales = in_range(sample)
    values, spread = ranged.values, ranged.values.std(axis=0)
    levels = np.array(request.levels, dtype=float)[:, None]
    scores, step = special.ndtri(levels), 0.25
    around = np.quantile(values, special.ndtr(np.r_[scores - step, scores + step][:, 0]), axis=0)
    slopes = (around[len(levels) :] - around[: len(levels)]) / (2 * step)
    of_quantiles = slopes * np.sqrt(2 * np.pi * levels * (1 - levels)) * np.exp(scores**2 / 2)
    one_draw = np.r_[[spread, spread * standard_squares(values).std(axis=0) / 2], of_quantiles]
    with np.errstate(all="ignore"):
        return np.where((errors > 0) & (one_draw > 0), (one_draw * scales / errors) ** 2, np.inf).T
