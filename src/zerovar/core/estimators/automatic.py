"""`auto` on the draws alone: the variates with the least held-out error, where any are safe."""

from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.estimators.checks import assembled, guarded, heed_audit, in_range, score_warning
from zerovar.core.estimators.diagnosis import Diagnosis
from zerovar.core.estimators.result import Estimate, rescaled
from zerovar.core.regression.candidates import choose
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.risk import average, mean_variance

_MAX_CELLS_AT_ONCE = 2**23  # draws times quantities: 64 MB an array


def blocks(sample: Sample) -> list[Ints]:
    """Of quantities, few enough to be fitted at once."""
    draws, count = sample.values.shape
    return np.array_split(np.arange(count), 1 + count * draws // _MAX_CELLS_AT_ONCE)


def automatic_means(
    diagnosis: Diagnosis,
    method: Method,
    block: Ints,
    fitted: Bools | bool,
    *,
    squares: bool = False,
    judged: bool = True,
) -> Estimate:
    """Of these quantities, and then of their `standard_squares` if those are asked for.

    Those that are not to be `fitted` get the plain mean, with the usual warnings. Those cost more
    than plain means do, so there are none, and no variates, unless the means are `judged`.
    """
    part, scales = in_range(replace(diagnosis.sample, values=diagnosis.sample.values[:, block]))
    if squares:
        part = replace(part, values=np.c_[part.values, standard_squares(part.values)])
    plain = mean_variance(part, part.values)
    scales = np.r_[scales, np.ones(len(block) * squares)]
    if not judged:
        mean, error, count = average(part, part.values), np.sqrt(plain), len(plain)
        bare = Estimate(mean, error, mean, error, ("none",) * count, reduced=part.values)
        return rescaled(replace(bare, cautions=((),) * count), scales)
    correction, variance = np.zeros_like(part.values), plain.copy()
    labels = np.full(len(plain), "none", dtype=object)
    fitted = np.tile(np.broadcast_to(fitted, len(block)), 1 + squares) & (plain > 0)
    if fitted.any() and len(diagnosis.safe):
        sample = replace(part, values=part.values[:, fitted])
        choice = choose(sample, diagnosis.safe, method.degree, method.trials)
        correction[:, fitted], variance[fitted] = choice.correction, choice.variance
        labels[fitted] = choice.labels()
    note = score_warning(part, diagnosis.suspect, diagnosis.names)
    r_hat = np.tile(diagnosis.convergence[0][block], 1 + squares)
    result = assembled(part, correction, variance, labels.tolist(), note, plain, r_hat)
    result = heed_audit(part, guarded(part, result, diagnosis.mixing, False))
    return rescaled(result, scales)


def standard_squares(values: Floats) -> Floats:
    """Squared distances from the mean, in standard deviations."""
    centres, units = standard_frame(values)
    with np.errstate(over="ignore"):
        return ((values - centres) / units) ** 2


def standard_frame(values: Floats) -> tuple[Floats, Floats]:
    """The means and the standard deviations; for a constant, its value and one."""
    varies = np.ptp(values, axis=0) > 0
    return np.where(varies, values.mean(axis=0), values[0]), np.where(varies, values.std(axis=0), 1)
