"""Effects that are centred just as far as their scales call for, at every value of those scales.

A non-centred effect x has a standard normal prior, and enters the likelihood as x exp(l), where l
is a sum of log scales. Its precision is then 1 + b exp(2 l), for the data's information b. So

    y = x sqrt(1 + b exp(2 l))

has unit variance both where the data say nothing and where they pin the effect down. That takes the
funnel out of splines, groups and horseshoes. A slab caps the scale, so exp(2 l) levels off at a
`cap`, where the scores show one.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from zerovar.core.arrays import Floats, Ints, evenly
from zerovar.core.chains.correlated import Groups
from zerovar.core.compiled import compiled
from zerovar.core.target import Target

_SIGNIFICANT = 5.0  # standard errors
_CAPS = 0.9, 0.97, 0.99, 0.998  # quantiles of the scales: a lower cap leaves no funnel to take out
_CELLS = 2**17  # of the scores that b and the cap are fitted to, which then takes 0.02 s
_HESSIANS = 15  # for a median that a few lost chains do not move

Evaluated = tuple[Floats, Floats, Floats]  # points, log densities and scores


@dataclass(frozen=True)
class Centring:
    """Arrays of points are (row, dimension)."""

    scales: Ints = field(default_factory=lambda: np.arange(0))  # coordinates
    effects: Ints = field(default_factory=lambda: np.arange(0))
    powers: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (scale, effect): for l
    offsets: Floats = field(default_factory=lambda: np.zeros(0))  # (effect,): log b
    cap: float = np.inf
    groups: tuple[Groups, ...] = ()  # correlated effects, which are none of `effects`

    price = 1.0  # of a step, in gradients

    @property
    def count(self) -> int:
        return len(self.effects) + sum(each.effects.size for each in self.groups)

    def centred(self, positions: Evaluated) -> Evaluated:
        """From x, its log density and its score, the same of y."""
        sds = self.uncentred(positions[0])[1]
        points = positions[0].copy()
        points[:, self.effects] /= sds
        for each in self.groups:
            each.move(points, centre=True)
        return points, *self.pulled(positions, sds)

    def uncentred(self, points: Floats) -> tuple[Floats, Floats]:
        """From y, x and the ratios (row, effect). The scales are the same in both."""
        if not (len(self.effects) or self.groups):
            return points, points[:, :0]
        found = _uncentred(
            np.ascontiguousarray(points),
            self.effects,
            self._least,
            self._levelling,
            *self._entries,
        )
        for each in self.groups:
            each.move(found[0], centre=False)
        return found

    def pulled(self, positions: Evaluated, sds: Floats) -> tuple[Floats, Floats]:
        """The log density of y and its score, from x with its own, and those ratios."""
        if not (len(self.effects) or self.groups):
            return positions[1:]
        points, densities, scores = map(np.ascontiguousarray, positions)
        densities, scores = _pulled(
            points, densities, scores, sds, self.effects, self._levelling, *self._entries
        )
        for each in self.groups:
            densities += each.pull(points, scores)
        return densities, scores

    @cached_property
    def _levelling(self) -> Floats:
        """One over the most that the data can add to each precision."""
        return np.exp(np.minimum(-self.offsets - np.log(self.cap), 200))

    @cached_property
    def _least(self) -> Floats:
        """One over b."""
        return np.exp(-self.offsets.clip(-200, 200))

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Effects with the same l are of a kind. Each effect's kind, and then the kinds' terms."""
        distinct, kinds = np.unique(self.powers, axis=1, return_inverse=True)
        scales, owners = np.nonzero(distinct)
        return kinds.ravel(), self.scales[scales], owners.copy(), distinct[scales, owners]


@compiled
def _uncentred(
    points: Floats,
    effects: Ints,
    least: Floats,
    levelling: Floats,
    kinds: Ints,
    scales: Ints,
    owners: Ints,
    powers: Floats,
) -> tuple[Floats, Floats]:
    found, sds = points.copy(), np.empty((len(points), len(effects)))
    of_kind = np.empty(kinds.max() + 1 if len(kinds) else 0)
    for row in range(len(points)):
        x, own = found[row], sds[row]
        of_kind[:] = 0
        for k in range(len(powers)):
            of_kind[owners[k]] -= 2 * powers[k] * x[scales[k]]
        for k in range(len(of_kind)):
            of_kind[k] = np.exp(min(max(of_kind[k], -200.0), 200.0))
        for j in range(len(effects)):
            own[j] = of_kind[kinds[j]] * least[j] + levelling[j]
        for j in range(len(effects)):  # apart, so that it uses vector instructions
            own[j] = np.sqrt(own[j] / (1 + own[j]))
        for j in range(len(effects)):
            x[effects[j]] *= own[j]
    return found, sds


@compiled
def _pulled(
    points: Floats,
    densities: Floats,
    scores: Floats,
    sds: Floats,
    effects: Ints,
    levelling: Floats,
    kinds: Ints,
    scales: Ints,
    owners: Ints,
    powers: Floats,
) -> tuple[Floats, Floats]:
    logs, pulls, slopes = densities.copy(), scores.copy(), np.empty(len(effects))
    of_kind = np.empty(kinds.max() + 1 if len(kinds) else 0)
    for row in range(len(points)):
        x, pull, own, product = points[row], pulls[row], sds[row], 1.0
        of_kind[:] = 0
        for j in range(len(effects)):
            slopes[j] = (own[j] ** 2 - 1) * (1 - levelling[j] * (1 / own[j] ** 2 - 1))
        for j, at in enumerate(effects):
            of_kind[kinds[j]] += slopes[j] * (x[at] * pull[at] + 1)
            pull[at] *= own[j]
            if (product := product * own[j]) < 1e-100:  # a logarithm for each would be most of it
                logs[row], product = logs[row] + np.log(product), 1.0
        logs[row] += np.log(product)
        for k in range(len(powers)):
            pull[scales[k]] += powers[k] * of_kind[owners[k]]
    return logs, pulls


def _information(variances: Floats, squares: Floats) -> tuple[Floats, float]:
    """Each log b, by bisection, and minus twice the log likelihood of such normal scores.

    Arrays are (effect, row).
    """
    offsets = -np.log(np.median(variances, axis=1))
    return offsets, _bisected(offsets, variances, squares)


@compiled
def _bisected(offsets: Floats, variances: Floats, squares: Floats) -> float:
    loss = 0.0
    for j in range(len(offsets)):
        own, variance, product = squares[j], variances[j], 1.0
        for halving in range(8):
            b, total = np.exp(offsets[j]), 0.0
            for i in range(len(own)):
                total += own[i] / (1 + b * variance[i])
            offsets[j] += 8 / 2**halving * np.sign(total - len(own))
        for i in range(len(own)):
            if (product := product * (1 + b * variance[i])) > 1e100:  # logarithms are dear
                loss, product = loss + np.log(product), 1.0
        loss += total + np.log(product)
    return loss


def fit_centring(target: Target, found: Centring, points: Floats, scores: Floats) -> Centring:
    """To these points, for the effects that were `found`."""
    probes = points[evenly(len(points), _HESSIANS)]
    groups = tuple(each.informed(target, probes) for each in found.groups)
    return replace(_of_single_effects(found, points, scores), groups=groups)


def _of_single_effects(found: Centring, points: Floats, scores: Floats) -> Centring:
    """Each b leaves the score of y with unit variance.

    Effects that the data pin down only together, as a time series' innovations, are better as they
    are. So a scale loses its effects if centring them would make its own score rougher.
    """
    rows = evenly(len(points), max(_CELLS // max(len(found.effects), 1), 128))
    logs = np.ascontiguousarray(2 * found.powers.T @ points[rows][:, found.scales].T)
    precisions, squares = np.exp(-logs), np.ascontiguousarray(scores[rows].T[found.effects] ** 2)
    caps = np.exp([np.inf, *np.quantile(logs, _CAPS)]) if logs.size else [np.inf]
    fits = [_information(1 / (precisions + 1 / cap), squares) for cap in caps]
    # A cap must earn more than chance would give it, with the rows' memory.
    best = int(np.argmin([loss - _SIGNIFICANT**2 * (k == 0) for k, (_, loss) in enumerate(fits)]))
    offsets, cap = fits[best][0], float(caps[best])
    every = Centring(found.scales, found.effects, found.powers, offsets, cap)
    after = every.centred((points, np.zeros(len(points)), scores))[2]
    rougher = ~(after[:, found.scales].var(axis=0) < 2 * scores[:, found.scales].var(axis=0))
    # An effect with several scales goes by the one that has most effects.
    counts = (found.powers != 0) * (found.powers != 0).sum(axis=1, keepdims=True)
    kept = ~rougher[counts.argmax(axis=0)] if counts.size else np.zeros(0, dtype=bool)
    return Centring(found.scales, found.effects[kept], found.powers[:, kept], offsets[kept], cap)
