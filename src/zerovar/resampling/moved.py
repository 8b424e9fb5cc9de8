"""The integral of p / L, for one observation's likelihood L, from a q that is moved toward it.

q is a map of independent normals, and L depends on few directions among them: the hubs, and the
directions of its own gradient. Those get a new law, fitted to p / L as the hubs' own was to p, and
the others stay as they are. Each round's weights are tempered to what its points can support. The
estimate is from new points alone, so a poor fit costs precision and adds no bias.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zerovar.core.approximation.starts import fit_hub_law
from zerovar.core.approximation.transport import Law, normal_log_density
from zerovar.core.arrays import Bools, Floats
from zerovar.core.weights import MAX_PARETO_SHAPE, pareto_shape, supported_power, weight_efficiency
from zerovar.resampling.source import Source

LogLikelihoods = Callable[[Floats], Floats]  # from (point, dimension) to (point, observation)

_PROBES, _STEP = 4, 1e-3  # places at which L's gradient is taken, by differences
_OWN_AXIS = 0.05  # of the squared gradient: q bends each axis in its own way, so these stay apart
_MOST_AXES = 6
_ROUND_POINTS, _FINAL_POINTS, _MOST_ROUNDS = 1024, 4096, 16
_SUPPORTED = 0.25  # of a round's points: the effective size that tempering keeps
_STRETCHED, _STRETCH = 0.25, 3.0  # a share of the points, and by how much
_SETTLED = 0.2  # sds between two rounds, which their noise seldom reaches
_FARTHEST = 8.5  # of a hub's normal: q's own law ends soon after
_CANCELLING = 1e11  # log p holds log L too, and beyond this their difference is rounding
# With this share of an integral in the last tenth of a hub's reach, or the last two decades of
# log L, there is more beyond.
_AT_THE_EDGE = 0.01
_ATTEMPTS = 3  # at final points with a usable Pareto k, each from a law fitted to the last ones


@dataclass(frozen=True)
class Integral:
    log_value: float
    error: float
    pareto_k: float
    cut: bool = False  # whether p / L goes on where q cannot follow, so that it is only a part


@dataclass(frozen=True)
class _MovedLaw:
    """A fitted law, mixed with copies that each stretch one coordinate from `first` on.

    Without its observation a group's effect may be a hundred times wider, and p / L then looks flat
    wherever the points are. The stretched ones find where it ends, and keep the weights bounded.
    """

    law: Law
    means: Floats
    sds: Floats
    first: int

    def place(self, normals: Floats, rng: np.random.Generator) -> Floats:
        moved = self.law.place(normals)
        rows = np.flatnonzero(rng.random(moved.shape[1]) < _STRETCHED)
        axes = rng.integers(self.first, len(moved), len(rows))
        moved[axes, rows] = self.means[axes] + _STRETCH * (moved[axes, rows] - self.means[axes])
        return moved

    def log_density(self, moved: Floats) -> Floats:
        axes = range(self.first, len(moved))
        parts = [np.log(1 - _STRETCHED) + self.law.locate(moved)[1]]
        for axis in axes:
            back = moved.copy()
            back[axis] = self.means[axis] + (moved[axis] - self.means[axis]) / _STRETCH
            parts.append(np.log(_STRETCHED / len(axes) / _STRETCH) + self.law.locate(back)[1])
        return np.logaddexp.reduce(parts)

    def is_near(self, other: "_MovedLaw") -> bool:
        changes = (self.means - other.means) / self.sds, np.log(self.sds / other.sds)
        return bool(np.abs(changes).max() < _SETTLED)


def _fitted(moved: Floats, logs: Floats, first: int) -> _MovedLaw:
    moved, weights = moved[:, (seen := np.isfinite(logs))], np.exp(logs[seen] - logs.max())
    means = np.average(moved, axis=1, weights=weights)
    sds = np.sqrt(np.average((moved - means[:, None]) ** 2, axis=1, weights=weights))
    return _MovedLaw(fit_hub_law(moved, weights, weight_efficiency(weights)), means, sds, first)


def likelihood_slopes(source: Source, log_likelihoods: LogLikelihoods, seed: int) -> Floats:
    """(observation, probe, node): the gradients of log L along the normals of the rest."""
    nodes = range(source.hubs, source.dimension)
    centres = np.random.default_rng([seed, 3]).normal(size=(_PROBES, source.dimension, 1))

    def probe(number: int) -> Floats:
        centre = centres[number]
        middle = log_likelihoods(source.at(centre)[0])
        slopes = [middle[:0]]
        for start in range(0, len(nodes), source.batch):
            own = nodes[start : start + source.batch]
            shifted = centre + _STEP * np.equal.outer(np.arange(source.dimension), own)
            slopes.append((log_likelihoods(source.at(shifted)[0]) - middle) / _STEP)
        return np.nan_to_num(np.concatenate(slopes).T, posinf=0, neginf=0)

    return np.stack(list(source.workers.map("Probing the likelihood", probe, _PROBES)), axis=1)


def integrate(
    source: Source, log_likelihood: Callable[[Floats], Floats], slopes: Floats, seed: list[int]
) -> Integral | None:
    """`slopes` are this observation's. None if no point could be evaluated."""
    rng, directions = np.random.default_rng(seed), _directions(slopes)
    hubs, width = source.hubs, source.hubs + len(directions)

    def weighed(law: _MovedLaw | None, count: int) -> tuple[Floats, Floats, Bools]:
        """The moved coordinates of new points, their log weights, and which are at the edge."""
        moved, logs = rng.normal(size=(width, count)), np.zeros(count)
        edge = np.zeros(count, dtype=bool)
        if law is not None:
            moved = law.place(moved, rng)
            logs = normal_log_density(moved) - law.log_density(moved)
        for start in range(0, count, source.batch):
            own = moved[:, (rows := slice(start, start + source.batch))]
            rest = rng.normal(size=(source.dimension - hubs, own.shape[1]))
            rest += directions.T @ (own[hubs:] - directions @ rest)
            points, _, ratios = source.at(np.r_[own[:hubs], rest])
            left_out = log_likelihood(points)
            logs[rows] += np.where(np.abs(left_out) < _CANCELLING, ratios - left_out, -np.inf)
            edge[rows] = np.abs(left_out) > _CANCELLING / 100
        reach = np.abs(moved[:hubs]).max(axis=0, initial=0) / _FARTHEST
        return moved, np.where(np.isfinite(logs) & (reach < 1), logs, -np.inf), edge | (reach > 0.9)

    law, found, first = None, None, hubs if len(directions) else 0
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ROUNDS if width else 0):
            moved, logs, _ = weighed(law, _ROUND_POINTS)
            if not (power := supported_power(logs, _SUPPORTED)):
                break
            earlier, law = law, _fitted(moved, power * logs, first)
            if earlier is not None and power == 1 and law.is_near(earlier):
                break
        for attempt in range(_ATTEMPTS):
            moved, logs, edge = weighed(law, _FINAL_POINTS << attempt)
            if not np.isfinite(top := logs.max()):
                break
            weights = np.exp(logs - top)
            found = Integral(
                float(top + np.log(weights.mean())),
                float(weights.std() / weights.mean() / np.sqrt(len(weights))),
                pareto_shape(weights),
                bool(weights @ edge > _AT_THE_EDGE * weights.sum()),
            )
            power = supported_power(logs, _SUPPORTED * _ROUND_POINTS / len(logs))
            settled = found.cut or found.pareto_k <= MAX_PARETO_SHAPE
            if settled or not width or not power:
                break
            law = _fitted(moved, power * logs, first)
    return found


def _directions(slopes: Floats) -> Floats:
    """Orthonormal rows: the axes that L leans on most, and what is left of its gradient."""
    units = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + np.finfo(float).tiny)
    shares = (units**2).mean(axis=0)
    axes = np.argsort(-shares)[: min(np.count_nonzero(shares > _OWN_AXIS), _MOST_AXES)]
    rows = np.equal.outer(axes, np.arange(len(shares))).astype(float)
    units[:, axes] = 0
    if (units**2).sum() < 1e-6:
        return rows
    return np.r_[rows, np.linalg.svd(units, full_matrices=False)[2][:1]]
