"""What chains can take over from a posterior that is like theirs."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.affine import fit_affine
from zerovar.core.approximation.transport import KEPT_POINTS
from zerovar.core.arrays import evenly
from zerovar.core.chains.ensemble import CHAINS, Ensemble
from zerovar.core.chains.transitions import Metric, Positions
from zerovar.core.chains.warm_up import FIRST_STEP
from zerovar.core.sample import Sample
from zerovar.core.target import Target


@dataclass(frozen=True)
class Nearby:
    """A posterior's draws, with the quick sampler's state if it made them."""

    sample: Sample
    ensemble: Ensemble | None = None

    def starts(self, target: Target) -> Positions | None:
        """None if the `target` has no density at most of the draws."""
        points = self.sample.draws[evenly(len(self.sample.draws), CHAINS)]
        tried = Positions(points, *target.gradients(points))
        usable = np.flatnonzero(np.isfinite(tried.densities + tried.scores.sum(axis=1)))
        return tried[np.resize(usable, CHAINS)] if 2 * len(usable) > len(points) else None

    @property
    def metric(self) -> Metric:
        if self.ensemble:
            return self.ensemble.metric
        rows = evenly(len(self.sample.draws), KEPT_POINTS)
        points, scores = self.sample.draws[rows], self.sample.scores[rows]
        centre = points.mean(axis=0)
        return Metric(fit_affine(centre, points - centre, scores - scores.mean(axis=0)))

    @property
    def step(self) -> float:
        return float(np.median(self.ensemble.steps)) if self.ensemble else 2 * FIRST_STEP
