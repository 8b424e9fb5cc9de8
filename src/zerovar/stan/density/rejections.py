"""Statements that reject a part of the prior, which then integrates to less than one."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from zerovar.stan.density.factors import Factor
from zerovar.stan.density.probes import Probes
from zerovar.stan.distributions import PROBABILITIES, RATES, UNIVARIATE
from zerovar.stan.syntax.tree import Node
from zerovar.stan.trace.model import STAN_TOLERANCE, Trace
from zerovar.stan.trace.symbols import OPAQUE, PARAMETER, Density, Scalar, flags_of

_TRIED = 200  # of a statement's conditions, evenly spread


def cutting(trace: Trace, factors: list[Factor], probes: Probes) -> list[Node]:
    """By `reject`, by a constraint that fails, or by a distribution's own checks."""
    found = [origin for test, origin in trace.rejections if _kind(test) == PARAMETER | OPAQUE]
    densities = [*trace.observed, *(factor.density for factor in factors if factor.density)]
    distinct_uses = {(each.origin, each.guard, *each.arguments): each for each in densities}
    invalid = [
        (test, each.origin) for each in distinct_uses.values() for test in _invalid(trace, each)
    ]
    invalid += [
        (trace.graph.apply(">", each.low, each.high), each.origin)
        for unit in trace.units
        for each in unit.elements
        if flags_of([each.low, each.high]) & PARAMETER
    ]
    tests: dict[Node, dict[Scalar, None]] = defaultdict(dict)
    for test, origin in (*trace.rejections, *trace.violations, *invalid):
        if _kind(test) == PARAMETER:
            tests[origin][test] = None
    for origin, distinct in tests.items():
        tried = list(distinct)[:: 1 + len(distinct) // _TRIED]
        if any(np.any(probes(test) != 0) for test in tried):
            found.append(origin)
    return list(dict.fromkeys(found))


def _kind(test: Scalar) -> int:
    return flags_of([test]) & (PARAMETER | OPAQUE)


def _invalid(trace: Trace, density: Density) -> Iterator[Scalar]:
    """The conditions under which Stan refuses its arguments."""
    if density.own:
        return
    apply, family, arguments = trace.graph.apply, density.family, density.arguments
    positive = UNIVARIATE[family].positive if family in UNIVARIATE else RATES.get(family, ())
    pairs: list[tuple[Scalar, Scalar]] = [(0, arguments[i]) for i in positive]  # to be in order
    if family in PROBABILITIES:
        pairs += [(0, chance := arguments[PROBABILITIES[family]]), (chance, 1)]
    elif family == "uniform":
        pairs.append((arguments[0], arguments[1]))
    for low, high in pairs:
        if flags_of([low, high]) & PARAMETER:
            yield apply("&&", density.guard, apply(">", low, apply("+", high, STAN_TOLERANCE)))
