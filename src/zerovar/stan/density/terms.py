"""The terms of a traced log density, told apart into likelihood and prior."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from zerovar.stan.distributions import is_discrete
from zerovar.stan.syntax.tree import Node
from zerovar.stan.trace.model import Trace
from zerovar.stan.trace.symbols import (
    DATA,
    OBSERVATION,
    OPAQUE,
    PARAMETER,
    PRIOR,
    Density,
    Scalar,
    Symbol,
    Tail,
    flags_of,
    in_order,
    summands,
)

_MIXTURES = ("log_mix", "log_mix()", "log_sum_exp", "log", "log_diff_exp", "hmm_marginal()")
_OF_TAILS = ("log", "exp", "log1m", "log1m_exp", "log_diff_exp", "log_sum_exp", "-", "+", "sum")


@dataclass(eq=False)
class Term:
    value: Scalar
    weight: float
    origin: Node
    # Written by hand from the data, as the Jacobian of log(y) is. Nothing shows whose it is.
    may_be_likelihood: bool = False


@dataclass
class Terms:
    prior: list[Term]
    likelihood: list[Term]


def split_terms(trace: Trace) -> Terms:
    """Whatever is not plainly a probability of something known is left to the prior."""
    added = [(each, _terms(each.value, each.origin)) for each in trace.additions]
    observed = {_signature(each) for each in trace.observed}
    for _, parts in added:
        observed.update(_signature(x) for t in parts if t.weight > 0 for x in tails_in(t.value))
    found = Terms([], [])
    for addition, parts in added:
        rest: list[Term] = []
        for term in parts:
            if (own := _as_likelihood(term, observed)) is None:
                rest.append(term)
            else:
                found.likelihood += own
        by_hand = [term for term in rest if not flags_of([term.value]) & (PRIOR | OBSERVATION)]
        # With no other likelihood, a formula of the data must be it.
        only = not observed and flags_of(term.value for term in by_hand) & DATA
        for term in by_hand:
            flags = flags_of([term.value])
            censoring = isinstance(term.value, Tail) and term.weight > 0
            of_data = flags & DATA and (censoring or not flags & PARAMETER)
            term.may_be_likelihood = bool(only or of_data or addition.chosen_by_data)
        found.prior += rest
    return found


def tails_in(value: Scalar) -> list[Tail]:
    """If the value is made of nothing but tail probabilities beyond known points, those."""

    if isinstance(value, Density):  # the usual case, at once
        return []

    def inputs(symbol: Symbol) -> tuple[Scalar, ...]:
        return symbol.inputs if symbol.operation in _OF_TAILS else ()

    found = []
    for each in in_order([value], inputs):
        if isinstance(each, Tail) and not flags_of([each.point]) & PARAMETER:
            found.append(each)
        elif each.operation not in _OF_TAILS:
            return []
    return found


def is_residual(term: Term) -> bool:
    """As in `y - mu ~ normal(0, s)`: the density of an observation, shifted."""

    def shifted(cell: Scalar) -> bool:
        pending = deque([(cell, 1)])
        while pending:
            each, sign = pending.popleft()
            if flags_of([each]) & (DATA | PARAMETER) == DATA and sign > 0:
                return True
            if isinstance(each, Symbol) and each.flags & DATA and each.operation in ("+", "-"):
                first, second = each.inputs
                pending += [(first, sign), (second, sign if each.operation == "+" else -sign)]
        return False

    density = term.value
    return isinstance(density, Density) and term.weight == 1 and all(map(shifted, density.variate))


def miscounted(likelihood: list[Term]) -> Iterator[tuple[Node, float]]:
    """The statements whose observations do not count once each, with such a weight."""
    totals: dict[Any, list[Term]] = defaultdict(list)
    for term in likelihood:
        density, key = term.value, id(term)
        if isinstance(density, Density) and flags_of(density.variate[:1]) & DATA:
            totals[(*map(id, density.variate), density.guard, *_signature(density))].append(term)
        elif term.weight > 0 or not tails_in(density):  # the others truncate
            totals[key].append(term)
    weights: dict[Node, set[float]] = defaultdict(set)
    for same in totals.values():
        value, weight = same[0].value, sum(term.weight for term in same)
        # `n * bernoulli_lpmf(1 | p)` and `n * normal_lccdf(limit | m, s)` stand for n observations.
        tally = tails_in(value) or (isinstance(value, Density) and _is_outcome(value))
        weights[same[-1].origin].add(1 if tally and _is_count(weight) else weight)
    for origin, found in weights.items():
        frequencies = len(found) > 1 and all(map(_is_count, found))
        if found != {1} and not frequencies:
            yield origin, min(found - {1}, key=lambda weight: (_is_count(weight), weight))


def pins(likelihood: list[Term]) -> list[Node]:
    """Statements such as `0 ~ normal(sum(a), 0.1)`, where the data supply other observations."""

    def is_pin(value: Scalar) -> bool:
        if not isinstance(value, Density) or flags_of(value.variate) & (DATA | OPAQUE):
            return False
        return not _is_outcome(value) and bool(value.flags & PARAMETER)

    found = [term.origin for term in likelihood if is_pin(term.value)]
    return list(dict.fromkeys(found)) if len(found) < len(likelihood) else []


def _is_count(weight: float) -> bool:
    return weight > 0 and float(weight).is_integer()


def _is_outcome(density: Density) -> bool:
    return density.discrete and not flags_of(density.variate) & DATA


def _signature(term: Density | Tail) -> tuple[Any, ...]:
    return term.family, *term.arguments


def _as_likelihood(term: Term, observed: set[tuple[Any, ...]]) -> list[Term] | None:
    """The term, or those in the branches of it, if they all belong to the likelihood."""
    value, weight = term.value, term.weight
    if not isinstance(value, Symbol) or value.flags & PRIOR:
        return None
    if isinstance(value, Density) or (value.flags & OBSERVATION and value.operation in _MIXTURES):
        return [term]
    if value.operation == "where":
        found = []
        for side in value.inputs[1:]:
            for part in _terms(side, value.origin, weight):
                if (inner := _as_likelihood(part, observed)) is None:
                    return None
                found += inner
        return found
    tails = tails_in(value)
    truncates = all(is_discrete(each.family) or _signature(each) in observed for each in tails)
    return [term] if tails and (weight > 0 or truncates) else None


def _terms(total: Scalar, origin: Node, weight: float = 1) -> list[Term]:
    return [
        Term(value, weight * factor, value.origin if isinstance(value, Symbol) else place)
        for value, factor, place in summands(total, origin)
    ]
