"""Quasi-random standard normals, in opposite pairs."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from zerovar.core.approximation.laplace import Split
from zerovar.core.arrays import Floats

_MOST_DIMENSIONS = 1024  # scrambling more would cost more than their stratification gains
_CHUNK_CELLS = 2**20  # 8 MB an array
_LONGEST_CHUNK = 1024  # rows: the arrays of a usual model then stay in the cache


def copies_per_row(split: Split, pairs: int) -> int:
    return 2 * pairs if len(split.rest) else 1


def sobol_normals(
    split: Split, pairs: int, rows: range, seed: Sequence[int], width: int
) -> Iterator[tuple[Floats, Floats]]:
    """Chunks (hub, row) and (copy, node, row) of these rows of one scrambled Sobol sequence.

    Opposite copies cancel whatever is odd in the rest: a quantity's linear part, and the skew that
    q misses. The hubs get the sequence's first coordinates, and the roots the next. `width` is how
    many more numbers each copy will need room for.
    """
    from scipy.stats import qmc  # slow to import

    hubs, nodes = len(split.hubs), len(split.rest)
    each = max(copies_per_row(split, pairs) * (hubs + nodes + width), len(split.forest.parents))
    size = min(2 ** int(np.log2(max(_CHUNK_CELLS // each, 8))), _LONGEST_CHUNK)
    dimensions = hubs + pairs * nodes
    sobol = qmc.Sobol(min(dimensions, _MOST_DIMENSIONS), seed=np.random.default_rng(seed))
    if rows.start:
        sobol.fast_forward(rows.start)
    start = rows.start
    while start < rows.stop:
        # SciPy insists on a power of two to begin with.
        count = min(size, rows.stop - start if start else 2 ** int(np.log2(rows.stop)))
        uniforms = sobol.random(count).T + 2.0 ** -(sobol.bits + 1)  # never 0
        beyond = np.random.default_rng([*seed, start]).normal(size=(dimensions - sobol.d, count))
        normals = np.r_[special.ndtri(uniforms), beyond]
        rest = normals[hubs:].reshape(nodes, pairs, count)[::-1].transpose(1, 0, 2)
        yield normals[:hubs], np.concatenate([rest, -rest]) if nodes else rest[:1]
        start += count
