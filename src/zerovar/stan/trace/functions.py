"""Stan's functions in a traced program.

Those that move numbers about are followed number by number. For any other, the embedded library
gives the value if the arguments are known, and otherwise the shape.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from zerovar.stan.trace.symbols import COMPARISONS, OPERATIONS, Graph, Symbol, flags_of, number
from zerovar.stan.trace.values import (
    RANKS,
    Box,
    UntraceableError,
    Value,
    as_real,
    cells_of,
    collected,
    depth_of,
    elementwise,
    filled,
    from_numbers,
    integer,
    kind_of,
    opaque,
    operated,
    scalars,
    shape_of,
    transposed,
)

_CONSTANTS = {
    "pi": math.pi, "e": math.e, "sqrt2": math.sqrt(2), "log2": math.log(2), "log10": math.log(10),
    "positive_infinity": math.inf, "negative_infinity": -math.inf, "not_a_number": math.nan,
}  # fmt: skip
_OPERATORS = {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/", "elt_multiply": ".*",
    "elt_divide": "./",
}  # fmt: skip
_RESULTS = [(kind, depth) for depth in range(3) for kind in RANKS]


def _flat(value: Value) -> np.ndarray:
    """A matrix by columns, and an array by rows."""
    return cells_of(value).ravel(order="F" if kind_of(value) == "matrix" else "C")


def _matrix(value: Value) -> np.ndarray:
    cells = cells_of(as_real(value))
    return cells[:, None] if kind_of(value) == "vector" else np.atleast_2d(cells)


def _appended(a: Value, b: Value, axis: int) -> Value:
    cells = np.concatenate([_matrix(a), _matrix(b)], axis)
    along = ("vector", "row_vector")[axis]
    if {kind_of(a), kind_of(b)} <= {along, "real", "int"}:
        return Box(cells.ravel(), along)
    return Box(cells, "matrix")


def _repeated(value: Value, *sizes: Value) -> np.ndarray:
    return np.broadcast_to(cells_of(value), (*map(integer, sizes), *shape_of(value))).copy()


def _rep_matrix(value: Value, *sizes: Value) -> Value:
    cells = _repeated(as_real(value), *sizes)
    return Box(cells.T if kind_of(value) == "vector" else cells, "matrix")


def _to_matrix(value: Value, *sizes: Value) -> Value:
    if not sizes:
        return Box(_matrix(value), "matrix")
    rows, columns, by_column = (*map(integer, sizes), 1)[:3]
    cells = _flat(as_real(value)).reshape((rows, columns), order="F" if by_column else "C")
    return Box(cells, "matrix")


def _diag_matrix(value: Box) -> Value:
    cells = filled((value.cells.size,) * 2, 0.0)
    np.fill_diagonal(cells, value.cells)
    return Box(cells, "matrix")


def _to_int(value: Value) -> Value:
    if any(isinstance(each, Symbol) for each in scalars(value)):
        raise UntraceableError
    return from_numbers(cells_of(value).astype(float).astype(int), "int", flags_of(scalars(value)))


def _span(start: Value, count: Value) -> slice:
    return slice(integer(start) - 1, integer(start) - 1 + integer(count))


_MOVES: dict[str, Callable[..., Value]] = {
    "size": lambda x: shape_of(x)[0] if depth_of(x) else cells_of(x).size,
    "num_elements": lambda x: cells_of(x).size,
    "rows": lambda x: _matrix(x).shape[0],
    "cols": lambda x: _matrix(x).shape[1],
    "dims": lambda x: from_numbers(np.array(shape_of(x), dtype=int), "int", 0),
    "transpose": transposed,
    "to_vector": lambda x: Box(_flat(as_real(x)), "vector"),
    "to_row_vector": lambda x: Box(_flat(as_real(x)), "row_vector"),
    "to_array_1d": lambda x: Box(_flat(x), "int" if x.kind == "int" else "real"),
    "to_array_2d": lambda x: Box(x.cells, "real"),
    "to_matrix": _to_matrix,
    "rep_vector": lambda x, n: Box(_repeated(as_real(x), n), "vector"),
    "rep_row_vector": lambda x, n: Box(_repeated(as_real(x), n), "row_vector"),
    "rep_array": lambda x, *sizes: Box(_repeated(x, *sizes), kind_of(x)),
    "rep_matrix": _rep_matrix,
    "head": lambda x, n: Box(x.cells[: integer(n)], x.kind),
    "tail": lambda x, n: Box(x.cells[len(x.cells) - integer(n) :], x.kind),
    "segment": lambda x, i, n: Box(x.cells[_span(i, n)], x.kind),
    "reverse": lambda x: Box(x.cells[::-1], x.kind),
    "col": lambda x, j: Box(x.cells[:, integer(j) - 1], "vector"),
    "row": lambda x, i: Box(x.cells[integer(i) - 1], "row_vector"),
    "sub_col": lambda x, i, j, n: Box(x.cells[_span(i, n), integer(j) - 1], "vector"),
    "sub_row": lambda x, i, j, n: Box(x.cells[integer(i) - 1, _span(j, n)], "row_vector"),
    "block": lambda x, i, j, m, n: Box(x.cells[_span(i, m), _span(j, n)], "matrix"),
    "diagonal": lambda x: Box(x.cells.diagonal().copy(), "vector"),
    "diag_matrix": _diag_matrix,
    "append_row": lambda a, b: _appended(a, b, 0),
    "append_col": lambda a, b: _appended(a, b, 1),
    "append_array": lambda a, b: Box(np.concatenate([a.cells, b.cells]), a.kind),
    "to_int": _to_int,
}


def built_in(graph: Graph, name: str, arguments: Sequence[Value]) -> Value:
    """Any function that is no distribution, and has no effect."""
    if not arguments and name in _CONSTANTS:
        return _CONSTANTS[name]
    if name in _MOVES:
        return _MOVES[name](*arguments)
    if name in _OPERATORS:
        return operated(graph, _OPERATORS[name], *arguments)
    if (found := _arithmetic(graph, name, arguments)) is not None:
        return found
    mixture = name == "log_mix" and len(arguments) == 2
    if name in OPERATIONS and not mixture:
        whole = name == "abs" or name in COMPARISONS
        return elementwise(lambda *x: graph.apply(name, *x), *arguments, integers=whole)
    return _by_stan(graph, name, arguments)


def _arithmetic(graph: Graph, name: str, arguments: Sequence[Value]) -> Value | None:
    """The functions that reduce a container, or that are short formulas of others."""
    match name, arguments:
        case "sum" | "log_sum_exp", [x]:
            total = graph.apply(name, *scalars(x))
            return total if kind_of(x) == "int" else as_real(total)
        case "mean", [x]:
            return graph.apply("/", graph.apply("sum", *scalars(x)), cells_of(x).size)
        case "prod", [x] if cells_of(x).size:
            return reduce(lambda a, b: graph.apply("*", a, b), scalars(x))
        case "min" | "max", _ if cells := scalars(*arguments):
            best = reduce(lambda a, b: graph.apply(f"f{name}", a, b), cells)
            whole = all(isinstance(each, int) for each in cells)
            return number(best, integer=True, data=flags_of(cells)) if whole else best
        case "dot_product", [x, y]:
            return as_real(graph.dot(scalars(x), scalars(y)))
        case "dot_self", [x]:
            return as_real(graph.apply("sum", *(graph.apply("square", c) for c in scalars(x))))
        case "cumulative_sum", [Box() as x]:
            sums = accumulate(scalars(x), lambda a, b: graph.apply("+", a, b))
            return Box(np.array(list(sums), dtype=object), x.kind)
        case "fma", [x, y, z]:
            return operated(graph, "+", operated(graph, ".*", x, y), z)
        case "diag_pre_multiply", [x, y]:
            return operated(graph, ".*", Box(cells_of(x)[:, None], "matrix"), y)
        case "diag_post_multiply", [x, y]:
            return operated(graph, ".*", x, Box(cells_of(y)[None], "matrix"))
        case "log_mix", [weights, terms] if shape_of(weights) == shape_of(terms):
            logs = built_in(graph, "log", [weights])
            return graph.apply("log_sum_exp", *scalars(operated(graph, "+", logs, terms)))
    return None


def transformed(graph: Graph, name: str, arguments: Sequence[Value]) -> tuple[Value, Value]:
    """One of Stan's transforms of single numbers, such as `lower_bound`, and its log Jacobian."""

    def of(operation: str, *values: Value) -> Value:
        return elementwise(lambda *cells: graph.apply(operation, *cells), *values)

    if any(each in (math.inf, -math.inf) for each in scalars(*arguments[1:])):
        raise UntraceableError
    match name, arguments:
        case "lower_bound" | "upper_bound", [x, bound]:
            return of("+" if name == "lower_bound" else "-", bound, of("exp", x)), x
        case "lower_upper_bound", [x, low, high]:
            width = of("-", high, low)
            slope = of("+", of("log_inv_logit", x), of("log1m_inv_logit", x))
            return of("+", low, of("*", width, of("inv_logit", x))), of(
                "+", of("log", width), slope
            )
        case "offset_multiplier", [x, offset, scale]:
            logs = elementwise(lambda _, each: graph.apply("log", each), x, scale)
            return of("+", offset, of("*", scale, x)), logs
    raise UntraceableError


def joined(parts: Sequence[Value]) -> Value:
    """Vectors, end to end."""
    return transposed(collected("[", scalars(*parts)))


def _by_stan(graph: Graph, name: str, arguments: Sequence[Value]) -> Value:
    kinds = tuple((kind_of(each), depth_of(each)) for each in arguments)
    if (found := _compiled(name, kinds)) is None:
        raise UntraceableError
    function, (kind, depth) = found
    cells = scalars(*arguments)
    known, scalar = not any(isinstance(each, Symbol) for each in cells), depth + RANKS[kind] == 0
    result = None
    if function and (known or not scalar):
        with suppress(RuntimeError):
            result = function({f"x{i}": _stand_in(each) for i, each in enumerate(arguments)})
    if known and result is not None:
        return from_numbers(result, kind, flags_of(cells))
    if result is None and not scalar:
        raise UntraceableError
    return opaque(graph, name, arguments, getattr(result, "shape", ()), kind)


def _stand_in(value: Value) -> np.ndarray:
    """The value if it is known, and else one of its shape that most functions take."""
    cells = cells_of(value)
    if not any(isinstance(each, Symbol) for each in cells.flat):
        return cells.astype(int if kind_of(value) == "int" else float)
    if kind_of(value) == "int":
        raise UntraceableError
    if kind_of(value) == "matrix":
        return np.broadcast_to(np.eye(*cells.shape[-2:]), cells.shape)
    return np.full(cells.shape, 1 / max(cells.size, 2))


@lru_cache(maxsize=512)
def _compiled(name: str, kinds: tuple[tuple[str, int], ...]) -> tuple[Any, tuple[str, int]] | None:
    """The function, if the library has it, and the narrowest type that stanc lets it return."""
    import stanli

    def spelt(kind: str, depth: int) -> str:
        return f"array[{',' * (depth - 1)}] {kind}" if depth else kind

    signature = ", ".join(f"data {spelt(*kind)} x{i}" for i, kind in enumerate(kinds))
    call = ", ".join(f"x{i}" for i in range(len(kinds)))
    call = call.replace(",", " |", 1) if name.endswith("cdf") else call
    own = "zerovar_rng" if name.endswith("_rng") else "zerovar_f"
    for result in _RESULTS:
        code = f"functions {{ {spelt(*result)} {own}({signature}) {{ return {name}({call}); }} }}"
        with suppress(RuntimeError):
            mir = stanli.stan_to_mir(code)
            return None if own == "zerovar_rng" else stanli.Function(own, mir=mir), result
    return None
