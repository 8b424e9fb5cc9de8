"""The evidence is the integral of the density as written, so every prior must integrate to one."""

import math
import re
from collections.abc import Sequence

from zerovar.errors import ZerovarError
from zerovar.stan.density.flow import Flow, Prior
from zerovar.stan.density.statements import split
from zerovar.stan.program import Program
from zerovar.stan.source import masked

REMINDER = "the evidence holds only if every prior is proper and normalised, truncated ones too"

Bounds = tuple[str, str]  # as expressions; empty for none
_POSITIVE = (
    "chi_square", "exponential", "frechet", "gamma", "inv_chi_square", "inv_gamma", "loglogistic",
    "lognormal", "rayleigh", "scaled_inv_chi_square", "weibull",
)  # fmt: skip
_UNCONSTRAINED = ("real", "vector", "row_vector", "matrix")
# The distributions that are normalised on each constrained type.
_NATIVE = {
    "simplex": ("dirichlet",),
    "row_stochastic_matrix": ("dirichlet",),
    "column_stochastic_matrix": ("dirichlet",),
    "cov_matrix": ("inv_wishart", "wishart"),
    "corr_matrix": ("lkj_corr",),
    "cholesky_factor_corr": ("lkj_corr_cholesky",),
    "cholesky_factor_cov": ("inv_wishart_cholesky", "wishart_cholesky"),
}
_NAMED = 4


def check_priors(program: Program, elements: Sequence[str]) -> list[str]:
    """Warnings about priors that are not normalised, or that cannot be read off the text.

    Args:
        program: one that Stan has accepted.
        elements: the names of its parameters' elements, such as `b[2,1]`.

    Raises:
        ZerovarError: a parameter plainly has no prior.
    """
    kinds, bounds = program.parameter_types(), _declared_bounds(program)
    flow = Flow(program.code, kinds)
    by_parameter: dict[str, list[str]] = {}
    for element in elements:
        by_parameter.setdefault(element.partition("[")[0], []).append(element)
    missing, unread, warnings = [], [], []
    for name, own in by_parameter.items():
        priors = [prior for prior in flow.priors if prior.parameter == name]
        bare = [each for each in own if not any(_covers(prior, each) for prior in priors)]
        if bare and name in flow.others:
            unread.append(name)
        elif bare and _number(bounds[name][1]) - _number(bounds[name][0]) != 1:
            shown = name if len(bare) == len(own) else bare[0]
            missing.append(shown + _flat_advice(shown, kinds[name], bounds[name]))
        elif len(priors) > 1 and not all(prior.indices for prior in priors):
            unread.append(name)
        warnings += [_fault(prior, kinds[name], bounds[name], flow) for prior in priors]
    if missing:
        raise ZerovarError(
            f"the evidence needs a proper prior on every parameter, and model {program.name} has "
            f"none for {_some(missing)}. Stan's flat default has no normalising constant."
        )
    if unread:
        warnings.append(
            f"the prior of {_some(unread)} is not one plain statement, and {REMINDER}: check that "
            "it integrates to one, with the Jacobian of any transformation"
        )
    return [each.replace("; ", ", ") for each in warnings if each]


def _flat_advice(name: str, kind: str, bounds: Bounds) -> str:
    if all(bounds):
        return f" (for a flat one, write `{name} ~ uniform({', '.join(bounds)})`)"
    if kind in _NATIVE and "cov" not in kind:
        return f" (for a flat one, use {_NATIVE[kind][0]} with parameters of 1)"
    return ""


def _fault(prior: Prior, kind: str, bounds: Bounds, flow: Flow) -> str:
    start = f"the prior {prior.statement} is not normalised for the"
    if kind not in _UNCONSTRAINED:
        if prior.distribution in _NATIVE.get(kind, ()):
            return ""
        advice = "add its constant to target, if the model does not"
        if "ordered" in kind:
            advice += " (for K values with one prior, the order asks for lgamma(K + 1))"
        return f"{start} {kind} constraint of {prior.parameter}, so the evidence is off: {advice}"
    low, high = _support(prior)
    inside = _at_most(bounds[0], low, -math.inf) and _at_most(high, bounds[1], math.inf)
    if inside or (prior.truncation is None and flow.has_tail_term(prior)):
        return ""
    return (
        f"{start} bounds of {prior.parameter}, so the evidence is too low: write it with `~` and "
        f"`T[{', '.join(bounds)}]`, unless the model adds that constant to target"
    )


def _support(prior: Prior) -> Bounds:
    name, arguments = prior.distribution, prior.arguments
    low, high = "", ""
    if name in _POSITIVE:
        low = "0"
    elif name in ("beta", "beta_proportion"):
        low, high = "0", "1"
    elif name == "uniform":
        low, high = arguments
    elif name in ("pareto", "pareto_type_2"):
        low = arguments[0]
    elif name == "von_mises":
        low, high = "-pi()", "pi()"
    cut = split(prior.truncation or ",")
    return cut[0] or low, cut[1] or high


def _at_most(first: str, second: str, absent: float) -> bool:
    """Whether two bounds are known to be in order."""
    if first.replace(" ", "") == second.replace(" ", ""):
        return True
    if not (first if absent < 0 else second):
        return True
    return (_number(first) if first else absent) <= (_number(second) if second else absent)


def _covers(prior: Prior, element: str) -> bool:
    """False only if a literal index or range rules the element out."""
    places = map(int, re.findall(r"\d+", element.partition("[")[2]))
    for place, index in zip(places, prior.indices, strict=False):
        ends = split(index, ":")
        if place < _number(ends[0]) or place > _number(ends[-1]):
            return False
    return True


def _declared_bounds(program: Program) -> dict[str, Bounds]:
    found: dict[str, Bounds] = {}
    for statement in program.syntax.source[slice(*program.syntax.spans["parameters"])].split(";"):
        bare = masked(statement)
        match = re.search(r"<(.*)>", bare, re.DOTALL)
        parts = split(statement[slice(*match.span(1))]) if match else []
        given = {key.strip(): text for key, _, text in (each.partition("=") for each in parts)}
        low, high = (" ".join(given.get(key, "").split()) for key in ("lower", "upper"))
        found |= dict.fromkeys(re.findall(r"\w+", bare[match.end() if match else 0 :]), (low, high))
    return found


def _number(text: str) -> float:
    """NaN, which compares false with everything, unless the text is a literal."""
    literal = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text.replace(" ", ""))
    return float(literal[0]) if literal else math.nan


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
