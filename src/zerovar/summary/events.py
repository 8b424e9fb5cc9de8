"""Probabilities that a quantity lies above or below a number."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.names import select

_COMPARISONS = {">": np.greater, ">=": np.greater_equal, "<": np.less, "<=": np.less_equal}
_EVENT = re.compile(r"\s*([^<>=]+?)\s*([<>]=?)\s*([^<>=]+?)\s*")


@dataclass(frozen=True)
class Event:
    name: str  # as the user wrote it, which is its row's name
    column: int  # of the fit
    comparison: str
    threshold: float

    @property
    def above(self) -> bool:
        return self.comparison.startswith(">")

    @property
    def at_most(self) -> float:
        """The event, or its opposite if it is `above`, is that the quantity is at most this."""
        strict = self.comparison in ("<", ">=")
        return math.nextafter(self.threshold, -math.inf) if strict else self.threshold

    def indicator(self, values: Floats) -> Floats:
        """From the fit's rows; NaN where the quantity is."""
        quantity = values[:, self.column]
        happened = _COMPARISONS[self.comparison](quantity, self.threshold)
        return np.where(np.isnan(quantity), np.nan, happened)


def read_events(texts: Sequence[str], names: Sequence[str]) -> list[Event]:
    """Raises: ZerovarError, for a text that is not one of these quantities against a number."""
    return [_event(text, names) for text in dict.fromkeys(texts)]


def _event(text: str, names: Sequence[str]) -> Event:
    advice = (
        'Write one quantity against a number, such as "b[1] > 0". For anything else, define it in '
        "generated quantities first."
    )
    if not isinstance(text, str) or not (match := _EVENT.fullmatch(text)):
        raise ZerovarError(f"cannot read the probability {text!r}. {advice}")
    name, comparison, number = match.groups()
    if _number(number) is None and _number(name) is not None:
        name, number, comparison = number, name, comparison.translate(str.maketrans("<>", "><"))
    if (threshold := _number(number)) is None or re.search(r"[-+/() ]", re.sub(r",\s*", ",", name)):
        raise ZerovarError(f"cannot read the probability {text!r}. {advice}")
    columns = select(names, [name])
    if len(columns) > 1:
        raise ZerovarError(
            f"{name} has {len(columns)} elements, and the probability {text!r} needs one, such as "
            f"{names[columns[0]]}"
        )
    return Event(text.strip(), columns[0], comparison, threshold)


def _number(text: str) -> float | None:
    try:
        number = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
