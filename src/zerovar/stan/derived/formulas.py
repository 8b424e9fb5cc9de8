"""Formulas in Stan's notation, evaluated on many rows at once. Nothing in them is run as code.

A value is an array whose last axis is the rows. A condition is 1, 0, or NaN where it is unknown.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.errors import ZerovarError, suggestion
from zerovar.stan.names import bracketed, indices_of
from zerovar.stan.syntax import tree
from zerovar.stan.syntax.expressions import ExpressionParser, ParseError
from zerovar.stan.syntax.tokens import tokens

ORDERINGS = {">": np.greater, ">=": np.greater_equal, "<": np.less, "<=": np.less_equal}
_COMPARISONS = ORDERINGS | {"==": np.equal, "!=": np.not_equal}
_MOST_TOKENS = 200  # nested as deeply as they can be, these stay within Python's recursion limit


def _normal_cdf(x: Floats) -> Floats:
    from scipy.special import ndtr

    return ndtr(x)


def _normal_quantile(x: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri(x)


def _negation(x: Floats) -> Floats:
    return np.where(np.isnan(x), np.nan, x == 0)


def _both(x: Floats, y: Floats) -> Floats:
    """As in Stan, the second may be undefined where the first settles it."""
    return np.where(x == 0, 0.0, _negation(_negation(x)) * _negation(_negation(y)))


_OF_ONE: dict[str, Callable[..., Floats]] = {
    "-": np.negative, "+": np.positive, "!": _negation,
    "exp": np.exp, "expm1": np.expm1, "log": np.log, "log1p": np.log1p, "log2": np.log2,
    "log10": np.log10, "sqrt": np.sqrt, "cbrt": np.cbrt, "square": np.square, "abs": np.abs,
    "floor": np.floor, "ceil": np.ceil, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "sinh": np.sinh, "cosh": np.cosh,
    "tanh": np.tanh, "atanh": np.arctanh, "Phi": _normal_cdf, "inv_Phi": _normal_quantile,
    "inv": lambda x: 1 / x,
    "logit": lambda x: np.log(x) - np.log1p(-x),
    "inv_logit": lambda x: np.exp(-np.logaddexp(0, -x)),
    "log1p_exp": lambda x: np.logaddexp(0, x),
}  # fmt: skip
_OF_TWO: dict[str, Callable[..., Floats]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply, "/": np.divide,
    "./": np.divide, "^": np.power, ".^": np.power, "pow": np.power, "hypot": np.hypot,
    "atan2": np.arctan2, "fmin": np.fmin, "fmax": np.fmax, "min": np.minimum, "max": np.maximum,
    "&&": _both,
    "||": lambda x, y: _negation(_both(_negation(x), _negation(y))),
}  # fmt: skip
_OF_ALL: dict[str, Callable[..., Any]] = {
    "sum": np.sum, "prod": np.prod, "mean": np.mean, "min": np.min, "max": np.max,
    "sd": lambda x, axis: np.std(x, axis, ddof=int(len(x) > 1)),
    "variance": lambda x, axis: np.var(x, axis, ddof=int(len(x) > 1)),
    "log_sum_exp": np.logaddexp.reduce,
}  # fmt: skip
_CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS = sorted(filter(str.isidentifier, {*_OF_ONE, *_OF_TWO, *_OF_ALL, *_CONSTANTS}))


@dataclass(frozen=True)
class Formula:
    shape: tuple[int, ...]
    inputs: frozenset[int]  # the columns that it reads
    compute: Callable[[Floats], Floats]  # from (row, column)
    columns: Ints | None = None  # if it only picks some; -1 for an element that is not there

    def at(self, values: Floats) -> Floats:
        """(row, element), with the elements in Stan's order."""
        with np.errstate(all="ignore"):
            found = np.broadcast_to(self.compute(values), (*self.shape, len(values)))
        return found.reshape(math.prod(self.shape), len(values), order="F").T


def parsed(text: str) -> tree.Expression:
    """Raises: ZerovarError, unless all the text is one expression."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if len(found := tokens(text)) > _MOST_TOKENS:
        raise ZerovarError("it is too long. Define parts of it as quantities of their own")
    parser = ExpressionParser(text, found)
    try:
        expression = parser.expression()
        if parser.next.kind == "end":
            return expression
    except (ParseError, RecursionError):
        pass
    if not (word := parser.next.text):
        raise ZerovarError("it ends too early")
    meant = {"=": "==", "&": "&&", "|": "||", "and": "&&", "or": "||", "*": "^"}.get(word)
    advice = f" (did you mean {meant!r}?)" if meant else ""
    raise ZerovarError(f"{word!r} is out of place at character {parser.next.start + 1}{advice}")


def is_condition(node: tree.Expression) -> bool:
    return isinstance(node, tree.Operation) and node.operator in (*_COMPARISONS, "&&", "||", "!")


def is_chain(node: tree.Operation) -> bool:
    """Like `0 < b < 1`. Stan would compare the first comparison's 0 or 1, which nobody means."""
    first = node.operands[0]
    return (
        node.operator in ORDERINGS
        and isinstance(first, tree.Operation)
        and first.operator in ORDERINGS
        and first.start == first.operands[0].start  # it is in no parentheses
    )


class Scope:
    """The columns that formulas may read, by name."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._position = {name: i for i, name in enumerate(names)}

    def formula(self, node: tree.Expression) -> Formula:
        """Raises: ZerovarError, for a name, a function or a shape that does not fit."""
        found = self._formula(node)
        if found.columns is not None and (found.columns < 0).any():
            raise ZerovarError(f"the fit lacks elements of {node.text}")
        return found

    def _formula(self, node: tree.Expression) -> Formula:
        if isinstance(node, tree.Literal) and isinstance(node.value, int | float):
            if not abs(node.value) <= float(np.finfo(float).max):
                raise ZerovarError(f"{node.text} is not a finite number")
            return _constant(node.value)
        if isinstance(node, tree.Name | tree.Member | tree.Indexed):
            for name in (spelt := node.text.replace(" ", ""), bracketed(spelt)):
                if name in self._position:  # also a tuple's element, or CmdStan's `b.1`
                    return _picked(np.array(self._position[name]))
        match node:
            case tree.Name(name):
                return _picked(self._variable(name))
            case tree.Indexed(base, indices):
                return _indexed(self._formula(base), base, indices)
            case tree.Operation(operator, (tree.Operation() as left, right)) if is_chain(node):
                second = tree.Operation(operator, (left.operands[1], right))
                return _applied("&&", [self.formula(left), self.formula(second)])
            case tree.Operation(name, arguments) | tree.Call(name, arguments):
                return _applied(name, [self.formula(each) for each in arguments])
        raise ZerovarError(f"{node.text} is neither a number nor a quantity of the model")

    def _variable(self, variable: str) -> Ints:
        own: Mapping[int, tuple[int, ...]] = {
            i: indices_of(name)
            for i, name in enumerate(self._names)
            if name.startswith(f"{variable}[") and name[len(variable) + 1].isdecimal()
        }
        if not own:
            known = {name.partition("[")[0] for name in self._names}
            raise ZerovarError(
                f"the model has no quantity {variable!r}{suggestion(variable, known)}"
            )
        places = np.array(list(own.values()))
        columns = np.full(places.max(axis=0) + 1, -1)
        columns[tuple(places.T)] = list(own)
        return columns


def _constant(value: float) -> Formula:
    return Formula((), frozenset(), lambda values: np.full(1, float(value)))


def _picked(columns: Ints) -> Formula:
    inputs = frozenset(columns.ravel().tolist())
    return Formula(columns.shape, inputs, lambda values: values.T[columns], columns)


def _indexed(base: Formula, node: tree.Expression, indices: Sequence[tree.Expression]) -> Formula:
    if len(indices) > len(base.shape):
        raise ZerovarError(f"{node.text} takes {len(base.shape) or 'no'} indices at most")

    def place(index: tree.Expression | None, size: int, default: int = 0) -> int:
        if index is None:
            return default
        if not (isinstance(index, tree.Literal) and isinstance(index.value, int)):
            raise ZerovarError(f"an index must be a whole number or a range, not {index.text}")
        if not 1 <= index.value <= size:
            raise ZerovarError(f"{node.text} has no index {index.value}: it runs from 1 to {size}")
        return index.value

    key = tuple(
        slice(place(index.low, size, 1) - 1, place(index.high, size, size))
        if isinstance(index, tree.Range)
        else place(index, size) - 1
        for index, size in zip(indices, base.shape, strict=False)
    )
    if 0 in (shape := np.empty(base.shape)[key].shape):
        raise ZerovarError(f"a range of {node.text} is empty")
    if base.columns is not None:
        return _picked(np.asarray(base.columns[key]))
    return Formula(shape, base.inputs, lambda values: base.compute(values)[key])


def _applied(name: str, parts: Sequence[Formula]) -> Formula:
    inputs = reduce(frozenset.union, (part.inputs for part in parts), frozenset[int]())
    if name in _CONSTANTS and not parts:
        return _constant(_CONSTANTS[name])
    if name in _OF_ALL and len(parts) == 1:
        return Formula((), inputs, lambda values: _OF_ALL[name](parts[0].at(values).T, axis=0))
    function = _function(name, len(parts))
    shapes = [part.shape for part in parts if part.shape]
    if len(set(shapes)) > 1:
        raise ZerovarError(f"{name} is given the sizes {' and '.join(str([*s]) for s in shapes)}")
    if name in ("*", "/") and len(shapes) == 2:
        raise ZerovarError(f"there is no matrix algebra here. Write .{name} for each element")
    return Formula(
        shapes[0] if shapes else (),
        inputs,
        lambda values: function(*(part.compute(values) for part in parts)),
    )


def _function(name: str, arguments: int) -> Callable[..., Floats]:
    if name == "?":
        return lambda test, x, y: np.where(np.isnan(test), np.nan, np.where(test != 0, x, y))
    if name in _COMPARISONS:
        return lambda x, y: np.where(np.isnan(x) | np.isnan(y), np.nan, _COMPARISONS[name](x, y))
    if function := {1: _OF_ONE, 2: _OF_TWO}.get(arguments, {}).get(name):
        return function
    if name in FUNCTIONS:
        raise ZerovarError(f"{name} does not take {arguments} argument{'s' * (arguments != 1)}")
    raise ZerovarError(
        f"{name} is not available here{suggestion(name, FUNCTIONS)}. Anything that Stan has can go "
        "in the program's generated quantities, with the same fit"
    )
