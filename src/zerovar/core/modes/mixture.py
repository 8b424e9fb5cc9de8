"""The mixture as a transport map: the mode is one more hub, chosen by the first normal.

A point of mode k has the weight p r_k / (s_k q_k), with s_k the mode's share of the points. So no
map is ever inverted in another's mode, and each keeps its own variates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from zerovar.core.approximation.transport import Layout, Points, TransportMap
from zerovar.core.arrays import Floats, Ints
from zerovar.core.modes.partition import OneMode, Partition
from zerovar.core.target import Target

_EDGE = 2.0**-40  # of a uniform, beyond any that is drawn


@dataclass(frozen=True)
class Mixture:
    """Its points' hubs begin with an indicator of each mode. Zeros fill what a mode lacks."""

    partition: Partition
    maps: tuple[TransportMap, ...]
    shares: Floats
    steered: tuple[bool, ...]  # whether a mode's scores may serve as variates

    @property
    def layout(self) -> Layout:
        layouts = [each.layout for each in self.maps]
        widest = max(layouts, key=lambda each: len(each.hubs))
        order, hubs = np.r_[widest.hubs, widest.rest], max(len(widest.hubs), 1)
        return Layout(order[:hubs], order[hubs:], max(each.entries for each in layouts))

    def forward(
        self, target: Target, for_hubs: Floats, for_rest: Floats
    ) -> tuple[Floats, Points, Floats]:
        copies, ends = len(for_rest), np.cumsum(self.shares)
        labels = np.searchsorted(ends[:-1], uniforms := special.ndtr(for_hubs[0]))
        within = np.clip(1 - (ends[labels] - uniforms) / self.shares[labels], _EDGE, 1 - _EDGE)
        for_hubs = np.r_[special.ndtri(within)[None], for_hubs[1:]]
        signs, found = np.where(np.arange(copies) < copies / 2, 1, -1)[:, None, None], {}
        for k, rows in _by_mode(labels):
            hubs, spare = np.split(for_hubs[:, rows], [len(self.maps[k].layout.hubs)])
            rest = np.concatenate([for_rest[..., rows], signs * spare[::-1]], axis=1)
            found[k] = self.maps[k].forward(self._own(target, k), hubs, rest)
        back = np.argsort(np.argsort(labels := np.tile(labels, copies), kind="stable"))
        places, ratios = (np.concatenate([own[i] for own in found.values()])[back] for i in (0, 2))
        points = self._joined({k: own[1] for k, own in found.items()}, labels)
        return places, points, ratios - np.log(self.shares)[labels]

    def inverse(
        self, target: Target, draws: Floats, densities: Floats, scores: Floats, values: Floats
    ) -> Points:
        labels, found = self.partition.labels(draws), {}
        for k, rows in _by_mode(labels):
            logs, slopes = self.partition.tilt(draws[rows], k)
            known = draws[rows], densities[rows] + logs, scores[rows] + slopes, values[rows]
            found[k] = self.maps[k].inverse(self._own(target, k), *known)
        return self._joined(found, labels)

    def log_ratios(self, target: Target, points: Points) -> Floats:
        ratios = np.empty(len(points.densities))
        for k, rows, own in self._parts(points):
            ratios[rows] = self.maps[k].log_ratios(self._own(target, k), own)
            ratios[rows] -= np.log(self.shares[k])
        return ratios

    def centred(self, points: Points, for_hubs: Floats | None = None) -> tuple[Floats, Floats]:
        """Each mode has regressors of its own, and the constants come first."""
        white, modes = np.zeros_like(points.white), len(self.maps)
        terms = np.zeros((1 + len(points.hubs) - modes, modes, len(points.densities)))
        for k, rows, own in self._parts(points):
            found, nodes = self.maps[k].centred(own)
            terms[: len(found), k, rows] = found[: len(terms)]
            white[: len(nodes), rows] = nodes * self.steered[k]
        return terms.reshape(-1, len(points.densities)), white

    def refitted(self, points: Points, weights: Floats, effective: float) -> "Mixture":
        """Each map was refitted on its own mode, by `mixture_round`."""
        return self

    def defended(self, target: Target) -> "Mixture":
        return self

    def refined(self) -> None:
        return None

    def gradients(self, target: Target) -> tuple[float, float]:
        each = [q.gradients(self._own(target, k)) for k, q in enumerate(self.maps)]
        return tuple((self.shares @ each).tolist())

    def describe(self, names: Sequence[str]) -> str:
        first = self.maps[int(self.shares.argmax())].describe(names)
        return f"Each of {len(self.maps)} modes has its own approximation. The largest's: {first}"

    def _own(self, target: Target, mode: int) -> OneMode:
        return OneMode(target, self.partition, mode)

    def _joined(self, parts: dict[int, Points], labels: Ints) -> Points:
        modes, count = len(self.maps), len(labels)
        hubs = np.zeros((modes + len(self.layout.hubs), count))
        white, scores = np.zeros((2, max(len(each.layout.rest) for each in self.maps), count))
        densities, values = np.empty(count), np.empty((len(parts[labels[0]].values), count))
        for k, rows in _by_mode(labels):
            own = parts[k]
            hubs[k, rows], hubs[modes : modes + len(own.hubs), rows] = 1, own.hubs
            white[: len(own.white), rows] = own.white
            scores[: len(own.white), rows] = own.scores * self.steered[k]
            densities[rows], values[:, rows] = own.densities, own.values
        return Points(hubs, white, scores, densities, values, hubs[:0])

    def _parts(self, points: Points) -> Iterator[tuple[int, Ints, Points]]:
        modes, bare = len(self.maps), replace(points, values=points.values[:0])
        for k, rows in _by_mode(points.hubs[:modes].argmax(axis=0)):
            hubs, white, scores, *others = (each[..., rows] for each in vars(bare).values())
            nodes = len((layout := self.maps[k].layout).rest)
            hubs = hubs[modes : modes + len(layout.hubs)]
            yield k, rows, Points(hubs, white[:nodes], scores[:nodes], *others)


def _by_mode(labels: Ints) -> Iterator[tuple[int, Ints]]:
    return ((k, np.flatnonzero(labels == k)) for k in np.unique(labels).tolist())
