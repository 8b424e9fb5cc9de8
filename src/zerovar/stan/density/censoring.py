"""Telling censored data, whose bounds must cut their density short, from a truncated prior."""

from collections import defaultdict
from enum import Enum
from functools import cached_property

from zerovar.stan.density.factors import Factor, Factoring
from zerovar.stan.density.terms import Terms
from zerovar.stan.distributions import is_unconstrained
from zerovar.stan.syntax.tree import Node
from zerovar.stan.trace.symbols import (
    DATA,
    PARAMETER,
    Density,
    Element,
    Scalar,
    elements_of,
    flags_of,
)


class Censored(Enum):
    """Whether a bounded parameter stands for data known only to lie within its bounds."""

    NO = 0
    PERHAPS = 1
    YES = 2


class Censoring:
    def __init__(self, observed: list[Density], terms: Terms, found: Factoring) -> None:
        self._observed = [each for each in observed if flags_of(each.variate) & DATA]
        self._terms, self._found = terms, found

    def of(self, factor: Factor) -> Censored:
        """Such data are distributed like observed ones, and mostly nothing depends on them."""
        density, element = factor.density, factor.elements[0]
        if density is None or not is_unconstrained(factor.unit.declared.kind):
            return Censored.NO
        if density.origin in self._observing:
            return Censored.YES
        if not flags_of(density.arguments) & PARAMETER:
            return Censored.NO
        shared = self._variables.get(density.family, ())
        alike = any(each.variable in shared for each in elements_of(density.arguments))
        limited = bool(flags_of([element.low, element.high]) & DATA)
        return Censored((alike or limited) + (element not in self._needed))

    @cached_property
    def _observing(self) -> set[Node]:
        return {each.origin for each in self._observed}

    @cached_property
    def _variables(self) -> dict[str, set[str]]:
        """For each family, the parameters that its observations depend on."""
        arguments: dict[str, list[Scalar]] = defaultdict(list)
        for each in self._observed:
            arguments[each.family] += each.arguments
        return {name: {x.variable for x in elements_of(own)} for name, own in arguments.items()}

    @cached_property
    def _needed(self) -> set[Element]:
        """The elements that anything but their own factor depends on."""
        owned = {term for factor in self._found.factors for term in factor.terms}
        others = [t.value for t in (*self._terms.likelihood, *self._terms.prior) if t not in owned]
        return set(elements_of(others + [x for each in self._found.factors for x in each.parents]))
