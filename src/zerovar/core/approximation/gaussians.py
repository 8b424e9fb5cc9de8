"""Many sparse Gaussians with one pattern. Every array ends in the axis that counts them.

With x the distance from the mean, each is the autoregression

    e_j = (x_j + sum over j's parents k of link_jk x_k) / sd_j,

whose e are independent standard normals: the *white* coordinates.
"""

from functools import cached_property

import numpy as np

from zerovar.core.approximation.sparsity import Forest
from zerovar.core.arrays import Floats, Ints
from zerovar.core.compiled import compiled

_LOST_PIVOT = 1e-13  # of the diagonal entry: what is left is rounding


class Gaussians:
    def __init__(self, forest: Forest, parameters: Floats) -> None:
        """`parameters` stacks the means, the log sds and the links."""
        nodes = len(forest.coordinates)
        self.forest, self.parameters = forest, np.ascontiguousarray(parameters)
        self.means, self.log_sds, self.links = np.split(self.parameters, [nodes, 2 * nodes])
        self._factor = forest.starts, forest.parents, self.links

    @cached_property
    def sds(self) -> Floats:
        return np.exp(self.log_sds)

    def whiten(self, offsets: Floats) -> Floats:
        """From distances from the means to white coordinates."""
        return _linked(*self._factor, np.array(offsets, order="C"), False) / self.sds

    def colour(self, white: Floats) -> Floats:
        """The inverse of `whiten`."""
        return _linked(*self._factor, np.multiply(white, self.sds, order="C"), True)

    def white_scores(self, scores: Floats) -> Floats:
        """A gradient, in the white coordinates."""
        return _pulled(*self._factor, np.array(scores, order="C")) * self.sds


def factorise(forest: Forest, means: Floats, precisions: Floats, fallback: Floats) -> Gaussians:
    """From each precision's diagonal and then its entry at each link.

    A pivot that is not positive gives way to its size, or to the node's `fallback` if that is
    more. The result depends on that matrix alone, so it is a poor Gaussian and no wrong one.
    """
    parameters = np.concatenate([means, np.where(np.isfinite(precisions), precisions, 0)])
    nodes = len(means)
    pivots, links = parameters[nodes : 2 * nodes], parameters[2 * nodes :]
    _eliminate(forest.starts, forest.parents, pivots, links, _LOST_PIVOT * np.abs(pivots), fallback)
    pivots[:] = -np.log(pivots) / 2
    return Gaussians(forest, parameters)


@compiled
def _eliminate(
    starts: Ints, parents: Ints, pivots: Floats, links: Floats, least: Floats, fallback: Floats
) -> None:
    rows = pivots.shape[1]
    ratio = np.empty(rows)
    for j in range(len(pivots)):
        for r in range(rows):
            if not pivots[j, r] > least[j, r]:
                pivots[j, r] = max(abs(pivots[j, r]), fallback[j])
        for a in range(starts[j], starts[j + 1]):
            parent, at = parents[a], starts[parents[a]]
            for r in range(rows):
                ratio[r] = links[a, r] / pivots[j, r]
                pivots[parent, r] -= ratio[r] * links[a, r]
            for b in range(a + 1, starts[j + 1]):
                while parents[at] != parents[b]:
                    at += 1
                changed, other = links[at], links[b]
                for r in range(rows):
                    changed[r] -= ratio[r] * other[r]
            for r in range(rows):
                links[a, r] = ratio[r]


@compiled
def _linked(starts: Ints, parents: Ints, links: Floats, x: Floats, inverse: bool) -> Floats:
    """Adds each node's parents to it, in place; or takes them off again, from the roots down."""
    sign = -1.0 if inverse else 1.0
    for step in range(len(x)):
        j = len(x) - 1 - step if inverse else step
        own = x[j]
        for a in range(starts[j], starts[j + 1]):
            link, parent = links[a], x[parents[a]]
            for r in range(len(own)):
                own[r] += sign * link[r] * parent[r]
    return x


@compiled
def _pulled(starts: Ints, parents: Ints, links: Floats, y: Floats) -> Floats:
    for j in range(len(y)):
        own = y[j]
        for a in range(starts[j], starts[j + 1]):
            link, parent = links[a], y[parents[a]]
            for r in range(len(own)):
                parent[r] -= link[r] * own[r]
    return y
