"""The hubs' distribution, as a monotone map of independent standard normals t.

Hub a is mean_a + scale_a Q_a(t_a), where the mean and the scale depend on the hubs before it, and
Q_a follows the quantiles of what they leave. Its tails are wider than the sample's, so that the
weights fall off towards the faces of the unit cube, as quasi-random points need.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from zerovar.core.approximation.transport import normal_log_density
from zerovar.core.arrays import Floats, Ints, weighted_quantiles
from zerovar.core.basis.monomials import count, monomials
from zerovar.core.weights import regress

_GRID = np.linspace(-9, 9, 18 * 32 + 1)  # no normal that is drawn lies beyond
_KNOT_SPACING = 0.5  # in normal scores
_POINTS_BEYOND = 6  # effective ones, past the last knot
_POINTS_PER_TERM = 40  # then fitting a term costs the log weights a variance of 1 / 40 at most
_WIDENING = 2.2  # t becomes c sinh(t / c): lognormal tails, for 3% of the efficiency
_GROWTH = 0.3, 3.0  # of Q's slope past the knots, as a power of t; exponential tails have 1
# The three in a thousand beyond this normal score go up to e^1.5 times as far. Past a dip, a scale
# can have a faint shelf out to zero, of which the sample's trend gives no sign.
_SCOUTS, _SCOUTING = 3.0, 1.5
_MOST_TERMS = 36


@dataclass(frozen=True)
class HubStep:
    degree: int
    mean: Floats  # on the earlier hubs, and on monomials in their normals
    log_scale: Floats  # on the first of those monomials
    quantiles: Floats  # Q, on the grid

    def given(self, hubs: Floats, normals: Floats) -> tuple[Floats, Floats]:
        terms = monomials(_tamed(normals), self.degree)
        return self.mean @ np.r_[hubs, terms], self.log_scale @ terms[: len(self.log_scale)]


@dataclass(frozen=True)
class HubLaw:
    """Arrays are (hub, row)."""

    order: Ints  # (step,): the hub that each places
    steps: tuple[HubStep, ...]

    def place(self, normals: Floats) -> Floats:
        hubs = np.empty_like(normals)
        for a, step in enumerate(self.steps):
            mean, log_scale = step.given(hubs[:a], normals[:a])
            hubs[a] = mean + np.exp(log_scale) * np.interp(normals[a], _GRID, step.quantiles)
        return hubs[np.argsort(self.order)]

    def random(self, rows: int, rng: np.random.Generator, width: float = 1.0) -> Floats:
        return self.place(width * rng.normal(size=(len(self.steps), rows)))

    def locate(self, hubs: Floats) -> tuple[Floats, Floats]:
        """The normals that `place` would take there, and the log density."""
        normals, log_density = np.empty_like(hubs), np.zeros(hubs.shape[1])
        hubs = hubs[self.order]
        for a, step in enumerate(self.steps):
            mean, log_scale = step.given(hubs[:a], normals[:a])
            left, knots = (hubs[a] - mean) * np.exp(-log_scale), step.quantiles
            normals[a] = np.interp(left, knots, _GRID)
            log_slopes = np.r_[np.inf, np.log(np.diff(knots) / np.diff(_GRID)), np.inf]
            log_density -= log_slopes[np.searchsorted(knots, left)] + log_scale
        return normals, log_density + normal_log_density(normals)


def hub_terms(normals: Floats) -> Floats:
    """(term, row): a constant and low powers, on which whatever varies with the hubs is fitted."""
    tamed, hubs = _tamed(normals), len(normals)
    degree = max(p for p in range(6) if count(hubs, p) <= _MOST_TERMS)
    return monomials(tamed, degree) if degree > 1 else np.r_[monomials(tamed, 1), tamed**2]


def fit_hub_law(hubs: Floats, weights: Floats, effective: float) -> HubLaw:
    """To a weighted sample of so many `effective` points."""
    normals, steps, weights = np.empty_like(hubs), [], weights / weights.sum()
    standard = hubs - (hubs @ weights)[:, None]
    standard /= np.sqrt(standard**2 @ weights)[:, None]
    # A skewed hub moves the others' means, where they would change its whole shape.
    order = np.argsort(-np.abs(np.clip(standard, -4, 4) ** 3 @ weights), kind="stable")
    hubs = hubs[order]
    centres = hubs @ weights
    for a, hub in enumerate(hubs):
        room = effective / _POINTS_PER_TERM
        degree = max(p for p in range(4) if not p or count(a, p) <= min(room, _MOST_TERMS))
        terms = monomials(_tamed(normals[:a]), degree)
        design, linear = np.r_[hubs[:a] - centres[:a, None], terms], terms[: count(a, 2)]
        log_scale, precision = np.zeros(len(linear)), np.ones(len(hub))
        for done in range(4):  # Fisher scoring
            mean = regress(design, hub - centres[a], weights * precision)
            left = hub - centres[a] - mean @ design
            if not done:
                log_scale[0] = np.log(weights @ left**2) / 2
            excess = np.minimum(left**2 * np.exp(-2 * log_scale @ linear), 25) - 1
            log_scale += regress(linear, excess / 2, weights)
            precision = np.exp(-2 * log_scale @ linear)
        mean[a] += centres[a] - mean[:a] @ centres[:a]
        left *= np.sqrt(precision)
        # The loss of efficiency goes as the widening's fourth power, and adds up over the hubs.
        quantiles = _quantile_curve(left, weights, effective, _WIDENING * len(hubs) ** 0.25)
        normals[a] = np.interp(left, quantiles, _GRID)
        steps.append(HubStep(degree, mean, log_scale, quantiles))
    return HubLaw(order, tuple(steps))


def _quantile_curve(values: Floats, weights: Floats, effective: float, widening: float) -> Floats:
    """Its log slope is linear between knots, and past them follows the trend of the outer half."""
    reach = max(-special.ndtri(min(_POINTS_BEYOND / effective, 0.5)), 1.0)
    half = max(round(reach / _KNOT_SPACING), 2)
    knots = np.linspace(-reach, reach, 2 * half + 1)
    at_knots = weighted_quantiles(values, weights, special.ndtr(knots))
    slopes = np.diff(at_knots) / np.diff(knots)
    # A chain that sticks leaves ties, and so slopes of zero.
    log_slopes, middles = np.log(np.maximum(slopes, 0.02)), (knots[1:] + knots[:-1]) / 2
    scores = widening * np.sinh(_GRID / widening)
    between = (scores[1:] + scores[:-1]) / 2
    curve = np.interp(between, middles, log_slopes)
    for end, inner in ((0, half // 2), (-1, -1 - half // 2)):
        trend = (log_slopes[end] - log_slopes[inner]) / np.log(middles[end] / middles[inner])
        past = np.maximum(between / middles[end], 1)
        curve += np.clip(trend, *_GROWTH) * np.log(past)
        # A sharp end may only be where the chains stopped, so the middle's slope soon returns.
        curve += max(np.median(log_slopes) - log_slopes[end], 0) * np.minimum(3 * (past - 1), 1)
    curve += _SCOUTING * np.clip(np.abs(_GRID[1:] + _GRID[:-1]) / 2 - _SCOUTS, 0, 1)
    quantiles = np.r_[0, np.cumsum(np.exp(curve) * np.diff(scores))]
    return quantiles + (at_knots[half] - quantiles[len(_GRID) // 2])


def _tamed(normals: Floats) -> Floats:
    """Levelling off where the sample ends, so that no polynomial runs away beyond it."""
    return 3 * np.tanh(normals / 3)
