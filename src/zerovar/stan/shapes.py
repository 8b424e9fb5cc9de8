"""Data values brought to their declared types and shapes, by CmdStan's rules."""

import json
import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from zerovar.errors import ZerovarError
from zerovar.files.cells import Unreadable
from zerovar.files.columns import Column
from zerovar.stan.declarations import StanType
from zerovar.stan.program import Program
from zerovar.stan.readers.r_dump import RScalar
from zerovar.stan.syntax.parser import MATRIX_TYPES, VECTOR_TYPES
from zerovar.stan.syntax.tokens import significant
from zerovar.stan.syntax.tree import Function, walk
from zerovar.stan.trials import integer_value

Shape = tuple[int | None, ...]  # None where Stan alone will find out

_MAX_INT = 2**31 - 1


class Shaper:
    """Takes variables in the order of their declarations, as sizes depend on earlier ones."""

    def __init__(self, program: Program) -> None:
        self.values: dict[str, Any] = {}
        self._program = program
        self._types: dict[str, StanType] = {}

    def is_empty(self, declared: StanType) -> bool:
        """Whether the type holds no number, so that Stan lets the data leave it out."""
        empty_parts = bool(declared.parts) and all(map(self.is_empty, declared.parts))
        return 0 in self._shape(declared) or empty_parts

    def add(self, name: str, declared: StanType, value: Any) -> None:
        self.values[name] = self._shaped(name, declared, value)
        self._types[name] = declared

    def _shaped(self, name: str, declared: StanType, value: Any) -> Any:
        shape = self._shape(declared)
        if negative := [i for i, size in enumerate(shape) if size is not None and size < 0]:
            size = declared.sizes[negative[0]]
            raise ZerovarError(f"data variable {name} has size {size}, which is negative")
        if declared.kind == "tuple":
            return self._tuples(name, declared, shape, value)
        array = _numbers(name, value, declared.kind.startswith("complex"))
        wanted = (*shape, 2) if declared.kind.startswith("complex") else shape
        # Neither R nor a table can tell a number from a list of one.
        single = isinstance(value, RScalar | Column) and array.size == 1 and set(wanted) <= {1}
        if single or (array.size == 0 and 0 in wanted):
            array = array.reshape([size or 0 for size in wanted])
        if not _fits(array.shape, wanted):
            raise _wrong_shape(name, declared, wanted, array.shape)
        return _integers(name, array) if declared.kind == "int" else array

    def _tuples(self, name: str, declared: StanType, shape: Shape, value: Any) -> Any:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if value == [] and self.is_empty(declared):
            value = [[]] * ((shape[0] or 0) if shape else len(declared.parts))
        if shape:
            if not isinstance(value, list | tuple) or not _fits((len(value),), shape[:1]):
                raise ZerovarError(f"data variable {name} must be a list of {shape[0]} tuples")
            items = enumerate(value, start=1)
            return [self._tuples(f"{name}[{i}]", declared, shape[1:], item) for i, item in items]
        keys = [str(position + 1) for position in range(len(declared.parts))]
        if isinstance(value, list | tuple):
            value = dict(enumerate(value, start=1))
        given = {str(k): item for k, item in value.items()} if isinstance(value, Mapping) else {}
        if set(given) != set(keys):
            raise ZerovarError(
                f"data variable {name} is a tuple of {len(keys)}, "
                f"and so needs the keys {', '.join(map(json.dumps, keys))}"
            )
        return {
            key: self._shaped(f"{name}.{key}", part, given[key])
            for key, part in zip(keys, declared.parts, strict=True)
        }

    def _shape(self, declared: StanType) -> Shape:
        return tuple(map(self._size, declared.sizes))

    def _size(self, expression: str) -> int | None:
        if expression.isdecimal():
            return int(expression)
        if self._types.get(expression) == StanType("int"):
            return int(self.values[expression])
        words = [token.text for token in significant(expression)]
        used = {word: None for word in words if word in self.values}
        block = " ".join(f"{self._plain_type(name)} {name};" for name in used)
        syntax = self._program.syntax
        functions = syntax.source[slice(*syntax.spans.get("functions", (0, 0)))]
        own = any(
            each.name in words for each in walk(self._program.statements("functions"), Function)
        )
        preamble = f"functions {{ {functions if own else ''} }} data {{ {block} }}"
        return integer_value(preamble, expression, as_json({n: self.values[n] for n in used}))

    def _plain_type(self, name: str) -> str:
        """A variable's type with numbers for sizes, so that it needs no other variable."""
        kind, value = self._types[name].kind, self.values[name]
        sizes = [str(size) for size in getattr(value, "shape", ())]
        if kind in (*VECTOR_TYPES, *MATRIX_TYPES):
            rank = 2 if kind in MATRIX_TYPES else 1
            base = "matrix" if rank == 2 else kind if kind == "row_vector" else "vector"
            kind, sizes = f"{base}[{','.join(sizes[-rank:])}]", sizes[:-rank]
        return f"array[{','.join(sizes)}] {kind}" if sizes else kind


def as_json(values: Mapping[str, Any]) -> str:
    """Shaped values as Stan's JSON, with non-finite numbers as strings."""

    def listed(array: np.ndarray) -> Any:
        if np.isfinite(array).all():
            return array.tolist()
        spelt = array.astype(object)
        for text, test in (("NaN", np.isnan), ("Inf", np.isposinf), ("-Inf", np.isneginf)):
            spelt[test(array)] = text
        return spelt.tolist()

    return json.dumps(values, default=listed)


def element(name: str, index: Any) -> str:
    """Stan's name for the element at a zero-based index."""
    return f"{name}[{','.join(str(i + 1) for i in index)}]" if len(index) else name


def _numbers(name: str, value: Any, is_complex: bool) -> np.ndarray:
    if np.ma.is_masked(value):
        raise ZerovarError(f"data variable {name} has masked values, which Stan cannot take")
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise ZerovarError(f"data variable {name} has rows of different lengths") from None
    if array.dtype.kind == "c" and is_complex:
        return np.stack([array.real, array.imag], axis=-1)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64)
    cells = array if array.dtype.kind in "Mm" else np.asarray(value, dtype=object)
    if cells.size and all(isinstance(cell, list | tuple | np.ndarray) for cell in cells.flat):
        return _numbers(name, cells.tolist(), is_complex)
    numbers = [_number(name, index, cell) for index, cell in np.ndenumerate(cells)]
    return np.reshape(numbers, cells.shape)


def _number(name: str, index: tuple[int, ...], cell: Any) -> float:
    if isinstance(cell, Unreadable):
        raise ZerovarError(f"{cell.complaint} (read for data variable {name})")
    if isinstance(cell, str) and cell.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return float(cell.lstrip("+"))
    if isinstance(cell, Real | np.bool_) and not isinstance(cell, np.timedelta64):
        try:
            return float(cell)
        except OverflowError:
            return -math.inf if str(cell).startswith("-") else math.inf
    fault = f"{cell!r}, which is not a number"
    if cell is None:
        fault = "null, which is not a number: Stan has no missing values"
    elif isinstance(cell, str) and re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", cell):
        fault = f"the text {cell!r}: write numbers without quotes"
    raise ZerovarError(f"data variable {element(name, index)} holds {fault}")


def _integers(name: str, array: np.ndarray) -> np.ndarray:
    wrong = (array != np.round(array)) | (array > _MAX_INT) | (array < -_MAX_INT - 1)
    if wrong.any():
        index = tuple(np.argwhere(wrong)[0])
        number = float(array[index])
        shown = "NaN" if math.isnan(number) else repr(number).removesuffix(".0")
        limit = f", beyond Stan's limit of {_MAX_INT:,}" if abs(number) > _MAX_INT else ""
        raise ZerovarError(
            f"data variable {element(name, index)} is declared int, and holds {shown}{limit}"
        )
    return array.astype(np.int64)


def _fits(found: tuple[int, ...], wanted: Shape) -> bool:
    return len(found) == len(wanted) and all(
        size in (None, other) for other, size in zip(found, wanted, strict=True)
    )


def _wrong_shape(
    name: str, declared: StanType, wanted: Shape, found: tuple[int, ...]
) -> ZerovarError:
    def words(shape: Shape) -> str:
        sizes = " x ".join("?" if size is None else str(size) for size in shape)
        return f"shape {sizes}" if len(shape) > 1 else f"length {sizes}" if shape else "one number"

    sizes = f" [{', '.join(declared.sizes)}]" if declared.sizes else ""
    hint = ""
    if len(found) > 1 and _fits(found[::-1], wanted):
        hint = ". It looks transposed: the first index runs over the outer list."
    elif len(found) != len(wanted):
        hint = ". Stan wants one level of lists for each dimension."
    return ZerovarError(
        f"data variable {name} is declared with {words(wanted)}{sizes}, "
        f"and the data give {words(found)}{hint}"
    )
