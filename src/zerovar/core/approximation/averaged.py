"""The Gaussian of the rest from the draws, for where its mode is no guide to its mass.

Its means are regressed on the hubs, and its precision is minus the Hessian, averaged over draws
with like hubs. The Gaussian that is nearest to p has both in the same way (Opper and Archambeau,
2009). A product of two parameters is the usual case: its mode has one of them near zero.
"""

from dataclasses import replace

import numpy as np

from zerovar.core.approximation.gaussians import factorise
from zerovar.core.approximation.laplace import Split, hessians
from zerovar.core.approximation.surrogate import Surrogate, fixed_surrogate
from zerovar.core.arrays import Floats, evenly, finite
from zerovar.core.target import Target
from zerovar.core.weights import regress

_ROWS = 200  # an average over a tenth of them is still positive definite, as a rule
_CELLS, _GRADIENTS = 2**22, 8000


def averaged_surrogate(target: Target, split: Split, draws: Floats, scores: Floats) -> Surrogate:
    count, nodes = len(split.hubs), len(split.rest)
    axes = np.eye(count, dtype=np.int64)
    degrees = np.r_[np.zeros((1, count), dtype=np.int64), axes, 2 * axes]
    shell = replace(
        fixed_surrogate(split, draws), degrees=degrees, root=np.zeros((1, len(degrees)))
    )
    hubs, entries = draws.T[split.hubs], nodes + len(split.forest.parents)
    affordable = min(_CELLS // entries, _GRADIENTS // max(split.forest.height, 1))
    terms, rows = shell.terms(hubs), evenly(len(draws), int(np.clip(affordable, 24, _ROWS)))
    standard = hubs[:, rows] / hubs.std(axis=1, keepdims=True)
    nearness = np.exp(-((standard[:, :, None] - standard[:, None]) ** 2).sum(axis=0) / 2)
    nearness /= nearness.sum(axis=0)
    precisions = finite(hessians(target, split, draws[rows], scores[rows].T[split.rest])) @ nearness
    local = factorise(split.forest, np.zeros((nodes, len(rows))), precisions, split.spreads**-2.0)
    coefficients, linear = np.zeros((nodes + entries, len(degrees))), slice(count + 1)
    places = terms[linear][:, rows] @ nearness
    coefficients[:, linear] = regress(places, local.parameters, np.ones(len(rows)))
    coefficients[:nodes] = regress(terms, draws.T[split.rest], np.ones(len(draws)))
    return replace(shell, coefficients=coefficients)
