"""Steps for the warp's coefficients, under a normal prior that keeps them from fitting noise.

A coefficient that is noise does most harm where the hubs are extreme. Points there then have no
weight, so no later round would mend it. In both functions `pulls` is minus the gradient of half the
misfit, `gram` each node's 4 x 4 matrix of its parameters, and `noise` its misfit over the effective
number of points.
"""

from dataclasses import dataclass

import numpy as np

from zerovar.core.approximation.hub_law import hub_terms
from zerovar.core.arrays import Floats, Ints

_TERM_SD = 0.2  # at most, of the first term after the constant; the k-th has a k-th of that
_WIDTH = 1.5  # of the hubs' normals, over which terms are measured: further than the points go
_FIRMEST = 1e3
_LINK_SD = 0.05
_CLEAR = 8.0  # Akaike's price for a link's four coefficients


@dataclass(frozen=True)
class HubAxes:
    """Combinations of the hubs' terms, along which the prior's precision is one."""

    directions: Floats  # (term, axis)
    inverse: Floats  # (term, axis): from coefficients to their sizes along the axes
    information: Floats  # (axis,): the points' mean square, in rising order


def hub_axes(hubs: int, gram: Floats) -> HubAxes:
    """For points at which the terms have these mean products."""
    wide = hub_terms(_WIDTH * np.random.default_rng(0).normal(size=(hubs, 1024)))
    ranks = np.maximum(np.arange(len(wide)), 0.01)  # the constant is all but free
    root = np.linalg.cholesky(wide @ wide.T / wide.shape[1]) * ranks / _TERM_SD
    undone = np.linalg.inv(root)
    information, turn = np.linalg.eigh(undone @ gram @ undone.T)
    return HubAxes(undone.T @ turn, root @ turn, np.maximum(information, 0))


def step_on_hubs(
    present: Floats, pulls: Floats, gram: Floats, noise: Floats, axes: HubAxes, firmness: float
) -> tuple[Floats, float]:
    """(4, node, term), and the factor on the prior's precision that all nodes together call for.

    Each parameter has the same regressors, so the normal equations nearly factorise. The factor is
    MacKay's (1992): the number of coefficients that the points determine, over their squares.
    """
    sizes, turn = np.linalg.eigh(gram)
    present, prior = present @ axes.inverse, firmness * noise[:, None]
    seen = sizes.T[:, :, None] * axes.information
    turned = np.einsum("jkl,kjt->ljt", turn, pulls @ axes.directions - prior * present)
    step = np.einsum("jkl,ljt->kjt", turn, turned / (seen + prior))
    determined = (seen / (seen + prior))[..., :-1].sum()  # the last axis is the constant
    firmness = determined / (((present + step) ** 2).sum() + 1e-9)
    return step @ axes.directions.T, float(np.clip(firmness, 1, _FIRMEST))


def step_on_parents(
    present: Floats, pulls: Floats, gram: Floats, noise: Floats, children: Ints
) -> Floats:
    """(4, link). The parents' normals and their squares are orthogonal under q."""
    prior = noise / _LINK_SD**2
    inverse = np.linalg.inv(gram[:, :3, :3] + prior[:, None, None] * np.eye(3))[children]
    linear = np.einsum("akl,la->ka", inverse, pulls[:3] - prior[children] * present[:3])
    prior = prior[children] / 2  # a square has twice a normal's variance
    step = np.vstack([linear, (pulls[3] - prior * present[3]) / (gram[children, 0, 0] + prior)])
    # Most links of a dense factor would only fit noise, and cost time at every point.
    clear = (step * pulls * [[1], [1], [1], [2]]).sum(axis=0) > _CLEAR * noise[children]
    return step * (clear | present.any(axis=0))
