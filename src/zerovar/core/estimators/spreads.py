"""Posterior means and standard deviations: the variance is a second mean, of squares."""

from dataclasses import dataclass, fields, replace

import numpy as np

from zerovar.core.arrays import Bools, Floats
from zerovar.core.cautions import Cautions, Concern, concerns
from zerovar.core.estimators.automatic import (
    automatic_means,
    blocks,
    standard_frame,
    standard_squares,
)
from zerovar.core.estimators.checks import in_range
from zerovar.core.estimators.diagnosis import Diagnosis
from zerovar.core.estimators.gradient import estimate_sample
from zerovar.core.estimators.result import Estimate
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.diagnostics import heavy_tailed


@dataclass(frozen=True)
class MeansAndSds:
    """The last axis of each is the quantity."""

    mean: Floats
    mcse: Floats
    sd: Floats
    sd_mcse: Floats
    plain_mean: Floats
    plain_mcse: Floats
    basis: np.ndarray
    cautions: np.ndarray  # of `Cautions`
    reduced: Floats  # (draw, quantity): the values less their control variates


def automatic_moments(
    diagnosis: Diagnosis, method: Method, fitted: Bools, *, judged: bool = True
) -> MeansAndSds:
    """With variates for the `fitted` quantities, and with warnings if they are `judged`."""
    sample = diagnosis.sample
    parts = [
        _moments(
            replace(sample, values=sample.values[:, block]),
            automatic_means(diagnosis, method, block, fitted[block], squares=True, judged=judged),
        )
        for block in blocks(sample)
    ]
    columns = ([getattr(part, field.name) for part in parts] for field in fields(MeansAndSds))
    return MeansAndSds(*(np.concatenate(column, axis=-1) for column in columns))


def named_moments(sample: Sample, method: Method) -> MeansAndSds:
    values = in_range(sample)[0].values
    both = replace(sample, values=np.c_[sample.values, standard_squares(values)])
    return _moments(sample, estimate_sample(both, method))


@np.errstate(over="ignore", invalid="ignore")
def _moments(sample: Sample, result: Estimate) -> MeansAndSds:
    """From the means of the values and then of their standard squares."""
    ranged, units = in_range(sample)
    count, (centre, scale) = len(units), standard_frame(ranged.values)
    first, squares = slice(count), slice(count, None)
    shift = (result.mean[first] / units - centre) / scale
    variance = result.mean[squares] - shift**2
    error = np.hypot(result.mcse[squares], 2 * shift * result.mcse[first] / units / scale)
    variance = np.where(np.abs(variance) > 1e-14 * shift**2, variance, 0)  # a constant, rounded
    sd = np.sqrt(np.where(variance > 0, variance, result.plain_mean[squares]))
    error = np.where(variance > 0, error, result.plain_mcse[squares])
    # Squares of most skewed quantities look heavy-tailed. A variance ends at a Pareto k of 1/2.
    asked = np.array([Concern.HEAVY_TAIL in concerns(own) for own in result.cautions[squares]])
    unbounded = heavy_tailed((ranged.values - centre) / scale, asked, 0.5)
    cautions = map(_with_sd_cautions, result.cautions[first], result.cautions[squares], unbounded)
    assert result.reduced is not None
    return MeansAndSds(
        mean=result.mean[first],
        mcse=result.mcse[first],
        sd=units * scale * sd,
        sd_mcse=units * scale * error / np.where(sd > 0, 2 * sd, 1),
        plain_mean=result.plain_mean[first],
        plain_mcse=result.plain_mcse[first],
        basis=np.array(result.basis[first], dtype=object),
        cautions=np.fromiter(cautions, dtype=object, count=count),
        reduced=result.reduced[:, first].copy(),
    )


def _with_sd_cautions(of_mean: Cautions, of_sd: Cautions, unbounded: bool) -> Cautions:
    """Adds those that concern something else than the mean's."""
    said = concerns(of_mean) | (set() if unbounded else {Concern.HEAVY_TAIL})
    return *of_mean, *(
        replace(each, prefix="for sd, ") for each in of_sd if each.concern not in said
    )
