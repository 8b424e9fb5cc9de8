"""The values of expressions in a traced program."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from zerovar.stan.syntax import tree
from zerovar.stan.trace import values as v
from zerovar.stan.trace.densities import densities, tails
from zerovar.stan.trace.functions import built_in, joined, transformed
from zerovar.stan.trace.symbols import (
    OBSERVATION,
    PARAMETER,
    PRIOR,
    Density,
    Graph,
    Scalar,
    Symbol,
    Tail,
    flags_of,
    summands,
)
from zerovar.stan.trace.values import Box, Hidden, UntraceableError, Value

DENSITIES = ("_lpdf", "_lupdf", "_lpmf", "_lupmf")
_TAILS = ("lcdf", "lccdf", "cdf")
# An index out of range, or sizes that differ, in a branch that Stan may never take.
FAILURES = (UntraceableError, IndexError, ValueError, ArithmeticError, TypeError)


@dataclass
class Frame:
    """The variables of the program, or of one call of a function. Stan allows no shadowing."""

    variables: dict[str, Value | Hidden] = field(default_factory=dict)
    guards: dict[str, Scalar] = field(default_factory=dict)  # under which each was declared
    returned: list[tuple[Scalar, Value | None]] = field(default_factory=list)  # with their guards


def has_effects(node: tree.Node) -> bool:
    """Whether running it may add to the target."""
    return any(
        isinstance(each, tree.Tilde | tree.Increment)
        or (isinstance(each, tree.Call) and each.name.endswith(("_lp", "_jacobian")))
        for each in tree.walk(node, tree.Node)
    )


class Evaluator:
    def __init__(self, functions: Sequence[tree.Function]) -> None:
        self.graph, self.frame = Graph(), Frame()
        self.guard: Scalar = 1  # not zero where the code now running is reached
        self.observed: list[Density] = []
        self.in_likelihood = False  # inside one of the program's densities, of known values
        self.functions: dict[str, list[tree.Function]] = {}
        for function in functions:
            self.functions.setdefault(function.name, []).append(function)

    def invoke(self, name: str, arguments: Sequence[Value]) -> Value:
        """Run one of the program's functions."""
        raise NotImplementedError

    def add(self, value: Value) -> None:
        """To the target."""
        raise NotImplementedError

    def value(self, node: tree.Expression) -> Value:
        match node:
            case tree.Name(name):
                found = self.frame.variables.get(name)
                if found is not None and not isinstance(found, Hidden):
                    return found
            case tree.Literal(int() | float() as known):
                return known
            case tree.Indexed(base, indices):
                box = self.box(base)
                where, kind = v.selection(box, [self.index(each) for each in indices])
                return v.boxed(box.cells[where], kind)
            case tree.Operation(operator, operands):
                return self._operation(operator, operands)
            case tree.Call():
                return self._call(node)
            case tree.Collection("{" | "[" as bracket, items):
                return v.collected(bracket, [self.value(each) for each in items])
        raise UntraceableError

    def box(self, node: tree.Expression) -> Box:
        if not isinstance(found := self.value(node), Box):
            raise UntraceableError
        return found

    def scalar(self, node: tree.Expression) -> Scalar:
        if isinstance(found := self.value(node), Box):
            raise UntraceableError
        return found

    def index(self, node: tree.Expression) -> v.Index:
        if isinstance(node, tree.Range):
            low = v.integer(self.value(node.low)) - 1 if node.low else 0
            return slice(low, max(v.integer(self.value(node.high)), 0) if node.high else None)
        found = self.value(node)
        if isinstance(found, Box):
            return np.array([v.integer(each) - 1 for each in v.scalars(found)], dtype=int)
        return v.integer(found) - 1

    def unknown(self, node: tree.Node) -> Symbol:
        """Some function of all that the node reads."""
        names = dict.fromkeys(each.name for each in tree.walk(node, tree.Name))
        known = self.frame.variables
        return self.graph.unknown(v.scalars(*(known[name] for name in names if name in known)))

    def approximately(self, node: tree.Expression) -> Value:
        """The value, or failing that an unknown scalar, even for a container."""
        try:
            return self.value(node)
        except FAILURES:
            if has_effects(node):
                raise
            return self.unknown(node)

    def density(
        self,
        family: str,
        nodes: Sequence[tree.Expression],
        cut: tree.Range | None,
        origin: tree.Node,
    ) -> Scalar:
        """`nodes` are the variate and then the arguments."""
        values = [self.approximately(each) for each in nodes]
        ends: list[Value] = []
        if cut is not None:
            ends = [
                self.approximately(cut.low) if cut.low else -math.inf,
                self.approximately(cut.high) if cut.high else math.inf,
            ]
        for kind in ("lpmf", "lpdf"):
            if f"{family}_{kind}" in self.functions and self.fits(f"{family}_{kind}", values):
                return self._own_density(family, kind, values, ends, origin)
        shapeless = any(isinstance(x, Symbol) and x.operation == "unknown" for x in values[1:])
        if shapeless and isinstance(values[0], Symbol):
            values[0] = self.graph.unknown([values[0]])  # it may be repeated any number of times
        terms = densities(self.graph, family, values, ends, origin)
        for each in terms:
            each.guard = self.guard
        if not self.in_likelihood:
            self.observed += [each for each in terms if not flags_of(each.variate) & PARAMETER]
        return terms[0] if len(terms) == 1 else self.graph.apply("sum", 0.0, *terms)

    def fits(self, name: str, arguments: Sequence[Value]) -> tree.Function | None:
        """The overload that needs the fewest promotions from `int`."""

        def promotions(function: tree.Function) -> float:
            if len(function.arguments) != len(arguments):
                return math.inf
            count = 0.0
            for declared, given in zip(function.arguments, arguments, strict=True):
                if isinstance(given, Symbol) and given.operation == "unknown":
                    continue
                kinds = (declared.type.kind, v.kind_of(given))
                if len(declared.type.array) != v.depth_of(given):
                    return math.inf
                count += 0 if kinds[0] == kinds[1] else 1 if kinds == ("real", "int") else math.inf
            return count

        best = min(self.functions.get(name, []), key=promotions, default=None)
        return best if best and promotions(best) < math.inf else None

    def _own_density(
        self, family: str, kind: str, values: list[Value], ends: list[Value], origin: tree.Node
    ) -> Scalar:
        graph, name = self.graph, f"{family}_{kind}"
        variate, arguments = tuple(v.scalars(values[0])), tuple(v.scalars(*values[1:]))
        if flags_of(variate) & PARAMETER:
            (total,) = v.scalars(self.invoke(name, values))
            return graph.apply("+", total, self._truncation(family, values, ends) if ends else 0)
        outer, self.in_likelihood = self.in_likelihood, True
        try:
            (total,) = v.scalars(self.invoke(name, values))
        except FAILURES:
            total = graph.unknown(arguments)
        finally:
            self.in_likelihood = outer
        # What it writes by hand is taken for the likelihood. Densities inside it stay in view.
        apart: list[Scalar] = []
        for term, weight, _ in summands(total, origin):
            if isinstance(term, Symbol) and (
                term.flags & PRIOR
                or (term.flags & OBSERVATION and (weight != 1 or term.operation in ("*", "/")))
            ):
                apart.append(graph.apply("*", weight, term))
        whole = Density(family, variate, arguments, origin)
        whole.own, whole.discrete, whole.guard = True, kind == "lpmf", self.guard
        if not outer:
            self.observed.append(whole)
        return graph.apply("sum", whole, *apart) if apart else whole

    def _truncation(self, family: str, values: list[Value], ends: list[Value]) -> Scalar:
        """What `T[]` adds to one of the program's own densities of one number."""
        apply, (low, high), x = self.graph.apply, v.scalars(*ends), values[0]
        if isinstance(x, Box):
            raise UntraceableError

        def tail(side: str, point: Scalar) -> Scalar:
            return v.scalars(self.invoke(f"{family}_{side}", [point, *values[1:]]))[0]

        mass = tail("lccdf", low) if high == math.inf else tail("lcdf", high)
        if high != math.inf and low != -math.inf:
            mass = apply("log_diff_exp", mass, tail("lcdf", low))
        outside = apply("||", apply("<", x, low), apply(">", x, high))
        return apply("where", outside, -math.inf, apply("-", 0, mass))

    def _operation(self, operator: str, operands: Sequence[tree.Expression]) -> Value:
        graph, first = self.graph, self.value(operands[0])
        if operator == "?":
            if not isinstance(first, Symbol):
                return self.value(operands[1 if first else 2])
            yes = self._provided(first, operands[1])
            return self.either(first, yes, self._provided(graph.apply("!", first), operands[2]))
        if len(operands) == 1:
            if operator == "!":
                return graph.apply("!", *v.scalars(first))
            if operator == "'":
                return v.transposed(first)
            return v.operated(graph, "-", 0, first) if operator == "-" else first
        if operator not in ("&&", "||"):
            return v.operated(graph, operator, first, self.value(operands[1]))
        (test,) = v.scalars(first)
        undecided = test if operator == "&&" else graph.apply("!", test)
        second = self._provided(undecided, operands[1]) if undecided else test
        return v.operated(graph, operator, test, second)

    def _provided(self, test: Scalar, node: tree.Expression) -> Value:
        """The value of what Stan evaluates only where the test holds."""
        outer = self.guard
        if isinstance(test, Symbol):
            self.guard = self.graph.apply("&&", outer, test)
        try:
            return self.value(node)
        finally:
            self.guard = outer

    def either(self, test: Scalar, yes: Value, no: Value) -> Value:
        def chosen(a: Scalar, b: Scalar) -> Scalar:
            return a if a is b else self.graph.apply("where", test, a, b)

        return v.elementwise(chosen, yes, no, integers=True)

    def _call(self, node: tree.Call) -> Value:
        name, given = node.name, node.arguments
        family, _, suffix = name.rpartition("_")
        if name.endswith(DENSITIES):
            return self.density(family, given, None, node)
        if name.startswith(("reduce_sum", "map_rect")) and isinstance(given[0], tree.Name):
            return self._spread(node, given[0].name)
        arguments = [self.value(each) for each in given]
        if self.fits(name, arguments):
            result = self.invoke(name, arguments)
            point = v.scalars(arguments[0])[:1] if arguments else []
            if suffix in _TAILS[:2] and isinstance(result, Symbol) and point:
                rest = tuple(v.scalars(*arguments[1:]))
                return Tail(suffix, family, point[0], rest, node, result)
            return result
        if suffix in _TAILS:
            return tails(self.graph, suffix, family, arguments, node)
        if suffix in ("jacobian", "constrain"):
            value, term = transformed(self.graph, family, arguments)
            if suffix == "jacobian":
                self.add(term)
            return value
        if name in self.functions and suffix == "lp":
            raise UntraceableError
        return built_in(self.graph, name, arguments)

    def _spread(self, node: tree.Call, function: str) -> Value:
        """`reduce_sum` as one slice, and `map_rect` job by job."""
        if node.name == "map_rect":
            shared, *lists = node.arguments[1:]
            boxes = [self.box(each) for each in lists]
            jobs = zip(*([Box(row, box.kind) for row in box.cells] for box in boxes), strict=True)
            return joined([self.invoke(function, [self.value(shared), *job]) for job in jobs])
        whole = self.box(node.arguments[1])
        values = [whole, 1, len(whole.cells), *map(self.value, node.arguments[3:])]
        family, _, suffix = function.rpartition("_")
        if function.endswith(DENSITIES):
            return self._own_density(family, "l" + suffix[-3:], values, [], node)
        return self.invoke(function, values)
