"""The conditional transport map: a few hubs, and a warped sparse Gaussian of the rest given them.

It is one map from independent standard normals to points:

normals --hub law--> hubs --surrogate--> a Gaussian of the rest
normals --warp--> white coordinates --that Gaussian--> the rest
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from zerovar.core.approximation.defence import Defence, measured_defence
from zerovar.core.approximation.gaussians import Gaussians
from zerovar.core.approximation.hub_law import HubLaw, fit_hub_law, hub_terms, normal_log_density
from zerovar.core.approximation.laplace import Split
from zerovar.core.approximation.leaves import PROBES, LeafMaps
from zerovar.core.approximation.rotation import RotatedSurrogate
from zerovar.core.approximation.score_matching import match_scores
from zerovar.core.approximation.surrogate import Surrogate
from zerovar.core.approximation.transport import Layout, Points, pooled
from zerovar.core.approximation.warp import Warp, bent
from zerovar.core.arrays import Floats, weighted_quantiles
from zerovar.core.target import Target
from zerovar.core.weights import thinned, weight_efficiency

_ROUND_TRIP = 1e-3  # sds: far down a funnel's neck, floating point cannot place the rest
_WARP_CELLS, _WARP_POINTS = 2**20, (1024, 4096)  # to fit the warp, whose terms are at most 36
_TEMPERING = 0.7  # costs a fifth of the efficiency; the zoo's worst numbers gain up to 15 times


@dataclass(frozen=True)
class ConditionalMap:
    law: HubLaw
    surrogate: Surrogate
    warp: Warp
    probes_leaves: bool = False
    defence: Defence = field(default_factory=Defence)

    @property
    def split(self) -> Split:
        return self.surrogate.split

    @property
    def layout(self) -> Layout:
        return Layout(self.split.hubs, self.split.rest, len(self.split.forest.parents))

    def refitted(self, points: Points, weights: Floats, effective: float) -> "ConditionalMap":
        weights, effective = _tempered(self.law, points.hubs, weights, effective)
        law = fit_hub_law(points.hubs, weights, effective, points.hub_scores)
        return replace(self, law=law).rewarped(points, weights)

    def rewarped(self, points: Points, weights: Floats) -> "ConditionalMap":
        """With only the warp refitted."""
        if not (nodes := len(points.white)):
            return self
        rows, weights = thinned(weights, int(np.clip(_WARP_CELLS // nodes, *_WARP_POINTS)))
        hubs, white, scores = (a.take(rows, 1) for a in (points.hubs, points.white, points.scores))
        normals, forest = self.law.locate(hubs)[0], self.split.forest
        return replace(self, warp=match_scores(self.warp, forest, normals, white, scores, weights))

    def gradients(self, target: Target) -> tuple[float, float]:
        return self.surrogate.cost(target, self.law), self.probes_leaves * len(PROBES)

    def describe(self, names: Sequence[str]) -> str:
        split = self.split
        hubs = ", ".join(names[j] if names else f"column {j}" for j in split.hubs) or "none"
        rest = f"The other {len(split.rest):,} coordinates get a warped Gaussian, given those."
        if self._rotated:
            rest += " They are rotated, so as to be nearly independent."
        if self.probes_leaves:
            rest += f" For {len(split.forest.leaves):,} of them it is measured anew at each point."
        return f"Hubs: {hubs}. {rest if len(split.rest) else 'Every coordinate is one.'}"

    def inverse(
        self, target: Target, draws: Floats, densities: Floats, scores: Floats, values: Floats
    ) -> Points:
        return whitened(target, self.surrogate, draws, densities, scores, values)

    def defended(self, target: Target) -> "ConditionalMap":
        return replace(self, defence=measured_defence(replace(self, defence=Defence()), target))

    def refined(self) -> "ConditionalMap | None":
        """One that measures its leaves at each point."""
        if self.probes_leaves or not len(self.split.rest) or self._rotated:
            return None
        return replace(self, probes_leaves=True)

    def forward(
        self, target: Target, for_hubs: Floats, for_rest: Floats
    ) -> tuple[Floats, Points, Floats]:
        for_hubs, gain = self.defence.stretched(for_hubs)
        split, hubs = self.split, self.law.place(for_hubs)
        gaussians, terms = self.surrogate.at(target, hubs), hub_terms(for_hubs)
        of_hubs, volume = self.law.locate(hubs)[1] + gain, gaussians.log_sds.sum(axis=0)
        placed, parts, ratios, scorer = [], [], [], self.surrogate.hub_scorer(hubs, gaussians)
        for normals, gain in (self.defence.stretched(each, len(hubs)) for each in for_rest):
            moved, of_leaves = normals, np.zeros(1)
            if self.probes_leaves:
                maps = self._leaf_maps(target, hubs, gaussians, terms, normals)
                moved = normals.copy()
                moved[split.forest.leaves], of_leaves = maps.place(normals[split.forest.leaves])
            white, stretch = self.warp.place(split.forest, terms, moved)
            stretch += of_leaves - gain
            rest = gaussians.means + gaussians.colour(white)
            placed.append(points := split.joined(hubs, rest))
            densities, scores = target.gradients(points)
            along = scorer(white, scores)
            scores = gaussians.white_scores(scores.T[split.rest])
            usable = np.isfinite(densities + volume + of_hubs + stretch + scores.sum(axis=0))
            usable &= (np.finfo(float).eps * np.abs(rest) < _ROUND_TRIP * gaussians.sds).all(axis=0)
            scores[:, ~usable] = white[:, ~usable] = 0
            densities = np.where(usable, densities + volume, -np.inf)
            parts.append(Points(hubs, white, scores, densities, target.quantities(points).T, along))
            ratio = densities - of_hubs - normal_log_density(normals) + stretch
            ratios.append(np.where(usable, ratio, -np.inf))
        return np.concatenate(placed), pooled(parts), np.concatenate(ratios)

    def log_ratios(self, target: Target, points: Points) -> Floats:
        for_hubs, of_hubs = self.law.locate(points.hubs)
        forest, terms = self.split.forest, hub_terms(for_hubs)
        normals, stretch = self.warp.locate(forest, terms, points.white)
        if self.probes_leaves:
            gaussians = self.surrogate.at(target, points.hubs)
            maps = self._leaf_maps(target, points.hubs, gaussians, terms, normals)
            normals[forest.leaves], of_leaves = maps.locate(normals[forest.leaves])
            stretch += of_leaves
        stretch -= self.defence.log_gain(np.r_[for_hubs, normals])
        ratios = points.densities - of_hubs - normal_log_density(normals) + stretch
        return np.where(np.isnan(ratios), np.inf, ratios)

    def centred(self, points: Points, for_hubs: Floats | None = None) -> tuple[Floats, Floats]:
        found = (
            self.law.locate(points.hubs) if for_hubs is None else self.defence.stretched(for_hubs)
        )
        terms = hub_terms(found[0])
        copies = len(points.densities) // terms.shape[1]
        terms = np.tile(terms, copies) if copies > 1 else terms
        return terms, points.white - self.warp.on_hubs[0] @ terms

    @property
    def _rotated(self) -> bool:
        return isinstance(self.surrogate, RotatedSurrogate)

    def _leaf_maps(
        self, target: Target, hubs: Floats, gaussians: Gaussians, terms: Floats, normals: Floats
    ) -> LeafMaps:
        """Given the other nodes' normals. The leaves' own are not read."""
        split, leaves, normals = self.split, self.split.forest.leaves, normals.copy()
        normals[leaves] = 0
        white, shapes = self.warp.shapes(split.forest, terms, normals)
        white[leaves], shapes, sds = 0, shapes[:, leaves], gaussians.sds[leaves]
        rest = gaussians.means + gaussians.colour(white)
        points, columns, misses = split.joined(hubs, rest), split.rest[leaves], []
        for t in PROBES:
            value, slope, curve = bent(shapes, t)
            points[:, columns] = (rest[leaves] + sds * value).T
            scores = target.gradients(points)[1][:, columns].T
            misses.append(scores * sds * slope + curve / slope + t)
        return LeafMaps(np.array(misses))


def whitened(
    target: Target,
    surrogate: Surrogate,
    draws: Floats,
    densities: Floats,
    scores: Floats,
    values: Floats,
) -> Points:
    """From rows (draw, column) that are evaluated already."""
    split = surrogate.split
    hubs = draws.T[split.hubs]
    gaussians = surrogate.at(target, hubs)
    white = gaussians.whiten(draws.T[split.rest] - gaussians.means)
    pulls = gaussians.white_scores(scores.T[split.rest])
    densities = densities + gaussians.log_sds.sum(axis=0)
    usable = np.isfinite(densities + white.sum(axis=0) + pulls.sum(axis=0))
    along = surrogate.hub_scorer(hubs, gaussians)(white, scores)
    white[:, ~usable] = pulls[:, ~usable] = 0
    return Points(hubs, white, pulls, np.where(usable, densities, np.inf), values.T, along)


def _tempered(law: HubLaw, hubs: Floats, weights: Floats, effective: float) -> tuple[Floats, float]:
    """Weights for a power below one of the hubs' density, and their effective number.

    A law that is fitted to p itself misses the corners where two hubs are extreme together, and
    it is the tails that limit intervals. The power keeps the efficiency's loss the same for any
    number of hubs.
    """
    logs, worth = np.nan_to_num(law.locate(hubs)[1], neginf=-1e300), max(effective, 2)
    least, usual = weighted_quantiles(logs, weights, np.array([1 / worth, 1 / 2]))
    powers = _TEMPERING / np.sqrt(len(hubs) + 1) * (usual - np.maximum(logs, least))
    # No point of a normal law comes to this limit. One far beyond the law would outweigh the rest.
    tempered = weights * np.exp(np.minimum(powers, np.log(worth) / 2))
    tempered = np.minimum(tempered, tempered.mean() * np.sqrt(len(tempered)))
    return tempered, effective * min(weight_efficiency(tempered) / weight_efficiency(weights), 1)
