"""How fast a quantity's distribution moves as a term l of the log density is raised to a power.

The measure is Kallioinen et al.'s (2023): the cumulative Jensen-Shannon distance, for each doubling
of the power. At a power of one, the distribution function F moves by G(x) = Cov(1[X <= x], l), and

    sensitivity^2 = (log 2 / 8) (integral of G^2 / F) / (integral of F),

or the same of -X if that is larger. The paper integrates over the range of its draws. So that the
answer does not depend on the number of ours, each x counts by its chance of lying within the range
of 4,000. G^2 comes from products of different stretches of the draws, so their noise adds no bias.
"""

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats
from zerovar.resampling.predictive import STRETCHES

_USUAL_DRAWS = 4000  # Stan's default, on which the threshold was chosen
_LEVELS = special.ndtr(np.linspace(-5, 5, 101))


def sensitivities(values: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """For each term, with its error, from one quantity's draws and (term, draw)."""
    size = len(values) // STRETCHES
    values, terms = values[: size * STRETCHES], terms[:, : size * STRETCHES]
    edges = np.unique(np.sort(values)[np.rint(_LEVELS * (len(values) - 1)).astype(int)])
    if len(edges) < 2:
        return np.zeros(len(terms)), np.zeros(len(terms))
    cells = np.searchsorted((edges[1:] + edges[:-1]) / 2, values)
    cells += len(edges) * (np.arange(len(values)) // size)

    def below(weights: Floats | None) -> Floats:
        """(stretch, cell): means over the draws up to each cell's middle, and then over all."""
        sums = np.bincount(cells, weights, STRETCHES * len(edges)).reshape(STRETCHES, -1)
        return sums.cumsum(axis=1) / size

    shares, found = below(None), []
    for term in terms:
        sums = below(term - term.mean())
        moves = ((sums - shares * sums[:, -1:]) * size / (size - 1))[:, :-1]
        both = (_square(own, moves, np.diff(edges)) for own in (shares[:, :-1], 1 - shares[:, :-1]))
        found.append(_root(*max(both)))
    return tuple(np.array(found).T)


def _square(shares: Floats, moves: Floats, widths: Floats) -> tuple[float, float]:
    """With its error, by leaving out each stretch in turn."""
    kept = np.r_[np.ones((1, STRETCHES)), 1 - np.eye(STRETCHES)]
    counts = kept.sum(axis=1, keepdims=True)
    cdf = np.clip(kept @ shares / counts, 0, 1)
    products = ((kept @ moves) ** 2 - kept @ moves**2) / (counts * (counts - 1))
    weights = widths * (1 - cdf**_USUAL_DRAWS - (1 - cdf) ** _USUAL_DRAWS)
    above = (weights * products / np.where(cdf > 0, cdf, np.inf)).sum(axis=1)
    squares = np.log(2) / 8 * above / np.maximum((weights * cdf).sum(axis=1), np.finfo(float).tiny)
    return float(squares[0]), float(np.sqrt((STRETCHES - 1) * squares[1:].var()))


def _root(square: float, error: float) -> tuple[float, float]:
    """Two errors of the root reach as far as two of the square do, on the longer side."""
    middle = max(square, 0)
    low, root, high = np.sqrt([max(middle - 2 * error, 0), middle, middle + 2 * error])
    return root, max(root - low, high - root) / 2
