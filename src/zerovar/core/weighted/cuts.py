"""Thresholds at which the weight below is added up, so that no point need be kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats, Ints

EDGES = 16
# In standard errors of a first estimate: close where the answer will lie, and out to nine.
_OFFSETS = np.sinh(np.linspace(-1, 1, EDGES) * np.arcsinh(9 / 1.5)) * 1.5
_FEW = 3  # effective points, which place a quantile to a third of a normal score
_LARGEST_ERROR = 0.3  # in normal scores, for a level that the first points hardly reach


@dataclass(frozen=True)
class Cuts:
    columns: Ints  # (cut,): the quantity
    edges: Floats  # (cut, edge), in order
    pivots: Floats  # (cut,): the threshold that the cut's variate is made for


def joined_cuts(parts: Sequence[Cuts]) -> Cuts:
    names = ("columns", "edges", "pivots")
    return Cuts(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def threshold_cuts(thresholds: Sequence[tuple[int, float]]) -> Cuts:
    columns, pivots = np.reshape(thresholds, (-1, 2)).T
    return Cuts(columns.astype(np.int64), np.repeat(pivots[:, None], EDGES, axis=1), pivots)


def quantile_cuts(
    values: Floats, weights: Floats, effective: float, levels: Floats, repeats: int
) -> Cuts:
    """For each quantity and then each level, around the quantile of some first weighted points.

    A value that over `repeats` points share is an atom. Its quantity gets edges in pairs, just
    below a value and at it, so that a quantile can land on that value exactly.
    """
    scores = special.ndtri(levels)
    errors = np.sqrt(levels * (1 - levels) / effective * 2 * np.pi) * np.exp(scores**2 / 2)
    wanted = scores[:, None] + np.minimum(errors, _LARGEST_ERROR)[:, None] * np.r_[_OFFSETS, 0]
    kept = weights > 1e-12 * weights.max()
    edges, weights = np.empty((len(values), *wanted.shape)), weights[kept] / weights[kept].sum()
    for own, found in zip(values[: len(values) * bool(len(levels))], edges, strict=False):
        order = np.argsort(own := np.nan_to_num(own[kept]))
        ordered, below = own[order], np.cumsum(weights[order])
        found[:] = ordered[np.searchsorted(below, special.ndtr(wanted)).clip(max=len(below) - 1)]
        if (ordered[repeats:] == ordered[:-repeats]).any():
            found[:, 1:EDGES:2] = found[
                :, [*range(0, EDGES // 2, 2), *range(EDGES // 2 + 1, EDGES, 2)]
            ]
            found[:, 0:EDGES:2] = np.nextafter(found[:, 1:EDGES:2], -np.inf)
        else:
            _extend(found, wanted, ordered, weights[order])
            # Order statistics crowd by chance, and a narrow cell's slope is mostly noise.
            for edge, at in zip(found, wanted, strict=True):
                edge[:EDGES] = np.interp(at[:EDGES], at[:EDGES:3], edge[:EDGES:3])
    edges = edges.reshape(-1, EDGES + 1)
    columns = np.repeat(np.arange(len(values)), len(levels))
    return Cuts(columns, np.sort(edges[:, :EDGES], axis=1), edges[:, EDGES].copy())


def _extend(found: Floats, wanted: Floats, ordered: Floats, weights: Floats) -> None:
    """Past their last few effective points, edges follow a line in the normal score."""
    for side in (-1, 1):
        values, inward = ordered[::-side], weights[::-side]
        masses = np.cumsum(inward)
        last = np.flatnonzero(masses**2 < _FEW * np.cumsum(inward**2))[-1]
        reach = max(-special.ndtri(min(masses[last], 0.5)), 1.0)
        if (beyond := side * wanted > reach).any():
            at = np.searchsorted(masses, special.ndtr(np.array([-reach, 0.7 - reach])))
            end, inner = values[at.clip(max=len(masses) - 1)]
            found[beyond] = end + (end - inner) * (side * wanted[beyond] - reach) / 0.7
