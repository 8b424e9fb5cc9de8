"""Whether the prior's masses and its other terms cancel, and which statements are to blame."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np

from zerovar.stan.density.censoring import Censored, Censoring
from zerovar.stan.density.factors import Factor, Factoring
from zerovar.stan.density.masses import TOLERANCE, Mass, Masses
from zerovar.stan.density.probes import CENTRAL, COUNT, Probes
from zerovar.stan.density.terms import Term
from zerovar.stan.program import Program
from zerovar.stan.syntax import tree
from zerovar.stan.syntax.parser import DENSITY_BLOCKS
from zerovar.stan.trace.symbols import (
    KINK,
    OBSERVATION,
    PARAMETER,
    PRIOR,
    Symbol,
    flags_of,
)

# Below this log mass, a correction by `_lcdf` or `_lccdf` loses too many digits to be compared.
_DEEPEST = -15.0
_ROUNDING = 1e-12
_LARGEST_ERROR = 0.01


@dataclass(eq=False)
class Entry:
    """A factor's log mass, or the value of a term that belongs to no factor."""

    mass: Mass
    origin: tree.Node
    factor: Factor | None = None
    term: Term | None = None
    censored: Censored = Censored.NO


@dataclass(frozen=True)
class Imbalance:
    blamed: list[Entry]
    log_integral: float | None  # of the whole prior, if it is known


def imbalance(
    program: Program, found: Factoring, probes: Probes, censoring: Censoring
) -> Imbalance | None:
    """None if the prior is shown to integrate to one."""
    masses = Masses(probes)
    entries = [Entry(masses(factor), factor.origin, factor) for factor in found.factors]
    entries = [each for each in entries if np.any(each.mass.log != 0)]
    for each in entries:
        each.censored = censoring.of(each.factor) if each.factor else Censored.NO
    entries += [Entry(_value(term, probes), term.origin, term=term) for term in found.rest]
    censored = {each for each in entries if each.censored is Censored.YES}
    by_hand = {each for each in entries if each.term and each.term.may_be_likelihood}
    # Each of the two kinds may be the likelihood's, or may be what normalises the prior.
    for first, second in product((set(), censored), (set(), by_hand)):
        kept = [each for each in entries if each not in first and each not in second]
        if _cancels(kept):
            return None
    total = constant(kept)
    return Imbalance(_blamed(program, kept), None if total is None else total[0])


def _value(term: Term, probes: Probes) -> Mass:
    """Unknown if its values at the probes would say nothing of those elsewhere."""
    flags = flags_of([term.value])
    if flags & PARAMETER and flags & (KINK | PRIOR | OBSERVATION):
        return Mass(np.nan)
    value = probes(term.value) if isinstance(term.value, Symbol) else term.value
    return Mass(term.weight * value)


def constant(entries: list[Entry]) -> tuple[float, float] | None:
    """The entries' sum and its tolerance, if that is the same at all the probes that can tell."""
    total, size, lowest = np.zeros(COUNT), np.zeros(COUNT), np.zeros(COUNT)
    for each in entries:
        log: Any = each.mass.log
        total, size = total + log, size + np.abs(log)
        if each.factor and each.factor.density and np.ptp(log) != 0:
            lowest = np.minimum(lowest, log / len(each.factor.elements))
    error = sum(each.mass.error for each in entries)
    usable = np.isfinite(total)
    if any(each.mass.measured for each in entries):
        usable[CENTRAL:] = False
    corrected = any(each.term and flags_of([each.term.value]) & PARAMETER for each in entries)
    if corrected and np.sum(usable & (lowest > _DEEPEST)) >= CENTRAL:
        usable &= lowest > _DEEPEST
    elif not corrected and np.isneginf(total).any():
        return None
    if usable.sum() < CENTRAL - 1 or not error < _LARGEST_ERROR:
        return None
    middle = float(np.median(total[usable]))
    if np.any(np.abs(total - middle)[usable] > TOLERANCE + 2 * error + _ROUNDING * size[usable]):
        return None
    return middle, TOLERANCE + error


def _cancels(entries: list[Entry]) -> bool:
    total = constant(entries)
    return total is not None and abs(total[0]) <= total[1]


def _blamed(program: Program, entries: list[Entry]) -> list[Entry]:
    """Without the statements that cancel by themselves, or in pairs."""
    statements = list(tree.walk(program.statements(*DENSITY_BLOCKS), tree.Statement))

    @cache
    def innermost(node: tree.Node) -> tree.Node:
        around = [each for each in statements if each.start <= node.start < each.end]
        return around[-1] if around else node

    grouped: dict[Any, list[Entry]] = defaultdict(list)
    for each in entries:
        # A density written by hand is one thing, however many statements it takes.
        name = each.factor and not each.factor.density and each.factor.elements[0].variable
        grouped[name or innermost(each.origin)].append(each)
    groups = [group for group in grouped.values() if not _cancels(group)]
    for first, second in combinations(groups, 2):
        if first and second and _cancels(first + second):
            first.clear()
            second.clear()
    return [each for group in groups for each in group] or entries
