"""Effects that are centred all together, where they compete for the same data.

Given their scales D, non-centred effects and fixed ones are nearly Gaussian. Their precision is
M = P + D B D, where P is one for the former and zero for the latter, and their mean m solves
M m = D c. So with M = L L',

    y = L' (x - m)

is nearly standard normal at any scales, which takes the funnels out of a horseshoe on collinear
predictors. D is no formula: with the effects at zero, each one's score is a fixed multiple of its
scale. That serves a slab, a simplex of shares and a length scale alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints, evenly
from zerovar.core.chains.centring import Centring, Evaluated
from zerovar.core.chains.scales import STEP, multiplying
from zerovar.core.compiled import compiled
from zerovar.core.target import Target

_HESSIANS = 6
_UNSEEN = 1e-8  # what the data add to an effect's precision, where rounding hides it

Factors = tuple[Floats, ...]  # for each row: the probe, its score, L, its inverse, and L' m


@dataclass(frozen=True)
class Joint:
    """It serves as a `Centring` does. Arrays of points are (row, dimension)."""

    target: Target
    scales: Ints
    effects: Ints  # the non-centred ones, and then the fixed
    base: Floats  # (dimension,): where D is measured, with the non-centred effects at zero
    units: Floats  # their scores there, which is where D is one
    information: Floats  # B
    leanings: Floats  # c
    price: float  # of a step, in gradients

    @property
    def count(self) -> int:
        return len(self.effects)

    def centred(self, positions: Evaluated) -> Evaluated:
        points, factors = positions[0].copy(), self._factors(positions[0])
        points[:, self.effects] = (points[:, None, self.effects] @ factors[2])[:, 0] - factors[4]
        return points, *self.pulled(positions, factors)

    def uncentred(self, points: Floats) -> tuple[Floats, Factors]:
        found, factors = np.array(points, order="C"), self._factors(points)
        _place(found, self.effects, factors[3], factors[4])
        return found, factors

    def pulled(self, positions: Evaluated, factors: Factors) -> tuple[Floats, Floats]:
        """A second probe gives the scales' part. Its rounding moves a path, and biases nothing."""
        points, densities, scores = map(np.ascontiguousarray, positions)
        found, volumes, moved, steps = _pulled(
            points, scores, self.effects, len(self.units), factors
        )
        _add_change(found, self.scales, self.target.gradients(moved)[1], factors[1], steps)
        return densities + volumes, found

    def sizes(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """D, with the probes that measured it and their scores."""
        probes = np.where(self._is_scale, points, self.base)
        scores = np.ascontiguousarray(self.target.gradients(probes)[1])
        return _sizes(scores, self.effects, self.units), probes, scores

    @cached_property
    def _is_scale(self) -> Bools:
        return np.isin(np.arange(len(self.base)), self.scales)

    def _factors(self, points: Floats) -> Factors:
        sizes, *probed = self.sizes(np.ascontiguousarray(points))
        return *probed, *_factorised(sizes, self.information, self.leanings, len(self.units))


def joint_price(count: int, operations: float) -> float:
    """Three gradients of so many `operations`, a factorisation and an inversion."""
    return 3 + (count**3 / 20 + 3 * count**2) / operations


def fit_joint(
    target: Target, found: Centring, bounded: Ints, points: Floats, price: float
) -> Joint | None:
    """For the effects that were `found`, and all other coordinates that have no bounds."""
    own, rng = found.effects, np.random.default_rng(0)
    effects = np.r_[own, np.setdiff1d(np.arange(points.shape[1]), np.r_[bounded, own])]
    typical = points[-1].copy()
    typical[bounded] = np.median(points[:, bounded], axis=0)
    scales, base = bounded[multiplying(target, typical, bounded, own, rng)], typical.copy()
    base[own] = 0
    at_base = target.gradients(base[None])[1][0, own]
    joint = Joint(target, scales, effects, base, at_base, np.eye(0), np.zeros(0), price)
    # Each draw's likelihood stays as it is, with its scales made typical.
    rows, prior = points[evenly(len(points), _HESSIANS)], np.arange(len(effects)) < len(own)
    rows[:, effects] *= joint.sizes(rows)[0]
    rows[:, scales] = typical[scales]
    steps = STEP * np.minimum(points[:, effects].std(axis=0), 1)
    moved = np.repeat(rows[:, None], len(effects) + 1, axis=1)
    moved[:, np.arange(len(effects)), effects] += steps
    scores = target.gradients(np.concatenate(moved))[1].reshape(moved.shape)[..., effects]
    measured = (scores[:, -1:] - scores[:, :-1]).mean(axis=0) / steps[:, None] - np.diag(prior)
    if not (len(scales) and np.isfinite(measured).all()):
        return None
    seen = np.abs(measured.diagonal()) > _UNSEEN * prior
    units = np.sqrt(np.abs(np.where(seen, measured.diagonal(), np.inf)))
    sizes, axes = np.linalg.eigh((measured + measured.T) / 2 / units / units[:, None])
    root = np.where(seen, units, 0)[:, None] * axes * np.sqrt(np.abs(sizes) + 1e-10)
    at_zero = scores[:, -1] + rows[:, effects] @ (np.diag(prior) + root @ root.T)
    return replace(joint, information=root @ root.T, leanings=at_zero.mean(axis=0) * seen)


@compiled
def _sizes(scores: Floats, effects: Ints, units: Floats) -> Floats:
    found = np.ones((len(scores), len(effects)))
    for row, j in np.ndindex(len(scores), len(units)):
        found[row, j] = scores[row, effects[j]] / units[j] if units[j] else 1.0
    return found


@compiled
def _place(points: Floats, effects: Ints, inverses: Floats, means: Floats) -> None:
    """In place, from y to x."""
    x = np.empty(len(effects))
    for row in range(len(points)):
        x[:] = 0
        for a, at in enumerate(effects):
            y, line = points[row, at] + means[row, a], inverses[row, a]
            for j in range(a + 1):
                x[j] += y * line[j]
        for a, at in enumerate(effects):
            points[row, at] = x[a]


@compiled
def _add_change(found: Floats, scales: Ints, after: Floats, before: Floats, steps: Floats) -> None:
    for row in range(len(found)):
        for at in scales:
            found[row, at] += (after[row, at] - before[row, at]) / steps[row]


@compiled
def _factorised(
    sizes: Floats, information: Floats, leanings: Floats, with_prior: int
) -> tuple[Floats, Floats, Floats]:
    """Four rows are taken at a time: so short a loop takes longer to start than to run."""
    rows, count = sizes.shape
    roots, inverses = np.zeros((rows, count, count)), np.zeros((rows, count, count))
    means, last = np.zeros((rows, count)), count - 1
    for row in range(rows):
        size, root, inverse = sizes[row], roots[row], inverses[row]
        for j in range(count):
            own, line, unit = root[j], inverse[j], 1.0
            for i in range(j, count, 4):
                i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
                a = b = c = d = 0.0
                for k in range(j):
                    a, b = a + own[k] * root[i, k], b + own[k] * root[i1, k]
                    c, d = c + own[k] * root[i2, k], d + own[k] * root[i3, k]
                if i == j:
                    a -= j < with_prior
                    unit = 1 / np.sqrt(size[j] ** 2 * information[j, j] - a)
                for at, known in ((i, a), (i1, b), (i2, c), (i3, d)):
                    root[at, j] = (size[j] * information[j, at] * size[at] - known) * unit
            for i in range(0, j - 3, 4):
                a, b, c, d = own[i], own[i + 1], own[i + 2], own[i + 3]
                for k in range(i + 4):
                    first = a * inverse[i, k] + b * inverse[i + 1, k]
                    line[k] -= unit * (first + c * inverse[i + 2, k] + d * inverse[i + 3, k])
            for i in range(j // 4 * 4, j):
                for k in range(i + 1):
                    line[k] -= unit * own[i] * inverse[i, k]
            line[j], mean = unit, 0.0
            for k in range(j + 1):
                mean += line[k] * size[k] * leanings[k]
            means[row, j] = mean
    return roots, inverses, means


@compiled
def _pulled(
    points: Floats, scores: Floats, effects: Ints, with_prior: int, factors: Factors
) -> tuple[Floats, Floats, Floats, Floats]:
    """The scores with that of y, g, and the log volumes; and the second probes, with their steps.

    Those go along the score of each log D at fixed y, which is (U W U')_jj - x_j score_j - 1. Here
    U is the inverse of L', and W is g (L' x)' + L' m g' + I, with its upper triangle mirrored
    (Murray, 2016).
    """
    (probes, at_probes, roots, inverses, means), count = factors, len(effects)
    found, moved = scores.copy(), probes.copy()
    volumes, steps = np.zeros(len(points)), np.empty(len(points))
    x, slopes, pull, squares = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    y, of_pulls, of_means, total = np.empty(count), x.copy(), x.copy(), x.copy()
    for row in range(len(points)):
        root, inverse, widest = roots[row], inverses[row], 1e-300
        for a, at in enumerate(effects):
            x[a], slopes[a] = points[row, at], scores[row, at]
            y[a] = of_pulls[a] = of_means[a] = total[a] = slope = square = 0.0
            own = x[a]
            for j in range(a + 1):
                y[j] += own * root[a, j]
                slope += inverse[a, j] * slopes[j]
                square += root[a, j] ** 2
            found[row, at], pull[a], squares[a] = slope, slope, square
            volumes[row] += np.log(inverse[a, a])
        for a in range(count):
            g, mean, own = pull[a], means[row, a], y[a]
            for j in range(a + 1):
                u = inverse[a, j]
                total[j] += u * (
                    u * (g * (own + mean) + 1) + 2 * (of_pulls[j] * own + of_means[j] * g)
                )
                of_pulls[j] += u * g
                of_means[j] += u * mean
        for j in range(with_prior):
            towards = (total[j] - x[j] * slopes[j] - 1) / at_probes[row, effects[j]]
            # For an effect that the data hardly see, this would be rounding over almost nothing.
            total[j] = towards if squares[j] > 1 + _UNSEEN and abs(towards) < np.inf else 0.0
            widest = max(widest, abs(total[j]) * np.sqrt(squares[j]))
        steps[row] = STEP / widest
        for j in range(with_prior):
            moved[row, effects[j]] = steps[row] * total[j]
    return found, volumes, moved, steps
