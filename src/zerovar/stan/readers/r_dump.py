"""Data in R's dump format, as `stan_rdump` and `dump` write it. Nothing is evaluated."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from zerovar.errors import ZerovarError
from zerovar.files.cells import Unreadable

_NAME = r"""[A-Za-z.][\w.]*|"[^"\n]*"|'[^'\n]*'|`[^`\n]*`"""
_START = re.compile(rf"(?:\s|#[^\n]*\n)*(?:{_NAME})\s*(?:<-|=\s*(?:[-\d]|\w+\())")
_TOKEN = re.compile(
    r"(?:\s|#[^\n]*)*"
    rf"""(<-|[-+]?\s*(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?|Inf(?:inity)?\b)"""
    rf"""|"(?:[^"\\]|\\.)*"|{_NAME}|\S|\Z)"""
)
_EMPTY = ("integer", "double", "numeric", "logical")
_MAX_LENGTH = 2**26


class RScalar(float):
    """One number from R, where it is also a vector of length 1."""


def is_r_dump(text: str) -> bool:
    return _START.match(text) is not None


def parse_r_dump(path: Path, text: str) -> dict[str, Any]:
    """Each variable by name, with arrays as nested lists. `path` is for messages."""
    parser, data = _DumpParser(path, text), {}
    while parser.token:
        name = parser.take().strip("\"'`")
        parser.take("<-", "=")
        if name in data:
            raise ZerovarError(f"{path} defines {name!r} twice")
        try:
            array = parser.value()
        except RecursionError:
            raise ZerovarError(f"{path} is nested too deeply to be Stan data") from None
        value = array.tolist()
        data[name] = RScalar(value) if isinstance(value, float) else value
        if parser.token == ";":
            parser.take()
    return data


class _DumpParser:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text, self._matches = path, text, _TOKEN.finditer(text)
        self._match = next(self._matches)
        self._line, self._counted_to = 1, 0  # of the token last taken

    @property
    def token(self) -> str:
        return self._match[1]

    def take(self, *expected: str) -> str:
        token, start = self.token, self._match.start(1)
        self._line += self._text.count("\n", self._counted_to, start)
        self._counted_to = start
        if not token or (expected and token not in expected):
            raise self._unexpected(token)
        self._match = next(self._matches, self._match)
        return token

    def value(self) -> np.ndarray:
        token = self.take()
        if self.token == "(":
            return self._call(token)
        first = self._atom(token)
        if self.token != ":":
            return np.array(first, dtype=object if isinstance(first, str) else float)
        self.take()
        last = self._atom(self.take())
        if isinstance(first, str) or isinstance(last, str) or not abs(last - first) < _MAX_LENGTH:
            raise self._error("this range is not one that Stan can hold")
        step = 1 if last >= first else -1
        return first + step * np.arange(int(abs(last - first)) + 1.0)

    def _atom(self, token: str) -> float | Unreadable:
        if token in ("TRUE", "FALSE"):
            return float(token == "TRUE")
        if re.fullmatch(r"NA(_\w+_)?", token):
            return self._unreadable("NA", "NA marks a missing value, which Stan cannot take")
        if token[0] in "\"'" or token == "NULL":
            return self._unreadable(token, f"{token} is not a number")
        try:
            return float("".join(token.split()).removesuffix("L"))
        except ValueError:
            raise self._unexpected(token) from None

    def _call(self, function: str) -> np.ndarray:
        if function not in ("c", "structure", "list", *_EMPTY):
            raise self._error(f"{function}() is R code, and a dump may hold only values")
        items, named = self._arguments()
        if function == "list":
            return np.array(self._unreadable("list", "a list is not an array"), dtype=object)
        if function == "c":
            return np.concatenate([np.empty(0), *(item.ravel() for item in items)])
        if function in _EMPTY:
            return np.zeros(self._sizes(items[0]) if items else 0)
        if not items:
            raise self._error("structure() has no values")
        if (dim := named.get(".Dim", named.get("dim"))) is None:
            return items[0]
        sizes = self._sizes(dim)
        if np.prod(sizes) != items[0].size:
            raise self._error(f"{items[0].size} values do not fill the dimensions {sizes}")
        return items[0].reshape(sizes, order="F")

    def _arguments(self) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
        items, named = [], {}
        self.take("(")
        while self.token != ")":
            name = None
            if re.match(r"\s*=", self._text[self._match.end() : self._match.end() + 80]):
                name = self.take()
                self.take("=")
            items.append(self.value())
            if name:
                named[name] = items[-1]
            if self.token != ")":
                self.take(",")
        self.take()
        return items, named

    def _sizes(self, array: np.ndarray) -> list[int]:
        sizes = array.ravel()
        whole = sizes.dtype != object and (sizes >= 0).all() and (sizes == sizes.round()).all()
        if not whole or np.maximum(sizes, 1).prod() > _MAX_LENGTH:
            raise self._error(f"{sizes.tolist()} are not sizes that Stan can hold")
        return [int(size) for size in sizes]

    def _unreadable(self, text: str, reason: str) -> Unreadable:
        return Unreadable(text, str(self._error(reason)))

    def _unexpected(self, token: str) -> ZerovarError:
        return self._error(f"{token!r} has no place in an R dump" if token else "it is cut short")

    def _error(self, reason: str) -> ZerovarError:
        return ZerovarError(f"{self._path}, line {self._line}: {reason}")
