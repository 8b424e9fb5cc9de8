"""The variables that a block declares, with their types and sizes."""

from collections.abc import Iterable
from dataclasses import dataclass

from zerovar.stan.syntax.parser import SQUARE_TYPES
from zerovar.stan.syntax.tree import Expression, Statement, Type, declared


@dataclass(frozen=True)
class StanType:
    kind: str  # of an array's elements: `int`, `simplex`, `tuple`
    sizes: tuple[str, ...] = ()  # as expressions, the array's first
    parts: tuple["StanType", ...] = ()  # of a tuple


def declarations(block: Iterable[Statement]) -> dict[str, StanType]:
    """In their order."""
    return {name: _plain(each) for name, each in declared(block).items()}


def dimensions(written: Type) -> tuple[Expression, ...]:
    """One size for each index, the array's first."""
    square = written.kind in SQUARE_TYPES and len(written.sizes) == 1
    return (*written.array, *written.sizes * (1 + square))


def _plain(written: Type) -> StanType:
    sizes = tuple(size.text for size in dimensions(written))
    return StanType(written.kind, sizes, tuple(map(_plain, written.parts)))
