"""Which rows are left out together, and which are scored together."""

import os
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from zerovar.core.arrays import Ints
from zerovar.errors import ZerovarError, suggestion
from zerovar.files.text import read_text
from zerovar.stan.data import MAX_DATA_BYTES, Data

DEFAULT_FOLDS = 10


@dataclass(frozen=True)
class Unit:
    """A row, or a group of rows whose joint density is wanted."""

    name: str
    rows: Ints
    fold: str


def held_out_units(names: list[str], data: Data, folds: Any, groups: Any) -> list[Unit]:
    """
    Args:
        names: of the rows' log likelihoods.
        data: the model's, in which labels may be named.
        folds: their number, or labels. None is ten, or one for each of the `groups`.
        groups: labels, or None. Labels are one for each row, or name a data variable or a file.
    """
    if groups is None:
        members = {name: np.array([i]) for i, name in enumerate(names)}
    else:
        members = _by_label(_labels("groups", groups, data, names))
    if folds is None and groups is not None:
        own = list(members)
    elif folds is None or isinstance(folds, Integral):
        own = _dealt(len(members), folds, "rows" if groups is None else "groups")
    else:
        labels = _labels("folds", folds, data, names)
        own = [labels[rows[0]] for rows in members.values()]
        for (name, rows), fold in zip(members.items(), own, strict=True):
            if any(labels[row] != fold for row in rows):
                raise ZerovarError(f"group {name} lies in several folds, and must lie in one")
    if len(set(own)) < 2:
        raise ZerovarError("cross-validation needs at least two folds, and there is only one")
    prefix = "" if groups is None else "group "
    pairs = zip(members.items(), own, strict=True)
    return [Unit(prefix + name, rows, fold) for (name, rows), fold in pairs]


def _dealt(count: int, folds: Any, what: str) -> list[str]:
    """At random, but by no seed of the user's: models that are compared need the same folds."""
    folds = min(DEFAULT_FOLDS, count) if folds is None else int(folds)
    if not 2 <= folds <= count:
        raise ZerovarError(f"the folds must number from 2 to the {count:,} {what}, not {folds}")
    # Unlike the newer generators, this one's stream is the same in every version of NumPy.
    order = np.random.RandomState(count).permutation(count)
    return [str(place % folds + 1) for place in order]


def _by_label(labels: list[str]) -> dict[str, Ints]:
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(label, []).append(row)
    return {label: np.array(own) for label, own in rows.items()}


def _labels(what: str, given: Any, data: Data, names: list[str]) -> list[str]:
    source = f"`{what}`"
    if isinstance(given, str) and given in data:
        source, given = f"the data variable {given}", data[given]
    elif isinstance(given, str | os.PathLike):
        if not Path(given).is_file():
            raise ZerovarError(
                f"the {what} {str(given)!r} are neither a variable of the data nor a file"
                f"{suggestion(given, map(str, data))}"
            )
        source, text = str(given), read_text(Path(given), max_bytes=MAX_DATA_BYTES)
        given = [line.strip().strip('"') for line in text.strip().splitlines()]
        given = given[len(given) == len(names) + 1 :]  # a header
    labels = np.array(given, dtype=object).ravel(order="F").tolist()
    if len(labels) != len(names):
        raise ZerovarError(
            f"the {what} need a label for each of the {len(names):,} log likelihoods, and "
            f"{source} has {len(labels):,}"
        )
    texts = [str(int(x)) if isinstance(x, float) and x.is_integer() else str(x) for x in labels]
    for name, text in zip(names, texts, strict=True):
        if text in ("", "NA", "<NA>", "nan", "None"):
            raise ZerovarError(f"{source} has no label for {name}")
    return texts
