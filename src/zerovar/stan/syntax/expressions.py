"""The grammar of expressions, by precedence climbing."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from zerovar.errors import ZerovarError
from zerovar.stan.syntax import tree
from zerovar.stan.syntax.tokens import Token, line_of

_LEVELS = ("?", "||", "&&", "== !=", "< <= > >=", "+ -", "* / % .* ./", "%/% \\", "", "^ .^", "'")
_BINDING = {mark: level for level, marks in enumerate(_LEVELS) for mark in marks.split()}
_PREFIX = _LEVELS.index("")
ARITHMETIC = _BINDING["+"]  # what may stand between a constraint's angle brackets
_CLOSING = {"(": ")", "[": "]", "{": "}"}

Item = TypeVar("Item")
Placed = TypeVar("Placed", bound=tree.Node)


class ParseError(ZerovarError):
    """The text is no Stan that zerovar knows."""


class ExpressionParser:
    def __init__(self, source: str, tokens: Sequence[Token]) -> None:
        self._source, self.at = source, 0
        end = tokens[-1].end if tokens else 0
        self._tokens = [*tokens, Token("end", "", end, end)]

    @property
    def next(self) -> Token:
        return self._tokens[self.at]

    def ahead(self) -> str:
        return self._tokens[min(self.at + 1, len(self._tokens) - 1)].text

    def take(self) -> Token:
        if self.next.kind == "end":
            raise self.error()
        self.at += 1
        return self._tokens[self.at - 1]

    def accept(self, text: str) -> bool:
        found = self.next.text == text
        self.at += found
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.error()

    def name(self) -> Token:
        if self.next.kind != "name":
            raise self.error()
        return self.take()

    def error(self) -> ParseError:
        found = f"`{self.next.text}`" if self.next.text else "the end of a block"
        line = line_of(self._source, self.next.start)
        return ParseError(f"the Stan program cannot be read at {found}, on line {line}")

    def placed(self, node: Placed, start: int) -> Placed:
        """The node, reaching from `start` to the last token taken."""
        node.source, node.start = self._source, start
        node.end = max(start, self._tokens[self.at - 1].end)
        return node

    def listed(self, item: Callable[[], Item], closing: str) -> tuple[Item, ...]:
        items = []
        while not self.accept(closing):
            items.append(item())
            if self.next.text != closing and not self.accept("|"):
                self.expect(",")
        return tuple(items)

    def expression(self, level: int = 0) -> tree.Expression:
        """The longest one whose operators bind at least as tightly as `level`."""
        start = self.next.start
        left: tree.Expression
        if self.next.text in ("-", "+", "!"):
            left = self.placed(tree.Operation(self.take().text, (self.expression(_PREFIX),)), start)
        else:
            left = self._suffixed(self._primary(), start)
        while (binding := _BINDING.get(self.next.text, -1)) >= level:
            operator, operands = self.take().text, [left]
            if operator == "?":
                operands.append(self.expression())
                self.expect(":")
            if operator != "'":
                operands.append(self.expression(binding + (operator not in ("?", "^", ".^"))))
            left = self.placed(tree.Operation(operator, tuple(operands)), start)
            left = self._suffixed(left, start)
        return left

    def optional(self, *followers: str) -> tree.Expression | None:
        return None if self.next.text in followers else self.expression()

    def index(self) -> tree.Expression:
        start, low = self.next.start, self.optional(":", ",", "]")
        if self.accept(":"):
            return self.placed(tree.Range(low, self.optional(",", "]")), start)
        return low or self.placed(tree.Range(None, None), start)

    def indices(self) -> tuple[tree.Expression, ...]:
        self.expect("[")
        found = [self.index()]
        while self.accept(","):
            found.append(self.index())
        self.expect("]")
        return tuple(found)

    def _primary(self) -> tree.Expression:
        kind, text, start, end = self.next
        if kind not in ("name", "number", "string") and text not in _CLOSING:
            raise self.error()
        if text == "{" and self.ahead() == "}":
            raise self.error()
        self.take()
        node: tree.Expression
        if kind == "name" and self.accept("("):
            node = tree.Call(text, self.listed(self.expression, ")"), end)
        elif kind == "name":
            node = tree.Name(text)
        elif kind == "mark":
            items = self.listed(self.expression, _CLOSING[text])
            grouped = text == "(" and len(items) == 1 and self._tokens[self.at - 2].text != ","
            node = items[0] if grouped else tree.Collection(text, items)
        else:
            node = tree.Literal(text[1:-1] if kind == "string" else _number(text))
        return self.placed(node, start)

    def _suffixed(self, node: tree.Expression, start: int) -> tree.Expression:
        while True:
            text = self.next.text
            if text == "[":
                node = self.placed(tree.Indexed(node, self.indices()), start)
            elif text.startswith(".") and text[1:].isdecimal():
                node = self.placed(tree.Member(node, int(self.take().text[1:])), start)
            else:
                return node


def _number(text: str) -> int | float | complex:
    if text.endswith("i"):
        return complex(0, float(text[:-1]))
    return int(text) if text.replace("_", "").isdecimal() else float(text)
