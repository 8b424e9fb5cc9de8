"""Rows as CSV and Markdown, with users' text kept as text."""

import csv
import io
import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

from zerovar.tables.findings import Rows


def columns_of(rows: Rows) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def csv_text(rows: Rows, columns: Sequence[str] = ()) -> str:
    """Numbers keep every digit; a missing one is empty."""
    columns, buffer = columns or columns_of(rows), io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_csv_cell, columns))
    writer.writerows([_csv_cell(row.get(column)) for column in columns] for row in rows)
    return buffer.getvalue()


def markdown_table(rows: Rows) -> str:
    columns = columns_of(rows)
    lines = [
        columns,
        ["---"] * len(columns),
        *([shown(row.get(c)) for c in columns] for row in rows),
    ]
    return "".join(f"| {' | '.join(map(markdown_text, line))} |\n" for line in lines)


def markdown_text(text: str) -> str:
    return re.sub(r"([\\|<`*]|(?<=\])\()", r"\\\1", " ".join(text.split()))


def shown(value: Any, digits: int = 5) -> str:
    """For reading."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return "" if value is None else str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    if 1000 <= abs(number) < 1e7:
        return f"{float(f'{number:.{digits}g}'):,.0f}"
    return f"{number:.{digits}g}"


def shown_to_error(value: float, error: float) -> str:
    """With as many digits as its standard error supports."""
    if not (error > 0 and math.isfinite(value) and math.isfinite(error)):
        return shown(value)
    places = 1 - math.floor(math.log10(error))
    if -6 <= places <= 14 and abs(value) < 1e7:
        return f"{round(value, places):z,.{max(places, 0)}f}"
    digits = places + 1 + math.floor(math.log10(max(abs(value), error)))
    return f"{value:.{min(max(digits, 1), 15)}g}"


def _csv_cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value  # a spreadsheet would run it as a formula
    return "" if value is None else str(value)
