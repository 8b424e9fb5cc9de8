"""The hubs' distribution, as a monotone map of independent standard normals t.

Hub a is mean_a + scale_a Q_a(t_a), where the mean and the scale depend on the hubs before it, and
Q_a follows the quantiles of what they leave. Its tails are wider than the sample's, so that the
weights fall off towards the faces of the unit cube, as quasi-random points need.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from zerovar.core.approximation.transport import normal_log_density
from zerovar.core.arrays import Floats, Ints, weighted_quantiles
from zerovar.core.basis.monomials import count, monomials
from zerovar.core.weights import regress

_GRID = np.linspace(-9, 9, 18 * 32 + 1)  # past it, Q is a line
_KNOT_SPACING = 0.5  # in normal scores
_POINTS_BEYOND = 6  # effective ones, past the last knot
_POINTS_PER_TERM = 40  # then fitting a term costs the log weights a variance of 1 / 40 at most
_WIDENING = 2.2  # t becomes c sinh(t / c): lognormal tails, for 3% of the efficiency
_GROWTH = 0.3, 3.0  # of Q's slope past the knots, as a power of t; exponential tails have 1
_MOST_TERMS = 36
_FAR = 4.0  # sds, or standard errors, which a normal seldom passes


@dataclass(frozen=True)
class HubStep:
    degree: int
    mean: Floats  # on the earlier hubs, and on monomials in their normals
    log_scale: Floats  # on the first of those monomials
    quantiles: Floats  # Q, on the grid
    # The log scale's slopes on the earlier hubs, and the least that those give in the sample.
    widening: Floats = field(default_factory=lambda: np.zeros(0))
    narrowest: float = 0.0

    def given(self, hubs: Floats, normals: Floats) -> tuple[Floats, Floats]:
        terms = monomials(_tamed(normals), self.degree)
        wider = np.clip(self.widening @ hubs[: len(self.widening)] - self.narrowest, 0, 50)
        log_scale = self.log_scale @ terms[: len(self.log_scale)] + self.narrowest
        return self.mean @ np.r_[hubs, terms], log_scale + wider


@dataclass(frozen=True)
class HubLaw:
    """Arrays are (hub, row)."""

    order: Ints  # (step,): the hub that each places
    steps: tuple[HubStep, ...]

    def place(self, normals: Floats) -> Floats:
        hubs = np.empty_like(normals)
        for a, step in enumerate(self.steps):
            mean, log_scale = step.given(hubs[:a], normals[:a])
            hubs[a] = mean + np.exp(log_scale) * _line(normals[a], _GRID, step.quantiles)[0]
        return hubs[np.argsort(self.order)]

    def moved(self, offsets: Floats, factors: Floats) -> "HubLaw":
        """The law of `offsets` plus `factors` times these hubs."""
        offsets, factors, steps = offsets[self.order], factors[self.order], []
        for a, step in enumerate(self.steps):
            mean, log_scale = factors[a] * step.mean, step.log_scale.copy()
            mean[:a] /= factors[:a]
            mean[a] += offsets[a] - mean[:a] @ offsets[:a]
            widening = step.widening / factors[:a]
            log_scale[0] += np.log(factors[a]) - widening @ offsets[:a]
            narrowest = step.narrowest + float(widening @ offsets[:a])
            steps.append(HubStep(step.degree, mean, log_scale, step.quantiles, widening, narrowest))
        return replace(self, steps=tuple(steps))

    def random(self, rows: int, rng: np.random.Generator, width: float = 1.0) -> Floats:
        return self.place(width * rng.normal(size=(len(self.steps), rows)))

    def locate(self, hubs: Floats) -> tuple[Floats, Floats]:
        """The normals that `place` would take there, and the log density."""
        normals, log_density = np.empty_like(hubs), np.zeros(hubs.shape[1])
        hubs = hubs[self.order]
        for a, step in enumerate(self.steps):
            mean, log_scale = step.given(hubs[:a], normals[:a])
            normals[a], slopes = _line((hubs[a] - mean) * np.exp(-log_scale), step.quantiles, _GRID)
            log_density += np.log(slopes) - log_scale
        return normals, log_density + normal_log_density(normals)


def hub_terms(normals: Floats) -> Floats:
    """(term, row): a constant and low powers, on which whatever varies with the hubs is fitted."""
    tamed, hubs = _tamed(normals), len(normals)
    degree = max(p for p in range(6) if count(hubs, p) <= _MOST_TERMS)
    return monomials(tamed, degree) if degree > 1 else np.r_[monomials(tamed, 1), tamed**2]


def fit_hub_law(
    hubs: Floats, weights: Floats, effective: float, scores: Floats | None = None
) -> HubLaw:
    """To a weighted sample of so many `effective` points, with p's `scores` along the hubs."""
    scores = np.zeros_like(hubs) if scores is None or not len(scores) else scores
    normals, steps, weights = np.empty_like(hubs), [], weights / weights.sum()
    found = [weighted_quantiles(hub, weights, special.ndtr(np.arange(-1, 2))) for hub in hubs]
    low, centres, high = np.reshape(found, (-1, 3)).T[..., None]
    standard = (hubs - centres) / np.where(high > low, (high - low) / 2, 1)
    # A skewed hub moves the others' means, where they would change its whole shape.
    # One whose score is linear is Gaussian given the others, and so is exact if it comes last.
    skews = np.abs(_clipped(standard, weights) ** 3 @ weights)
    order = np.argsort(-skews * _nonlinear_shares(standard, scores, weights), kind="stable")
    hubs, standard, scores = hubs[order], standard[order], scores[order]
    for a, hub in enumerate(hubs):
        room = effective / _POINTS_PER_TERM
        degree = max(p for p in range(4) if not p or count(a, p) <= min(room, _MOST_TERMS))
        terms = monomials(_tamed(normals[:a]), degree)
        # Terms that are noise do most harm at their ends, where an earlier hub's far tail lies.
        rows = _clipped(np.array([standard[a], np.abs(standard[a])]), weights)
        explained = effective * (regress(terms, rows, weights) @ terms) ** 2 @ weights
        if explained.max() < len(terms) + _FAR * np.sqrt(2 * len(terms)):
            degree, terms = 0, terms[:1]
        earlier = _Earlier(hubs[:a], standard[:a], weights, effective)
        robust = 1 / np.maximum((standard[a] / _FAR) ** 2, 1)
        noise = _noise(standard[a], np.r_[standard[:a], terms], scores[a:], weights * robust)
        quiet = hub - noise * (high - low)[order[a]] / 2, standard[a] - noise
        mean = earlier.regress(*quiet, terms, robust)
        sizes = np.log(np.abs(hub - mean @ np.r_[hubs[:a], terms]) + 1e-3 * (high - low)[order[a]])
        widening = earlier.regress(sizes, sizes - sizes @ weights, terms[:1], 1.0)
        linear, wider = terms[: count(a, 2)], widening[:a] @ hubs[:a]
        log_scale = np.r_[widening[a] + np.log(2), np.zeros(len(linear) - 1)]
        for _ in range(4):  # Fisher scoring
            left = hub - mean @ np.r_[hubs[:a], terms]
            squares = left**2 * np.exp(-2 * (log_scale @ linear + wider))
            robust = 1 / np.maximum(squares / _FAR**2, 1)
            log_scale += regress(linear, (squares * robust - 1) / 2, weights)
            precision = np.exp(-2 * (log_scale @ linear + wider))
            mean = earlier.regress(*quiet, terms, precision * robust)
        left = (hub - mean @ np.r_[hubs[:a], terms]) * np.sqrt(precision)
        # The loss of efficiency goes as the widening's fourth power, and adds up over the hubs.
        quantiles = _quantile_curve(left, weights, effective, _WIDENING * len(hubs) ** 0.25)
        normals[a] = np.interp(left, quantiles, _GRID)
        narrowest = float(wider[weights > weights.max() / len(weights)].min())
        steps.append(HubStep(degree, mean, log_scale, quantiles, widening[:a], narrowest))
    return HubLaw(order, tuple(steps))


@dataclass(frozen=True)
class _Earlier:
    """The hubs that are placed already, as they are and in robust sds."""

    hubs: Floats
    standard: Floats
    weights: Floats
    effective: float

    def regress(
        self, target: Floats, tested: Floats, terms: Floats, more: Floats | float
    ) -> Floats:
        """On those that clearly move `tested`, and on the terms, with `more` weights.

        A slope that is noise would lead a hub astray wherever an earlier one is far out. Far points
        count for more, which biases no regression, and makes a true slope follow a tail closely.
        """
        rows = _clipped(np.r_[self.standard, [tested]], self.weights)
        inverse = np.linalg.pinv(rows * self.weights @ rows.T, hermitian=True)
        partial = inverse[-1, :-1] ** 2 / (inverse[-1, -1] * np.diag(inverse)[:-1])
        clear = self.effective * partial > _FAR**2
        far = 1 + (self.standard[clear] ** 2).max(axis=0, initial=0) / _FAR**2
        centres, level = self.hubs[clear] @ self.weights, target @ self.weights
        design = np.r_[self.hubs[clear] - centres[:, None], terms]
        found = np.zeros(len(clear) + len(terms))
        used = np.r_[clear, np.ones(len(terms), dtype=bool)]
        found[used] = regress(design, target - level, self.weights * far * more)
        found[len(clear)] += level - found[: len(clear)][clear] @ centres
        return found


def _nonlinear_shares(standard: Floats, scores: Floats, weights: Floats) -> Floats:
    """Of each score's size, the share that no linear function of the hubs explains."""
    terms = np.r_[standard, np.ones((1, len(weights)))]
    left, sizes = scores - regress(terms, scores, weights) @ terms, scores**2 @ weights
    return np.sqrt(np.divide(left**2 @ weights, sizes, np.ones(len(sizes)), where=sizes > 0))


def _noise(hub: Floats, earlier: Floats, scores: Floats, weights: Floats) -> Floats:
    """The part of a hub that its own and the later hubs' scores explain.

    Those have mean zero given the earlier hubs, so they are control variates for the regression on
    them. Its slopes are then exact enough to follow a narrow ridge far beyond the sample. A
    hundredth stays, since the test of the slopes needs a residual.
    """
    scores = scores - (scores @ weights / weights.sum())[:, None]
    return 0.99 * regress(np.r_[scores, earlier], hub, weights)[: len(scores)] @ scores


def _clipped(standard: Floats, weights: Floats) -> Floats:
    """With means of zero and sds of one."""
    rows = np.clip(standard, -_FAR, _FAR)
    rows = rows - (rows @ weights)[:, None]
    return rows / (np.sqrt(rows**2 @ weights)[:, None] + 1e-300)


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
    quantiles = np.r_[0, np.cumsum(np.exp(curve) * np.diff(scores))]
    return quantiles + (at_knots[half] - quantiles[len(_GRID) // 2])


def _line(given: Floats, knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Linear interpolation that goes on past the ends, and its slope."""
    cell = np.searchsorted(knots[1:-1], given)
    slopes = (np.diff(values) / np.diff(knots))[cell]
    return values[cell] + slopes * (given - knots[cell]), slopes


def _tamed(normals: Floats) -> Floats:
    """Levelling off where the sample ends, so that no polynomial runs away beyond it."""
    return 3 * np.tanh(normals / 3)
