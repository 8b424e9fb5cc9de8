"""Scores by finite differences, along the coordinates whose gradient is inexact."""

from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.sample import Sample
from zerovar.core.target import Target

_STEP = 2.0**-15  # standard deviations: balances a central difference's truncation and rounding


@dataclass(frozen=True)
class RepairedTarget:
    """Each repaired coordinate costs two more evaluations a point."""

    target: Target
    steps: Floats  # (dimension,): zero where the target's own score is kept

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        densities, scores = self.target.gradients(points)
        return densities, self.mended(points, scores)

    def quantities(self, points: Floats, /) -> Floats:
        return self.target.quantities(points)

    def mended(self, points: Floats, scores: Floats) -> Floats:
        """NaN where the density ends within a step."""
        scores = scores.copy()
        for j in np.flatnonzero(self.steps):
            step = self.steps[j] * (np.arange(len(self.steps)) == j)
            above, below = points + step, points - step
            with np.errstate(all="ignore"):
                change = self.target.gradients(above)[0] - self.target.gradients(below)[0]
                scores[:, j] = change / (above[:, j] - below[:, j])
        return scores


def difference_steps(spread: Floats, scores: Floats) -> Floats:
    """Along one axis the density's width is 1 / sd(score), which correlation makes far narrower."""
    return _STEP * spread / np.maximum(spread * scores.std(axis=0), 1)


def with_findings(target: Target, sample: Sample, audited: Sample) -> Sample:
    """Further draws of the same target, with what the audit found at the others."""
    mender, scores = repaired_target(target, audited), sample.scores
    scores = mender.mended(sample.draws, scores) if isinstance(mender, RepairedTarget) else scores
    scores = np.where(np.isfinite(scores), scores, sample.scores)
    return replace(
        audited, values=sample.values, draws=sample.draws, scores=scores, lengths=sample.lengths
    )


def repaired_target(target: Target, sample: Sample) -> Target:
    """The target whose scores are those of this audited sample: itself, if none was repaired."""
    steps = sample.difference_steps
    return target if steps is None or not steps.any() else RepairedTarget(target, steps)
