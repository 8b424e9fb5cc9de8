"""The search for separate modes: tops of the density, with a valley between each two.

Climbs start from the draws, from Stan's box and from around the draws. Where the density has no
top that they reach, as in a funnel, the mean of each group of chains stands in for one.
"""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from zerovar.core.affine import Affine, diagonal, fit_affine
from zerovar.core.arrays import Floats, Ints, evenly, split_chains
from zerovar.core.chains.climbing import climb
from zerovar.core.chains.warm_up import RADIUS, stratified
from zerovar.core.modes.partition import Partition
from zerovar.core.sample import Sample
from zerovar.core.target import Target
from zerovar.core.uncertainty.autocorrelation import geyer_variance

GRADIENTS = 2000  # for the dispersed climbs: a fifteenth of the least that fitting q costs
_FEWEST = 4  # fours of dispersed climbs, however long each is
_MOST_ROWS = 768  # for a mode's shape: as many as the quick sampler starts with
MOST_MODES = 8  # each costs a q of its own; three labels that switch make six
_NO_MASS = 12.0  # in log mass: six in a million
_AROUND = 16  # sds, for the starts about the draws
_VALLEY = 2.0  # in log density, below the lower top: chains cross a shallower one freely
_APART = 3.0  # sds of each of two chains, which leaves a gap between their draws
_SETTLED = 20  # effective draws of every coordinate, which place a mean to a quarter of an sd
_SECTIONS = np.linspace(0, 1, 17)[1:-1, None]  # of the line between two tops


@dataclass(frozen=True)
class Modes:
    gaussians: tuple[Affine, ...]  # about each top
    partition: Partition
    unvisited: bool  # whether a top lies beyond the draws' range

    @property
    def too_many(self) -> bool:
        """The search then stopped, so there may be any number."""
        return len(self.gaussians) > MOST_MODES


@dataclass(frozen=True)
class _Top:
    point: Floats
    height: float
    held: bool  # by chains, which makes it a mode whatever its mass
    climbed: bool = True  # or else it is the mean of some chains


@dataclass(frozen=True)
class _Whitened:
    target: Target
    frame: Affine

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        densities, scores = self.target.gradients(self.frame.colour(points))
        return densities, self.frame.white_scores(scores)

    def quantities(self, points: Floats, /) -> Floats:
        return points[:, :0]


@np.errstate(all="ignore")
def find_modes(target: Target, sample: Sample, seed: int) -> Modes | None:
    """None unless there are several."""
    rng, chains = np.random.default_rng([seed, 2]), split_chains(sample.draws, sample.lengths)
    spreads = np.array([each.std(axis=0) for each in chains])
    steepness = [each.std(axis=0) for each in split_chains(sample.scores, sample.lengths)]
    scales = np.sqrt(np.median(spreads, axis=0) / np.median(steepness, axis=0))
    scales = np.where((scales > 0) & (scales < np.inf), scales, sample.draws.std(axis=0))
    tops, cost = _of_chains(target, chains, spreads, scales)
    # A far start takes about twice the steps and a few to approach, and each chain was one.
    count = max(int(GRADIENTS / (2 * cost + 8) - len(chains)) // 4, _FEWEST)
    searches = any(top.climbed for top in tops)

    def climbed(starts: Floats) -> list[_Top]:
        draws = sample.draws[evenly(len(sample.draws), 8)]
        lowest = target.gradients(draws)[0].max() - 2 * _NO_MASS  # half of it for a mode's width
        white, heights, reached, _ = climb(whitened, frame.whiten(starts), np.ones(len(scales)))
        points = frame.colour(white)
        high = np.flatnonzero(reached & (heights > lowest))
        return [_Top(points[i], heights[i], held=False) for i in high]

    if searches:
        whitened = _Whitened(target, frame := _within_chains(sample))
        box, around = (stratified(each * count, len(scales), rng) for each in (3, 1))
        around *= _AROUND * np.median(spreads, axis=0) * rng.random((count, 1))
        tops += climbed(np.r_[RADIUS * box, rng.choice(sample.draws, count) + around])
    found = _separate(target, tops, scales, rng)
    if searches and 1 < len(found) <= MOST_MODES:
        # More are then likely, and the mixture will cost far more than eight such searches.
        mirrored = [2 * one.centre - other.centre for one, other in permutations(found, 2)]
        box = stratified(32 * count, len(scales), rng) * rng.uniform(0.5, 2, (32 * count, 1))
        tops += climbed(np.r_[mirrored, RADIUS * box])
        found = _separate(target, tops, scales, rng)
    if len(found) < 2:
        return None
    centres = np.array([each.centre for each in found])
    beyond = (centres < sample.draws.min(axis=0)) | (centres > sample.draws.max(axis=0))
    return Modes(found, _partition(target, found), bool(beyond.any()))


def _within_chains(sample: Sample) -> Affine:
    """The shape about one mode. Without it, a coordinate that many follow could hardly climb."""
    rows = evenly(len(sample.draws), _MOST_ROWS)
    sides = (
        np.concatenate([each - each.mean(axis=0) for each in split_chains(own, sample.lengths)])
        for own in (sample.draws, sample.scores)
    )
    return fit_affine(sample.draws[0], *(each[rows] for each in sides))


def _of_chains(
    target: Target, chains: list[Floats], spreads: Floats, scales: Floats
) -> tuple[list[_Top], float]:
    """The tops that each group of chains lies about, and the gradients of a climb."""
    groups = _groups(np.array([each.mean(axis=0) for each in chains]), spreads)
    members = [[chains[c] for c in np.flatnonzero(groups == each)] for each in np.unique(groups)]
    pooled = list(map(np.concatenate, members))
    starts = np.concatenate([each[evenly(len(each), 3)] for each in pooled])
    points, heights, reached, cost = climb(target, starts, scales)
    tops = [_Top(points[i], heights[i], held=True) for i in np.flatnonzero(reached)]
    for own, rows, some in zip(members, pooled, reached.reshape(-1, 3), strict=True):
        if some.any() or len(members) == 1:
            continue
        # A chain that creeps along a ridge lies apart from the others too, but has not settled.
        noise = geyer_variance(rows, list(map(len, own))) / len(rows)
        height = target.gradients(rows.mean(axis=0)[None])[0][0]
        if (_SETTLED * noise < rows.var(axis=0)).all() and np.isfinite(height):
            tops.append(_Top(rows.mean(axis=0), height, held=True, climbed=False))
    return tops, cost


def _separate(
    target: Target, tops: list[_Top], scales: Floats, rng: np.random.Generator
) -> tuple[Affine, ...]:
    """A Gaussian for each mode that has mass or chains; none if there is only one."""
    seen: list[Floats] = []
    kept: list[_Top] = []
    fits: list[tuple[Affine, float]] = []
    for top in sorted(tops, key=lambda each: (not each.held, not each.climbed, -each.height)):
        if seen and np.linalg.norm((top.point - seen) / scales, axis=1).min() < 1 / 4:
            continue
        seen.append(top.point)
        if any(_joined(target, top, own, scales) for own in kept):
            continue
        if len(kept := [*kept, top]) > 1:
            fits += [_laplace(target, own.point, scales, rng) for own in kept[len(fits) :]]
            # Laplace's error grows with the dimension.
            least = max(mass for _, mass in fits) - _NO_MASS - np.sqrt(len(scales))
            if not (top.held or fits[-1][1] > least):
                del kept[-1], fits[-1]
        if len(kept) > MOST_MODES:
            break
    return tuple(gaussian for gaussian, _ in fits) if len(kept) > 1 else ()


def _groups(means: Floats, spreads: Floats) -> Ints:
    """Of the chains, by single linkage: those of one slow mode overlap their neighbours."""
    groups = np.arange(len(means))
    for a, b in combinations(range(len(means)), 2):
        if (np.abs(means[a] - means[b]) <= _APART * (spreads[a] + spreads[b])).all():
            groups[groups == groups[b]] = groups[a]
    return groups


def _joined(target: Target, one: _Top, other: _Top, scales: Floats) -> bool:
    """Whether no valley parts them."""
    floor = min(one.height, other.height) - _VALLEY

    def level(start: Floats, end: Floats, bends: int) -> bool:
        lowest, height = _valley(target, start, end)
        # Beside two means a climb would be no fair match, and their chains' gap is evidence.
        if height >= floor or not (one.climbed or other.climbed):
            return height >= floor
        # A ridge may bend, so the lowest point moves sideways. It may also slide to a third mode.
        (moved,), (height,), *_ = climb(
            target, lowest[None], scales, (end - start)[None] / scales**2
        )
        return height >= floor and (
            not bends or all(level(moved, e, bends - 1) for e in (start, end))
        )

    return level(one.point, other.point, 1)


def _valley(target: Target, one: Floats, other: Floats) -> tuple[Floats, float]:
    line = one + _SECTIONS * (other - one)
    heights = np.nan_to_num(target.gradients(line)[0], nan=-np.inf, neginf=-np.inf)
    ties = np.flatnonzero(heights == heights.min())
    return line[ties[len(ties) // 2]], float(heights.min())


def _laplace(
    target: Target, top: Floats, scales: Floats, rng: np.random.Generator
) -> tuple[Affine, float]:
    """A Gaussian from the scores about the top, and the log mass that it implies."""
    gaussian, rows = diagonal(top, scales), int(np.clip(3 * len(top), 32, 384))
    for width in (0.1, 0.5):  # the first only finds the mode's own scales
        points = gaussian.colour(width * rng.normal(size=(rows, len(top))))
        scores = target.gradients(points)[1]
        if (usable := np.isfinite(scores).all(axis=1)).any():
            sides = (each[usable] - each[usable].mean(axis=0) for each in (points, scores))
            gaussian = fit_affine(top, *sides)
    return gaussian, target.gradients(top[None])[0][0] + gaussian.log_determinant


def _partition(target: Target, gaussians: tuple[Affine, ...]) -> Partition:
    """Each border passes through a valley, with the slope of the two Gaussians' log odds there."""
    count = len(gaussians)
    slopes, levels = np.zeros((count, count, len(gaussians[0].centre))), np.zeros((count, count))
    for (a, one), (b, other) in combinations(enumerate(gaussians), 2):
        valley = _valley(target, one.centre, other.centre)[0]
        slope = one.score(valley) - other.score(valley)
        # A coordinate that has no say should not seem to interact with those that have.
        say = np.abs(slope * (one.centre - other.centre))
        slopes[a, b] = np.where(say > say.max() / len(say) / 100, slope, 0)
        levels[a, b] = -slopes[a, b] @ valley
    return Partition(slopes - slopes.transpose(1, 0, 2), levels - levels.T)
