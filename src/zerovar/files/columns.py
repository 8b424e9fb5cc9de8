"""Small numeric tables: a header row, then values set apart by commas, semicolons or blanks."""

import csv
from pathlib import Path

from zerovar.errors import ZerovarError
from zerovar.files.text import read_text


def read_columns(path: Path) -> dict[str, list[int | float | str]]:
    """Each column by name. Cells that are not numbers stay text, for the caller to judge."""
    lines = [
        (number, line.strip(" "))
        for number, line in enumerate(read_text(path).split("\n"), start=1)
        if line.strip(" \t,;")
    ]
    if len(lines) < 2:
        raise ZerovarError(f"{path} needs a header row and at least one row of values")
    delimiter = next((mark for mark in "\t;, " if mark in lines[0][1]), ",")
    header, *rows = csv.reader(
        (line for _, line in lines), delimiter=delimiter, skipinitialspace=True
    )
    names = [name.strip() for name in header]
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise ZerovarError(f"{path} has two columns named {repeated[0]!r}")
    for (number, _), row in zip(lines[1:], rows, strict=True):
        if len(row) != len(names):
            raise ZerovarError(
                f"{path}, line {number}: {len(row)} values under {len(names)} column names. "
                "The first line must be the header, and decimals must use a point."
            )
    return {name: [_number(row[i]) for row in rows] for i, name in enumerate(names)}


def _number(cell: str) -> int | float | str:
    for convert in (int, float):
        try:
            return convert(cell)
        except ValueError:
            continue
    return cell.strip()
