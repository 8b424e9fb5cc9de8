"""The trace of a whole program: its parameters' elements, and all that it adds to the target."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from zerovar.stan.distributions import is_unconstrained
from zerovar.stan.program import Program
from zerovar.stan.shapes import element
from zerovar.stan.syntax import tree
from zerovar.stan.syntax.parser import deep_recursion
from zerovar.stan.trace import values as v
from zerovar.stan.trace.evaluation import FAILURES
from zerovar.stan.trace.statements import Addition, Runner
from zerovar.stan.trace.symbols import DATA, OPAQUE, Density, Element, Graph, Scalar
from zerovar.stan.trace.values import Box, Hidden

ORDERED = ("ordered", "positive_ordered")
# Larger data are left unread: as objects they would take ten times their memory.
_MAX_DATUM_COUNT = 5_000_000
STAN_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Unit:
    """Elements that one constraint ties together, or a single one that has at most bounds."""

    name: str
    declared: tree.Type
    elements: tuple[Element, ...]


@dataclass
class Trace:
    graph: Graph
    additions: list[Addition]
    observed: list[Density]  # also those inside a mixture
    rejections: list[tuple[Scalar, tree.Node]]  # where a statement rejects
    violations: list[tuple[Scalar, tree.Node]] = field(default_factory=list)  # of a constraint
    units: list[Unit] = field(default_factory=list)


def trace(program: Program, elements: Sequence[str], data: Mapping[str, Any]) -> Trace:
    """Run a program that Stan has accepted.

    Args:
        program: its generated quantities are passed over.
        elements: the names of its parameters' elements, which give their shapes.
        data: shaped to their declarations. A variable that is left out is taken as unknown.
    """
    runner = Runner(program.syntax.functions())
    found = Trace(runner.graph, runner.additions, runner.observed, runner.rejections)
    shapes: dict[str, list[int]] = {}
    for name in elements:
        variable, _, index = name.partition("[")
        place = [int(each) for each in index.rstrip("]").split(",") if each]
        shapes[variable] = np.maximum(shapes.get(variable, place), place).astype(int).tolist()
    with deep_recursion(), np.errstate(all="ignore"):
        for name, declared in tree.declared(program.statements("data")).items():
            _read(runner, name, declared, data.get(name))
        runner.run_block(program.statements("transformed data"))
        for name, declared in tree.declared(program.statements("parameters")).items():
            runner.declare(name, declared)
            if name in shapes:
                found.units += _parameter(runner, name, declared, shapes[name])
        transformed = program.statements("transformed parameters")
        runner.run_block(transformed)
        for statement in transformed:
            for name, declared in tree.declared([statement]).items():
                with suppress(*FAILURES):
                    found.violations += [(x, statement) for x in _outside(runner, name, declared)]
        runner.run_block(program.statements("model"))
    return found


def _read(runner: Runner, name: str, declared: tree.Type, given: Any) -> None:
    runner.declare(name, declared)
    variables, graph = runner.frame.variables, runner.graph
    empty = variables[name]
    readable = isinstance(given, np.ndarray) and given.size <= _MAX_DATUM_COUNT
    if readable and not declared.kind.startswith("complex"):
        kind = v.plain_kind(declared.kind)
        variables[name] = v.from_numbers(given, kind, kind != "int" or given.ndim > 0)
    elif isinstance(empty, Hidden):
        variables[name] = Hidden(graph.unknown(flags=DATA))
    else:
        source = graph.unknown(flags=DATA)
        variables[name] = v.opaque(graph, name, [source], v.shape_of(empty), v.kind_of(empty))


def _parameter(runner: Runner, name: str, declared: tree.Type, shape: list[int]) -> list[Unit]:
    kind = declared.kind
    # Of the constrained types, only the ordered ones are given values that obey the constraint.
    flags = 0 if is_unconstrained(kind) or kind in ORDERED else OPAQUE
    cells = v.filled(shape, 0)
    for index in np.ndindex(*shape):
        cells[index] = Element(name, element(name, index), declared, flags)
    for key, side in (("lower", "low"), ("upper", "high")):
        if key in declared.bounds:
            bounds = np.broadcast_to(v.cells_of(runner.approximately(declared.bounds[key])), shape)
            for each, bound in zip(cells.flat, bounds.flat, strict=True):
                setattr(each, side, bound)
    if kind == "positive_ordered":
        for each in cells.flat:
            each.low = 0.0
    runner.frame.variables[name] = v.boxed(cells, v.plain_kind(kind))
    if is_unconstrained(kind):
        return [Unit(each.name, declared, (each,)) for each in cells.flat]
    if kind == "column_stochastic_matrix":
        cells = cells.swapaxes(-1, -2)
    outer = cells.shape[: len(declared.array) + ("stochastic" in kind)]
    return [Unit(element(name, i), declared, tuple(cells[i].flat)) for i in np.ndindex(*outer)]


def _outside(runner: Runner, name: str, declared: tree.Type) -> list[Scalar]:
    """The conditions under which a transformed parameter breaks its bounds or its order."""
    apply, value = runner.graph.apply, runner.value(tree.Name(name))

    def below(a: Scalar, b: Scalar) -> Scalar:
        return apply("<", apply("+", a, STAN_TOLERANCE), b)

    found: list[Scalar] = []
    if "lower" in declared.bounds:
        found += v.scalars(v.elementwise(below, value, runner.value(declared.bounds["lower"])))
    if "upper" in declared.bounds:
        found += v.scalars(v.elementwise(below, runner.value(declared.bounds["upper"]), value))
    if declared.kind in ("positive_ordered", "simplex"):
        found += [below(each, 0) for each in v.scalars(value)]
    if declared.kind in ORDERED and isinstance(value, Box) and value.cells.size:
        for row in value.cells.reshape(-1, value.cells.shape[-1]):
            found += [below(b, a) for a, b in pairwise(row)]
    return found
