"""The affine transport map: a Gaussian whose covariance is diagonal plus low rank.

It needs no Hessian and no gradient of its own, so it serves where the coordinates interact densely.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from zerovar.core.affine import Affine, diagonal, fit_affine
from zerovar.core.approximation.defence import Defence, measured_defence
from zerovar.core.approximation.hub_law import normal_log_density
from zerovar.core.approximation.transport import KEPT_POINTS, Layout, Points
from zerovar.core.arrays import Floats, evenly, finite
from zerovar.core.sample import Sample
from zerovar.core.target import Model, Target
from zerovar.core.weights import thinned


@dataclass(frozen=True)
class AffineMap:
    frame: Affine  # from the white coordinates to points
    correction: Affine  # from the normals to the white coordinates
    defence: Defence = field(default_factory=Defence)

    @property
    def layout(self) -> Layout:
        return Layout(np.arange(0), np.arange(len(self.frame.centre)))

    def forward(
        self, target: Target, for_hubs: Floats, for_rest: Floats
    ) -> tuple[Floats, Points, Floats]:
        normals = self.defence.stretched(np.hstack(list(for_rest)))[0]
        places = self.frame.colour(self.correction.colour(normals.T))
        points = self.inverse(target, places, *target.gradients(places), target.quantities(places))
        points = replace(
            points, densities=np.nan_to_num(points.densities, posinf=-np.inf, neginf=-np.inf)
        )
        return places, points, self.log_ratios(target, points)

    def inverse(
        self, target: Target, draws: Floats, densities: Floats, scores: Floats, values: Floats
    ) -> Points:
        white, pulls = self.frame.whiten(draws).T, self.frame.white_scores(scores).T
        usable = np.isfinite(densities + pulls.sum(axis=0))
        densities = np.where(usable, densities + self.frame.log_determinant, np.inf)
        return Points(white[:0], white, finite(pulls), densities, values.T, white[:0])

    def log_ratios(self, target: Target, points: Points) -> Floats:
        normals = self.correction.whiten(points.white.T).T
        of_normals = normal_log_density(normals) + self.defence.log_gain(normals)
        return points.densities - of_normals + self.correction.log_determinant

    def centred(self, points: Points, for_hubs: Floats | None = None) -> tuple[Floats, Floats]:
        return np.ones((1, len(points.densities))), points.white - self.correction.centre[:, None]

    def refitted(self, points: Points, weights: Floats, effective: float) -> "AffineMap":
        rows, weights = thinned(weights, KEPT_POINTS)
        return replace(
            self, correction=_fitted(points.white.T[rows], points.scores.T[rows], weights)
        )

    def defended(self, target: Target) -> "AffineMap":
        return replace(self, defence=measured_defence(replace(self, defence=Defence()), target))

    def refined(self) -> None:
        return None

    def gradients(self, target: Target) -> tuple[float, float]:
        return 0.0, 0.0

    def describe(self, names: Sequence[str]) -> str:
        rank = len(self.frame.stretches)
        return f"The approximation is a Gaussian whose covariance is diagonal plus rank {rank}."


def affine_start(model: Model, sample: Sample, densities: Floats, seed: int) -> AffineMap:
    rows, unit = evenly(len(sample.draws), KEPT_POINTS), np.ones(sample.draws.shape[1])
    frame = _fitted(sample.draws[rows], sample.scores[rows], np.ones(len(rows)))
    return AffineMap(frame, diagonal(0 * unit, unit))


def _fitted(points: Floats, scores: Floats, weights: Floats) -> Affine:
    """The mean score moves the centre, which takes the points' noise out of it."""
    centre, slope = (np.average(each, axis=0, weights=weights) for each in (points, scores))
    roots = np.sqrt(weights)[:, None]
    found = fit_affine(centre, (points - centre) * roots, (scores - slope) * roots)
    return replace(found, centre=found.colour(found.white_scores(slope)))
