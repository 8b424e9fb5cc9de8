"""The syntax tree. Every node knows its place in the text, so a rewriting can be an edit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, TypeVar

from zerovar.stan.syntax.tokens import line_of

_SHOWN = 70


@dataclass(eq=False, kw_only=True)
class Node:
    source: str = field(default="", repr=False)  # the whole program, without its comments
    start: int = field(default=0, repr=False)
    end: int = field(default=0, repr=False)

    @property
    def text(self) -> str:
        """On one line, with any parentheses around it, and a statement's semicolon."""
        return " ".join(self.source[self.start : self.end].split())

    @property
    def line(self) -> int:
        return line_of(self.source, self.start)

    def __str__(self) -> str:
        """As a message names it."""
        text = self.text.removesuffix(";").rstrip()
        return f"`{text if len(text) <= _SHOWN else text[:_SHOWN] + '...'}` (line {self.line})"


class Expression(Node):
    pass


@dataclass(eq=False)
class Name(Expression):
    name: str


@dataclass(eq=False)
class Literal(Expression):
    value: int | float | complex | str


@dataclass(eq=False)
class Call(Expression):
    """Also `target()`, `print(...)` and `reject(...)`. The bar counts as a comma."""

    name: str
    arguments: tuple[Expression, ...]
    name_end: int = field(repr=False)


@dataclass(eq=False)
class Operation(Expression):
    """With one operand, two, or three for `?`. The transpose is `'`."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(eq=False)
class Range(Expression):
    """`low:high` as an index or in a loop, or `T[low, high]`. An empty index has neither end."""

    low: Expression | None
    high: Expression | None


@dataclass(eq=False)
class Indexed(Expression):
    base: Expression
    indices: tuple[Expression, ...]


@dataclass(eq=False)
class Member(Expression):
    """Of a tuple, counted from one."""

    base: Expression
    position: int


@dataclass(eq=False)
class Collection(Expression):
    bracket: str  # `{` for an array, `[` for a row vector or a matrix, `(` for a tuple
    items: tuple[Expression, ...]


@dataclass(eq=False)
class Type(Node):
    """In a function's signature, every size is an empty `Range`."""

    kind: str  # of an array's elements: `int`, `simplex`, `tuple`, `void`
    array: tuple[Expression, ...] = ()
    sizes: tuple[Expression, ...] = ()  # as written: `cov_matrix[K]` has one
    bounds: dict[str, Expression] = field(default_factory=dict)  # lower, upper, offset, multiplier
    parts: tuple["Type", ...] = ()


@dataclass(eq=False)
class Variable(Node):
    name: str
    value: Expression | None = None


class Statement(Node):
    pass


@dataclass(eq=False)
class Declaration(Statement):
    type: Type
    variables: tuple[Variable, ...]


@dataclass(eq=False)
class Assignment(Statement):
    target: Expression
    operator: str  # `=`, `+=`, `.*=`
    value: Expression


@dataclass(eq=False)
class Increment(Statement):
    total: str  # `target` or `jacobian`
    value: Expression


@dataclass(eq=False)
class Tilde(Statement):
    variate: Expression
    distribution: str
    arguments: tuple[Expression, ...]
    truncation: Range | None


@dataclass(eq=False)
class Effect(Statement):
    call: Call


@dataclass(eq=False)
class Jump(Statement):
    keyword: str  # `return`, `break` or `continue`
    value: Expression | None


@dataclass(eq=False)
class Block(Statement):
    """Braces, a `profile`, or a lone semicolon."""

    statements: tuple[Statement, ...]


@dataclass(eq=False)
class If(Statement):
    condition: Expression
    then: Statement
    otherwise: Statement | None


@dataclass(eq=False)
class While(Statement):
    condition: Expression
    body: Statement


@dataclass(eq=False)
class For(Statement):
    variable: str
    over: Expression  # a `Range`, or a container
    body: Statement


@dataclass(eq=False)
class Function(Statement):
    returns: Type
    name: str
    arguments: tuple[Declaration, ...]  # of one variable each
    body: Statement | None  # None in a forward declaration
    name_end: int = field(repr=False)


Wanted = TypeVar("Wanted", bound=Node)


def walk(roots: Node | Iterable[Node | None] | None, kind: type[Wanted]) -> Iterator[Wanted]:
    """The nodes of this kind in and under `roots`, outer ones first, in the order of the text."""
    pending: list[Any] = [roots if roots is None or isinstance(roots, Node) else tuple(roots)]
    while pending:
        item = pending.pop()
        if isinstance(item, Node):
            if isinstance(item, kind):
                yield item
            own: type = item.__class__
            pending += map(item.__dict__.get, _branches(own))
        elif isinstance(item, tuple):
            pending += reversed(item)
        elif isinstance(item, dict):
            pending += reversed(item.values())


@cache
def _branches(kind: type[Node]) -> tuple[str, ...]:
    """The fields that may hold nodes, last first."""
    return tuple(each.name for each in reversed(fields(kind)) if each.type not in (str, int, bool))


def declared(statements: Iterable[Statement]) -> dict[str, Type]:
    """The variables that these statements declare, in order, without those of inner blocks."""
    return {
        variable.name: statement.type
        for statement in statements
        if isinstance(statement, Declaration)
        for variable in statement.variables
    }
