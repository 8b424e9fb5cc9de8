"""Each quantity's *index*: the line in the white coordinates e that it follows, given the hubs,

    f = centre + unit (m(h) + c(h) . e),    nearly.

The variates act along c. It is fitted by regression and takes no derivative of f, so a quantity
may jump or be random: the index is then less useful, and the variates still have mean zero.
"""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.compiled import compiled
from zerovar.core.weights import regress

_PASSES, _NODES_PER_PASS = 3, 5
_SLOPE_TERMS = 6  # or the constant and each hub, if that is more
_SIGNIFICANT = 5.0  # standard errors, of the best of thousands of correlations
_CLOSE = 1e-3  # of the variance: no need to follow a quantity closer
_BLOCK_CELLS = 2**22
_SEARCH_PRODUCTS = 2e10  # a third of a second; beyond, nodes are found by their mean slope alone


@dataclass(frozen=True)
class Index:
    centres: Floats  # (quantity,)
    units: Floats
    spreads: Floats  # in those units: a normal's sd for the mean distance from the centre
    levels: Floats  # (quantity, term): m
    nodes: Ints  # (quantity, slot): the coordinates in c, and then -1
    slopes: Floats  # (quantity, slot, term): c


def fit_index(values: Floats, terms: Floats, white: Floats, weights: Floats, hubs: int) -> Index:
    """By matching pursuit. Arrays end in the axis of points, and `white` may have no rows."""
    weights, count = weights / weights.sum(), len(values)
    values, white, terms = map(np.ascontiguousarray, (values, white, terms))
    usable = np.abs(values) < 1e150
    first = values[np.arange(count), (usable * weights).argmax(axis=1), None]
    left = np.where(usable, values - first, 0)
    offsets = left @ weights
    left -= offsets[:, None]
    units = np.sqrt(left**2 @ weights)
    units = np.where(units > 0, units, np.maximum(np.abs(first[:, 0]), 1))
    left /= units[:, None]
    spreads = np.abs(left) @ weights * np.sqrt(np.pi / 2)
    few = terms[: max(_SLOPE_TERMS, hubs + 1)]
    levels, nodes = np.zeros((count, len(terms))), np.full((count, _PASSES * _NODES_PER_PASS), -1)
    slopes = np.zeros((*nodes.shape, len(few)))
    # Orthonormal terms make each slope's least squares a projection.
    rotation = np.linalg.pinv(np.linalg.qr((few * np.sqrt(weights)).T, "r"), 1e-9).T
    few = rotation @ few
    active = np.arange(count)  # those whose last pass found nodes
    for done in range(_PASSES + 1):
        levels[active] += (change := regress(terms, left, weights))
        if done == _PASSES or not len(white):
            break
        left -= change @ terms
        own, before = nodes[active], (nodes[active] >= 0).sum(axis=1)
        _add_nodes(own, left, few, white, weights)
        grew = (own >= 0).sum(axis=1) > before
        active, own, left = active[grew], own[grew], left[grew]
        found = slopes[active]
        _project_out(left, own, found, few, white, weights)
        nodes[active], slopes[active] = own, found
    return Index(
        first[:, 0] + offsets,
        units,
        np.where(spreads > 0, spreads, 1),
        levels,
        nodes,
        slopes @ rotation,
    )


def _add_nodes(nodes: Ints, left: Floats, terms: Floats, white: Floats, weights: Floats) -> None:
    """Those whose products with the terms explain most of what is `left`."""
    spreads = np.einsum("qi,qi,i->q", left, left, weights)
    wanted = np.flatnonzero(spreads > _CLOSE)
    terms = terms[: max(1, int(_SEARCH_PRODUCTS // (len(wanted) * white.size + 1)))]
    standard = (white / np.sqrt(white**2 @ weights + 1e-300)[:, None]).astype(np.float32)
    for block in np.array_split(wanted, 1 + len(wanted) * len(white) // _BLOCK_CELLS):
        weighted = (left[block] * weights).astype(np.float32)
        explained = sum((weighted * term @ standard.T) ** 2 for term in terms.astype(np.float32))
        # Points may come in opposite pairs, which count as one.
        noise = 2 * (weighted**2).sum(axis=1) * (len(terms) + _SIGNIFICANT**2)
        for quantity, own, least in zip(block, np.asarray(explained), noise, strict=True):
            taken = nodes[quantity][nodes[quantity] >= 0]
            own[taken] = 0
            new = np.flatnonzero(own > max(least, _CLOSE / _NODES_PER_PASS))
            new = new[np.argsort(-own[new])[:_NODES_PER_PASS]]
            nodes[quantity, len(taken) : len(taken) + len(new)] = new


@compiled
def _project_out(
    left: Floats, nodes: Ints, slopes: Floats, terms: Floats, white: Floats, weights: Floats
) -> None:
    """Two sweeps of Gauss and Seidel's method, on columns that are nearly orthogonal."""
    for q in range(len(left)):
        own = left[q]
        for step in range(2 * nodes.shape[1]):
            slot = step % nodes.shape[1]
            for g in range(len(terms) if nodes[q, slot] >= 0 else 0):
                e, term = white[nodes[q, slot]], terms[g]
                product, square = 0.0, 1e-300
                for i in range(len(own)):
                    product += weights[i] * e[i] * term[i] * own[i]
                    square += weights[i] * (e[i] * term[i]) ** 2
                slope = product / square
                slopes[q, slot, g] += slope
                for i in range(len(own)):
                    own[i] -= slope * e[i] * term[i]
