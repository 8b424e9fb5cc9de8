"""The lines that the audit follows: between the draws, and outwards from them."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.audit.probe import CHUNK_ELEMENTS, Lines, rounding, trapezoid_gaps

STRETCH = 2.5  # outer lines end this many times as far from the median as their draws
_MAX_TREE_DIMENSION = 6  # beyond, a nearest neighbour is slow to find, and not near


@dataclass(frozen=True)
class Cloud:
    """Distinct draws, with their log densities."""

    draws: Floats
    densities: Floats
    centre: Floats
    spread: Floats
    odd: Ints  # draws whose density does not fit a neighbour's, the oddest first
    extreme: Ints  # the outermost along some coordinate


def make_cloud(draws: Floats, densities: Floats, scores: Floats) -> Cloud:
    blocks = np.array_split(draws, 1 + draws.size // CHUNK_ELEMENTS, axis=1)
    spread = np.concatenate([(block - block[0]).std(axis=0) for block in blocks])
    centre = np.median(draws[:: 1 + len(draws) // 256], axis=0)
    extreme = np.unique(np.r_[draws.argmin(axis=0), draws.argmax(axis=0), densities.argmin()])
    odd = _odd_draws(draws, densities, scores, np.where(spread > 0, spread, 1))
    return Cloud(draws, densities, centre, spread, odd, extreme)


def make_lines(cloud: Cloud, free: Bools, pairs: int, rng: np.random.Generator) -> Lines:
    """`pairs` inner lines and then as many outer ones, moving only the `free` coordinates.

    The later inner lines join random draws. The others stay where the line ends, so that a fault
    confined to a corner is still met once one of its coordinates is dropped.
    """
    count, chosen = len(cloud.draws), pairs // 4
    ends, outer = (np.resize(rng.permutation(count), pairs) for _ in range(2))
    odd, extreme = cloud.odd[:chosen], rng.permutation(cloud.extreme)[:chosen]
    ends[: len(odd)], outer[: len(extreme)] = odd, extreme
    starts = cloud.draws[np.r_[(ends + rng.integers(1, count, pairs)) % count, outer]]
    steps = cloud.draws[np.r_[ends, outer]]
    steps[:pairs] -= starts[:pairs]
    steps[pairs:] = (STRETCH - 1) * (steps[pairs:] - cloud.centre)
    reached = np.r_[np.ones(pairs), rng.random(pairs)]
    starts[:, ~free] += reached[:, None] * steps[:, ~free]
    steps[:, ~free] = 0
    return Lines(starts, steps)


def _odd_draws(draws: Floats, densities: Floats, scores: Floats, scale: Floats) -> Ints:
    """The draws' own densities cost nothing, and between neighbours a smooth gap is cubic."""
    count, dimension = draws.shape
    partners = np.roll(np.arange(count), 1)
    if dimension <= _MAX_TREE_DIMENSION:
        from scipy.spatial import KDTree

        partners = KDTree(draws / scale).query(draws / scale, k=2)[1][:, 1]
    oddness = np.zeros(count)
    for rows in np.array_split(np.arange(count), 1 + draws.size // CHUNK_ELEMENTS):
        here, there = ((draws[i], (densities[i], scores[i])) for i in (rows, partners[rows]))
        excess = np.abs(trapezoid_gaps(*here, *there)) - rounding(here[0], *here[1])
        distance = np.linalg.norm((here[0] - there[0]) / scale, axis=1)
        oddness[rows] = np.where(distance > 0, excess / distance**3, 0)
    odd = np.argsort(-oddness)[: np.count_nonzero(oddness > 0)]
    both = np.c_[odd, partners[odd]].ravel()
    return both[np.sort(np.unique(both, return_index=True)[1])]
