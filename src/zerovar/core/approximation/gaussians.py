"""Many sparse Gaussians with one pattern. Every array ends in the axis that counts them.

With x the distance from the mean, each is the autoregression

    e_j = (x_j + sum over j's parents k of link_jk x_k) / sd_j,

whose e are independent standard normals: the *white* coordinates.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from zerovar.core.approximation.sparsity import Forest
from zerovar.core.arrays import Bools, Floats, Ints, finite
from zerovar.core.compiled import compiled

_LOST_PIVOT = 1e-13  # of the diagonal entry: what is left is rounding
_DAMPINGS = 4.0 ** np.arange(-4, 3)  # past the last, only the diagonal is kept


class Gaussians:
    def __init__(self, forest: Forest, parameters: Floats, damped: Bools | bool = False) -> None:
        """`parameters` stacks the means, the log sds and the links."""
        nodes, self.damped = len(forest.coordinates), damped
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

    def pulls(self, white: Floats, scores: Floats) -> Floats:
        """The gradient of the white coordinates' log density along the parameters."""
        along, forest = self.white_scores(scores), self.forest
        if not len(self.links):
            return np.r_[along / self.sds, along * white + 1]
        found, nodes = np.empty_like(self.parameters), len(white)
        found[:nodes], found[nodes : 2 * nodes] = scores, along * white + 1
        sides = np.ascontiguousarray(-along / self.sds), self.colour(white)
        _products(forest.starts, forest.parents, *sides, found[2 * nodes :])
        return found


def factorise(forest: Forest, means: Floats, precisions: Floats, fallback: Floats) -> Gaussians:
    """From each precision's diagonal and then its entry at each link.

    A matrix that is not positive definite has its diagonal raised until it is, as in Marquardt's
    (1963) method, by shares of its size or of the node's `fallback` if that is more. The result
    depends on that matrix alone, so it is a poor Gaussian and no wrong one.
    """
    nodes, precisions = len(means), finite(precisions)
    sizes = np.maximum(np.abs(precisions[:nodes]), fallback[:, None])
    pivots, links = np.array(precisions[:nodes], order="C"), np.array(precisions[nodes:], order="C")
    _factorised(forest, pivots, links)
    damped = ~np.all(pivots > _LOST_PIVOT * np.abs(precisions[:nodes]), axis=0)
    rows = np.flatnonzero(damped)
    pivots[:, rows], links[:, rows] = sizes[:, rows], 0
    for damping in _DAMPINGS:
        if not len(rows):
            break
        raised = damping * sizes.take(rows, axis=1)
        diagonal = precisions[:nodes].take(rows, axis=1) + raised
        _factorised(forest, diagonal, below := precisions[nodes:].take(rows, 1))
        # A pivot that damping has only just made positive would give a wild step.
        done = (diagonal > raised / 4).all(axis=0)
        pivots[:, rows[done]], links[:, rows[done]] = diagonal[:, done], below[:, done]
        rows = rows[~done]
    return Gaussians(forest, np.concatenate([means, -np.log(pivots) / 2, links]), damped)


def _factorised(forest: Forest, pivots: Floats, links: Floats) -> None:
    """In place. A matrix that is not positive definite gets a pivot that is not positive."""
    block = forest.block
    _eliminate(forest.starts, forest.parents, pivots, links, block.others)
    if not len(block.nodes):
        return
    matrix = np.empty((len(block.nodes),) * 2)
    diagonals, entries = pivots[block.nodes].T.copy(), links[block.links].T.copy()
    for diagonal, own in zip(diagonals, entries, strict=True):
        _pack(matrix, diagonal, own, block.rows, block.columns)
        if lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)[1]:
            diagonal[:] = own[:] = 0
        else:
            _unpack(matrix, diagonal, own, block.rows, block.columns)
    pivots[block.nodes], links[block.links] = diagonals.T, entries.T


@compiled
def _pack(matrix: Floats, diagonal: Floats, entries: Floats, rows: Ints, columns: Ints) -> None:
    matrix[:] = 0
    for j in range(len(diagonal)):
        matrix[j, j] = diagonal[j]
    for a in range(len(entries)):
        matrix[rows[a], columns[a]] = entries[a]


@compiled
def _unpack(root: Floats, pivots: Floats, links: Floats, rows: Ints, columns: Ints) -> None:
    for j in range(len(pivots)):
        pivots[j] = 1 / root[j, j]
    for a in range(len(links)):
        links[a] = root[rows[a], columns[a]] * pivots[rows[a]]
    for j in range(len(pivots)):
        pivots[j] = root[j, j] ** 2


@compiled
def _eliminate(starts: Ints, parents: Ints, pivots: Floats, links: Floats, nodes: Ints) -> None:
    rows = pivots.shape[1]
    ratio = np.empty(rows)
    for j in nodes:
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
def _products(
    starts: Ints, parents: Ints, of_child: Floats, of_parent: Floats, out: Floats
) -> None:
    for j in range(len(of_child)):
        for a in range(starts[j], starts[j + 1]):
            child, parent, own = of_child[j], of_parent[parents[a]], out[a]
            for r in range(len(own)):
                own[r] = child[r] * parent[r]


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
