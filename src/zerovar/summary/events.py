"""What a user asks of a fit: rows, derived quantities, and the probabilities of events.

A derived quantity is one more output of the model, and an event is a threshold on an output.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.derived.columns import Derived
from zerovar.stan.derived.formulas import ORDERINGS, Scope, is_chain, is_condition, parsed
from zerovar.stan.names import select, variable_of
from zerovar.stan.syntax.tree import Expression, Operation

_DEFINITION = re.compile(r"\s*([A-Za-z]\w*)\s*=(?!=)(.*)", re.DOTALL)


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
        happened = ORDERINGS[self.comparison](quantity, self.threshold)
        return np.where(np.isnan(quantity), np.nan, happened)


def read_questions(
    names: Sequence[str], variables: Sequence[str] | None, questions: Sequence[str]
) -> tuple[Derived, list[str], list[Event]]:
    """The derived columns, the names of the rows, and the events, whose columns count `names` too.

    Raises:
        ZerovarError: a question cannot be read, or names what is not there.
    """
    for text in questions:
        if not isinstance(text, str):
            raise ZerovarError(f'a probability must be a text, such as "b[1] > 0", not {text!r}')
    derived, texts = Derived(names), list(dict.fromkeys(map(str.strip, questions)))
    for match in filter(None, map(_DEFINITION.fullmatch, texts)):
        try:
            _define(derived, *match.groups())
        except ZerovarError as error:
            raise ZerovarError(f"cannot read the definition {match[0]!r}: {error}") from None
    chosen = (derived.names[i] for i in select(derived.names, variables))
    rows, events = list(dict.fromkeys([*chosen, *derived.names[len(names) :]])), []
    for text in (text for text in texts if not is_definition(text)):
        try:
            events.append(_event(derived, text))
        except ZerovarError as error:
            raise ZerovarError(f"cannot read the probability {text!r}: {error}") from None
    return derived, rows, events


def is_definition(text: object) -> bool:
    return isinstance(text, str) and bool(_DEFINITION.fullmatch(text))


def definitions(derived: object) -> list[str]:
    """As questions, from a dict of formulas by name, or from one or more `name = formula`."""
    if isinstance(derived, dict):
        derived = [f"{name} = {formula}" for name, formula in derived.items()]
    texts = list(derived) if isinstance(derived, list | tuple) else [derived]
    for text in texts:
        if not is_definition(text):
            raise ZerovarError(
                f'a derived quantity needs a name and a formula, as in "odds = exp(b[1])", '
                f"not {text!r}"
            )
    return list(map(str, texts))


def _define(derived: Derived, name: str, text: str) -> None:
    if name in map(variable_of, derived.names):
        raise ZerovarError(
            f"there is a quantity {name} already. Choose another name, or write == to compare"
        )
    derived.add(name, Scope(derived.names).formula(parsed(text.strip())))


def _event(derived: Derived, text: str) -> Event:
    scope, node = Scope(derived.names), parsed(text)
    whole = scope.formula(node)
    if not is_condition(node):
        raise ZerovarError('it compares nothing. Write an event, such as "b[1] - b[2] > 0"')
    if whole.shape:
        raise ZerovarError(
            f"it has {math.prod(whole.shape)} elements, and needs one. Give an index, or use min "
            "or max"
        )
    if not whole.inputs:
        raise ZerovarError("it names no quantity of the model")
    assert isinstance(node, Operation)
    formula, comparison, threshold = whole, ">", 0.5  # of its indicator, if nothing is smoother
    if node.operator in ORDERINGS and not is_chain(node):
        (left, right), comparison = node.operands, node.operator
        if _number(scope, left) is not None:
            left, right, comparison = right, left, comparison.translate(str.maketrans("<>", "><"))
        number = _number(scope, right)
        formula = scope.formula(Operation("-", (left, right)) if number is None else left)
        threshold = number or 0.0
    if formula.columns is not None:
        return Event(text, int(formula.columns), comparison, threshold)
    derived.add(f"the quantity in {text}", formula)
    return Event(text, len(derived.names) - 1, comparison, threshold)


def _number(scope: Scope, node: Expression) -> float | None:
    if (formula := scope.formula(node)).inputs:
        return None
    if not math.isfinite(number := float(formula.at(np.zeros((1, 0)))[0, 0])):
        raise ZerovarError(f"{node.text} is not a finite number")
    return number
