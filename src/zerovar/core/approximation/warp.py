"""What Laplace's Gaussian misses: each white coordinate is a monotone map of a normal t,

    e = shift + scale (t + skew (r - c) + tails t (1 - c / r)),    with r = sqrt(c^2 + t^2).

The four parameters are linear in terms of the hubs, and in the normals of the node's parents. That
takes up the skew of each group in a count model, and a scale that depends on another effect.
"""

from dataclasses import dataclass

import numpy as np

from zerovar.core.approximation.sparsity import Forest
from zerovar.core.arrays import Floats, Ints
from zerovar.core.compiled import compiled

REACH = 2.5  # c: within it the map is a cubic, and beyond it a line
_LIGHTEST, _HEAVIEST = -0.4, 4.0  # tails: lighter ones would leave the weights unbounded
_MOST_SKEW = 0.9  # of the skew at which the slope would reach zero
_INVERSION_STEPS = 8  # of Newton's method, which then has every digit at any parameters allowed


@dataclass(frozen=True)
class Warp:
    on_hubs: Floats  # (4, node, term): shift, inverse sinh of the log scale, skew and tails
    on_parents: Floats  # (4, link): the first three on the parent's normal, and shift on its square

    def place(self, forest: Forest, terms: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """The white coordinates, and the log of the map's determinant."""
        _, white, slopes, _ = self.run(forest, terms, normals, inverse=False)
        return white, np.log(slopes).sum(axis=0)

    def locate(self, forest: Forest, terms: Floats, white: Floats) -> tuple[Floats, Floats]:
        """The normals that `place` would take there, and the same determinant."""
        normals, _, slopes, _ = self.run(forest, terms, white, inverse=True)
        return normals, np.log(slopes).sum(axis=0)

    def shapes(self, forest: Forest, terms: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """The white coordinates, and each node's four parameters, for `bent`."""
        _, white, _, parameters = self.run(forest, terms, normals, inverse=False)
        return white, parameters

    def run(
        self, forest: Forest, terms: Floats, given: Floats, *, inverse: bool, step: float = 1e-12
    ) -> list[Floats]:
        """The normals, the white coordinates, the slopes and the parameters.

        An inverse is settled once Newton's method moves the normals by less than `step`.
        """
        given = np.ascontiguousarray(given)
        found, slopes, parameters = np.empty_like(given), np.empty_like(given), self.on_hubs @ terms
        normals, white = (found, given) if inverse else (given, found)
        links = forest.starts, forest.parents, self.on_parents
        _walk(*links, parameters, normals, white, slopes, inverse, step)
        return [normals, white, slopes, parameters]


def bent(parameters: Floats, t: float) -> Floats:
    """The map at one t, for nodes with these parameters, and its first and second derivative."""
    r = np.hypot(REACH, t)
    cube = (REACH / r) ** 3
    factors = [
        [1, t, r - REACH, t * (1 - REACH / r)],
        [0, 1, t / r, 1 - cube],
        [0, 0, cube / REACH, 3 * cube * t / r**2],
    ]
    return np.tensordot(factors, np.r_[parameters[:2], parameters[1] * parameters[2:]], 1)


def first_warp(forest: Forest, terms: int, misses: Floats) -> Warp:
    """Shifts alone, from the draws' white coordinates plus their scores: (node, draw).

    The skews of many groups add up, and can move an intercept many sds from its mode.
    """
    on_hubs = np.zeros((4, len(misses), terms))
    on_hubs[0, :, :1] = np.median(misses, axis=1, keepdims=True)
    return Warp(on_hubs, np.zeros((4, len(forest.parents))))


@compiled
def _walk(
    starts: Ints,
    parents: Ints,
    on_parents: Floats,
    parameters: Floats,
    normals: Floats,
    white: Floats,
    slopes: Floats,
    inverse: bool,
    step: float,
) -> None:
    """From the roots down. It leaves each node's final parameters, with the scale as it is."""
    rows = normals.shape[1]
    for j in range(len(normals) - 1, -1, -1):
        shift, scale, skew, tails = (
            parameters[0, j],
            parameters[1, j],
            parameters[2, j],
            parameters[3, j],
        )
        t, e, slope = normals[j], white[j], slopes[j]
        for a in range(starts[j], starts[j + 1]):
            parent = normals[parents[a]]
            p, q, s, u = on_parents[0, a], on_parents[1, a], on_parents[2, a], on_parents[3, a]
            for i in range(rows if p or q or s or u else 0):
                near = min(max(parent[i], -4.0), 4.0)
                shift[i] += p * parent[i] + u * (near * near - 1)
                scale[i] += q * near
                skew[i] += s * near
        for i in range(rows):
            scale[i] += np.sqrt(1 + scale[i] ** 2)
            tails[i] = min(max(tails[i], _LIGHTEST), _HEAVIEST)
            most = _MOST_SKEW * (1 + min(tails[i], 0.0))
            skew[i] = min(max(skew[i], -most), most)
        if inverse:
            for i in range(rows):
                t[i] = (e[i] - shift[i]) / scale[i]
        for _ in range(_INVERSION_STEPS if inverse else 1):
            moved = 0.0
            for i in range(rows):
                r = np.sqrt(REACH**2 + t[i] ** 2)
                near = REACH / r
                value = shift[i] + scale[i] * (
                    t[i] + skew[i] * (r - REACH) + tails[i] * t[i] * (1 - near)
                )
                slope[i] = scale[i] * (
                    1 + skew[i] * t[i] * near * (1 / REACH) + tails[i] * (1 - near**3)
                )
                if inverse:
                    change = (e[i] - value) / slope[i]
                    t[i] += change
                    moved += change * change
                else:
                    e[i] = value
            if moved < rows * step**2:
                break
