"""Running a program's statements with its data, and with symbols for its parameters.

Both sides of a branch on a parameter are run, and their results joined. A statement that cannot
be followed leaves unknown values behind, and an unknown term if it may add to the target.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from zerovar.stan.declarations import dimensions
from zerovar.stan.syntax import tree
from zerovar.stan.trace import values as v
from zerovar.stan.trace.evaluation import DENSITIES, FAILURES, Evaluator, Frame, has_effects
from zerovar.stan.trace.symbols import DATA, PARAMETER, Scalar, Symbol, flags_of
from zerovar.stan.trace.values import Box, Hidden, UntraceableError, Value

_UNSET_INT = -(2**31)


@dataclass(frozen=True)
class Addition:
    """To the target."""

    value: Scalar
    origin: tree.Node
    chosen_by_data: bool  # whether it is in a branch on an observation


class _Jump(Exception):
    """`return`, `break` or `continue`, on every path that is still running."""


class Runner(Evaluator):
    def __init__(self, functions: Sequence[tree.Function]) -> None:
        super().__init__(functions)
        self.additions: list[Addition] = []
        self.rejections: list[tuple[Scalar, tree.Node]] = []  # where, and by which statement
        self._chosen_by_data = False
        self._calls: list[tuple[tree.Function, Scalar]] = []

    def add(self, value: Value) -> None:
        for each in v.scalars(value):
            term = self.graph.apply("where", self.guard, each, 0)
            self.additions.append(Addition(term, self.graph.origin, self._chosen_by_data))

    def invoke(self, name: str, arguments: Sequence[Value]) -> Value:
        function = self.fits(name, arguments)
        # A recursion that a parameter ends would not end here.
        if function is None or any(f is function and g is not self.guard for f, g in self._calls):
            raise UntraceableError
        frame = Frame()
        for declared, given in zip(function.arguments, arguments, strict=True):
            value: Value | Hidden = given if declared.type.kind == "int" else v.as_real(given)
            container = declared.type.array or v.RANKS.get(declared.type.kind) != 0
            if container and isinstance(given, Symbol):
                value = Hidden(given)
            frame.variables[declared.variables[0].name] = value
        outer = self.frame, self.guard, self.graph.origin
        self.frame = frame
        self._calls.append((function, self.guard))
        try:
            self.run(function.body or tree.Block(()))
        except _Jump:
            pass
        finally:
            self.frame, self.guard, self.graph.origin = outer
            self._calls.pop()
        results = [(guard, value) for guard, value in frame.returned if value is not None]
        if not results:
            return math.nan
        result = results.pop()[1]
        for guard, value in reversed(results):
            result = self.either(guard, value, result)
        return result if function.returns.kind == "int" else v.as_real(result)

    def run_block(self, statements: Sequence[tree.Statement]) -> None:
        for statement in statements:
            try:
                self.run(statement)
            except FAILURES:
                self._give_up(statement)
            except _Jump:  # a rejection wherever the parameters are, which Stan will report
                return

    def run(self, statement: tree.Statement) -> None:
        self.graph.origin, guard = statement, self.guard
        try:
            self._run(statement)
        except FAILURES:
            self.graph.origin, self.guard = statement, guard
            jumps = {each.keyword for each in tree.walk(statement, tree.Jump)}
            if "return" in jumps or (jumps and not isinstance(statement, tree.For | tree.While)):
                raise
            self._give_up(statement)

    def _run(self, statement: tree.Statement) -> None:
        match statement:
            case tree.Assignment(target, operator, value):
                self._assign(target, operator, self.approximately(value))
            case tree.Increment(_, value):
                self.add(self.value(value))
            case tree.Tilde(variate, family, arguments, cut):
                self.add(self.density(family, (variate, *arguments), cut, statement))
            case tree.Block(statements):
                for each in statements:
                    self.run(each)
            case tree.Declaration(declared, variables):
                for variable in variables:
                    self.declare(variable.name, declared)
                    if variable.value:
                        self._assign(
                            tree.Name(variable.name), "=", self.approximately(variable.value)
                        )
            case tree.If():
                self._branch(statement)
            case tree.For(name, over, body):
                for item in self._items(over):
                    self.frame.variables[name] = item
                    if not self._iterate(body):
                        break
            case tree.While(condition, body):
                guard = self.guard
                while self._known(condition) and self._iterate(body):
                    if self.guard is not guard:  # a parameter decides when it returns
                        raise UntraceableError
            case tree.Jump(keyword, value):
                if keyword == "return":
                    self.frame.returned.append((self.guard, self.value(value) if value else None))
                raise _Jump(keyword)
            case tree.Effect(tree.Call("reject" | "fatal_error")):
                if not self.in_likelihood:
                    self.rejections.append((self.guard, statement))
                if self._calls and not isinstance(self.guard, Symbol):
                    raise _Jump("return")
            case tree.Effect(call) if call.name != "print":
                self.value(call)

    def declare(self, name: str, declared: tree.Type) -> None:
        self.frame.guards[name] = self.guard
        try:
            kind = v.plain_kind(declared.kind)
            shape = [v.integer(self.value(size)) for size in dimensions(declared)]
            unset = _UNSET_INT if kind == "int" else math.nan
            self.frame.variables[name] = v.boxed(v.filled(shape, unset), kind)
        except FAILURES:
            self.frame.variables[name] = Hidden(self.graph.unknown())

    def _assign(self, target: tree.Expression, operator: str, value: Value) -> None:
        if operator != "=":
            old = self.value(target)
            if isinstance(value, Symbol) and value.operation == "unknown":
                value = self.graph.unknown(v.scalars(old, value))
            else:
                value = v.operated(self.graph, operator[:-1], old, value)
        path = []
        while isinstance(target, tree.Indexed):
            path.append([self.index(each) for each in target.indices])
            target = target.base
        if not isinstance(target, tree.Name):
            raise UntraceableError
        name, old = target.name, self.value(target)
        guarded = self.guard is not self.frame.guards.get(name)

        def stored(old: Value, path: list[list[v.Index]]) -> Value:
            if path and isinstance(old, Box):
                where, kind = v.selection(old, path[-1])
                new = stored(v.boxed(old.cells[where], kind), path[:-1])
                old.cells[where] = new.cells if isinstance(new, Box) else new
                return old
            new = value if v.kind_of(old) == "int" else v.as_real(value)
            if isinstance(old, Box):
                cells = new.cells.copy() if isinstance(new, Box) else v.filled(old.cells.shape, new)
                new = Box(cells, old.kind)
            return self.either(self.guard, new, old) if guarded else new

        self.frame.variables[name] = stored(old, path)

    def _branch(self, statement: tree.If) -> None:
        test, apply = self.scalar(statement.condition), self.graph.apply
        sides = (statement.then, statement.otherwise or tree.Block(()))
        if not isinstance(test, Symbol):
            outer = self._chosen_by_data
            self._chosen_by_data |= bool(flags_of([test]) & DATA) and _tests_a_variate(statement)
            try:
                return self.run(sides[not test])
            finally:
                self._chosen_by_data = outer
        before, left, running = self.guard, False, []
        for side, condition in zip(sides, (test, apply("!", test)), strict=True):
            self.guard = entered = apply("&&", before, condition)
            try:
                self.run(side)
                running.append(self.guard)
                left |= self.guard is not entered
            except _Jump as jump:
                if jump.args != ("return",):
                    raise UntraceableError from None
                left = True
        if not running:
            raise _Jump("return")
        self.guard = apply("||", running[0], running[-1]) if left else before

    def _items(self, over: tree.Expression) -> Sequence[Value]:
        if isinstance(over, tree.Range) and over.low and over.high:
            return range(v.integer(self.value(over.low)), v.integer(self.value(over.high)) + 1)
        box = self.box(over)
        if box.depth:
            return [v.boxed(each, box.kind) for each in box.cells.copy()]
        return box.cells.ravel(order="F").tolist()

    def _known(self, condition: tree.Expression) -> bool:
        if isinstance(test := self.scalar(condition), Symbol):
            raise UntraceableError
        return bool(test)

    def _iterate(self, body: tree.Statement) -> bool:
        """Run a loop's body, and say whether to go on."""
        try:
            self.run(body)
        except _Jump as jump:
            if jump.args == ("return",):
                raise
            return jump.args == ("continue",)
        return True

    def _give_up(self, statement: tree.Statement) -> None:
        self.graph.origin = statement
        unknown = self.graph.unknown([self.unknown(statement), self.guard])
        variables = self.frame.variables
        names = [each.name for each in tree.walk(statement, tree.Variable)]
        for assignment in tree.walk(statement, tree.Assignment):
            names += _assigned(assignment.target)
        for name in names:
            old = variables.get(name)
            if isinstance(old, Box):
                variables[name] = Box(v.filled(old.cells.shape, unknown), old.kind)
            else:
                variables[name] = Hidden(unknown) if isinstance(old, Hidden | None) else unknown
        if has_effects(statement):
            self.add(unknown)
        rejects = any(each.name == "reject" for each in tree.walk(statement, tree.Call))
        if rejects and unknown.flags & PARAMETER and not self.in_likelihood:
            self.rejections.append((unknown, statement))


@lru_cache(maxsize=256)
def _tests_a_variate(branch: tree.If) -> bool:
    """As a hurdle model does: `if (y[n] == 0) ... else y[n] ~ ...`."""
    variates = [each.variate for each in tree.walk(branch, tree.Tilde)]
    variates += [
        call.arguments[0] for call in tree.walk(branch, tree.Call) if call.name.endswith(DENSITIES)
    ]
    return not _roots([branch.condition]).isdisjoint(_roots(variates))


def _roots(nodes: Sequence[tree.Expression]) -> set[str]:
    """The variables that they name outside their indices."""
    indices = (index for each in tree.walk(nodes, tree.Indexed) for index in each.indices)
    inner = set(tree.walk(indices, tree.Name))
    return {each.name for each in tree.walk(nodes, tree.Name) if each not in inner}


def _assigned(target: tree.Expression) -> list[str]:
    if isinstance(target, tree.Collection):
        return [name for each in target.items for name in _assigned(each)]
    if isinstance(target, tree.Indexed | tree.Member):
        return _assigned(target.base)
    return [each.name for each in tree.walk(target, tree.Name)]
