"""The grammar of blocks, declarations and statements.

It accepts whatever stanc does, and leaves refusing to stanc, whose messages are better. stanc's
own output cannot serve: the embedded one offers only optimised code, without places in the text.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from zerovar.stan.syntax import tree
from zerovar.stan.syntax.expressions import ARITHMETIC, ExpressionParser, ParseError
from zerovar.stan.syntax.tokens import significant, without_comments

SQUARE_TYPES = ("cov_matrix", "corr_matrix", "cholesky_factor_corr", "cholesky_factor_cov")
MATRIX_TYPES = (
    "matrix", "complex_matrix", "sum_to_zero_matrix", "row_stochastic_matrix",
    "column_stochastic_matrix", *SQUARE_TYPES,
)  # fmt: skip
VECTOR_TYPES = (
    "vector", "row_vector", "complex_vector", "complex_row_vector", "ordered", "positive_ordered",
    "simplex", "unit_vector", "sum_to_zero_vector",
)  # fmt: skip
TYPES = frozenset({"int", "real", "complex", "tuple", "array", *VECTOR_TYPES, *MATRIX_TYPES})
DENSITY_BLOCKS = ("functions", "transformed parameters", "model")
_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", ".*=", "./=")
_DEPTH = 100_000


class Syntax:
    """A program's blocks. Each is parsed when asked for, so one fault hides no other block."""

    def __init__(self, code: str) -> None:
        self.source = without_comments(code)
        self.spans: dict[str, tuple[int, int]] = {}  # of each block's body, inside its braces
        self._tokens = {}
        self._parsed: dict[str, tuple[tree.Statement, ...]] = {}
        found, depth, title, opening = significant(code), 0, 0, 0
        for place, token in enumerate(found):
            depth += (token.text == "{") - (token.text == "}")
            if token.text == "{" and depth == 1:
                opening = place
            elif token.text == "}" and depth == 0:
                name = " ".join(each.text for each in found[title:opening])
                self.spans[name] = (found[opening].end, token.start)
                self._tokens[name], title = found[opening + 1 : place], place + 1

    def block(self, *names: str) -> tuple[tree.Statement, ...]:
        """The statements of these blocks; none for a block that the program lacks.

        Raises:
            ParseError: one of them is no Stan.
        """
        for name in names:
            if name not in self._parsed:
                parser = _Parser(self.source, self._tokens.get(name, []))
                with deep_recursion():
                    self._parsed[name] = parser.whole(functions=name == "functions")
        return tuple(statement for name in names for statement in self._parsed[name])

    def functions(self) -> list[tree.Function]:
        """Each definition; a name that is overloaded has several."""
        return [f for f in self.block("functions") if isinstance(f, tree.Function) and f.body]


@lru_cache(maxsize=16)
def parse(code: str) -> Syntax:
    """Callers share the result, and must not change it."""
    return Syntax(code)


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Generated programs nest deeper than Python's default limit allows."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEPTH))
    try:
        yield
    except RecursionError:
        raise ParseError("the Stan program is nested too deeply") from None
    finally:
        sys.setrecursionlimit(limit)


class _Parser(ExpressionParser):
    # Before Stan 2.38 a variable could have this name, and its increments are then assignments.
    _has_jacobian_variable = False

    def whole(self, *, functions: bool) -> tuple[tree.Statement, ...]:
        found = []
        while self.next.kind != "end":
            found.append(self._function() if functions else self._statement())
        return tuple(found)

    def _function(self) -> tree.Statement:
        def argument() -> tree.Declaration:
            start = self.next.start
            self.accept("data")
            return self.placed(tree.Declaration(self._type(), (self._variable(),)), start)

        start, returns, name = self.next.start, self._type(), self.name()
        self.expect("(")
        arguments = self.listed(argument, ")")
        body = None if self.accept(";") else self._statement()
        self._has_jacobian_variable = False
        return self.placed(tree.Function(returns, name.text, arguments, body, name.end), start)

    def _type(self) -> tree.Type:
        start = self.next.start
        array = self.indices() if self.accept("array") else ()
        found = tree.Type(self.name().text, array)
        if self.accept("("):
            found.parts = self.listed(self._type, ")")
        if self.accept("<"):
            found.bounds = dict(self.listed(self._bound, ">"))
        if self.next.text == "[":
            found.sizes = self.indices()
        return self.placed(found, start)

    def _bound(self) -> tuple[str, tree.Expression]:
        key = self.name().text
        self.expect("=")
        return key, self.expression(ARITHMETIC)

    def _variable(self) -> tree.Variable:
        name = self.name()
        self._has_jacobian_variable |= name.text == "jacobian"
        value = self.expression() if self.accept("=") else None
        return self.placed(tree.Variable(name.text, value), name.start)

    def _statement(self) -> tree.Statement:
        start = self.next.start
        return self.placed(self._compound() or self._simple(), start)

    def _compound(self) -> tree.Statement | None:
        if self.accept("if"):
            condition, then = self._condition(), self._statement()
            return tree.If(condition, then, self._statement() if self.accept("else") else None)
        if self.accept("while"):
            return tree.While(self._condition(), self._statement())
        if self.accept("for"):
            self.expect("(")
            variable = self.name().text
            self.expect("in")
            over = self.index()
            self.expect(")")
            return tree.For(variable, over, self._statement())
        if self.next.text == "profile" and self.ahead() == "(":
            self.take()
            self._condition()
        if self.next.text != "{" or self._starts_array():
            return None
        self.take()
        statements, outer = [], self._has_jacobian_variable
        while not self.accept("}"):
            statements.append(self._statement())
        self._has_jacobian_variable = outer
        return tree.Block(tuple(statements))

    def _starts_array(self) -> bool:
        """As in `{a, b} ~ ...`. No block is also an expression: it is empty, or has a statement."""
        at, found = self.at, False
        with suppress(ParseError):
            found = bool(self.expression())
        self.at = at
        return found

    def _condition(self) -> tree.Expression:
        self.expect("(")
        condition = self.expression()
        self.expect(")")
        return condition

    def _simple(self) -> tree.Statement:
        word, found = self.next.text, tree.Statement()
        if word == ";":
            found = tree.Block(())
        elif word in ("return", "break", "continue"):
            found = tree.Jump(self.take().text, self.optional(";"))
        elif self.ahead() == "+=" and (
            word == "target" or (word == "jacobian" and not self._has_jacobian_variable)
        ):
            self.at += 2
            found = tree.Increment(word, self.expression())
        elif word in TYPES and self._starts_declaration():
            return tree.Declaration(self._type(), self.listed(self._variable, ";"))
        else:
            found = self._after(self.expression())
        self.expect(";")
        return found

    def _starts_declaration(self) -> bool:
        """The names of newer types are those of variables in older programs."""
        at, found = self.at, False
        with suppress(ParseError):
            found = bool(self._type()) and self.next.kind == "name"
        self.at = at
        return found

    def _after(self, first: tree.Expression) -> tree.Statement:
        if self.next.text in _ASSIGNMENTS:
            return tree.Assignment(first, self.take().text, self.expression())
        if self.accept("~"):
            name = self.name().text
            self.expect("(")
            return tree.Tilde(first, name, self.listed(self.expression, ")"), self._truncation())
        if isinstance(first, tree.Call):
            return tree.Effect(first)
        raise self.error()

    def _truncation(self) -> tree.Range | None:
        start = self.next.start
        if not self.accept("T"):
            return None
        self.expect("[")
        low = self.optional(",")
        self.expect(",")
        high = self.optional("]")
        self.expect("]")
        return self.placed(tree.Range(low, high), start) if low or high else None
