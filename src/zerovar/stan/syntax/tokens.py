"""Stan's tokens. Any text has some: what is no Stan is left for the parser, or Stan, to refuse."""

import re
from functools import lru_cache
from typing import NamedTuple

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_EXPONENT = rf"(?:[eE][-+]?{_DIGITS})?"
_TOKEN = re.compile(
    rf"""
      (?P<comment>//[^\r\n]*|/\*.*?\*/)
    | (?P<string>"[^"\r\n]*")
    | (?P<include>\#include\s+(?:"[^"\n]+"|<[^>\n]+>|[^\s;]+))
    | (?P<name>[^\W\d]\w*)
    | (?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS}){_EXPONENT}i?)
    | (?P<mark>%/%|\.[*/]=?|\.\^|\|\||&&|[-+*/=!<>]=|\S)
    """,
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    kind: str  # comment, string, include, name, number or mark
    text: str
    start: int
    end: int


@lru_cache(maxsize=16)
def tokens(code: str) -> tuple[Token, ...]:
    """All of them, comments too."""
    return tuple(
        Token(str(match.lastgroup), match[0], *match.span()) for match in _TOKEN.finditer(code)
    )


def significant(code: str) -> list[Token]:
    return [token for token in tokens(code) if token.kind != "comment"]


def without_comments(code: str) -> str:
    """With spaces for them, so that positions and line numbers stay."""
    return _TOKEN.sub(
        lambda match: re.sub(".", " ", match[0]) if match["comment"] else match[0], code
    )


def line_of(code: str, position: int) -> int:
    return code.count("\n", 0, position) + 1
