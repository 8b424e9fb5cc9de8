"""The search for separate modes: tops of the density, with a valley between each two.

Climbs start from the draws, from Stan's box and from around the draws. Where the density has no
top that they reach, as in a funnel, the mean of each group of chains stands in for one.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from zerovar.core.affine import Affine, diagonal, fit_affine
from zerovar.core.arrays import Floats, Ints, evenly, split_chains
from zerovar.core.chains.climbing import climb
from zerovar.core.chains.ensemble import RADIUS, stratified
from zerovar.core.modes.partition import Partition
from zerovar.core.sample import Sample
from zerovar.core.target import Target
from zerovar.core.uncertainty.autocorrelation import geyer_variance

GRADIENTS = 2000  # for the dispersed climbs: a fifteenth of the least that fitting q costs
MOST_MODES = 8  # each costs a q of its own; three labels that switch make six
_MOST_STARTS = 64  # a basin that holds 7% of them is then missed once in a hundred times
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
    climbed: bool  # or else it is the mean of some chains
    held: bool  # by chains, which makes it a mode whatever its mass


@np.errstate(all="ignore")
def find_modes(target: Target, sample: Sample, seed: int) -> Modes | None:
    """None unless there are several. The draws alone fix the result."""
    rng, chains = np.random.default_rng([seed, 2]), split_chains(sample.draws, sample.lengths)
    spreads = np.array([each.std(axis=0) for each in chains])
    steepness = [each.std(axis=0) for each in split_chains(sample.scores, sample.lengths)]
    scales = np.sqrt(np.median(spreads, axis=0) / np.median(steepness, axis=0))
    scales = np.where((scales > 0) & (scales < np.inf), scales, sample.draws.std(axis=0))
    tops = _tops(target, chains, spreads, scales, rng)
    kept: list[_Top] = []
    fits: dict[int, tuple[Affine, float]] = {}

    def fitted(k: int) -> tuple[Affine, float]:
        return fits.get(k) or fits.setdefault(k, _laplace(target, kept[k].point, scales, rng))

    chosen, allowance = {0}, _NO_MASS + np.sqrt(len(scales))  # Laplace's error grows with that
    for top in sorted(tops, key=lambda each: (not each.climbed, -each.height)):
        k = next((k for k, own in enumerate(kept) if _joined(target, top, own, scales)), len(kept))
        kept += [top] * (k == len(kept))
        if k not in chosen and (top.held or fitted(k)[1] > fitted(0)[1] - allowance):
            chosen.add(k)
        if len(chosen) > MOST_MODES:
            break
    if len(chosen) > 1:
        least = max(fitted(k)[1] for k in chosen) - allowance
        held = any(t.held and _joined(target, t, kept[0], scales) for t in tops)
        chosen -= set() if held or fitted(0)[1] > least else {0}
    if len(chosen) < 2:
        return None
    gaussians = tuple(fitted(k)[0] for k in sorted(chosen))
    centres = np.array([each.centre for each in gaussians])
    beyond = (centres < sample.draws.min(axis=0)) | (centres > sample.draws.max(axis=0))
    return Modes(gaussians, _partition(target, gaussians), bool(beyond.any()))


def _tops(
    target: Target, chains: list[Floats], spreads: Floats, scales: Floats, rng: np.random.Generator
) -> list[_Top]:
    groups = _groups(np.array([each.mean(axis=0) for each in chains]), spreads)
    members = [[chains[c] for c in np.flatnonzero(groups == each)] for each in np.unique(groups)]
    pooled = list(map(np.concatenate, members))
    starts = np.concatenate([each[evenly(len(each), 3)] for each in pooled])
    points, heights, reached, cost = climb(target, starts, scales)
    tops = [_Top(points[i], heights[i], True, True) for i in np.flatnonzero(reached)]
    for own, rows, some in zip(members, pooled, reached.reshape(-1, 3), strict=True):
        if some.any() or len(members) == 1:
            continue
        # A chain that creeps along a ridge lies apart from the others too, but has not settled.
        noise = geyer_variance(rows, list(map(len, own))) / len(rows)
        height = target.gradients(rows.mean(axis=0)[None])[0][0]
        if (_SETTLED * noise < rows.var(axis=0)).all() and np.isfinite(height):
            tops.append(_Top(rows.mean(axis=0), height, False, True))
    # A far start takes about twice the steps, and each chain was such a start.
    count = int(min(GRADIENTS / (2 * cost) - len(chains), _MOST_STARTS)) // 4
    if count > 0 and reached.any():
        lowest = target.gradients(starts)[0].max() - 2 * _NO_MASS  # half of it for a mode's width
        box, around = (stratified(each * count, len(scales), rng) for each in (3, 1))
        around *= _AROUND * np.median(spreads, axis=0) * rng.random((count, 1))
        far = np.r_[RADIUS * box, starts[rng.integers(len(starts), size=count)] + around]
        points, heights, reached, _ = climb(target, far, scales)
        found = np.flatnonzero(reached & (heights > lowest))
        tops += [_Top(points[i], heights[i], True, False) for i in found]
    return tops


def _groups(means: Floats, spreads: Floats) -> Ints:
    """Of the chains, by single linkage: those of one slow mode overlap their neighbours."""
    groups = np.arange(len(means))
    for a, b in combinations(range(len(means)), 2):
        if (np.abs(means[a] - means[b]) <= _APART * (spreads[a] + spreads[b])).all():
            groups[groups == groups[b]] = groups[a]
    return groups


def _joined(target: Target, one: _Top, other: _Top, scales: Floats) -> bool:
    """Whether no valley parts them. A ridge may bend, so the lowest point may move sideways."""
    offset = (other.point - one.point) / scales
    if offset @ offset < 1 / 16:
        return True
    lowest, height = _valley(target, one.point, other.point)
    floor = min(one.height, other.height) - _VALLEY
    # Beside two means that would be no fair match, and the gap between their chains is evidence.
    if height < floor and (one.climbed or other.climbed):
        height = climb(target, lowest[None], scales, (offset / scales)[None])[1][0]
    return height >= floor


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
