"""Moving a transport map to another density, without any draws of that.

The hubs, their law and the warp stay, and the Gaussians are refitted. If the hubs have gone far,
their law follows in steps, each to the highest power of the weights that enough points support.
"""

from dataclasses import dataclass

import numpy as np

from zerovar.core.approximation.starts import with_gaussians, with_hubs
from zerovar.core.approximation.transport import KEPT_CELLS, Points, TransportMap
from zerovar.core.arrays import Floats, evenly
from zerovar.core.sample import Sample
from zerovar.core.target import Counting, Target
from zerovar.core.weighted.sobol import sobol_normals
from zerovar.core.weights import supported_power, weight_efficiency

_POINTS = 1024  # of a step: a tenth of them still gives a hub's law its mean, scale and skew
_SUPPORTED = 0.1  # of the points. A step then takes the hubs about 1.5 sds.
_MOST_STEPS = 8
_GRADIENTS = 15_000  # after the first step: about what chains take to warm up from afar
_COMPARED = 16  # draws


@dataclass(frozen=True)
class Trial:
    """Fresh points of a map."""

    approximation: TransportMap
    places: Floats  # (point, dimension)
    points: Points
    ratios: Floats  # log p - log q

    def weights(self, power: float = 1.0) -> Floats:
        return np.exp(power * (self.ratios - self.ratios.max()))

    def resampled(self, rng: np.random.Generator, power: float = 1.0) -> Floats:
        weights = self.weights(power)
        return rng.choice(self.places, len(weights), p=weights / weights.sum())


@np.errstate(all="ignore")
def moved_map(
    q: TransportMap, before: Sample, target: Target, rng: np.random.Generator
) -> Trial | None:
    """From the density of the draws `before`, to which q was fitted. None if it is too far."""
    rows, rest = evenly(len(before.draws), _COMPARED), q.layout.rest
    # Another prior on the hubs leaves the rest's scores, and so their Gaussians, as they were.
    if not np.allclose(
        target.gradients(before.draws[rows])[1][:, rest], before.scores[rows][:, rest]
    ):
        q = with_gaussians(q, target, before.draws, rng)
    trial, counted = _tried(q, target, rng), Counting(target)
    for left in range(_MOST_STEPS, -1, -1):
        if not (power := supported_power(trial.ratios, _SUPPORTED)):
            break
        if power == 1:
            return trial
        # Along a shift, each step adds the same power.
        if power * (left + 1) < 1 or counted.evaluations > _GRADIENTS:
            break
        trial = _tried(_stepped(trial, power, counted, rng), counted, rng)
    return None


def _tried(q: TransportMap, target: Target, rng: np.random.Generator) -> Trial:
    layout = q.layout
    count = min(_POINTS, max(KEPT_CELLS // (len(layout.rest) + layout.entries + 1), _POINTS // 4))
    chunks = sobol_normals(layout, 1, range(count), [int(rng.integers(2**31))], 0)
    for_hubs, for_rest = (np.concatenate(each, axis=-1) for each in zip(*chunks, strict=True))
    return Trial(q, *q.forward(target, for_hubs, for_rest))


def _stepped(trial: Trial, power: float, target: Target, rng: np.random.Generator) -> TransportMap:
    q, weights = trial.approximation, trial.weights(power)
    if (moved := with_hubs(q, trial.points, weights)) is None:
        return q.refitted(trial.points, weights, weight_efficiency(weights))
    return with_gaussians(moved, target, trial.resampled(rng, power), rng)
