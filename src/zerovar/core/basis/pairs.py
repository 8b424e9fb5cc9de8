"""Variates for many dimensions, built round the few parameters that set the others' scale."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.basis.whitening import spread, standardised
from zerovar.core.sample import Constrained, Sample

_MAX_WITNESSES = 400  # coordinates: a hub sets the scale of many, so a sample of them shows it


@dataclass(frozen=True)
class Pairs:
    """y_v score_j + d y_v / d u_j for listed pairs (v, j), after the scores themselves.

    y is the constrained parameters less `centre`.
    """

    label: str
    dimension: int
    centre: Floats
    parameters: Ints
    coordinates: Ints

    @property
    def width(self) -> int:
        return self.dimension + len(self.parameters)

    def design(self, sample: Sample) -> Floats:
        result = np.empty((self.width, len(sample.draws)))
        scores, pairs = result[: self.dimension], result[self.dimension :]
        scores[:] = sample.scores.T
        if len(pairs):
            constrained = sample.parameters()
            y = (constrained.values - self.centre).T
            np.multiply(y[self.parameters], scores[self.coordinates], out=pairs)
            _, listed, entries = np.intersect1d(
                self.parameters * self.dimension + self.coordinates,
                constrained.rows * self.dimension + constrained.columns,
                return_indices=True,
            )
            pairs[listed] += constrained.derivatives.T[entries]
        return result


def scores_only(dimension: int) -> Pairs:
    """Polynomials of degree 1, without the cost of whitening."""
    nothing = np.zeros(0, dtype=np.int64)
    return Pairs("degree1", dimension, np.zeros(0), nothing, nothing)


def hub_pairs(sample: Sample, hubs: Ints) -> Pairs:
    """Each axis times the parameter it moves most, and times each hub."""
    constrained, dimension = sample.parameters(), sample.draws.shape[1]
    strongest = strongest_entries(constrained, constrained.columns)
    own = constrained.rows[strongest] * dimension + constrained.columns[strongest]
    keys = np.union1d(own, hubs[:, None] * dimension + np.arange(dimension))
    return Pairs("hubs", dimension, constrained.values.mean(axis=0), *np.divmod(keys, dimension))


def strongest_entries(constrained: Constrained, groups: Ints) -> Ints:
    """The largest derivative entry, relative to its parameter's spread, of each group."""
    scale = spread(constrained.values)[constrained.rows]
    size = np.abs(constrained.derivatives[:256]).mean(axis=0) / np.where(scale > 0, scale, np.inf)
    order = np.lexsort((-size, groups))
    return order[np.unique(groups[order], return_index=True)[1]]


def find_hubs(sample: Sample, number: int) -> Ints:
    """The parameters that best predict the size of the other coordinates and of their scores."""
    constrained, dimension = sample.parameters(), sample.draws.shape[1]
    witnesses = np.arange(0, dimension, 1 + dimension // _MAX_WITNESSES)
    sizes = [
        standardised(np.abs(standardised(a[:, witnesses]))) for a in (sample.scores, sample.draws)
    ]
    y = standardised(constrained.values)
    own = np.zeros((y.shape[1], dimension), dtype=bool)
    own[constrained.rows, constrained.columns] = True
    others = ~own[:, witnesses]
    hubs: list[int] = []
    for _ in range(number):
        left = (y**2).mean(axis=0)
        strength = sum(((y.T @ size) ** 2 * others).sum(axis=1) for size in sizes)
        hub = int(np.argmax(strength * (left > 1e-6) / np.maximum(left, 0.05)))
        if left[hub] <= 1e-6:
            break
        hubs.append(hub)
        y -= np.outer(y[:, hub], y[:, hub] @ y / (len(y) * left[hub]))
    return np.array(hubs, dtype=np.int64)
