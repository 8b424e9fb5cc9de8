"""What every set of shared control variates offers."""

from collections.abc import Iterator
from typing import Protocol

from zerovar.core.arrays import Floats
from zerovar.core.sample import Sample

_CHUNK_ELEMENTS = 2**19  # fits in the processor's cache
_ROWS_PER_VARIATE = 6  # fewer would slow the matrix products


class Basis(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def width(self) -> int:
        """The number of variates."""

    def design(self, sample: Sample) -> Floats:
        """(variate, draw). A variate a row keeps every step of building them contiguous."""


def designs(basis: Basis, sample: Sample, rows: slice) -> Iterator[tuple[slice, Floats]]:
    """The design of these rows in pieces, so that memory does not grow with the chain."""
    step = max(_ROWS_PER_VARIATE * basis.width, _CHUNK_ELEMENTS // max(basis.width, 1))
    for start in range(rows.start, rows.stop, step):
        piece = slice(start, min(start + step, rows.stop))
        yield piece, basis.design(sample.take(piece))
