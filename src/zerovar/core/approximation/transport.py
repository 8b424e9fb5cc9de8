"""What the estimators know of an approximation q: a transport map from independent normals.

Its normals come in two groups. Those of the *hubs* get the best quasi-random coordinates and may be
shared by several points. Those of the *rest* come in antithetic pairs, and carry Stein variates.
Between the normals and the points lie *white* coordinates, which refitting the map leaves as they
are. So points that were evaluated once can be weighed under any later fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from zerovar.core.arrays import Floats, Ints, evenly
from zerovar.core.sample import Sample
from zerovar.core.target import Target

KEPT_POINTS = 4096  # for a fit: quantiles of the hubs out to three sds
KEPT_CELLS = 2**22  # 32 MB an array
# Where tails are measured, in sds: closely where a shelf begins, and on a power law out to 15,000.
DISTANCES = 2.0 ** (1.27 ** np.arange(12))
_INVERSE_GRADIENTS = 20_000  # a tenth of what NUTS spends on a usual model


@dataclass(frozen=True)
class Layout:
    hubs: Ints  # coordinates
    rest: Ints
    entries: int = 0  # the numbers that the map holds for each row of hubs


@dataclass(frozen=True)
class Points:
    """Evaluated points. Every array ends in the axis that counts them."""

    hubs: Floats
    white: Floats
    scores: Floats  # of p, along the white coordinates
    densities: Floats  # log p, as a density of the hubs and the white coordinates
    values: Floats  # (quantity, point)
    hub_scores: Floats  # along the hubs, with the rest in tow; a map may give no rows


def pooled(parts: Sequence[Points]) -> Points:
    if len(parts) == 1:
        return Points(*map(np.ascontiguousarray, vars(parts[0]).values()))

    def joined(arrays: list[Floats]) -> Floats:
        result = np.empty((*arrays[0].shape[:-1], sum(each.shape[-1] for each in arrays)))
        return np.concatenate(arrays, axis=-1, out=result)  # in C's order, whatever theirs is

    return Points(*(joined([getattr(part, f.name) for part in parts]) for f in fields(Points)))


class TransportMap(Protocol):
    @property
    def layout(self) -> Layout: ...

    def forward(
        self, target: Target, for_hubs: Floats, for_rest: Floats
    ) -> tuple[Floats, Points, Floats]:
        """Points (point, dimension), the same as evaluated, and log p - log q there.

        Args:
            target: p. Where it cannot be evaluated, its density is zero.
            for_hubs: normals (hub, row).
            for_rest: normals (copy, node, row). Copies share their row's hubs.
        """

    def inverse(
        self, target: Target, draws: Floats, densities: Floats, scores: Floats, values: Floats
    ) -> Points:
        """From rows (draw, column) that are evaluated already."""

    def log_ratios(self, target: Target, points: Points) -> Floats:
        """log p - log q at points from elsewhere; infinite where q does not reach."""

    def centred(self, points: Points, for_hubs: Floats | None = None) -> tuple[Floats, Floats]:
        """Regressors for the hubs, and the white coordinates less their mean given those.

        The normals that the points were drawn from save locating them.
        """

    def refitted(self, points: Points, weights: Floats, effective: float) -> "TransportMap":
        """To weighted points with their scores, which are worth so many independent ones."""

    def defended(self, target: Target) -> "TransportMap":
        """With its normals stretched for the tails of p that it lacks, as in `defence.py`."""

    def refined(self) -> "TransportMap | None":
        """A closer map that costs more for each point, if there is one."""

    def gradients(self, target: Target) -> tuple[float, float]:
        """What the map itself takes, on average: for a row of hubs, and for a point."""

    def describe(self, names: Sequence[str]) -> str:
        """For the user, with these names for the coordinates."""


class Law(Protocol):
    """A distribution of a few coordinates, as a map of as many normals. Arrays are (hub, row)."""

    def place(self, normals: Floats) -> Floats: ...

    def locate(self, hubs: Floats) -> tuple[Floats, Floats]:
        """The normals that `place` would take there, and the log density."""


def normal_log_density(normals: Floats) -> Floats:
    return -(np.einsum("ij,ij->j", normals, normals) + len(normals) * np.log(2 * np.pi)) / 2


def rows_to_invert(sample: Sample, entries: int, gradients: float) -> Ints:
    """The draws that a map can afford to invert, at so many numbers and gradients a row."""
    count, width = (
        len(sample.draws),
        max(*sample.draws.shape[1:], sample.values.shape[1], entries // 4),
    )
    # Chains that are longer than usual were made so to carry more.
    usual = min(KEPT_POINTS, _INVERSE_GRADIENTS / (gradients + 1)) * max(count / KEPT_POINTS / 2, 1)
    return evenly(count, max(min(int(usual), KEPT_CELLS // width), 128))
