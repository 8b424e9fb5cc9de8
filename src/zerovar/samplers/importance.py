"""Importance sampling."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zerovar.core.arrays import MIN_DRAWS, Floats, as_chains
from zerovar.core.cautions import as_text, gathered
from zerovar.core.estimators.result import Estimate, announce
from zerovar.core.weights import relative_weights, weight_efficiency, weight_warning
from zerovar.errors import ZerovarError, require_integer
from zerovar.samplers.chain import Seed, Target
from zerovar.samplers.direct import Source


@dataclass(frozen=True)
class Weighted:
    """Points as (draw, dimension), with the log of target over source at each."""

    draws: Floats
    log_weights: Floats

    @property
    def effective_sample_size(self) -> float:
        return weight_efficiency(relative_weights(self.log_weights))

    def average(self, values: ArrayLike, *, self_normalised: bool = True) -> Estimate:
        """Estimate the mean of f as m = sum(w f) / sum(w).

        By the delta method, the error is sd(w (f - m)) / (mean(w) sqrt(n)).

        Args:
            values: f at each draw, as (draw, column).
            self_normalised: if false, m = mean(w f), and both densities must integrate to one.

        Returns:
            One entry per column.

        Raises:
            ZerovarError: `values` is not finite, or has not one row for each draw.
        """
        rows = as_chains("values", values)[0]
        if len(rows) != len(self.draws):
            raise ZerovarError(f"values has {len(rows)} rows for {len(self.draws)} draws")
        relative = relative_weights(self.log_weights)
        weights = (relative if self_normalised else np.exp(self.log_weights))[:, None]
        mean = (weights * rows).mean(axis=0)
        terms = weights * (rows - mean) if self_normalised else weights * rows
        mcse = terms.std(axis=0, ddof=1) / np.sqrt(len(rows))
        basis, cautions = ("none",) * len(mean), (gathered(weight_warning(relative)),) * len(mean)
        return Estimate(mean, mcse, mean, mcse, basis, cautions=cautions)


def importance_sampling(target: Target, source: Source, *, draws: int, seed: Seed) -> Weighted:
    """Draw from the source, with weights w = p / q (the lecture, section 0.1).

    Heavy-tailed weights raise a `ZerovarWarning`.

    Args:
        target: the log density up to a constant, as a function of a vector or as a Stan model.
        source: the simpler distribution q that points are drawn from.
        draws: the number of points.
        seed: a number or a NumPy generator.

    Returns:
        The points and their log weights.

    Raises:
        ZerovarError: there are too few draws, a weight is NaN or infinite, or all are zero.
    """
    require_integer("draws", draws, MIN_DRAWS)
    points, log_weights = source.weighted(target, np.random.default_rng(seed), draws)
    if np.isneginf(log_weights).all():
        raise ZerovarError("the target's density is zero at every draw from the source")
    announce([as_text(gathered(weight_warning(relative_weights(log_weights))))])
    return Weighted(points, log_weights)
