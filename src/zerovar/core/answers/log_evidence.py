"""The normalising constant of a density: the sum of the weighted sample's weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import Floats, require_draws
from zerovar.core.cautions import Caution, Cautions, Concern, as_text, gathered
from zerovar.core.driver.algorithm import drive
from zerovar.core.driver.draws import Draws
from zerovar.core.driver.results import modes_caution
from zerovar.core.driver.state import Problem, State
from zerovar.core.driver.steps import search_modes
from zerovar.core.driver.steps.fit_map import MIN_WEIGHED_DRAWS, fit_round
from zerovar.core.modes.fitting import halves
from zerovar.core.sample import Sample
from zerovar.core.target import Model
from zerovar.errors import ZerovarError

_EFFORT = (
    4  # for half the draws: twice a summary's points, each of which also writes every quantity
)
_LEAST_OVERLAP = 25  # effective points on a side, for the delta method to hold


@dataclass(frozen=True)
class Evidence:
    log_evidence: float
    mcse: float
    cautions: Cautions = ()
    modes: int = 1  # that a mixture has weighed

    @property
    def warning(self) -> str:
        return as_text(self.cautions)

    def row(self) -> dict[str, float | str]:
        return {"log_evidence": self.log_evidence, "mcse": self.mcse, "warning": self.warning}


def estimate_evidence(model: Model, sample: Sample, densities: Floats) -> Evidence:
    """The log of the integral of the model's density, with its standard error.

    The first half of each chain fits q, and the second halves are pooled with its points: a q that
    leant towards the very draws that judge it would bias the result. Scores only shape q, so a jump
    or an inexact gradient costs precision and adds no bias.

    Args:
        model: only its `gradients` are called. Where they fail, the density is zero.
        sample: unweighted draws of it, with their scores.
        densities: its log density at the draws.

    Raises:
        ZerovarError: the draws are too few or do not move, or the density fails around them.
    """
    require_enough(sample.lengths)
    model, sample = model.only(np.zeros(0, np.int64)), replace(sample, values=sample.draws[:, :0])
    (first, at_first), (second, at_second) = halves(sample, densities)
    if not np.ptp(first.draws, axis=0).all():
        raise ZerovarError("a parameter does not move in the chains' first halves: sample again")
    problem, state = Problem(model, effort=_EFFORT), State(Draws(sample, densities=densities))
    state = offer.take() if (offer := search_modes.offer(problem, state)) else state
    doubt = modes_caution(state)
    if state.modes is None or state.modes.too_many:  # a mixture takes its own halves
        fitted = fit_round(problem, model, first, at_first)
        problem = replace(
            problem, starts=[lambda *_: fitted.approximation if fitted else None], rounds=1
        )
        state = State(Draws(second, densities=at_second))
    if not (weighings := drive(problem, state)[0].weighings):
        raise ZerovarError(
            "the log density cannot be evaluated near the draws, so there is no evidence to "
            "compute. Declare every bound of the parameters, and check that the chains have "
            "mixed."
        )
    weighted, modes = (
        weighings[-1].sample,
        len(weighings[-1].masses.value) if weighings[-1].merged else 1,
    )
    with np.errstate(all="ignore"):
        replicates, (estimate, error) = weighted.replicates(), weighted.log_evidence()
    fit = weighted.fit
    rest = 1 - fit.shares
    overlap = min(
        replicates.efficiency * weighted.points,
        fit.effective_draws * rest.mean() ** 2 / (np.mean(rest**2) or 1),
    )
    error += 8 * np.spacing(abs(estimate))
    if overlap >= min(_LEAST_OVERLAP, fit.effective_draws / 2):
        return Evidence(estimate, error, gathered(doubt if modes == 1 else None), modes)
    # Each side alone gives an estimate, which errs towards its own side.
    ratios = fit.at_draws, fit.at_fresh
    gap = np.ptp([np.median(each[np.isfinite(each)]) for each in ratios])
    caution = Caution(
        Concern.OVERLAP,
        f"the approximation of the posterior shares only {overlap:.0f} effective points with it, "
        "so the error is itself uncertain: run longer chains, or reparameterise the model",
    )
    return Evidence(
        estimate if np.isfinite(estimate) else fit.bridge.log_evidence,
        float(np.fmax(error, np.sqrt(gap) + gap / 8)),
        gathered(caution, doubt),
    )


def require_enough(lengths: Sequence[int]) -> None:
    require_draws(lengths)
    if sum(lengths) < MIN_WEIGHED_DRAWS:
        raise ZerovarError(
            f"the evidence needs at least {MIN_WEIGHED_DRAWS} draws, not {sum(lengths)}"
        )
