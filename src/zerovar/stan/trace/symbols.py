"""Scalars in a traced program: numbers where the data fix them, and otherwise formulas."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from zerovar.stan.distributions import UNIVARIATE, is_discrete
from zerovar.stan.syntax.tree import Node

# What a formula has somewhere inside it. Plain integers, since a flag class is slow.
PARAMETER = 1
DATA = 2
OPAQUE = 4  # a part whose value zerovar cannot compute
KINK = 8  # a comparison or the like, so that its values in one place say nothing of another
OBSERVATION = 16  # a density of something known
PRIOR = 32  # a density of something that depends on parameters


class Datum(float):
    """A number from the data, or computed from them. Each is an object of its own."""

    __slots__ = ()


class IntDatum(int):
    """The same of an array of integers. Single ones are sizes and switches, and stay plain."""


class Symbol:
    """`operation` is a key of `OPERATIONS`, or names something opaque."""

    __slots__ = ("flags", "inputs", "operation", "origin")

    def __init__(
        self, operation: str, inputs: tuple["Scalar", ...], origin: Node, flags: int = 0
    ) -> None:
        self.operation, self.inputs, self.origin = operation, inputs, origin
        self.flags: int = flags | flags_of(inputs)


Scalar = int | float | Symbol


class Element(Symbol):
    """One number of a parameter."""

    def __init__(self, variable: str, name: str, origin: Node, flags: int) -> None:
        super().__init__("element", (), origin, PARAMETER | flags)
        self.variable, self.name = variable, name
        self.low: Scalar = -math.inf
        self.high: Scalar = math.inf


class Density(Symbol):
    """The log density of one variate. `cut` has both ends of a `T[]`, or none."""

    __slots__ = ("arguments", "cut", "discrete", "family", "guard", "own", "variate")

    def __init__(
        self,
        family: str,
        variate: tuple[Scalar, ...],
        arguments: tuple[Scalar, ...],
        origin: Node,
        cut: tuple[Scalar, ...] = (),
    ) -> None:
        role = PRIOR if flags_of(variate) & PARAMETER else OBSERVATION
        super().__init__("density", (*variate, *arguments, *cut), origin, role)
        self.family, self.variate, self.arguments, self.cut = family, variate, arguments, cut
        self.discrete = is_discrete(family)
        self.own = False  # whether the program defines it
        self.guard: Scalar = 1  # not zero where it is evaluated


class Tail(Symbol):
    """The log probability of one side of a point. For the program's own, `body` is its value."""

    __slots__ = ("arguments", "body", "family", "point")

    def __init__(
        self,
        side: str,
        family: str,
        point: Scalar,
        arguments: tuple[Scalar, ...],
        origin: Node,
        body: Scalar | None = None,
    ) -> None:
        hidden = body is None and family not in UNIVARIATE
        inputs = (point, *arguments) if body is None else (point, *arguments, body)
        super().__init__(side, inputs, origin, OPAQUE * hidden)
        self.family, self.point, self.arguments, self.body = family, point, arguments, body


def _log_diff_exp(a: Any, b: Any) -> Any:
    return a + np.log(-np.expm1(b - a))


def _pairs(*factors: Any) -> Any:
    return sum(a * b for a, b in zip(factors[::2], factors[1::2], strict=True))


def _counted(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: 1 * test(*values)


COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal,
    "!=": np.not_equal, "&&": np.logical_and, "||": np.logical_or, "!": np.logical_not,
    "is_nan": np.isnan, "is_inf": np.isinf, "int_step": lambda x: x > 0,
}  # fmt: skip
_KINKED: dict[str, Callable[..., Any]] = {
    **{name: _counted(test) for name, test in COMPARISONS.items()},
    "where": lambda test, yes, no: np.where(test != 0, yes, no), "step": lambda x: 1.0 * (x >= 0),
    "abs": np.abs, "fmin": np.fmin, "fmax": np.fmax, "floor": np.floor, "ceil": np.ceil,
    "trunc": np.trunc,
}  # fmt: skip
# Stan's functions of single numbers, under Stan's names, and those that the tracing itself needs.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": np.divide, "pow": np.float_power,
    "exp": np.exp, "log": np.log, "log1p": np.log1p, "expm1": np.expm1, "log2": np.log2,
    "log10": np.log10, "sqrt": np.sqrt, "cbrt": np.cbrt, "hypot": np.hypot, "sin": np.sin,
    "cos": np.cos, "tan": np.tan, "tanh": np.tanh, "cosh": np.cosh, "sinh": np.sinh,
    "atan": np.arctan, "atanh": np.arctanh, "asinh": np.arcsinh, "square": lambda x: 1.0 * x * x,
    "inv": lambda x: np.divide(1, x), "inv_sqrt": lambda x: 1 / np.sqrt(x),
    "inv_square": lambda x: np.float_power(x, -2), "log1m": lambda x: np.log1p(-x),
    "logit": special.logit, "inv_logit": special.expit, "log_inv_logit": special.log_expit,
    "log1m_inv_logit": lambda x: special.log_expit(-x), "log1p_exp": lambda x: np.logaddexp(0, x),
    "log1m_exp": lambda x: _log_diff_exp(0, x), "log_diff_exp": _log_diff_exp,
    "lgamma": special.gammaln, "tgamma": special.gamma, "lbeta": special.betaln,
    "lmultiply": special.xlogy, "Phi": special.ndtr, "inv_Phi": special.ndtri, "erf": special.erf,
    "erfc": special.erfc, "log_sum_exp": lambda *terms: reduce(np.logaddexp, terms, -np.inf),
    "log_mix": lambda p, a, b: np.logaddexp(np.log(p) + a, np.log1p(-p) + b),
    "sum": lambda *terms: sum(terms), "dot": _pairs, **_KINKED,
}  # fmt: skip
_KEEP_INTEGERS = {"+", "-", "*", "abs", "sum", "where"}


def flags_of(scalars: Iterable[Scalar]) -> int:
    flags = 0
    for each in scalars:
        if isinstance(each, Symbol):
            flags |= each.flags
        elif type(each) in (Datum, IntDatum):
            flags |= DATA
    return flags


def number(value: Any, *, integer: bool, data: int) -> int | float:
    return ((IntDatum if data else int) if integer else (Datum if data else float))(value)


class Graph:
    """Makes formulas. The same formula is the same object, wherever the program writes it."""

    def __init__(self) -> None:
        self.origin = Node()  # the statement being run
        self._known: dict[tuple[Any, ...], Symbol] = {}

    def apply(self, operation: str, *inputs: Scalar) -> Scalar:
        if not any(isinstance(each, Symbol) for each in inputs):
            integer = operation in COMPARISONS or (
                operation in _KEEP_INTEGERS and all(isinstance(each, int) for each in inputs)
            )
            result = OPERATIONS[operation](*inputs)
            return number(result, integer=integer, data=flags_of(inputs))
        if operation in ("+", "-", "*", "/"):
            neutral = int(operation in ("*", "/"))
            for known, other in (inputs[::-1], inputs)[: 1 + (operation in ("+", "*"))]:
                # An observation of 0 must stay in its residual.
                if known == neutral and (neutral or not flags_of([known])):
                    return other
                if known == 0 and operation == "*":
                    return number(0, integer=False, data=flags_of([known]))
        if operation == "where" and not isinstance(inputs[0], Symbol):
            return inputs[1] if inputs[0] else inputs[2]
        return self.symbol(operation, inputs, KINK * (operation in _KINKED))

    def dot(self, left: Iterable[Scalar], right: Iterable[Scalar]) -> Scalar:
        """Without the terms that a zero removes, so that it depends on no more than it must."""
        factors = [x for pair in zip(left, right, strict=True) if 0 not in pair for x in pair]
        return self.apply("*" if len(factors) == 2 else "dot", *factors)

    def symbol(self, operation: str, inputs: tuple[Scalar, ...], flags: int = OPAQUE) -> Symbol:
        key = (operation, flags_of(inputs), *inputs)
        if (found := self._known.get(key)) is None:
            found = self._known[key] = Symbol(operation, inputs, self.origin, flags)
        return found

    def unknown(self, inputs: Iterable[Scalar] = (), flags: int = 0) -> Symbol:
        """Some function of these, equal to no other."""
        inputs = tuple(inputs)
        symbols = dict.fromkeys(each for each in inputs if isinstance(each, Symbol))
        return Symbol("unknown", tuple(symbols), self.origin, OPAQUE | flags | flags_of(inputs))


def in_order(
    roots: Iterable[Scalar], inputs: Callable[[Symbol], Iterable[Scalar]]
) -> Iterator[Symbol]:
    """The symbols reached from the roots, each once and after its `inputs`. Chains may be long."""
    seen: set[Symbol] = set()
    stack: list[tuple[Symbol | None, Iterator[Scalar]]] = [(None, iter(roots))]
    while stack:
        symbol, rest = stack[-1]
        for each in rest:
            if isinstance(each, Symbol) and each not in seen:
                seen.add(each)
                stack.append((each, iter(inputs(each))))
                break
        else:
            stack.pop()
            if symbol is not None:
                yield symbol


def elements_of(scalars: Iterable[Scalar]) -> list[Element]:
    reached = in_order(scalars, lambda each: each.inputs if each.flags & PARAMETER else ())
    return [each for each in reached if isinstance(each, Element)]


def summands(root: Scalar, origin: Node) -> list[tuple[Scalar, float, Node]]:
    """A formula as a weighted sum of symbols and numbers, with the statement that adds each."""
    if not isinstance(root, Symbol):
        return [(root, 1, origin)] if root else []
    if root.operation == "density":  # the usual case, at once
        return [(root, 1, origin)]
    order = list(in_order([root], lambda each: [part for part, _ in _linear(each)]))
    weights, places = {root: 1.0}, {root: origin}
    found: list[tuple[Scalar, float, Node]] = []
    for symbol in reversed(order):
        weight, parts = weights[symbol], _linear(symbol)
        if not parts:
            found.append((symbol, weight, places[symbol]))
        for part, factor in parts:
            if isinstance(part, Symbol):
                weights[part] = weights.get(part, 0) + weight * factor
                places[part] = symbol.origin
            else:
                found.append((part, weight * factor, symbol.origin))
    return [each for each in reversed(found) if each[1] and each[0] != 0]


def _linear(symbol: Symbol) -> list[tuple[Scalar, float]]:
    """Its parts and their known factors; nothing if it is no such sum."""
    operation, inputs = symbol.operation, symbol.inputs
    if operation in ("+", "sum"):
        return [(each, 1) for each in inputs]
    if operation == "-":
        return [(inputs[0], 1), (inputs[1], -1)]
    if operation == "/" and not isinstance(inputs[1], Symbol) and inputs[1]:
        return [(inputs[0], 1 / inputs[1])]
    parts: list[tuple[Scalar, float]] = []
    if operation in ("*", "dot"):
        for a, b in zip(inputs[::2], inputs[1::2], strict=True):
            part, factor = (b, a) if isinstance(b, Symbol) else (a, b)
            if isinstance(factor, Symbol):
                return []
            parts.append((part, factor))
    return parts
