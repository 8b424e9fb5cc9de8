"""Choosing the hubs: the few coordinates that leave the rest nearly Gaussian, given them.

Under a Gaussian, the white coordinates and their scores cancel. The variance of what is left,
summed over the coordinates, is the *misfit*: about three times that of the log weights.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from zerovar.core.approximation.gaussians import Gaussians
from zerovar.core.approximation.laplace import Split, laplace
from zerovar.core.approximation.score_matching import HUBER
from zerovar.core.approximation.sparsity import elimination_forest, interactions
from zerovar.core.arrays import Floats, Ints, evenly, finite
from zerovar.core.target import Counting, Target

MAX_HUBS = 20  # a 5 x 5 covariance matrix, and a few scales besides
MAX_HEIGHT = 300  # a Hessian takes a gradient for each depth
_ALL_HUBS = 4  # so few dimensions need no Gaussian: quasi-random points cover them
_FREE_HUBS = 8  # so many bounded coordinates are hubs without a trial, for their wide tails
TRIAL_DRAWS = 24
_PATTERN_GRADIENTS = 1000  # an entry of the Hessian can vanish at some draws, as in a kernel's tail
_SEARCH_GRADIENTS = 30_000  # a tenth of what NUTS spends; no zoo model's search takes half of it
_PATIENCE = 2  # hubs in a row that earn under half their price: two may help only together
_NOMINEES = 3
_TALL = 32  # a height at which half the draws must do for a trial
HARMLESS = 1.0  # a misfit that costs a tenth of the efficiency
_HUB_PRICE = 0.25  # in log misfit: the least at which no zoo model takes an intercept for nothing
_HOPELESS = 100.0  # a misfit that no warp mends, so that Newton's method would be wasted
_MENDABLE = 0.25  # besides, for each node: the skew of a small count, which adds up over groups
_SHORT = 0.03  # sds: the step of a third derivative


@dataclass(frozen=True)
class TriedSplit:
    split: Split
    misfits: Floats  # (node,)

    @property
    def hubs(self) -> frozenset[int]:
        return frozenset(self.split.hubs.tolist())

    @property
    def hopeless(self) -> bool:
        return bool(self.misfits.sum() > _HOPELESS + _MENDABLE * len(self.misfits))

    @property
    def loss(self) -> float:
        return float(np.log(self.misfits.sum() + HARMLESS) + _HUB_PRICE * len(self.hubs))


def find_split(target: Target, draws: Floats, scores: Floats, declared: Ints) -> TriedSplit | None:
    """Starts from the `declared` coordinates, and adds and removes hubs while that pays.

    Returns None if the rest interact too densely for a sparse Gaussian.
    """
    dimension, spreads = draws.shape[1], draws.std(axis=0)
    if dimension <= _ALL_HUBS:
        return TriedSplit(independent_split(draws, np.arange(dimension)), np.zeros(0))
    if (graph := _graph(target, draws)) is None:
        return None
    rows, tried, target = evenly(len(draws), TRIAL_DRAWS), {}, Counting(target)

    def best(*options: frozenset[int]) -> TriedSplit | None:
        for hubs in options:
            if hubs not in tried and target.evaluations < _SEARCH_GRADIENTS:
                tried[hubs] = _trial(target, graph, spreads, draws[rows], scores[rows], hubs)
        return min(filter(None, map(tried.get, options)), key=lambda each: each.loss, default=None)

    hubs = frozenset(declared.tolist() if len(declared) <= MAX_HUBS else ())
    kept = hubs if len(hubs) <= _FREE_HUBS else frozenset()
    chosen = latest = best(hubs)
    idle = 0
    while len(hubs) < min(MAX_HUBS, dimension) and idle < _PATIENCE:
        if chosen and chosen.misfits.sum() < HARMLESS * np.expm1(_HUB_PRICE):
            break  # no hub could earn its price
        # Without bounds to go by, a scale may rank behind an intercept.
        nominees = by_curvature(target, draws, hubs)[: 1 if kept else _NOMINEES]
        nominees += [int(latest.split.rest[latest.misfits.argmax()])] if latest else []
        before, latest = latest, best(*(hubs | {nominee} for nominee in nominees))
        hubs = latest.hubs if latest else hubs | {nominees[0]}
        idle += not (before and latest and latest.loss < before.loss + _HUB_PRICE / 2)
        if before and latest and latest.hopeless and latest.loss > before.loss - _HUB_PRICE:
            break  # many more such hubs would be needed
        if latest and (not chosen or latest.loss < chosen.loss):
            chosen, idle = latest, 0
    for hub in sorted(chosen.hubs - kept) if chosen else ():
        chosen = chosen and best(chosen.hubs - {hub}, chosen.hubs)
    return chosen


def like_split(target: Target, draws: Floats, split: Split) -> Split | None:
    """With the same hubs for another density, and the same forest if that will do.

    It may not: the interactions that a balanced design cancels appear once a row is left out.
    """
    if (graph := _graph(target, draws)) is None:
        return None
    same = split.forest.holds(graph)
    forest = split.forest if same else elimination_forest(graph, split.hubs, MAX_HEIGHT)
    return Split(split.hubs, forest, draws.std(axis=0)[forest.coordinates]) if forest else None


def _graph(target: Target, draws: Floats) -> sparse.csr_array | None:
    rows = evenly(len(draws), int(np.clip(_PATTERN_GRADIENTS // draws.shape[1], 1, 24)))
    return interactions(target, draws[rows], draws.std(axis=0) / 16)


def independent_split(draws: Floats, hubs: Ints) -> Split:
    """With no links among the rest."""
    forest = elimination_forest(sparse.eye_array(draws.shape[1], format="csr"), hubs, 1)
    assert forest is not None
    return Split(hubs, forest, draws.std(axis=0)[forest.coordinates])


def _trial(
    target: Target,
    graph: sparse.csr_array,
    spreads: Floats,
    draws: Floats,
    scores: Floats,
    chosen: frozenset[int],
) -> TriedSplit | None:
    hubs = np.array(sorted(chosen), dtype=np.int64)
    if (forest := elimination_forest(graph, hubs, MAX_HEIGHT)) is None:
        return None
    split = Split(hubs, forest, spreads[forest.coordinates])
    if forest.height > _TALL:
        draws, scores = draws[::2], scores[::2]
    rest = draws.T[split.rest]
    gaussians = laplace(target, split, draws.T[hubs], rest, settled=0.5)
    return TriedSplit(split, misfits(split, gaussians, draws, scores))


def misfits(split: Split, gaussians: Gaussians, draws: Floats, scores: Floats) -> Floats:
    """(node,), of the Gaussians at these draws' hubs."""
    white = gaussians.whiten(draws.T[split.rest] - gaussians.means)
    left = white + gaussians.white_scores(scores.T[split.rest])
    left = np.clip(np.nan_to_num(left, nan=1e3), -1e3, 1e3)
    sizes = np.abs(left - np.median(left, axis=1, keepdims=True))
    # Huber's loss: one far draw should not choose the hubs.
    return np.where(sizes < HUBER, sizes**2, HUBER * (2 * sizes - HUBER)).mean(axis=1)


def by_curvature(target: Target, draws: Floats, hubs: frozenset[int]) -> list[int]:
    """The coordinates that are not hubs yet, by how much they change each other's Hessian."""
    rng, taken = np.random.default_rng(len(hubs)), sorted(hubs)
    base, *ends = draws[rng.integers(len(draws), size=(3, TRIAL_DRAWS))]
    u, v = (_SHORT * (end - draws.mean(axis=0)) for end in ends)
    u[:, taken] = v[:, taken] = 0
    third = sum(
        sign * target.gradients(base + shift)[1]
        for sign, shift in ((1, u + v), (1, -u - v), (-1, u - v), (-1, v - u))
    )
    sizes = np.median(np.abs(finite(np.asarray(third))), axis=0) * draws.std(axis=0)
    return [j for j in np.argsort(-sizes).tolist() if j not in hubs]
