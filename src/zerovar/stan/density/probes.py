"""The values of traced formulas at points spread over the prior.

What zerovar cannot compute gets arbitrary values. An identity that holds for those holds for the
true ones.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats
from zerovar.stan.density.factors import Factor
from zerovar.stan.distributions import UNIVARIATE, is_unconstrained
from zerovar.stan.trace.model import ORDERED, Unit
from zerovar.stan.trace.symbols import OPERATIONS, Density, Element, Scalar, Symbol, Tail, in_order

COUNT = 256
CENTRAL = 4  # the first points, which lie in the bulk of every prior
_REACH = 4.0  # of the others, in normal standard deviations: a tail of 0.00003


class Probes:
    """The factors must not be circular. The points are the same at every run."""

    def __init__(self, units: Sequence[Unit], factors: Sequence[Factor]) -> None:
        self._rng = np.random.default_rng(0)
        levels = special.ndtri((np.arange(COUNT - CENTRAL) + 0.5) / (COUNT - CENTRAL))
        self._levels = levels * _REACH / levels[-1]
        self._values: dict[Symbol, Any] = {}
        self._priors = {
            factor.elements[0]: factor.density
            for factor in factors
            if factor.density
            and factor.density.family in UNIVARIATE
            and is_unconstrained(factor.unit.declared.kind)
        }
        self._below: dict[Element, Scalar] = {
            upper: lower
            for unit in units
            if unit.declared.kind in ORDERED
            for lower, upper in zip(unit.elements, unit.elements[1:], strict=False)
        }

    def __call__(self, scalar: Scalar) -> Floats:
        for symbol in in_order([scalar], self._needs):
            if symbol not in self._values:
                self._values[symbol] = self._value(symbol)
        return np.broadcast_to(self._known(scalar), COUNT)

    def _known(self, scalar: Scalar) -> Any:
        return self._values[scalar] if isinstance(scalar, Symbol) else float(scalar)

    def _needs(self, symbol: Symbol) -> Sequence[Scalar]:
        if symbol in self._values:
            return ()
        if isinstance(symbol, Element):
            prior = self._priors.get(symbol)
            given = (*prior.arguments, *prior.cut) if prior else ()
            return self._below.get(symbol, symbol.low), symbol.high, *given
        return symbol.inputs if is_computable(symbol) else ()

    def _value(self, symbol: Symbol) -> Any:
        given = [self._known(each) for each in self._needs(symbol)]
        if isinstance(symbol, Element):
            return self._draw(self._priors.get(symbol), *given)
        if is_computable(symbol):
            return computed(symbol, given)
        return self._rng.uniform(0.1, 0.9, COUNT)

    def _draw(self, prior: Density | None, low: Any, high: Any, *given: Any) -> Floats:
        """From the element's own prior if it is one of Stan's, and otherwise within its bounds."""
        z = np.r_[self._rng.uniform(-1, 1, CENTRAL), self._rng.permutation(self._levels)]
        if prior is None:
            return within(z, low, high)[0]
        family, arguments = UNIVARIATE[prior.family], given[: len(prior.arguments)]
        if prior.cut:
            low, high = np.maximum(low, given[-2]), np.minimum(high, given[-1])
        first, last = family("cdf", low, *arguments), family("cdf", high, *arguments)
        drawn = family("ppf", first + special.ndtr(z) * (last - first), *arguments)
        return np.where((low < drawn) & (drawn < high), drawn, within(z, low, high)[0])


def within(u: Any, low: Any, high: Any) -> tuple[Floats, Floats]:
    """Stan's map of the real line to an interval, and its log slope."""
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    cases = [has_low & has_high, has_low, has_high]
    width = np.subtract(high, low)
    slope = np.log(width) + special.log_expit(u) + special.log_expit(-u)
    values = [low + width * special.expit(u), low + np.exp(u), high - np.exp(u)]
    return np.select(cases, values, u), np.select(cases, [slope, u, u], 0 * u)


def is_computable(symbol: Symbol) -> bool:
    if isinstance(symbol, Tail):
        return symbol.body is not None or symbol.family in UNIVARIATE
    if isinstance(symbol, Density):
        return symbol.family in UNIVARIATE and not symbol.own
    return symbol.operation in OPERATIONS


def computed(symbol: Symbol, inputs: Sequence[Any]) -> Any:
    """The value of a computable symbol, from those of its inputs."""
    if isinstance(symbol, Tail):
        if symbol.body is not None:
            return inputs[-1]
        method = "logcdf" if symbol.operation == "lcdf" else "logsf"
        return UNIVARIATE[symbol.family](method, *inputs)
    if not isinstance(symbol, Density):
        return OPERATIONS[symbol.operation](*inputs)
    family, (x, *arguments) = UNIVARIATE[symbol.family], inputs[: 1 + len(symbol.arguments)]
    value = family("logpdf", x, *arguments)
    if not symbol.cut:
        return value
    low, high = inputs[-2:]
    value = value - family.log_mass(low, high, *arguments)
    return np.where((low <= x) & (x <= high), value, -math.inf)
