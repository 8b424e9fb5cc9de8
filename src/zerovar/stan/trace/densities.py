"""Calls of Stan's distributions in a traced program, taken apart into one term a variate."""

from collections.abc import Sequence

import numpy as np

from zerovar.stan.distributions import OF_VECTORS, PROBABILITIES, RATES, UNIVARIATE
from zerovar.stan.syntax.tree import Node
from zerovar.stan.trace.functions import built_in
from zerovar.stan.trace.symbols import OPAQUE, Density, Graph, Scalar, Symbol, Tail
from zerovar.stan.trace.values import Box, Value, cells_of, depth_of, operated, scalars

_BY_ELEMENT = {
    *UNIVARIATE, *RATES, *PROBABILITIES, "bernoulli_logit", "binomial_logit", "poisson_log",
    "neg_binomial_2_log",
}  # fmt: skip


def densities(
    graph: Graph, family: str, values: Sequence[Value], cut: Sequence[Value], origin: Node
) -> list[Density]:
    """`values` are the variate and then the arguments; `cut` has both ends of a `T[]`, or none."""
    variate, *arguments = values
    if family == "normal_id_glm" and isinstance(arguments[0], Box):
        x, intercept, slopes, scale = arguments
        mean = operated(graph, "+", intercept, operated(graph, "*", x, slopes))
        family, arguments = "normal", [mean, scale]
    ends = tuple(scalars(*cut))
    if family in _BY_ELEMENT:
        cases = _cases([variate, *arguments])
        return [Density(family, case[:1], case[1:], origin, ends) for case in cases]
    # The others get one symbol for all that a variate depends on.
    listed = [each for each in arguments if family in OF_VECTORS and depth_of(each)]
    shared = [each for each in arguments if not any(each is other for other in listed)]
    common = graph.symbol("arguments()", tuple(scalars(*shared)))
    rows = [cells_of(variate).reshape(1, -1)]
    if family in OF_VECTORS:
        rows = [np.atleast_2d(cells_of(each)) for each in (variate, *listed)]
    count = max(map(len, rows)) if all(each.size for each in rows) else 0
    found = []
    for i in range(count):
        own, *given = (each[i % len(each)].tolist() for each in rows)
        others = (cell for each in given for cell in each)
        found.append(Density(family, tuple(own), (common, *others), origin, ends))
    for each in found:
        each.flags |= OPAQUE
    return found


def tails(graph: Graph, side: str, family: str, values: Sequence[Value], origin: Node) -> Value:
    """`side` is `lcdf`, `lccdf` or `cdf`."""
    if side == "cdf":
        return built_in(graph, "exp", [tails(graph, "lcdf", family, values, origin)])
    terms: list[Scalar] = []
    for point, *arguments in _cases(values):
        if family in UNIVARIATE and not any(isinstance(x, Symbol) for x in (point, *arguments)):
            # No Datum: this is a truncation's constant, whoever supplies the arguments.
            method = "logcdf" if side == "lcdf" else "logsf"
            terms.append(float(UNIVARIATE[family](method, point, *arguments)))
        else:
            terms.append(Tail(side, family, point, tuple(arguments), origin))
    return terms[0] if len(terms) == 1 else graph.apply("sum", 0.0, *terms)


def _cases(values: Sequence[Value]) -> list[tuple[Scalar, ...]]:
    """Scalars are repeated to the size of the containers."""
    columns = np.broadcast_arrays(*(cells_of(each).ravel() for each in values))
    return list(zip(*(each.tolist() for each in columns), strict=True))
