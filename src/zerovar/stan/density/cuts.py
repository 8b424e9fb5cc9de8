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
    """By `reject`, by a transformed parameter's constraint, or by a distribution's own checks."""
    found = [origin for test, origin in trace.rejections if flags_of([test]) & OPAQUE]
    densities = [*trace.observed, *(factor.density for factor in factors if factor.density)]
    invalid = [(test, each.origin) for each in densities for test in _invalid(trace, each)]
    tests: dict[Node, dict[Scalar, None]] = defaultdict(dict)
    for test, origin in (*trace.rejections, *trace.violations, *invalid):
        if flags_of([test]) & (PARAMETER | OPAQUE) == PARAMETER:
            tests[origin][test] = None
    for origin, distinct in tests.items():
        tried = list(distinct)[:: 1 + len(distinct) // _TRIED]
        if any(np.any(probes(test) != 0) for test in tried):
            found.append(origin)
    return list(dict.fromkeys(found))


def _invalid(trace: Trace, density: Density) -> Iterator[Scalar]:
    """The conditions under which Stan refuses its arguments."""
    if density.own:
        return
    apply, family = trace.graph.apply, density.family
    positive = UNIVARIATE[family].positive if family in UNIVARIATE else RATES.get(family, ())
    tests = [apply("<", density.arguments[i], -STAN_TOLERANCE) for i in positive]
    if family in PROBABILITIES:
        chance = density.arguments[PROBABILITIES[family]]
        tests += [apply("<", chance, -STAN_TOLERANCE), apply(">", chance, 1 + STAN_TOLERANCE)]
    for test in tests:
        yield apply("&&", density.guard, test)
