"""A model's data, read from a file, checked against the data block and spelt for both engines."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from zerovar.errors import ZerovarError, suggestion
from zerovar.files.columns import Column, column_named, parse_columns
from zerovar.files.text import read_text
from zerovar.stan.declarations import StanType, declarations
from zerovar.stan.not_finite import require_density
from zerovar.stan.program import Program
from zerovar.stan.readers.r_dump import is_r_dump, parse_r_dump
from zerovar.stan.shapes import Shaper, as_json

MAX_DATA_BYTES = 2**29
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

Data = Mapping[str, Any]


def read_data(
    path: Path, columns: Mapping[str, str | Sequence[str]] | None = None, rows: int | None = None
) -> dict[str, Any]:
    """Stan's JSON, an R dump, or a table: each column is then a variable, and `N` counts the rows.

    Args:
        path: the file. Its suffix marks a table.
        columns: further variables: a column under another name, or a matrix of several.
        rows: keep only that many first rows.

    Raises:
        ZerovarError: the file cannot be read as any of the three.
    """
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".xlsx", ".xls", ".ods", ".rds", ".rda", ".rdata"):
        way = "JSON, or with R's `dump`" if suffix.startswith(".r") else "CSV"
        raise ZerovarError(f"{path} is in a binary format. Save the data as {way}.")
    text = read_text(path, max_bytes=MAX_DATA_BYTES, legacy=suffix != ".json")
    if suffix in TABLE_SUFFIXES and not is_r_dump(text) and not text.lstrip().startswith("{"):
        return _from_table(path, parse_columns(path, text), columns or {}, rows)
    if columns or rows:
        raise ZerovarError(f"`columns` and `rows` apply to tables, and {path} is not one")
    return parse_r_dump(path, text) if is_r_dump(text) else _from_json(path, text)


def stan_json(program: Program, data: Data) -> str:
    """The variables of the data block as Stan's JSON, each of its declared type and shape.

    Raises:
        ZerovarError: a variable is missing or does not fit its declaration, or a NaN or an
            infinity in the data leaves the model without a density.
    """
    values = shaped_data(program, data)
    require_density(program.without_generated_quantities().code, values)
    return as_json(values)


def shaped_data(program: Program, data: Data) -> dict[str, Any]:
    """The variables of the data block, as arrays of their declared types and shapes."""
    declared, shaper = declarations(program.statements("data")), Shaper(program)
    for name, kind in declared.items():
        value = _given(name, declared, data)
        if value is None and name not in data:
            if not shaper.is_empty(kind):
                raise _missing(name, data)
            value = []
        shaper.add(name, kind, value)
    return shaper.values


def _from_json(path: Path, text: str) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if len(set(keys)) < len(keys):
            raise ZerovarError(f"{path} defines {max(keys, key=keys.count)!r} twice")
        return dict(pairs)

    # Stan's parser takes a bare Inf, and Python's only Infinity.
    text = re.sub(r"([\[,:]\s*-?)Inf(?=\s*[,\]}])", r"\1Infinity", text) if "Inf" in text else text
    try:
        data = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        near = text[error.pos : error.pos + 20].partition("\n")[0]
        where = f", at {near!r}" if near else "" if text.strip() else " (the file is empty)"
        raise ZerovarError(f"{path} is not valid JSON: {error}{where}") from None
    except RecursionError:
        raise ZerovarError(f"{path} is nested too deeply to be Stan data") from None
    if not isinstance(data, dict):
        raise ZerovarError(f"{path} must hold one JSON object, with a key per data variable")
    return data


def _from_table(
    path: Path,
    whole: Mapping[str, Column],
    columns: Mapping[str, str | Sequence[str]],
    rows: int | None,
) -> dict[str, Any]:
    table = {name: Column(cells[:rows], cells.header) for name, cells in whole.items()}
    count = len(next(iter(table.values())))
    if rows is not None and count < rows:
        raise ZerovarError(f"{path} has {count} rows, fewer than the {rows} asked for")

    def column(name: str) -> Column:
        if (found := column_named(name, table)) is None:
            raise ZerovarError(f"{path} has no column {name!r}{suggestion(name, table)}")
        return found

    derived = {
        variable: column(names)
        if isinstance(names, str)
        else [list(row) for row in zip(*map(column, names), strict=True)]
        for variable, names in columns.items()
    }
    return {"N": count, **table, **derived}


def _given(name: str, declared: Mapping[str, StanType], data: Data) -> Any:
    """A variable's value, or None. Only a table's header may be in another letter case."""
    table = {key: value for key, value in data.items() if isinstance(value, Column)}
    counted = "N" in declared and not declared["N"].sizes
    if counted and "N" in table and "n" in declared and "n" not in data:
        # In capitals, the column of `n` has taken the name of the row count.
        data = {**data, "n": table["N"], "N": len(table["N"])}
    if name in data:
        return data[name]
    free = {key: cells for key, cells in table.items() if key not in declared}
    return column_named(name, free)


def _missing(name: str, data: Data) -> ZerovarError:
    message = f"The model declares {name}, and that variable does not exist in the data"
    for value in data.values():
        if isinstance(value, Column):
            return ZerovarError(f"{message}. A table gives its row count N, and {value.header}.")
    return ZerovarError(f"{message}{suggestion(name, map(str, data))}.")
