"""The Gaussian of the rest at any hubs, from a regression on Laplace's at a few hundred.

The regression costs no gradient. Towards the edge of its design two gradients check it and correct
its mean, and where it is off Newton's method takes over. Either way the Gaussian is a fixed
function of the hubs, so a poor one costs precision and adds no bias. Errors are KL divergences.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement

import numpy as np

from zerovar.core.approximation.curvature import PROBES, Curvature, fit_curvature
from zerovar.core.approximation.gaussians import Gaussians
from zerovar.core.approximation.hub_law import HubLaw
from zerovar.core.approximation.laplace import STEP, Split, laplace
from zerovar.core.arrays import Bools, Floats, Ints, evenly, finite
from zerovar.core.basis.monomials import count
from zerovar.core.target import Counting, Target
from zerovar.core.weights import regress

_TOLERABLE = 0.15  # a divergence of the mean, which costs its row a quarter of the efficiency
_WIDER = 1.2  # the design's normals, so that it spans all but a few in a thousand of q's
_NEGLIGIBLE = 1e-4  # a divergence that is not worth another term
_MENDED = 20.0  # a divergence of the mean that one step takes away, if the precision is right
_PROBE = 0.01  # sds
_CHECKED = 0.05  # of the design: the outer rows, where polynomials go wrong first
_GRADIENTS = 30_000  # for the design: a tenth of what NUTS spends on a usual model
_ROWS_PER_HUB, _FEWEST_ROWS, _MOST_ROWS = 128, 48, 768
_ROWS_PER_TERM = 4
_CELLS = 2**24  # of the design: 128 MB
_GOOD = 0.01  # a divergence, which costs its row a fiftieth of the efficiency
_TALL = 4 * PROBES  # a height, above which a `Curvature` saves over half of the gradients
_LINKS = 32  # for each node: with more, the hubs' scores doubled a point's cost and gained nothing
_MATRICES = 32  # on six tall models, 24 gave the precision at every value of the hubs
# Newton's last step in sds, and the divergence that a `Curvature` may leave: in the design, and
# for the few points beyond it.
_FINE, _ROUGH = (0.03, _TOLERABLE / 3), (0.5, 3 * _TOLERABLE)
_MOST_CANDIDATES, _MOST_DEGREE = 1400, 14
_COMPONENTS = 24  # of the Gaussians' variation, on which the terms are chosen
_SEEN_LINKS = 2000  # for those: a dense factor's others vary alike
_RANGE = 4.0  # sds, over which the Chebyshev polynomials stay within one


@dataclass(frozen=True)
class Scaling:
    """Box and Cox's power of exp(h), which makes a scale's distribution about symmetric."""

    centres: Floats  # (hub, 1)
    units: Floats
    powers: Floats

    def __call__(self, hubs: Floats) -> Floats:
        standard = np.expm1(self.powers * (hubs - self.centres) / self.units) / self.powers
        return np.clip(standard / _RANGE, -2, 2)

    def levelled(self, hubs: Floats) -> Bools:
        """The rows where a power has all but reached its bound. No polynomial in it follows a hub
        further, and the leverage does not show how far out the row is."""
        return np.any(self.powers * (hubs - self.centres) / self.units < np.log(_CHECKED), axis=0)


@dataclass(frozen=True)
class Surrogate:
    split: Split
    scaling: Scaling
    degrees: Ints  # (term, hub), of Chebyshev polynomials
    coefficients: Floats  # (parameter of the Gaussians, term)
    anchor: Floats  # (node, 1 + hub): a linear guess at the means, to start Newton's method from
    root: Floats  # (term, term): a row's leverage is the squared length of this times its terms
    safe_leverage: float  # up to which the regression is taken on trust
    curvature: Curvature | None = field(default=None, kw_only=True)

    def terms(self, hubs: Floats) -> Floats:
        return _chebyshev(self.scaling(hubs), self.degrees)

    def at(self, target: Target, hubs: Floats) -> Gaussians:
        split, terms = self.split, self.terms(hubs)
        parameters = self.coefficients @ terms
        outer = ((self.root @ terms) ** 2).sum(axis=0) > self.safe_leverage
        if len(self.anchor):
            outer |= self.scaling.levelled(hubs)
        rows = np.flatnonzero(outer)
        if len(rows):
            guess = Gaussians(split.forest, parameters.take(rows, axis=1))
            steps, sound = _checked(target, split, hubs[:, rows], guess, _TOLERABLE)
            parameters[: len(steps), rows] += steps
            rows = rows[~sound]
        if len(rows):
            distinct, owners = np.unique(hubs[:, rows], axis=1, return_inverse=True)
            start = self.anchor @ _linear(self.scaling(distinct))
            solved = _solved(target, split, distinct, start, self.curvature, _ROUGH)
            parameters[:, rows] = solved[:, owners.ravel()]
        return Gaussians(split.forest, parameters)

    def hub_scorer(self, hubs: Floats, at: Gaussians) -> Callable[[Floats, Floats], Floats]:
        """From white coordinates and scores (row, dimension) to p's score along these hubs, when
        the rest keep their white coordinates.

        What the rest add has mean zero given the hubs, whatever the Gaussians' slopes are taken to
        be. So the regression's serve on every row, and fade where Newton's method found it off.
        """
        if len(self.split.forest.parents) > _LINKS * len(self.split.rest):
            return lambda white, scores: white[:0]
        split, terms, steps = self.split, self.terms(hubs), STEP * self.scaling.units
        volumes = self.coefficients[len(split.rest) : 2 * len(split.rest)].sum(axis=0) @ terms
        terms /= 1 + (volumes - at.log_sds.sum(axis=0)) ** 2
        here, there = (_table(self.scaling(each), self.degrees) for each in (hubs, hubs + steps))
        rates = finite((there / here - 1) / steps[..., None])

        def scorer(white: Floats, scores: Floats) -> Floats:
            found = scores.T[split.hubs]
            pulls = self.coefficients.T @ at.pulls(white, scores.T[split.rest]) * terms
            for own, rate, powers in zip(found, rates, self.degrees.T, strict=True):
                own += np.einsum("tr,tr->r", pulls[powers > 0], rate[powers[powers > 0]])
            return finite(found)

        return scorer

    def cost(self, target: Target, law: HubLaw) -> float:
        """The gradients that a row of hubs takes, on average."""
        counter = Counting(target)
        self.at(counter, law.random(_FEWEST_ROWS, np.random.default_rng(0)))
        return counter.evaluations / _FEWEST_ROWS


def _solved(
    target: Target,
    split: Split,
    hubs: Floats,
    start: Floats,
    curvature: Curvature | None,
    care: tuple[float, float],
) -> Floats:
    """The parameters of Laplace's Gaussians. Hessians are measured only where `curvature` fails."""
    settled, tolerable = care
    if curvature is None:
        return laplace(target, split, hubs, start, settled).parameters
    found = laplace(target, split, hubs, start, settled, curvature.hessians)
    if (failed := ~_checked(target, split, hubs, found, tolerable)[1]).any():
        again = laplace(target, split, hubs[:, failed], start[:, failed], settled)
        found.parameters[:, failed] = again.parameters
    return found.parameters


def _checked(
    target: Target, split: Split, hubs: Floats, guess: Gaussians, tolerable: float
) -> tuple[Floats, Bools]:
    """Newton's step from each mean, and whether the Gaussian is then about right.

    A right precision makes the white score fall by just as much as the white coordinates rise.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(split.rest), 1))
    at_mean, beside = (
        guess.white_scores(target.gradients(split.joined(hubs, rest))[1].T[split.rest])
        for rest in (guess.means, guess.means + guess.colour(_PROBE * signs))
    )
    of_precision = (((beside - at_mean) / _PROBE + signs) ** 2).sum(axis=0) / 4
    sound = (of_precision < tolerable) & ((at_mean**2).sum(axis=0) / 2 < _MENDED)
    return guess.colour(at_mean), sound


def fit_surrogate(
    target: Target, split: Split, law: HubLaw, draws: Floats, rng: np.random.Generator
) -> Surrogate:
    known, rest = draws.T[split.hubs], draws.T[split.rest]
    if not len(rest):
        return fixed_surrogate(split, draws)
    scaling = _scaling(known)
    anchor = regress(_linear(scaling(known)), rest, np.ones(len(draws)))
    if not len(known):
        exact = laplace(target, split, known[:, :1], anchor, _FINE[0])
        return replace(fixed_surrogate(split, draws), coefficients=exact.parameters)

    def solved(hubs: Floats, curvature: Curvature | None) -> Floats:
        return _solved(target, split, hubs, anchor @ _linear(scaling(hubs)), curvature, _FINE)

    target, curvature = Counting(target), None
    if split.forest.height > _TALL:
        hubs = law.random(_MATRICES, rng, 2 * _WIDER)
        rough = laplace(target, split, hubs, anchor @ _linear(scaling(hubs)), _ROUGH[0])
        curvature = fit_curvature(target, split, hubs, rough, rng)
    hubs, before = law.random(_FEWEST_ROWS, rng, _WIDER), target.evaluations
    design = solved(hubs, curvature)
    most = min(_ROWS_PER_HUB * len(known), _MOST_ROWS, _CELLS // len(design))
    # The design doubles for as long as the regression needs it.
    while True:
        found, divergences = _regressed(split, scaling, anchor, hubs, design, rng)
        more = min(len(divergences), most - len(divergences))
        if more < len(divergences) / 2 or np.quantile(divergences, 0.9) < _GOOD:
            break
        if target.evaluations - before > _GRADIENTS / 2:
            break
        new = law.random(more, rng, _WIDER)
        hubs, design = np.c_[hubs, new], np.c_[design, solved(new, curvature)]
    return replace(found, curvature=curvature)


def _regressed(
    split: Split,
    scaling: Scaling,
    anchor: Floats,
    hubs: Floats,
    design: Floats,
    rng: np.random.Generator,
) -> tuple[Surrogate, Floats]:
    """With each row's divergence from the fit to the others."""
    scaled = scaling(hubs)
    # A row counts as much as the posterior has to do with it.
    weights = np.exp(-(((_RANGE * scaled) ** 2).sum(axis=0) / (2 * len(hubs) + 8)))
    weights *= np.isfinite(design).all(axis=0)
    exact = Gaussians(split.forest, finite(design))
    white = rng.normal(size=exact.means.shape)
    offsets, robust = exact.colour(white), weights
    for _ in range(2):  # the second time, rows that no smooth function follows count for less
        degrees = _pursuit(scaled, _components(exact, offsets, robust, rng), robust)
        terms = _chebyshev(scaled, degrees)
        orthogonal, triangle = np.linalg.qr((terms * np.sqrt(robust)).T)
        root = np.linalg.inv(triangle).T
        coefficients = (exact.parameters * np.sqrt(robust)) @ orthogonal @ root
        kept = np.maximum(1 - (orthogonal**2).sum(axis=1), 1e-9)
        misses = (coefficients @ terms - exact.parameters) / kept  # as if each row were left out
        guess = Gaussians(split.forest, exact.parameters + misses)
        errors = guess.whiten(offsets - misses[: len(white)]) - white
        divergences = np.fmin((errors**2).sum(axis=0) / 2, 1e3)
        if np.mean(divergences > _TOLERABLE) < 0.05:
            break
        robust = weights / (1 + divergences)
    leverage = ((root @ terms) ** 2).sum(axis=0)
    failed = leverage[divergences > 2 * _TOLERABLE]
    safe = min(np.quantile(leverage, 1 - _CHECKED), np.quantile(np.r_[failed, 1e300], 0.05))
    return Surrogate(split, scaling, degrees, coefficients, anchor, root, float(safe)), divergences


def fixed_surrogate(split: Split, draws: Floats) -> Surrogate:
    """One Gaussian with the draws' means and sds and no links, whatever the hubs."""
    hubs, links = len(split.hubs), np.zeros(len(split.forest.parents))
    parameters = np.r_[draws.mean(axis=0)[split.rest], np.log(split.spreads), links][:, None]
    degrees, anchor = np.zeros((1, hubs), dtype=np.int64), np.zeros((0, hubs + 1))
    scaling = _scaling(draws.T[split.hubs])
    return Surrogate(split, scaling, degrees, parameters, anchor, np.ones((1, 1)), 2.0)


def _scaling(hubs: Floats) -> Scaling:
    """The power sends the 2.5% and 97.5% quantiles to -2 and 2, about the median."""
    low, middle, high = np.quantile(hubs, [0.025, 0.5, 0.975], axis=1)[..., None]
    least = hubs.std(axis=1, keepdims=True) / 4
    below, above = np.maximum(middle - low, least), np.maximum(high - middle, least)
    powers = np.tanh(np.log(below / above) / 2) / 2 + 1e-9
    return Scaling(middle, powers * above / np.log1p(2 * powers), powers)


def _linear(scaled: Floats) -> Floats:
    return np.r_[np.ones((1, scaled.shape[1])), np.clip(scaled, -0.75, 0.75)]


def _table(scaled: Floats, degrees: Ints) -> Floats:
    table = np.polynomial.chebyshev.chebvander(scaled, degrees.max(initial=0))
    return np.asarray(table, dtype=float).transpose(0, 2, 1)


def _chebyshev(scaled: Floats, degrees: Ints) -> Floats:
    terms = np.ones((len(degrees), scaled.shape[1]))
    for own, powers in zip(_table(scaled, degrees), degrees.T, strict=True):
        terms[powers > 0] *= own[powers[powers > 0]]
    return terms


def _components(
    exact: Gaussians, offsets: Floats, weights: Floats, rng: np.random.Generator
) -> Floats:
    """(component, row) of the parameters, in units whose squares add up to twice a divergence."""
    forest, typical = exact.forest, np.median(exact.parameters, axis=1, keepdims=True)
    usual = Gaussians(forest, np.repeat(typical, len(weights), axis=1))
    own = evenly(len(forest.parents), _SEEN_LINKS)
    reach = 1.5 * np.median(np.abs(offsets), axis=1)[forest.parents[own]]
    reach *= np.sqrt(len(forest.parents) / max(len(own), 1)) / usual.sds[forest.children[own], 0]
    changes = np.r_[
        usual.whiten(exact.means - usual.means),
        np.sqrt(2) * (exact.log_sds - usual.log_sds),
        reach[:, None] * (exact.links[own] - usual.links[own]),
    ]
    changes = finite(changes * np.sqrt(weights))
    # Random sums keep the squared lengths, on average.
    signs = 2.0 * rng.integers(2, size=(_COMPONENTS, len(changes)), dtype=np.int8) - 1
    return signs @ changes / np.sqrt(_COMPONENTS)


def _pursuit(scaled: Floats, left: Floats, weights: Floats) -> Ints:
    """Orthogonal matching pursuit: the degrees of the terms that explain most of `left`."""
    hubs, rows = scaled.shape
    top = max(p for p in range(_MOST_DEGREE + 1) if count(hubs, p) <= _MOST_CANDIDATES)
    picks = np.array(list(combinations_with_replacement(range(hubs + 1), top)))
    degrees = (picks[:, :, None] == np.arange(1, hubs + 1)).sum(axis=1)
    degrees = np.unique(
        np.r_[degrees, np.kron(np.arange(7)[:, None], np.eye(hubs, dtype=int))], axis=0
    )
    candidates = _chebyshev(scaled, degrees) * np.sqrt(weights)
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    products, lengths = candidates @ left.T, np.ones(len(degrees))
    remaining, position = (left**2).sum(), {tuple(each): i for i, each in enumerate(degrees)}
    # A term is open once one of a degree lower is in, so that no wild one fits a few rows.
    is_open, basis = degrees.sum(axis=1) == 0, np.empty((0, rows))
    chosen: list[int] = []
    while len(chosen) < rows / _ROWS_PER_TERM and (usable := is_open & (lengths > 1e-9)).any():
        gains = np.where(usable, (products**2).sum(axis=1) / np.maximum(lengths, 1e-9), -1)
        chosen.append(best := int(gains.argmax()))
        new = candidates[best] - basis @ candidates[best] @ basis
        new -= basis @ new @ basis
        basis = np.r_[basis, [new := new / np.linalg.norm(new)]]
        overlaps, explained = candidates @ new, left @ new
        products -= np.outer(overlaps, explained)
        lengths, remaining = lengths - overlaps**2, remaining - explained @ explained
        for higher in np.r_[np.eye(hubs, dtype=int), 2 * np.eye(hubs, dtype=int)] + degrees[best]:
            is_open[position.get(tuple(higher), best)] = True
        if remaining < 2 * _NEGLIGIBLE * weights.sum():
            break
    return degrees[chosen]
