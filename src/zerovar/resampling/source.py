"""The posterior, its approximation and the chains' draws, as resampling needs them."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.sample import Sample
from zerovar.core.target import Target
from zerovar.core.weighted.rounds import Round
from zerovar.core.workers import Workers

_BATCH_CELLS, _LONGEST_BATCH = 2**20, 1024  # 8 MB an array, and less where that fits the cache


@dataclass(frozen=True)
class Source:
    target: Target  # as the audit repaired it
    sample: Sample
    fit: Round
    workers: Workers

    @property
    def dimension(self) -> int:
        return self.sample.draws.shape[1]

    @property
    def hubs(self) -> int:
        return len(self.fit.approximation.layout.hubs)

    @property
    def batch(self) -> int:
        """How many points to evaluate at once."""
        width = self.dimension + self.fit.approximation.layout.entries
        return int(np.clip(_BATCH_CELLS // width, 8, _LONGEST_BATCH))

    def at(self, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """q's points for these normals (coordinate, row), log p there, and log p - log q.

        The hubs' normals come first.
        """
        target, found = _Densities(self.target), []
        with np.errstate(all="ignore"):
            for start in range(0, normals.shape[1], self.batch):
                own = np.ascontiguousarray(normals[:, start : start + self.batch])
                points, evaluated, ratios = self.fit.approximation.forward(
                    target, own[: self.hubs], own[None, self.hubs :]
                )
                found.append((points, evaluated.values[0], ratios))
        points, densities, ratios = map(np.concatenate, zip(*found, strict=True))
        return points, densities, ratios

    def at_draws(self) -> tuple[Floats, Floats]:
        """log p and log p - log q, at every draw of the chains."""
        approximation, found = self.fit.approximation, []
        with np.errstate(all="ignore"):
            for start in range(0, len(self.sample.draws), self.batch):
                draws = self.sample.draws[start : start + self.batch]
                densities, scores = self.target.gradients(draws)
                known = draws, densities, scores, draws[:, :0]
                points = approximation.inverse(self.target, *known)
                found.append((densities, approximation.log_ratios(self.target, points)))
        densities, ratios = map(np.concatenate, zip(*found, strict=True))
        return densities, ratios


class _Densities:
    """A target whose one quantity is its log density, which it seldom has to evaluate twice."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._points = self._densities = np.zeros(0)

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        densities, scores = self._target.gradients(points)
        self._points, self._densities = points, densities.copy()
        return densities, scores

    def quantities(self, points: Floats, /) -> Floats:
        if points is not self._points:
            self.gradients(points)
        return self._densities[:, None]
