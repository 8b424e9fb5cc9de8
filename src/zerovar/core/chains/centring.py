"""Effects that are centred just as far as their scales call for, at every value of those scales.

A non-centred effect x has a standard normal prior, and enters the likelihood as x exp(l), where l
is a sum of log scales. Its precision is then 1 + b exp(2 l), for the data's information b. So

    y = x sqrt(1 + b exp(2 l))

has unit variance both where the data say nothing and where they pin the effect down. That takes the
funnel out of splines, groups and horseshoes. The program is not read: such a scale's score is the
sum of x (score + x) over its effects, so a regression finds which effects it has.
"""

from dataclasses import dataclass, field

import numpy as np

from zerovar.core.arrays import Floats, Ints, finite
from zerovar.core.target import Target

_MOST_EFFECTS = 2500  # whose regression takes a second
_SIGNIFICANT = 5.0  # standard errors, among thousands of coefficients
_EXPLAINED = 0.5  # of a scale's score: its prior, and any curvature in l, make up the rest
_LEAST_POWER = 0.1  # a smaller one is what that curvature leaves


@dataclass(frozen=True)
class Centring:
    """Arrays of points are (row, dimension)."""

    scales: Ints = field(default_factory=lambda: np.arange(0))  # coordinates
    effects: Ints = field(default_factory=lambda: np.arange(0))
    powers: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (scale, effect): for l
    offsets: Floats = field(default_factory=lambda: np.zeros(0))  # (effect,): log b

    def sds(self, points: Floats) -> Floats:
        """(row, effect): x over y. The scales are the same in both coordinates."""
        return (1 + np.exp(2 * points[:, self.scales] @ self.powers + self.offsets)) ** -0.5

    def times(self, points: Floats, factors: Floats) -> Floats:
        if len(self.effects):
            points = points.copy()
            points[:, self.effects] *= factors
        return points

    def pulled(
        self, points: Floats, sds: Floats, densities: Floats, scores: Floats
    ) -> tuple[Floats, Floats]:
        """The log density of y and its score, from those of x."""
        if not len(self.effects):
            return densities, scores
        moved = (sds * sds - 1) * (points[:, self.effects] * scores[:, self.effects] + 1)
        scores = self.times(scores, sds)
        scores[:, self.scales] += moved @ self.powers.T
        return densities + np.log(sds).sum(axis=1), scores


def find_scales(
    target: Target, points: Floats, bounded: Ints, rng: np.random.Generator
) -> Centring:
    """Those of the `bounded` coordinates that multiply others, from scores near these points."""
    others = np.setdiff1d(np.arange(points.shape[1]), bounded)
    if not (len(bounded) and 0 < len(others) <= _MOST_EFFECTS):
        return Centring()
    probes = points[rng.integers(len(points), size=3 * len(others) // 2 + 100)]
    probes[:, others] += points[:, others].std(axis=0) * rng.normal(size=(len(probes), len(others)))
    scores, own = target.gradients(probes)[1], probes[:, others]
    terms = np.c_[own * (scores[:, others] + own), np.ones(len(own))]
    weights = 1 / np.sqrt((terms**2).sum(axis=1, keepdims=True))
    terms, left = finite(terms * weights), finite(scores[:, bounded] * weights)
    sizes = np.sqrt((terms**2).sum(axis=0)) + 1e-300
    terms /= sizes
    inverse = np.linalg.inv(terms.T @ terms + 1e-10 * np.eye(len(sizes)))
    powers = inverse @ (terms.T @ left)
    noise = ((left - terms @ powers) ** 2).sum(axis=0) / (len(terms) - len(sizes))
    clear = powers**2 > _SIGNIFICANT**2 * inverse.diagonal()[:, None] * noise
    clear &= noise < (1 - _EXPLAINED) * left.var(axis=0)
    powers = (clear * powers / sizes[:, None])[:-1]
    powers[np.abs(powers) < _LEAST_POWER] = 0
    effects, scales = powers.any(axis=1), powers.any(axis=0)
    return Centring(
        bounded[scales], others[effects], powers[effects][:, scales].T, np.zeros(effects.sum())
    )


def fit_centring(found: Centring, points: Floats, scores: Floats) -> Centring:
    """Each b leaves the score of y with unit variance.

    Effects that the data pin down only together, as a time series' innovations, are better as they
    are. So a scale loses its effects if centring them would make its own score rougher.
    """
    logs, squares = 2 * points[:, found.scales] @ found.powers, scores[:, found.effects] ** 2
    offsets, width = -np.median(logs, axis=0), 16.0
    while (width := width / 2) > 0.05:  # bisection
        offsets += width * np.sign((squares / (1 + np.exp(logs + offsets))).mean(axis=0) - 1)
    every = Centring(found.scales, found.effects, found.powers, offsets)
    after = every.pulled(points, every.sds(points), np.zeros(len(points)), scores)[1]
    rougher = ~(after[:, found.scales].var(axis=0) < 2 * scores[:, found.scales].var(axis=0))
    # An effect with several scales goes by the one that has most effects.
    counts = (found.powers != 0) * (found.powers != 0).sum(axis=1, keepdims=True)
    kept = ~rougher[counts.argmax(axis=0)] if counts.size else np.zeros(0, dtype=bool)
    return Centring(found.scales, found.effects[kept], found.powers[:, kept], offsets[kept])
