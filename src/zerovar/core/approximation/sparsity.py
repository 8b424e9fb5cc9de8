"""Which coordinates interact, and an order of elimination that keeps their factor sparse."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from zerovar.core.arrays import Floats, Ints
from zerovar.core.target import Target

_CHUNK_CELLS = 2**21  # 16 MB of scores at a time
_MAX_ENTRIES = 2_000_000  # beyond, one point's factor would cost more than most gradients
_DENSE = 24  # nodes that are all linked: LAPACK is then quicker, though it takes a row at a time
_FULL = 1 / 5  # links, over the nodes' square: with more, it is quicker for them all
_ROUNDING = 1e-11  # of a score: a smaller change is no interaction


class Block(NamedTuple):
    nodes: Ints
    others: Ints
    links: Ints  # those of the nodes
    rows: Ints  # (link,): its place in their matrix
    columns: Ints


@dataclass(frozen=True)
class Forest:
    """Trees in which every interaction joins a node to one of its ancestors.

    Nodes are listed from the deepest to the roots, which is the order of elimination. No two
    nodes of one depth interact or share a descendant, so one probe serves a whole depth.
    """

    coordinates: Ints  # (node,)
    depths: Ints  # (node,)
    starts: Ints  # (node + 1,): where each node's links begin
    parents: Ints  # (link,): the ancestors that it depends on in the Cholesky factor, in order

    @property
    def height(self) -> int:
        return int(self.depths.max(initial=-1)) + 1

    @cached_property
    def block(self) -> "Block":
        """The nodes that are best factorised as one dense matrix, after all others."""
        nodes = np.arange(len(self.depths))
        if len(self.parents) < _FULL * len(nodes) ** 2:
            # The deepest node that is linked to all its ancestors, and those.
            whole = np.flatnonzero(np.diff(self.starts) == self.depths)[:1]
            nodes = np.r_[whole, self.parents[np.isin(self.children, whole)]]
        nodes = nodes[: len(nodes) * (len(nodes) >= _DENSE)]
        links = np.flatnonzero(np.isin(self.children, nodes))
        rows, columns = (np.searchsorted(nodes, e[links]) for e in (self.children, self.parents))
        return Block(nodes, np.setdiff1d(np.arange(len(self.depths)), nodes), links, rows, columns)

    @cached_property
    def branches(self) -> Ints:
        """The nodes that another depends on."""
        return np.unique(self.parents)

    @cached_property
    def leaves(self) -> Ints:
        """The others. No two of them interact."""
        return np.setdiff1d(np.arange(len(self.depths)), self.branches)

    @cached_property
    def children(self) -> Ints:
        """(link,): the node that each belongs to."""
        return np.repeat(np.arange(len(self.depths)), np.diff(self.starts))

    def holds(self, graph: sparse.csr_array) -> bool:
        """Whether it has a link for each of these interactions among its coordinates."""
        children, parents = sparse.triu(graph[self.coordinates][:, self.coordinates], 1).nonzero()
        size = np.int64(len(self.depths))
        return bool(np.isin(children * size + parents, self.children * size + self.parents).all())


def interactions(target: Target, points: Floats, steps: Floats) -> sparse.csr_array | None:
    """Where the Hessian is not zero at any of these points; None if it is too full to store."""
    dimension = len(steps)
    size = max(1, _CHUNK_CELLS // dimension)
    found, entries = [], 0
    scores = target.gradients(points)[1]
    for start in range(0, dimension, size):
        block = np.arange(start, min(start + size, dimension))
        moved = np.zeros((len(block), dimension), dtype=bool)
        for point, score in zip(points, scores, strict=True):
            shifted = np.tile(point, (len(block), 1))
            shifted[block - start, block] += steps[block]
            moved |= np.abs(target.gradients(shifted)[1] - score) > _ROUNDING * np.abs(score)
        if (entries := entries + int(moved.sum())) > _MAX_ENTRIES:
            return None
        found.append(sparse.csr_array(moved))
    graph = sparse.vstack(found)
    return sparse.csr_array(graph + graph.T + sparse.eye_array(dimension, dtype=bool))


def elimination_forest(graph: sparse.csr_array, hubs: Ints, tallest: int) -> Forest | None:
    """For the coordinates that are not hubs; None if it would be taller than `tallest`.

    Each round takes one node out of every connected part, as in nested dissection.
    """
    rest = np.setdiff1d(np.arange(graph.shape[0]), hubs)
    depths = np.full(graph.shape[0], -1)
    left = rest
    for depth in range(tallest):
        if len(left):
            part = graph[left][:, left]
            if np.diff(part.indptr).min() > tallest - depth:  # a leaf's neighbours lie above it
                return None
            taken = _separators(part)
            depths[left[taken]] = depth
            left = np.delete(left, taken)
    if len(left):
        return None
    coordinates = rest[np.argsort(-depths[rest], kind="stable")]
    upper = sparse.triu(graph[coordinates][:, coordinates], 1, format="csr")
    return Forest(coordinates, depths[coordinates], *_filled(upper))


def _filled(upper: sparse.csr_array) -> tuple[Ints, Ints]:
    """Eliminating a node links its nearest ancestor to all its others."""
    links = [set(upper.indices[start:end].tolist()) for start, end in pairwise(upper.indptr)]
    for own in filter(None, links):
        links[min(own)] |= own - {min(own)}
    parents = np.array([parent for own in links for parent in sorted(own)], dtype=np.int64)
    return np.cumsum([0, *map(len, links)]), parents


def _separators(graph: sparse.csr_array) -> Ints:
    """Each part's best connected node; in a long, thin part, of those half way along it."""
    parts = csgraph.connected_components(graph, directed=False)[1]

    def largest(*keys: np.ndarray) -> Ints:
        # Ties go to the first declared, on which a model's later coordinates tend to build.
        order = np.lexsort((-np.arange(len(parts)), *keys, parts))
        return order[np.r_[np.diff(parts[order]) > 0, True]]

    degree = np.diff(graph.indptr)
    if (2 * degree[largest(degree)] > np.bincount(parts)).all():
        return largest(degree)
    ends = largest(-degree)
    for _ in range(2):
        distance = csgraph.dijkstra(graph, indices=ends, unweighted=True, min_only=True)
        ends = largest(distance)
    length = distance[ends][parts]
    return largest(degree, (length >= 4) & (distance == length // 2))
