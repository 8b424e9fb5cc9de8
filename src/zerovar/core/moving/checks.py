"""What tests a moved map: chains from its own points, and a search for modes that it lacks."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.affine import Affine, fit_affine
from zerovar.core.approximation.transport import TransportMap
from zerovar.core.arrays import finite
from zerovar.core.chains.ensemble import CHAINS, Ensemble, dispersed, tuned_in_place
from zerovar.core.chains.transitions import Positions
from zerovar.core.moving.maps import Trial, moved_map
from zerovar.core.sample import Sample
from zerovar.core.target import Target
from zerovar.core.weights import weight_efficiency

_CLOSE = 0.5  # an efficiency under which these points teach q more than their noise harms it
_CLIMBS = 48  # steps, of a gradient each
_FIRST_STRIDE = 0.05  # of a coordinate: short, so that a start stays in its own basin
_NO_MASS = 12.0  # in log density, as for chains that are lost
_UNREACHED = np.log(1e4)  # a log weight that no usual sample would make up for


@dataclass(frozen=True)
class Move:
    approximation: TransportMap
    chains: Ensemble  # tuned, and with no draws yet


@np.errstate(all="ignore")
def move(q: TransportMap, before: Sample, target: Target, seed: int) -> Move | str:
    """From q and the draws that it was fitted to, or else the reason why that failed."""
    rng = np.random.default_rng(seed)
    if (trial := moved_map(q, before, target, rng)) is None:
        return "it lies too far from the base"
    places = np.unique(trial.resampled(rng), axis=0)
    seen = Positions(places, *target.gradients(places))
    centre = places.mean(axis=0)
    metric = fit_affine(centre, places - centre, seen.scores - seen.scores.mean(axis=0))
    if _has_another_mode(trial, target, metric, seen.densities.min(), rng):
        return "it may have a mode that the base lacks"
    starts = seen[rng.choice(len(places), CHAINS, replace=False)]
    worth = int(weight_efficiency(trial.weights()))
    q = trial.approximation
    if worth < _CLOSE * len(trial.ratios):
        q = q.refitted(trial.points, trial.weights(), worth)
    return Move(q, tuned_in_place(target, starts, metric, worth, rng))


def _has_another_mode(
    trial: Trial, target: Target, metric: Affine, lowest: float, rng: np.random.Generator
) -> bool:
    """Chains from q's own points could never show one, so dispersed points climb the density."""
    if (starts := dispersed(target, len(metric.centre), rng)) is None:
        return False
    ends = _climbed(target, starts, metric)
    if not len((ends := ends[ends.densities > lowest - _NO_MASS]).densities):
        return False
    q = trial.approximation
    points = q.inverse(target, ends.points, ends.densities, ends.scores, ends.points[:, :0])
    return bool((q.log_ratios(target, points) > trial.log_evidence + _UNREACHED).any())


def _climbed(target: Target, at: Positions, metric: Affine) -> Positions:
    """By Barzilai and Borwein's steps in the white coordinates. Their reach grows with success."""
    rates, strides = np.ones(len(at.points)), np.full(len(at.points), _FIRST_STRIDE)
    for _ in range(_CLIMBS):
        slopes = metric.white_scores(at.scores)
        ways = metric.colour(slopes) - metric.centre
        lengths = np.abs(ways).max(axis=1)
        rates = np.fmin(rates, strides / lengths)
        places = at.points + rates[:, None] * finite(ways)
        tried = Positions(places, *target.gradients(places))
        better = (tried.densities > at.densities) & np.isfinite(tried.scores).all(axis=1)
        fall = 1 - (metric.white_scores(tried.scores) * slopes).sum(1) / (slopes**2).sum(1)
        strides = rates * lengths * np.where(better, 4, 1 / 4)
        rates = np.where(fall > 0, rates / fall, np.inf)
        at = Positions(*(
            np.where(better, new.T, old.T).T
            for new, old in zip(vars(tried).values(), vars(at).values(), strict=True)
        ))  # fmt: skip
    return at
