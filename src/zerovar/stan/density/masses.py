"""The integral of one factor of the prior over its own elements, at each probe."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats
from zerovar.stan.density.factors import Factor
from zerovar.stan.density.probes import CENTRAL, COUNT, Probes, computed, is_computable, within
from zerovar.stan.distributions import PERIODIC, UNIVARIATE, support
from zerovar.stan.trace.model import ORDERED
from zerovar.stan.trace.symbols import (
    PARAMETER,
    Density,
    Element,
    Scalar,
    Symbol,
    elements_of,
    in_order,
    summands,
)

TOLERANCE = 1e-4  # in the log evidence: a constant written to four decimals passes
_NEAREST, _FARTHEST = 1e-12, 1e40  # from the mode, on the real line
_LARGEST_EXPONENT = 700.0
_LONGEST = 200  # operations on one element. More are rather a likelihood, and slow to integrate.


@dataclass(frozen=True)
class Mass:
    log: Any = 0.0  # one number, or one for each probe. NaN where it is unknown.
    error: float = 0.0
    measured: bool = False  # by quadrature, and then only at the central probes


class Masses:
    def __init__(self, probes: Probes) -> None:
        self._probes = probes
        self._cut: dict[tuple[Any, ...], Any] = {}
        self._measured: dict[tuple[Any, ...], Mass] = {}

    def __call__(self, factor: Factor) -> Mass:
        density, first = factor.density, factor.elements[0]
        kind, count = factor.unit.declared.kind, len(factor.elements)
        if density is None:
            return self._by_hand(factor)
        if density.family not in UNIVARIATE:
            return Mass()
        if kind == "sum_to_zero_vector":
            # Stan's transform keeps lengths, so only the normal along the sum is missing.
            scale = self._probes(density.arguments[1]) if density.arguments else 1.0
            return Mass(-np.log(scale) - math.log(2 * math.pi) / 2)
        orders = math.lgamma(count + 1) if kind in ORDERED else 0.0
        return Mass(count * self._inside(density, first) - orders)

    def _inside(self, density: Density, element: Element) -> Any:
        """The log probability of the element's bounds."""
        cut = density.cut or (-math.inf, math.inf)
        ends = support(density.family, density.arguments)
        if any(_at_most(element.low, end) for end in (cut[0], ends[0], -math.inf)) and any(
            _at_most(end, element.high) for end in (cut[1], ends[1], math.inf)
        ):
            return 0.0
        given = (element.low, element.high, *cut, *density.arguments)
        key = (density.family, *given)
        if key not in self._cut:
            low, high, start, stop, *arguments = map(self._probes, given)
            mass = UNIVARIATE[density.family].log_mass
            both = mass(np.maximum(low, start), np.minimum(high, stop), *arguments)
            self._cut[key] = both - mass(start, stop, *arguments)
        return self._cut[key]

    def _by_hand(self, factor: Factor) -> Mass:
        (element,) = factor.elements
        if not factor.terms:
            return Mass(np.log(self._probes(element.high) - self._probes(element.low)))
        if slope := _slope(factor, element):
            return Mass(-math.log(abs(slope)))
        # Formulas are numbered by their form, so that a vector's elements share one quadrature.
        places: dict[Scalar, int] = {element: 0}
        forms: dict[tuple[Any, ...], int] = {}
        path: list[Symbol] = []
        values = [term.value for term in factor.terms]
        for symbol in in_order(values, lambda x: x.inputs if x.flags & PARAMETER else ()):
            if any(each in places for each in symbol.inputs):
                inputs = ((places[x],) if x in places else x for x in symbol.inputs)
                form = (symbol.operation, getattr(symbol, "family", ""), *inputs)
                if form not in forms:
                    path.append(symbol)
                    forms[form] = len(path)
                places[symbol] = forms[form]
        if len(path) > _LONGEST or not all(map(is_computable, path)):
            return Mass(math.nan)
        weights: dict[int, float] = defaultdict(float)
        for term in factor.terms:
            weights[places[term.value]] += term.weight
        key = (element.low, element.high, tuple(forms), tuple(weights.items()))
        if key not in self._measured:
            self._measured[key] = self._quadrature(element, path, places, weights)
        return self._measured[key]

    def _quadrature(
        self,
        element: Element,
        path: list[Symbol],
        places: dict[Scalar, int],
        weights: dict[int, float],
    ) -> Mass:
        """`path` leads from the element to its terms. Place 0 is the element, and then the path."""
        held = [element.low, element.high, *(each for symbol in path for each in symbol.inputs)]
        varies = any(isinstance(each, Symbol) and each not in places for each in held)
        rows = CENTRAL if varies else 1
        fixed = {each: self._probes(each)[:rows, None] for each in held if each not in places}

        def integrand(u: Floats) -> Floats:
            low, high = fixed[element.low], fixed[element.high]
            x, total = within(u, low, high)
            known = [x]
            for symbol in path:
                inputs = [known[places[i]] if i in places else fixed[i] for i in symbol.inputs]
                known.append(computed(symbol, inputs))
            total = total + sum(weight * known[place] for place, weight in weights.items())
            inside = (low < x) & (x < high)  # on a bound, by rounding, the density may be infinite
            return np.where(inside & ~np.isnan(total), total, -np.inf)

        free = (element.low, element.high) == (-math.inf, math.inf)
        log, error = log_integral(integrand, rows, _FARTHEST if free else _LARGEST_EXPONENT)
        return Mass(np.resize(log, COUNT), error, measured=varies)


def log_integral(
    integrand: Callable[[Floats], Floats], rows: int, reach: float
) -> tuple[Any, float]:
    """Of exp(integrand) over the real line, for each of its rows, and the largest relative error.

    The trapezoid rule, in steps that grow with the distance from the mode, so that no scale need
    be known. What the ends of the range hold counts as error: it shows a divergent integral.
    """

    def around(mode: Floats, step: float) -> tuple[Floats, Floats]:
        last = math.ceil(math.asinh(reach / _NEAREST) / step / 2) * 2
        t = step * np.arange(-last, last + 1)
        return mode + _NEAREST * np.sinh(t), np.log(_NEAREST * step * np.cosh(t))

    mode = np.zeros((rows, 1))
    for _ in range(8):  # each round comes ten times nearer
        points = around(mode, 0.2)[0]
        mode = np.take_along_axis(points, integrand(points).argmax(axis=1)[:, None], axis=1)
    for step in (0.05, 0.005, 0.0005):
        points, widths = around(mode, step)
        logs = integrand(points) + widths
        total = special.logsumexp(logs, axis=1)
        coarse = special.logsumexp(logs[:, ::2], axis=1) + math.log(2)
        error = float(np.max(np.abs(total - coarse)))
        if not error > TOLERANCE / 100:
            break
    far = np.abs(points - mode) > reach / 2
    return total, error + float(np.max(np.exp(logs - total[:, None]).sum(axis=1, where=far)))


def _at_most(first: Scalar, second: Scalar) -> bool:
    if isinstance(first, Symbol) or isinstance(second, Symbol):
        return first is second
    return first <= second


def _slope(factor: Factor, element: Element) -> float:
    """If the factor is one density of `slope * element + others` on the whole line, that slope."""
    term, density = factor.terms[0], factor.terms[0].value
    if (
        len(factor.terms) > 1
        or term.weight != 1
        or not isinstance(density, Density)
        or not is_computable(density)
        or density.family == PERIODIC
        or (element.low, element.high) != (-math.inf, math.inf)
    ):
        return 0
    parts = summands(density.variate[0], term.origin)
    others = [*(part for part, _, _ in parts if part is not element), *density.inputs[1:]]
    if element in elements_of(others):
        return 0
    return sum(weight for part, weight, _ in parts if part is element)
