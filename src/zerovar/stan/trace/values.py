"""Stan's containers in a traced program, and the operators on them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zerovar.stan.syntax.parser import MATRIX_TYPES, VECTOR_TYPES
from zerovar.stan.trace.symbols import Datum, Graph, IntDatum, Scalar, Symbol, flags_of, number

RANKS = {"int": 0, "real": 0, "vector": 1, "row_vector": 1, "matrix": 2}
# Beyond this many multiplications a product is opaque: its formulas would fill the memory.
_MAX_PRODUCT = 500_000
_TRANSPOSED = {"vector": "row_vector", "row_vector": "vector", "matrix": "matrix"}
_ALIASES = {".*": "*", "./": "/", "^": "pow", ".^": "pow"}


class UntraceableError(Exception):
    """The value, or at least its shape, cannot be told. Whoever catches this assumes the worst."""


@dataclass(eq=False)
class Box:
    cells: np.ndarray  # of scalars, as objects
    kind: str  # of the array's elements: a key of RANKS

    @property
    def depth(self) -> int:
        """The number of array dimensions."""
        return self.cells.ndim - RANKS[self.kind]


@dataclass(eq=False)
class Hidden:
    """A variable of which only the sources are known: a tuple, or one of unknown size."""

    symbol: Symbol


Value = Scalar | Box


def plain_kind(kind: str) -> str:
    """A declared type without its constraint."""
    if kind == "tuple" or kind.startswith("complex"):
        raise UntraceableError
    if kind in RANKS:
        return kind
    return "matrix" if kind in MATRIX_TYPES else "vector" if kind in VECTOR_TYPES else kind


def kind_of(value: Value) -> str:
    return value.kind if isinstance(value, Box) else "int" if isinstance(value, int) else "real"


def shape_of(value: Value) -> tuple[int, ...]:
    return value.cells.shape if isinstance(value, Box) else ()


def depth_of(value: Value) -> int:
    return value.depth if isinstance(value, Box) else 0


def cells_of(value: Value) -> np.ndarray:
    return value.cells if isinstance(value, Box) else filled((), value)


def scalars(*values: Value | Hidden) -> list[Scalar]:
    found: list[Scalar] = []
    for value in values:
        if isinstance(value, Box):
            found += value.cells.ravel().tolist()
        else:
            found.append(value.symbol if isinstance(value, Hidden) else value)
    return found


def filled(shape: Sequence[int], scalar: Scalar) -> np.ndarray:
    cells = np.empty(shape, dtype=object)
    cells.fill(scalar)
    return cells


def boxed(cells: Any, kind: str) -> Value:
    if isinstance(cells, np.ndarray):
        return Box(cells, kind) if cells.ndim else cells.item()
    return cells


def from_numbers(array: Any, kind: str, data: int) -> Value:
    array = np.asarray(array)
    cells = [number(x, integer=kind == "int", data=data) for x in array.ravel().tolist()]
    return boxed(np.array(cells, dtype=object).reshape(array.shape), kind)


def integer(value: Any) -> int:
    if not isinstance(value, int):
        raise UntraceableError
    return int(value)


def as_real(value: Value) -> Value:
    if isinstance(value, Box):
        return Box(mapped(as_real, value), "real") if value.kind == "int" else value
    if isinstance(value, int):
        return Datum(value) if isinstance(value, IntDatum) else float(value)
    return value


def mapped(function: Callable[..., Any], *values: Value) -> Any:
    """An array of the function's results, with scalars repeated."""
    return np.frompyfunc(function, len(values), 1)(*map(cells_of, values))


def elementwise(function: Callable[..., Scalar], *values: Value, integers: bool = False) -> Value:
    boxes = [each for each in values if isinstance(each, Box)]
    if not boxes:
        return function(*values)
    kinds = [box.kind for box in boxes if box.kind != "int"]
    whole = integers and all(kind_of(each) == "int" for each in values)
    return Box(mapped(function, *values), kinds[0] if kinds else "int" if whole else "real")


def transposed(value: Value) -> Value:
    if not isinstance(value, Box):
        raise UntraceableError
    return Box(value.cells.T, _TRANSPOSED[value.kind])


def collected(bracket: str, items: Sequence[Value]) -> Box:
    """An array literal, or one of a row vector or a matrix."""
    if bracket == "[" or any(kind_of(each) != "int" for each in items):
        items = [as_real(each) for each in items]
    cells = np.stack([cells_of(each) for each in items]) if items else filled((0,), 0)
    if bracket == "[":
        return Box(cells, "row_vector" if cells.ndim == 1 else "matrix")
    return Box(cells, kind_of(items[0]))


Index = int | slice | np.ndarray  # counted from zero


def selection(box: Box, indices: Sequence[Index]) -> tuple[Any, str]:
    """A NumPy index that takes these as Stan does, each on its own axis, and the kind it gives."""
    single = [isinstance(each, int) for each in indices]
    own = (single + [False] * box.cells.ndim)[box.depth : box.cells.ndim]
    kind = box.kind
    if any(own):
        kind = "real" if all(own) else "row_vector" if own[0] else "vector"
    if not any(isinstance(each, np.ndarray) for each in indices):
        return tuple(indices), kind
    many = [
        np.arange(size)[each]
        for each, size, one in zip(indices, box.cells.shape, single, strict=False)
        if not one
    ]
    grids = iter(np.ix_(*many))
    return tuple(i if one else next(grids) for i, one in zip(indices, single, strict=True)), kind


def operated(graph: Graph, operator: str, left: Value, right: Value) -> Value:
    if isinstance(left, Box) and isinstance(right, Box) and operator == "*":
        return _product(graph, left, right)
    if operator == "\\" or (operator == "/" and isinstance(right, Box)):
        shape = right if operator == "\\" else left
        return opaque(graph, operator, [left, right], shape_of(shape), kind_of(shape))
    if operator in ("%", "%/%") or (operator == "/" and kind_of(left) == kind_of(right) == "int"):
        return elementwise(lambda a, b: _divided(operator, a, b), left, right, integers=True)
    name = _ALIASES.get(operator, operator)
    return elementwise(lambda a, b: graph.apply(name, a, b), left, right, integers=name != "pow")


def opaque(
    graph: Graph, name: str, arguments: Iterable[Value], shape: Sequence[int], kind: str
) -> Value:
    """A result that depends on all of the arguments. A matrix's cells share one symbol."""
    whole = graph.symbol(f"{name}()", tuple(scalars(*arguments)))
    if len(shape) != 1:
        return boxed(filled(shape, whole), kind)
    parts = [graph.symbol("part()", (whole, i)) for i in range(shape[0])]
    return Box(np.array(parts, dtype=object), kind)


def _divided(operator: str, a: Scalar, b: Scalar) -> Scalar:
    top, bottom = integer(a), integer(b)
    quotient = abs(top) // abs(bottom) * (1 if (top < 0) == (bottom < 0) else -1)
    result = top - quotient * bottom if operator == "%" else quotient
    return number(result, integer=True, data=flags_of([a, b]))


def _product(graph: Graph, left: Box, right: Box) -> Value:
    rows = left.cells[:, None] if left.kind == "vector" else np.atleast_2d(left.cells)
    columns = right.cells[:, None] if right.kind == "row_vector" else np.atleast_2d(right.cells.T)
    shape = (len(rows),) * (left.kind != "row_vector") + (len(columns),) * (right.kind != "vector")
    kind = ("real", "vector" if right.kind == "vector" else "row_vector", "matrix")[len(shape)]
    if rows.size * len(columns) > _MAX_PRODUCT:
        return opaque(graph, "*", [left, right], shape, kind)
    others = columns.tolist()
    cells = [graph.dot(row, column) for row in rows.tolist() for column in others]
    return boxed(np.array(cells, dtype=object).reshape(shape), kind)
