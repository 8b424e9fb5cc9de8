"""A smooth division of the space among the modes, with shares r_k(x) that sum to one.

Mode k is then the density p r_k, whose integral is its mass. It has a score like any other, so
chains, maps and variates need not know of its neighbours. Any such division leaves every estimate
right; a good one has its borders in the valleys. These are planes, so that the far side of a
narrow mode never falls to a wide one.
"""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.target import Target


@dataclass(frozen=True)
class Partition:
    """The log odds of mode k against mode l are slopes[k, l] . x + levels[k, l]."""

    slopes: Floats  # (mode, mode, dimension)
    levels: Floats

    def log_shares(self, points: Floats) -> tuple[Floats, Floats]:
        """(point, mode), and the part that each rival has in each mode's odds."""
        against = -np.tensordot(points, self.slopes, (1, 2)) - self.levels
        totals = np.logaddexp.reduce(against, axis=2)
        logs = -totals - np.logaddexp.reduce(-totals, axis=1, keepdims=True)
        return logs, np.exp(against - totals[..., None])

    def labels(self, points: Floats) -> Ints:
        """A mode for each point, drawn by its shares. The point's far digits serve as chance."""
        below = np.cumsum(np.exp(self.log_shares(points)[0][:, :-1]), axis=1)
        return (below <= (points.sum(axis=1, keepdims=True) * np.pi * 1e7) % 1).sum(axis=1)

    def tilt(self, points: Floats, mode: int) -> tuple[Floats, Floats]:
        """log r and its gradient."""
        logs, rivals = self.log_shares(points)
        parts = ((np.arange(len(self.levels)) == mode) - np.exp(logs))[..., None] * rivals
        return logs[:, mode], np.tensordot(parts, self.slopes, 2)


@dataclass(frozen=True)
class OneMode:
    target: Target
    partition: Partition
    mode: int

    @np.errstate(all="ignore")
    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        densities, scores = self.target.gradients(points)
        logs, slopes = self.partition.tilt(points, self.mode)
        return densities + logs, scores + slopes

    def quantities(self, points: Floats, /) -> Floats:
        return self.target.quantities(points)


@dataclass(frozen=True)
class WithShares:
    """Its last quantities are the shares, whose means are the modes' masses."""

    target: Target
    partition: Partition

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        return self.target.gradients(points)

    @np.errstate(all="ignore")
    def quantities(self, points: Floats, /) -> Floats:
        return np.c_[self.target.quantities(points), np.exp(self.partition.log_shares(points)[0])]
