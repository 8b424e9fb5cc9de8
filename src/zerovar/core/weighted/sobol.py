"""Quasi-random standard normals: Sobol's sequence, with Owen's scrambling by a hash (Burley, 2020).

Past the first coordinates each is stratified by itself, as in a Latin hypercube, so there may be
any number. SciPy's generator takes half a second to import, and scrambles anew for each stretch.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy import special

from zerovar.core.approximation.transport import Layout
from zerovar.core.arrays import Floats

_CHUNK_CELLS = 2**20  # 8 MB an array
_LONGEST_CHUNK = 2048  # rows: the arrays of a usual model then stay in the cache
_BITS, _HASH_ROUNDS = 32, 4
_EDGE = 2.0 ** -(_BITS + 1)
# Joe and Kuo's (2008) primitive polynomials, and the first direction numbers of each.
_JOE_KUO = {
    3: (1,), 7: (1, 3), 11: (1, 3, 1), 13: (1, 1, 1), 19: (1, 1, 3, 3), 25: (1, 3, 5, 13),
    37: (1, 1, 5, 5, 17), 41: (1, 1, 5, 5, 5), 47: (1, 1, 7, 11, 19), 55: (1, 1, 5, 1, 1),
    59: (1, 1, 1, 3, 11), 61: (1, 3, 5, 5, 31), 67: (1, 3, 3, 9, 7, 49), 91: (1, 1, 1, 15, 21, 21),
    97: (1, 3, 1, 13, 27, 49), 103: (1, 1, 1, 15, 7, 5), 109: (1, 3, 1, 15, 13, 25),
    115: (1, 1, 5, 5, 19, 61), 131: (1, 3, 7, 11, 23, 15, 103), 137: (1, 3, 7, 13, 13, 15, 69),
    143: (1, 1, 3, 13, 7, 35, 63), 145: (1, 3, 5, 9, 1, 25, 53), 157: (1, 3, 1, 13, 9, 35, 107),
}  # fmt: skip


def chunk_rows(layout: Layout, copies: int, width: int) -> int:
    """`width` is how many more numbers each copy will need room for."""
    each = max(copies * (len(layout.hubs) + len(layout.rest) + width), layout.entries)
    return min(2 ** int(np.log2(max(_CHUNK_CELLS // each, 8))), _LONGEST_CHUNK)


def sobol_normals(
    layout: Layout, copies: int, rows: range, seed: Sequence[int], width: int
) -> Iterator[tuple[Floats, Floats]]:
    """Chunks (hub, row) and (copy, node, row) of these rows of one scrambled sequence.

    The hubs get its first coordinates, and the roots the next. Several copies come in antithetic
    pairs, which cancel the skew that q misses.
    """
    hubs, nodes, distinct = len(layout.hubs), len(layout.rest), -(-copies // 2)
    size = chunk_rows(layout, copies, width)
    for start in rows[::size]:
        own = range(start, min(start + size, rows.stop))
        normals = special.ndtri(sobol_uniforms(hubs + distinct * nodes, own, seed))
        rest = normals[hubs:].reshape(nodes, distinct, len(own))[::-1].transpose(1, 0, 2)
        yield normals[:hubs], np.concatenate([rest, -rest]) if copies > 1 else rest


def sobol_uniforms(dimensions: int, rows: range, seed: Sequence[int]) -> Floats:
    """(dimension, row). Each row by itself is uniform on the open unit cube."""
    directions, numbers = _directions()[:dimensions], np.array(rows, dtype=np.uint32)
    digits: np.ndarray = np.zeros((len(directions), len(rows)), dtype=np.uint32)
    for bit in range(rows.stop.bit_length()):
        digits ^= directions[:, bit, None] * (numbers >> bit & 1)
    shape = _HASH_ROUNDS, 2, len(directions), 1
    for added, factor in np.random.default_rng(seed).integers(
        2**_BITS, size=shape, dtype=np.uint32
    ):
        digits += added  # both steps flip each digit by a random function of the earlier ones
        digits ^= digits * (factor << 1)
    for width in 2 ** np.arange(5, dtype=np.uint32):  # reverses the bits
        mask = np.uint32((2**_BITS - 1) // (2 ** int(width) + 1))
        digits = (digits & mask) << width | digits >> width & mask
    rng = np.random.default_rng([*seed, rows.start + 1])
    cells = rng.random((dimensions - len(directions), len(rows))) + np.arange(len(rows))
    strata = np.clip(rng.permuted(cells, axis=1, out=cells) / len(rows), _EDGE, 1 - _EDGE)
    return np.r_[digits / 2**_BITS + _EDGE, strata]


@cache
def _directions() -> np.ndarray:
    """(dimension, bit of the row), with the first binary digit in the lowest bit."""
    table = [[1] * _BITS]
    for polynomial, first in _JOE_KUO.items():
        table.append(numbers := list(first))
        while len(numbers) < _BITS:
            numbers.append(numbers[-len(first)])
            for lag in range(1, len(first) + 1):
                numbers[-1] ^= (polynomial >> len(first) - lag & 1) * numbers[-1 - lag] << lag
    mirrored = [[int(f"{m:0{k + 1}b}"[::-1], 2) for k, m in enumerate(own)] for own in table]
    return np.array(mirrored, dtype=np.uint32)
