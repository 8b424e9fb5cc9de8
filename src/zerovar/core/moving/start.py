"""A moved map, with chains from its own points. The driver tests the one against the other."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.affine import fit_affine
from zerovar.core.approximation.transport import TransportMap
from zerovar.core.chains.ensemble import CHAINS, Ensemble
from zerovar.core.chains.transitions import Positions
from zerovar.core.chains.warm_up import tuned_in_place
from zerovar.core.moving.maps import moved_map
from zerovar.core.sample import Sample
from zerovar.core.target import Target
from zerovar.core.weights import weight_efficiency

_CLOSE = 0.5  # an efficiency under which these points teach q more than their noise harms it


@dataclass(frozen=True)
class Move:
    approximation: TransportMap
    chains: Ensemble  # tuned, and with no draws yet


@np.errstate(all="ignore")
def move(q: TransportMap, before: Sample, target: Target, seed: int) -> Move | None:
    """From q and the draws that it was fitted to. None if the target lies too far."""
    rng = np.random.default_rng(seed)
    if (trial := moved_map(q, before, target, rng)) is None:
        return None
    places = np.unique(trial.resampled(rng), axis=0)
    seen, centre = Positions(places, *target.gradients(places)), places.mean(axis=0)
    metric = fit_affine(centre, places - centre, seen.scores - seen.scores.mean(axis=0))
    starts = seen[rng.permutation(max(len(places), CHAINS))[:CHAINS] % len(places)]
    q, worth = trial.approximation, int(weight_efficiency(trial.weights()))
    if worth < _CLOSE * len(trial.ratios):
        q = q.refitted(trial.points, trial.weights(), worth)
    return Move(q, tuned_in_place(target, starts, metric, worth, rng))
