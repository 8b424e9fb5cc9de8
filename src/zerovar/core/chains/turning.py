"""An affine map for the chains' inner loop, whose result for a row does not depend on the others.

BLAS rounds a row by how many come with it, and a chain would then depend on the number of cores.
"""

from typing import Any

import numpy as np

from zerovar.core.affine import Affine
from zerovar.core.arrays import Floats
from zerovar.core.compiled import compiled_in_order

_MILD = 1000  # the longest stretch over the shortest, which multiplies a rounding of 1e-7
_LANES = 8  # the matrices are padded to whole vectors


class Turning:
    """In single precision, which is twice as quick, if that moves no point by 1e-4 sds."""

    def __init__(self, affine: Affine) -> None:
        ends = np.r_[1, affine.stretches]
        kind = np.float32 if ends.max() < _MILD * ends.min() else np.float64
        room = [(0, -size % _LANES) for size in affine.axes.shape]
        axes, forward = (np.pad(affine.axes * each, room) for each in (1, affine.stretches - 1))
        self._matrices: tuple[Any, Any] = axes.astype(kind, "C"), forward.T.astype(kind, "C")
        self._scales, self._centre = map(np.ascontiguousarray, (affine.scales, affine.centre))
        self._ones, self._zeros = np.ones(len(affine.centre)), np.zeros(len(affine.centre))

    def colour(self, white: Floats) -> Floats:
        return _turned(white, self._ones, *self._matrices, self._scales, self._centre)

    def white_scores(self, scores: Floats) -> Floats:
        scores = np.ascontiguousarray(scores)
        return _turned(scores, self._scales, *self._matrices, self._ones, self._zeros)


@compiled_in_order
def _turned(
    rows: Floats, before: Floats, axes: Floats, forward: Floats, after: Floats, offsets: Floats
) -> Floats:
    """Four rows are taken at a time, so that each matrix is read a quarter as often."""

    def multiply(given: Floats, matrix: Floats, sums: Floats) -> None:
        sums[:] = 0
        first, second, third, fourth = sums[0], sums[1], sums[2], sums[3]
        for j in range(0, len(matrix), 4):
            a0, a1, a2, a3 = given[0, j], given[0, j + 1], given[0, j + 2], given[0, j + 3]
            b0, b1, b2, b3 = given[1, j], given[1, j + 1], given[1, j + 2], given[1, j + 3]
            c0, c1, c2, c3 = given[2, j], given[2, j + 1], given[2, j + 2], given[2, j + 3]
            d0, d1, d2, d3 = given[3, j], given[3, j + 1], given[3, j + 2], given[3, j + 3]
            for k in range(matrix.shape[1]):
                w, x, y, z = matrix[j, k], matrix[j + 1, k], matrix[j + 2, k], matrix[j + 3, k]
                first[k] = first[k] + a0 * w + a1 * x + a2 * y + a3 * z
                second[k] = second[k] + b0 * w + b1 * x + b2 * y + b3 * z
                third[k] = third[k] + c0 * w + c1 * x + c2 * y + c3 * z
                fourth[k] = fourth[k] + d0 * w + d1 * x + d2 * y + d3 * z

    (count, size), found = rows.shape, np.empty(rows.shape)
    wide, narrow = np.zeros((4, len(axes)), axes.dtype), np.zeros((4, len(forward)), axes.dtype)
    for start in range(0, count, 4):
        wide[:] = 0
        for row in range(start, min(start + 4, count)):
            for j in range(size):
                wide[row - start, j] = found[row, j] = rows[row, j] * before[j]
        multiply(wide, axes, narrow)
        multiply(narrow, forward, wide)
        for row in range(start, min(start + 4, count)):
            for j in range(size):
                found[row, j] = (found[row, j] + wide[row - start, j]) * after[j] + offsets[j]
    return found
