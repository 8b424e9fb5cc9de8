"""The first fit of each kind of transport map: from draws, or from another density's map."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zerovar.core.approximation.affine_map import affine_start
from zerovar.core.approximation.averaged import averaged_surrogate
from zerovar.core.approximation.conditional import ConditionalMap, whitened
from zerovar.core.approximation.hub_law import HubLaw, fit_hub_law, hub_terms
from zerovar.core.approximation.hub_search import (
    HARMLESS,
    MAX_HEIGHT,
    MAX_HUBS,
    TRIAL_DRAWS,
    TriedSplit,
    by_curvature,
    find_split,
    independent_split,
    like_split,
    misfits,
)
from zerovar.core.approximation.laplace import laplace
from zerovar.core.approximation.rotation import (
    RotatedSurrogate,
    RotatedTarget,
    find_rotation,
    is_dense,
    outside_the_pencil,
    three_precisions,
)
from zerovar.core.approximation.surrogate import Surrogate, fit_surrogate, fixed_surrogate
from zerovar.core.approximation.transport import Points, TransportMap, rows_to_invert
from zerovar.core.approximation.warp import Warp, first_warp
from zerovar.core.arrays import Floats, evenly
from zerovar.core.sample import Sample
from zerovar.core.target import Model, Target
from zerovar.core.uncertainty.autocorrelation import effective_draws

# From the model, audited draws, the log density at those, and a seed. None if it does not apply.
Start = Callable[[Model, Sample, Floats, int], TransportMap | None]

_POOR = 3.0  # a misfit, which halves the efficiency
_NEAR = 1.5  # in Fisher's distance, which is sds for a shift: further off, the shape changes too
_CLEARLY = 4  # times less misfit: the averaged Gaussian is the worse where the hubs are extreme


def conditional_start(
    model: Model, sample: Sample, densities: Floats, seed: int
) -> ConditionalMap | None:
    """Coordinates that the audit dropped are hubs, which need no gradient."""
    target, draws = model.target, sample.draws
    declared = np.union1d(model.bounded(draws), np.flatnonzero(sample.dropped()))
    if (found := find_split(target, draws, sample.scores, declared)) is None:
        return None
    split, effective = found.split, effective_draws(densities, sample.lengths)
    law = fit_hub_law(draws.T[split.hubs], np.ones(len(draws)), effective)
    surrogate = _surrogate(target, sample, found, law, seed)
    return _warped(target, sample, densities, law, surrogate)


def rotated_start(
    model: Model, sample: Sample, densities: Floats, seed: int
) -> ConditionalMap | None:
    """For a dense Hessian, where it is the cheapest map."""
    target, draws, scores = model.target, sample.draws, sample.scores
    if sample.dropped().any() or not is_dense(target, draws, scores):
        return None
    # A field's own level is seldom bounded, and is the first of the others to change its Hessian.
    bounded = model.bounded(draws)[: MAX_HUBS - 1]
    hubs = np.union1d(bounded, by_curvature(target, draws, frozenset(bounded.tolist()))[:1])
    precisions = three_precisions(target, draws, scores, hubs)
    others = outside_the_pencil(precisions, np.setdiff1d(np.arange(draws.shape[1]), hubs))
    hubs = np.union1d(hubs, others[: MAX_HUBS - len(hubs)])
    if (found := find_rotation(precisions, independent_split(draws, hubs))) is None:
        return None
    (rotation, split), rows = found, evenly(len(draws), TRIAL_DRAWS)
    of_y = RotatedTarget(target, split.rest, rotation)
    draws, scores = of_y.rotated(draws, scores)
    gaussians = laplace(of_y, split, draws[rows].T[hubs], draws[rows].T[split.rest], settled=0.5)
    left = gaussians.whiten(draws[rows].T[split.rest] - gaussians.means)
    left += gaussians.white_scores(scores[rows].T[split.rest])
    # It mixes skewed coordinates, so the warp mends little of a typical draw's misfit. Where a
    # sparse factor is possible, that is then the better map.
    tolerable = 2 * _POOR if is_dense(target, sample.draws, sample.scores, MAX_HEIGHT) else HARMLESS
    if not np.median(((left - np.median(left, axis=1)[:, None]) ** 2).sum(axis=0)) < tolerable:
        return None
    law = fit_hub_law(
        draws.T[hubs], np.ones(len(draws)), effective_draws(densities, sample.lengths)
    )
    plain = fit_surrogate(of_y, split, law, draws, np.random.default_rng(seed))
    surrogate = RotatedSurrogate(**vars(plain), rotation=rotation)
    return _warped(target, sample, densities, law, surrogate)


def _warped(
    target: Target, sample: Sample, densities: Floats, law: HubLaw, surrogate: Surrogate
) -> ConditionalMap:
    """With a first warp, from the draws."""
    known = _whitened_draws(target, sample, densities, law, surrogate)
    weights, effective = np.ones(len(known.densities)), effective_draws(densities, sample.lengths)
    first = ConditionalMap(law, surrogate, _first_warp(surrogate, known))
    return first.refitted(known, weights, effective)


def _first_warp(surrogate: Surrogate, known: Points) -> Warp:
    terms = len(hub_terms(np.zeros((len(known.hubs), 1))))
    return first_warp(surrogate.split.forest, terms, known.white + known.scores)


def _whitened_draws(
    target: Target, sample: Sample, densities: Floats, law: HubLaw, surrogate: Surrogate
) -> Points:
    rows = rows_to_invert(sample, len(surrogate.split.forest.parents), surrogate.cost(target, law))
    arrays = sample.draws, densities, sample.scores, sample.draws[:, :0]
    return whitened(target, surrogate, *(array[rows] for array in arrays))


def hubs_only_start(
    model: Model, sample: Sample, densities: Floats, seed: int
) -> ConditionalMap | None:
    """Every coordinate is a hub. It trusts no mode and no score, so ripples do not mislead it."""
    if (draws := sample.draws).shape[1] > MAX_HUBS:
        return None
    split = independent_split(draws, np.arange(draws.shape[1]))
    law = fit_hub_law(draws.T, np.ones(len(draws)), effective_draws(densities, sample.lengths))
    warp = first_warp(split.forest, len(hub_terms(draws.T[:, :1])), np.zeros((0, 1)))
    return ConditionalMap(law, fixed_surrogate(split, draws), warp)


def _surrogate(
    target: Target, sample: Sample, found: TriedSplit, law: HubLaw, seed: int
) -> Surrogate:
    """From Laplace's Gaussians, unless one from the draws fits clearly better, or none fits."""
    split, draws = found.split, sample.draws
    if found.misfits.sum() > _POOR:
        averaged, rows = (
            averaged_surrogate(target, split, draws, sample.scores),
            evenly(len(draws), 256),
        )
        gaussians = averaged.at(target, draws[rows].T[split.hubs])
        other = misfits(split, gaussians, draws[rows], sample.scores[rows]).sum()
        if other < found.misfits.sum() / _CLEARLY or found.hopeless:
            return averaged
    return fit_surrogate(target, split, law, draws, np.random.default_rng(seed))


def moved_start(
    q: TransportMap, before: Sample, model: Model, sample: Sample, densities: Floats, seed: int
) -> ConditionalMap | None:
    """From the map of a like posterior, which was fitted to the draws `before`.

    The hubs and any rotation stay, and the warp goes on from where it was. The hubs' law knows its
    tails from far more points than these draws, so a small move only shifts and scales it.
    """
    if not isinstance(q, ConditionalMap) or sample.dropped()[q.split.rest].any():
        return None
    target, draws, rng = model.target, sample.draws, np.random.default_rng(seed)
    old, hubs = q.surrogate, draws.T[q.split.hubs]
    centres, sds = (was := before.draws.T[q.split.hubs]).mean(axis=1), was.std(axis=1)
    factors, shifts = hubs.std(axis=1) / sds, (hubs.mean(axis=1) - centres) / sds
    if (np.hypot(shifts, np.sqrt(2) * np.log(factors)) < _NEAR).all():
        law = q.law.moved(hubs.mean(axis=1) - factors * centres, factors)
    else:
        law = fit_hub_law(hubs, np.ones(len(draws)), effective_draws(densities, sample.lengths))
    surrogate: Surrogate
    if isinstance(old, RotatedSurrogate):
        of_y = RotatedTarget(target, q.split.rest, old.rotation)
        plain = fit_surrogate(of_y, q.split, law, of_y.rotated(draws, draws)[0], rng)
        surrogate = replace(old, **vars(plain))
    elif (split := like_split(target, draws, q.split)) is None:
        return None
    elif len(old.anchor) or not len(split.rest):
        surrogate = fit_surrogate(target, split, law, draws, rng)
    else:
        surrogate = averaged_surrogate(target, split, draws, sample.scores)
    known = _whitened_draws(target, sample, densities, law, surrogate)
    warp = q.warp if surrogate.split.forest is q.split.forest else _first_warp(surrogate, known)
    moved = ConditionalMap(law, surrogate, warp, q.probes_leaves)
    return moved.rewarped(known, np.ones(len(known.densities)))


STARTS: tuple[Start, ...] = (
    rotated_start,
    conditional_start,
    hubs_only_start,
    affine_start,
)
