"""Power scaling: how much each quantity owes to the prior, and how much to the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.resampling.power_scaling import sensitivities
from zerovar.stan.derived.columns import with_derived
from zerovar.stan.model_target import ModelTarget
from zerovar.stan.names import variable_of
from zerovar.stan.sampling import StanTarget
from zerovar.summary.events import read_questions
from zerovar.tables.findings import Rows
from zerovar.tables.main_quantities import main_quantities
from zerovar.tables.summary_rows import varies
from zerovar.variants.draws import draws_of, in_parts
from zerovar.variants.fitting import Fitted
from zerovar.variants.loading import Base
from zerovar.variants.switched import SWITCH, SwitchedLikelihood, stands_in
from zerovar.variants.terms import Terms

DEFAULT_POWERS = (0.8, 1.25)  # the ends of priorsense's sequence
THRESHOLD = 0.05  # Kallioinen et al.'s
CONFLICT, DOMINANT = "conflict between prior and data", "the prior dominates"
SENSITIVITY_COLUMNS = (
    "name", "prior", "prior_mcse", "likelihood", "likelihood_mcse", "diagnosis", "borderline",
)  # fmt: skip
_DRAWS_PER_ESS = 3  # the distance rests on the tails, and no variate helps it
_FEWEST_DRAWS, _CELLS, _NAMED = 4096, 2**25, 5


@dataclass(frozen=True)
class Scaling:
    parts: dict[str, Terms | SwitchedLikelihood]  # the prior, and then the likelihood
    targets: dict[str, StanTarget]  # such as prior-0.8


def plan_scaling(base: Base, prior: Any, likelihood: Any, powers: Any) -> Scaling:
    """Every refusal comes from here, before any sampling."""
    powers = [powers] if isinstance(powers, Real) else list(powers)
    for power in powers:
        if not (isinstance(power, Real) and 0 < float(power) < np.inf):
            raise ZerovarError(f"a power must be a positive number, not {power!r}")
    program, parts = base.target.posterior.program, dict[str, Terms | SwitchedLikelihood]()
    advice = {
        "prior": "Add up the log priors to be examined in a transformed parameter lprior",
        "likelihood": "Put the log likelihood in generated quantities, or under "
        f"`if (!{SWITCH})` as brms does",
    }
    for part, variable in (("prior", prior), ("likelihood", likelihood)):
        if not isinstance(variable, str):
            raise ZerovarError(f"{part} must be a variable's name, not {variable!r}")
        if stands_in(program, variable):
            parts[part] = SwitchedLikelihood(base)
            continue
        try:
            parts[part] = Terms(base, variable)
        except ZerovarError as error:
            raise ZerovarError(f"for the {part}, {error}. {advice[part]}.") from None
    targets = {f"{name}-{p:g}": own.raised(float(p)) for name, own in parts.items() for p in powers}
    return Scaling(parts, targets)


def sensitivity_rows(plan: Scaling, base: Fitted) -> list[dict[str, Any]]:
    """For each of the base's quantities that varies, but for the terms themselves."""
    posterior, parts = base.target.posterior, plan.parts
    given = list(dict.fromkeys([*base.fit.names, *posterior.names]))
    derived = read_questions(given, [], base.job.probabilities)[0]
    posterior = with_derived(posterior, derived, posterior.names)
    terms = [own for own in parts.values() if isinstance(own, Terms)]
    known, hidden = set(posterior.names), {own.variable for own in terms}
    names = [row["name"] for row in base.summary.rows() if varies(row)]
    names = [name for name in names if name in known and variable_of(name) not in hidden]
    room = max(_CELLS // (len(names) + posterior.dimension), _FEWEST_DRAWS)
    size = int(np.clip(_DRAWS_PER_ESS * (base.job.goal.ess or 0), _FEWEST_DRAWS, room))
    points = draws_of(base, size)
    base.job.workers.report("Scaling the powers", 0, 1)
    width = max([len(posterior.names), *(len(own.names) for own in terms)])
    totals = np.array([in_parts(own.total, points, width) for own in parts.values()])
    for part, own in zip(parts, totals, strict=True):
        if not np.isfinite(own).all():
            raise ZerovarError(f"the log {part} is NaN or infinite at some draws: check its terms")
    values = in_parts(ModelTarget(posterior, names).quantities, points, width)
    return [_row(name, own, totals) for name, own in zip(names, values.T, strict=True)]


def _row(name: str, values: Floats, totals: Floats) -> dict[str, Any]:
    sizes, errors = np.full((2, 2), np.nan)
    if np.isfinite(values).all():
        sizes, errors = sensitivities(values, totals)
    prior, likelihood = sizes >= THRESHOLD
    near = np.abs(sizes - THRESHOLD) < 2 * errors
    diagnosis = (CONFLICT if likelihood else DOMINANT) if prior else ""
    numbers = np.c_[sizes, errors].ravel().tolist()
    borderline = bool(near[0] or (prior and near[1]))
    return dict(zip(SENSITIVITY_COLUMNS, [name, *numbers, diagnosis, borderline], strict=True))


def findings(rows: Rows) -> list[str]:
    """Sentences on the quantities that people read, the most sensitive first."""
    main = set(main_quantities(row["name"] for row in rows))
    rows = sorted((row for row in rows if row["name"] in main), key=lambda row: -row["prior"])
    openings = {
        CONFLICT: "The prior and the data may be in conflict over",
        DOMINANT: "The prior dominates the data for",
    }
    sentences = [
        f"{opening} {_some(names)}."
        for diagnosis, opening in openings.items()
        if (names := [row["name"] for row in rows if row["diagnosis"] == diagnosis])
    ] or ["No main quantity is sensitive to the prior."]
    if close := [row["name"] for row in rows if row["borderline"]]:
        sentences.append(f"Within two errors, the diagnosis could differ for {_some(close)}.")
    return sentences


def _some(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + f" and {more:,} more" * (more > 0)
