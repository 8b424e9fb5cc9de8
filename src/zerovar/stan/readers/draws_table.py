"""Tables of draws as R's posterior package lays them out: all chains in one file."""

import contextlib
import csv
import re
from pathlib import Path

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.fit import Fit, require_size
from zerovar.stan.names import bracketed
from zerovar.stan.readers.digits import significant_digits

_HEADER = re.compile(r"""(?m)^(?:[^#\n][^\n]*?([,;\t ]) *)?"?\.chain"? *(?:([,;\t ])|$)""")
_SEARCHED = 2**24
_REQUIRED = (".chain", ".iteration", ".draw", "lp__")
_NOT_MCMC = {
    ".log_weight": "holds weighted draws",
    **dict.fromkeys(("lp_approx__", "log_g__", "log_q__"), "holds draws from an approximation"),
}


def is_draws_table(text: str) -> bool:
    return ".chain" in text[:_SEARCHED] and _HEADER.search(text, 0, _SEARCHED) is not None


def parse_draws_table(path: Path, text: str) -> Fit:
    """The chains in the order of `.chain`, each in the order of `.iteration`."""
    match = _HEADER.search(text)
    assert match is not None
    header, _, body = text[match.start() :].partition("\n")
    delimiter = match[1] or match[2] or ","
    names = _names(header, delimiter)
    for name, fault in _NOT_MCMC.items():
        if name in names:
            raise ZerovarError(f"{path} {fault} ({name}). Control variates need MCMC draws.")
    if repeated := [name for name in set(names) - {""} if names.count(name) > 1]:
        raise ZerovarError(f"{path} has two columns named {repeated[0]!r}")
    require_size(body.count("\n"), len(names))
    table = _numbers(path, body, names, delimiter, text.count("\n", 0, match.start()) + 2)
    keys = [table[name] for name in (".draw", ".iteration", ".chain") if name in table]
    order = np.lexsort(keys)
    if len(keys) > 1 and len(np.unique(np.c_[keys[-1], keys[-2]], axis=0)) < len(order):
        raise ZerovarError(f"{path} holds an iteration of one chain twice")
    outputs = [name for name in table if not name.startswith(".") and not name.endswith("__")]
    if not outputs:
        raise ZerovarError(f"{path} has no column of a parameter")
    values = np.column_stack([table[name] for name in outputs])[order]
    return Fit(
        names=tuple(map(_stan_name, outputs)),
        values=values,
        lengths=tuple(np.unique(table[".chain"], return_counts=True)[1].tolist()),
        log_density=table["lp__"][order] if "lp__" in table else None,
        divergences=int(np.nansum(table.get("divergent__", 0))),
        digits=significant_digits(values),
    )


def _names(header: str, delimiter: str) -> list[str]:
    # Written with quote = FALSE, the comma in b[1,2] is bare.
    hidden = re.sub(r"\[[^\]]*\]", lambda index: index[0].replace(",", "\x1f"), header)
    cells = next(csv.reader([hidden], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().replace("\x1f", ",") for cell in cells]


def _stan_name(name: str) -> str:
    """Also from `b.1.2.`, which is what R's `data.frame` makes of `b[1,2]`."""
    return bracketed(name.removesuffix(".").replace(" ", ""))


def _numbers(
    path: Path, body: str, names: list[str], delimiter: str, first_line: int
) -> dict[str, Floats]:
    lines = [
        (number, line)
        for number, line in enumerate(body.split("\n"), start=first_line)
        if line.strip(' \t,;`"')
    ]
    if not lines:
        raise ZerovarError(f"{path} holds no draws")
    if lines[0][1].count(delimiter) == len(names) and lines[0][1][-1] != delimiter:
        names = ["", *names]  # `write.table` gives row names no header
    for number, line in lines:
        if (count := line.count(delimiter) + 1) != len(names) and (
            count := len(_names(line.removesuffix(delimiter), delimiter))
        ) != len(names):
            raise ZerovarError(f"{path}, line {number}: {count} values under {len(names)} names")
    wanted = {i: name for i, name in enumerate(names) if name}
    decimal = "," if delimiter == "," else "."
    rows = [
        line.replace("NA", "nan").replace("\N{MINUS SIGN}", "-").replace(",", decimal)
        for _, line in lines
    ]
    table = None
    with contextlib.suppress(ValueError):
        table = np.loadtxt(
            rows, delimiter=delimiter, quotechar='"', comments=None, usecols=list(wanted), ndmin=2
        )
    required = [at for at, name in enumerate(wanted.values()) if name in _REQUIRED]
    if table is not None and not np.isnan(table[:, required]).any():
        return dict(zip(wanted.values(), table.T, strict=True))
    for (number, line), row in zip(lines, rows, strict=True):
        cells = _names(row, delimiter)
        for i, name in wanted.items():
            with contextlib.suppress(ValueError):
                if not np.isnan(float(cells[i])) or name not in _REQUIRED:
                    continue
            cell = _names(line, delimiter)[i]
            raise ZerovarError(f"{path}, line {number}: {cell!r} is not a number")
    raise ZerovarError(f"{path} holds something other than numbers")
