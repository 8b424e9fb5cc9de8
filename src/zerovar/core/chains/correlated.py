"""Correlated effects that are centred as far as their covariance calls for, group by group.

A group's non-centred effects x enter the likelihood as L x, where L is a vector of sds times the
Cholesky factor of a correlation matrix. Their precision is then I + L' B L, for the information B
that the data have on the group. With T its lower triangular root, T' T = I + L' B L,

    y = T (x - m)

is standard normal at any L, if the likelihood is Gaussian. The mean m solves T' T m = L' c, where c
is the likelihood's score at zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from zerovar.core.arrays import Floats, Ints, finite
from zerovar.core.compiled import compiled
from zerovar.core.target import Target

_STEP = 2.0**-20  # in x, whose sd the data seldom bring under a thousandth


@dataclass(frozen=True)
class Groups:
    """Arrays of points are (row, dimension)."""

    sds: Ints  # (effect,): the coordinates that are their logarithms
    correlations: Ints  # those that Stan makes a Cholesky factor of, row by row
    effects: Ints  # (group, effect)
    information: Floats  # (group, effect, effect): B
    leanings: Floats  # (group, effect): c

    @property
    def scales(self) -> Ints:
        return np.r_[self.sds, self.correlations]

    def factors(self, points: Floats) -> Floats:
        """(row, effect, effect): L."""
        return _factors(np.ascontiguousarray(points), self.sds, self.correlations)

    def move(self, points: Floats, *, centre: bool) -> None:
        """In place, from x to y or back."""
        self._walked(points, points[:0], centre)

    def pull(self, points: Floats, scores: Floats) -> Floats:
        """In place, from the score at x to that of y. Returns what the log density gains."""
        return self._walked(points, scores, False)

    def informed(self, target: Target, points: Floats) -> "Groups":
        """With B and c from the Hessians here. One gradient gives a column of every group's."""
        count = len(self.sds)
        moved = np.repeat(points[None], count + 1, axis=0)
        for j in range(count):
            moved[j, :, self.effects[:, j]] += _STEP
        scores = target.gradients(np.concatenate(moved))[1].reshape(moved.shape)[..., self.effects]
        of_x = np.moveaxis(scores[-1] - scores[:-1], 0, -1) / _STEP - np.eye(count)
        inverses = np.linalg.pinv(factors := finite(self.factors(points)))[:, None]
        found = np.median(finite(inverses.mT @ (of_x + of_x.mT) @ inverses), axis=0) / 2
        units = np.sqrt(np.abs(np.diagonal(found, 0, 1, 2)))[..., None] + 1e-100
        sizes, axes = np.linalg.eigh(found / units / units.mT)
        roots = units * axes * np.sqrt(sizes.clip(0))[:, None]
        information, own = roots @ roots.mT, points[:, self.effects, None]
        at_zero = inverses.mT @ (scores[-1, ..., None] + own) + information @ factors[:, None] @ own
        leanings = np.median(finite(at_zero[..., 0]), axis=0)
        return replace(self, information=information, leanings=leanings)

    def _walked(self, points: Floats, scores: Floats, centre: bool) -> Floats:
        own = self.sds, self.correlations, self.effects, self.information, self.leanings
        return _walk(points, scores, self.factors(points), *own, centre)


@np.errstate(all="ignore")
def find_groups(
    target: Target, point: Floats, variables: Sequence[Ints], factors: Sequence[Ints]
) -> tuple[Groups, ...]:
    """From each variable's coordinates, and those of the Cholesky `factors` among them.

    The program is not read. A guess is right if the likelihood's score along L x stays as it is,
    when L changes and x makes up for that.
    """

    def holds(guess: Groups) -> bool:
        points = np.array([point, point])
        points[1, guess.scales] += np.linspace(0.1, 0.3, len(guess.scales))
        factor = guess.factors(points)
        points[1, guess.effects] = np.linalg.solve(factor[1], factor[0] @ point[guess.effects].T).T
        pulls = (target.gradients(points)[1] + points)[:, guess.effects]
        one, other = np.linalg.solve(factor.mT, pulls.mT)
        return bool(np.abs(one - other).max() < 1e-7 * np.abs(one).max())

    found = (next(filter(holds, _guesses(each, variables)), None) for each in factors)
    return tuple(filter(None, found))


def _guesses(correlations: Ints, variables: Sequence[Ints]) -> Iterator[Groups]:
    count = int(np.sqrt(2 * len(correlations))) + 1
    if count * (count - 1) != 2 * len(correlations):  # an array of factors
        return
    for sds, own in product([each for each in variables if len(each) == count], variables):
        if len(own) > count and not len(own) % count:
            for effects in (own.reshape(-1, count), own.reshape(count, -1).T.copy()):
                nothing = np.zeros((*effects.shape, count)), np.zeros(effects.shape)
                yield Groups(sds, correlations, effects, *nothing)


@compiled
def _factors(points: Floats, sds: Ints, correlations: Ints) -> Floats:
    found = np.zeros((len(points), len(sds), len(sds)))
    for row in range(len(points)):
        for i in range(len(sds)):
            left = np.exp(points[row, sds[i]])
            for j in range(i):
                free = points[row, correlations[i * (i - 1) // 2 + j]]
                found[row, i, j], left = left * np.tanh(free), left / np.cosh(free)
            found[row, i, i] = left
    return found


@compiled
def _walk(
    points: Floats,
    scores: Floats,
    factors: Floats,
    sds: Ints,
    correlations: Ints,
    effects: Ints,
    information: Floats,
    leanings: Floats,
    centre: bool,
) -> Floats:
    """Moves the points; or, if there are `scores`, leaves the points at x and changes those.

    With U the inverse of T, and g the score of y, each group adds c (U g)' - B L U W U' to the
    score along L. Here W is g (T x)' + T m g' + I, with its lower triangle mirrored (Murray, 2016).
    """
    (groups, k), volumes = effects.shape, np.zeros(len(points))
    # Every stack of matrices ends in the axis of groups, so that the loops use vector instructions.
    b, bl, t, u, w, a = np.zeros((6, k, k, groups))
    x, y, pull, mean, leaning = np.zeros((5, k, groups))
    by_factor = np.zeros((k, k))
    for i, j, g in np.ndindex(b.shape):
        b[i, j, g] = information[g, i, j]

    def times(one: Floats, other: Floats, out: Floats) -> None:
        for i in range(k):
            for j in range(k):
                for g in range(groups):
                    out[i, j, g] = 0.0
                for m in range(j, k):  # the `other` is lower triangular
                    for g in range(groups):
                        out[i, j, g] += one[i, m, g] * other[m, j, g]

    for row in range(len(points)):
        factor, point = factors[row], points[row]
        for i in range(k):
            for j in range(k):
                for g in range(groups):
                    w[i, j, g] = factor[i, j]
        times(b, w, bl)
        for i in range(k - 1, -1, -1):  # Cholesky's method, from the last row up
            for j in range(i, -1, -1):
                for g in range(groups):
                    t[i, j, g] = (i == j) + factor[i, i] * bl[i, j, g]
                for m in range(i + 1, k):
                    for g in range(groups):
                        t[i, j, g] += factor[m, i] * bl[m, j, g] - t[m, i, g] * t[m, j, g]
                for g in range(groups if i == j else 0):
                    u[i, i, g] = 1 / np.sqrt(t[i, i, g])
                for g in range(groups):
                    t[i, j, g] *= u[i, i, g]
        for i in range(k):
            for j in range(i):
                for g in range(groups):
                    u[i, j, g] = 0.0
                for m in range(j, i):
                    for g in range(groups):
                        u[i, j, g] -= t[i, m, g] * u[m, j, g] * u[i, i, g]
            for g in range(groups):
                x[i, g], y[i, g] = point[effects[g, i]], 0.0
                pull[i, g] = mean[i, g] = leaning[i, g] = 0.0
            for m in range(i, k):
                for g in range(groups):
                    leaning[i, g] += factor[m, i] * leanings[g, m]
            for j in range(i + 1):
                for g in range(groups):
                    mean[j, g] += u[i, j, g] * leaning[i, g]
        back = not (centre or len(scores))
        for i in range(k):
            for j in range(i + 1):
                for g in range(groups):
                    y[i, g] += u[i, j, g] * (x[j, g] + mean[j, g]) if back else t[i, j, g] * x[j, g]
            for g in range(0 if len(scores) else groups):
                point[effects[g, i]] = y[i, g] - centre * mean[i, g]
        if not len(scores):
            continue
        score, volume = scores[row], 1.0
        for j in range(k):
            for i in range(j, k):
                for g in range(groups):
                    pull[j, g] += u[i, j, g] * score[effects[g, i]]
            for g in range(groups):
                score[effects[g, j]], volume = pull[j, g], volume * u[j, j, g]
                if volume < 1e-100:  # a logarithm for each would be most of the work
                    volumes[row], volume = volumes[row] + np.log(volume), 1.0
        volumes[row] += np.log(volume)
        times(bl, u, a)
        for i in range(k):
            for j in range(i + 1):
                for g in range(groups):
                    w[i, j, g] = a[i, j, g]
                for m in range(k):
                    later, earlier = max(m, j), min(m, j)
                    for g in range(groups):
                        entry = pull[later, g] * y[earlier, g] + mean[later, g] * pull[earlier, g]
                        w[i, j, g] += a[i, m, g] * entry
                total = 0.0
                for m in range(j + 1):
                    for g in range(groups):
                        total += (leanings[g, i] * pull[m, g] - w[i, m, g]) * u[j, m, g]
                by_factor[i, j] = total
            beyond, left = by_factor[i, i] * factor[i, i], factor[i, i]
            for j in range(i - 1, -1, -1):
                at = correlations[i * (i - 1) // 2 + j]
                cosh = np.cosh(point[at])
                score[at] += by_factor[i, j] * left / cosh - np.tanh(point[at]) * beyond
                beyond, left = beyond + by_factor[i, j] * factor[i, j], left * cosh
            score[sds[i]] += beyond
    return volumes
