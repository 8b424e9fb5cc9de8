"""Scoring the draws of a Stan model."""

from collections.abc import Sequence

import numpy as np

from zerovar.arrays import Bools, Floats, Ints
from zerovar.chains.chain import Proposals
from zerovar.model.posterior import Posterior
from zerovar.scores.sample import RecordedSample, Sample, runs
from zerovar.scores.transforms import constrained_parameters
from zerovar.seeds import derive_seed

_EDGE_PROBES = 400
_EDGE_REACH = 2.0  # standard deviations beyond the outermost draw


def score_points(posterior: Posterior, points: Floats) -> tuple[Floats, Floats]:
    """The log density and the score at each row. A repeated draw is scored once."""
    first, run_of_row = runs(points)
    if len(first) == len(points):
        return posterior.gradients(points)
    densities, scores = posterior.gradients(points[first])
    return densities[run_of_row], scores[run_of_row]


def make_sample(
    posterior: Posterior,
    values: Floats,
    points: Floats,
    scores: Floats,
    lengths: Sequence[int],
) -> Sample:
    """With what `auto` needs besides: the constrained parameters and any undeclared bounds."""
    first, run_of_row = runs(points)
    constrained = constrained_parameters(posterior.constrain, points[first])
    if constrained is not None and len(first) < len(points):
        constrained = constrained.take(run_of_row)
    walled = undeclared_bounds(posterior, points)
    return Sample(values, points, scores, tuple(lengths), constrained, walled=walled)


def record_proposals(
    posterior: Posterior, sample: Sample, proposals: Proposals, names: Sequence[str], seed: int
) -> RecordedSample:
    """Score each step's proposal too. `names` are those of the sample's values."""
    # A proposal this unlikely has no weight in any variate, and may have no finite score.
    points = np.where(proposals.log_ratio[:, None] > -50, proposals.proposed, proposals.current)
    position = {name: i for i, name in enumerate(posterior.names)}
    outputs = posterior.outputs(points, derive_seed(seed, "proposals"))
    values, scores = (
        outputs[:, [position[name] for name in names]],
        score_points(posterior, points)[1],
    )
    usable = np.isfinite(values).all(axis=1, keepdims=True) & np.isfinite(scores).all(
        axis=1, keepdims=True
    )
    proposed = Sample(
        np.where(usable, values, sample.values),
        np.where(usable, points, sample.draws),
        np.where(usable, scores, sample.scores),
        sample.lengths,
    )
    return RecordedSample(sample, proposed, proposals.log_ratio, proposals.accepted)


def undeclared_bounds(posterior: Posterior, points: Floats) -> Bools:
    """The coordinates along which the density drops to zero just beyond the draws.

    That is what `real x; x ~ uniform(0, 1);` does, and it biases every variate along x. The
    chain may be too short to show it, so the model is asked directly.
    """
    spread = points.std(axis=0)
    walled = np.zeros(points.shape[1], dtype=bool)
    for sign, outermost in ((-1, points.argmin(axis=0)), (1, points.argmax(axis=0))):
        for start in range(0, len(walled), _EDGE_PROBES):
            block = np.arange(start, min(start + _EDGE_PROBES, len(walled)))
            reach = sign * _EDGE_REACH * spread[block]
            walled[block] |= _meets_wall(posterior, points[outermost[block]], block, reach)
    return walled


def _meets_wall(posterior: Posterior, starts: Floats, coordinates: Ints, reach: Floats) -> Bools:
    def density(rows: Ints, share: Floats) -> Floats:
        probes = starts[rows]
        probes[np.arange(len(rows)), coordinates[rows]] += share * reach[rows]
        return posterior.gradients(probes)[0]

    result = np.zeros(len(starts), dtype=bool)
    rows = np.flatnonzero(~np.isfinite(density(np.arange(len(starts)), np.ones(len(starts)))))
    inside, outside = np.zeros(len(rows)), np.ones(len(rows))
    at_start = density(rows, inside)
    for _ in range(12):
        middle = (inside + outside) / 2
        finite = np.isfinite(density(rows, middle))
        inside, outside = np.where(finite, middle, inside), np.where(finite, outside, middle)
    # An overflow far out in a tail is no wall: the density has long since vanished there.
    result[rows] = density(rows, inside) > at_start - 15
    return result
