"""The summary table of one fit: means, standard deviations and quantiles, with their errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from zerovar.core.approximation.starts import STARTS, Start
from zerovar.core.arrays import LARGEST, Floats
from zerovar.core.cautions import Caution, Cautions, Concern, as_text, gathered
from zerovar.core.driver import results
from zerovar.core.driver.algorithm import drive
from zerovar.core.driver.goal import Goal, Halt
from zerovar.core.driver.state import Problem, State
from zerovar.core.estimators.diagnosis import MAX_DIVERGENT_SHARE
from zerovar.core.estimators.quantiles import DEFAULT_LEVELS, checked_levels, level_name, uncrossed
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.core.weighted.pool import WeightedSample
from zerovar.core.workers import Progress, Workers
from zerovar.stan.chains import Chains
from zerovar.stan.fit import Fit
from zerovar.stan.posterior import Posterior
from zerovar.stan.scoring.evaluate import as_model
from zerovar.summary.extending import FitDraws, Reader
from zerovar.summary.precision import Outcome
from zerovar.summary.vetting import fit_notes, stall_notes

if TYPE_CHECKING:
    import pandas as pd

_FIRST_COLUMNS = (
    "name", "mean", "mcse", "sd", "sd_mcse", "plain_mean", "plain_mcse", "variance_ratio",
    "basis", "warning",
)  # fmt: skip


def columns_for(levels: Sequence[float]) -> tuple[str, ...]:
    quantiles = (level_name(level) + end for level in levels for end in ("", "_mcse"))
    return (*_FIRST_COLUMNS, *quantiles, "ess", "plain_ess", "r_hat")


COLUMNS = columns_for(DEFAULT_LEVELS)


@dataclass(frozen=True)
class Summary:
    columns: Mapping[str, np.ndarray]
    sample: Sample  # of the rows that are finite throughout
    names: tuple[str, ...]  # of the sample's values
    state: State
    outcome: Outcome | None = None  # if there was a goal
    # By name: the edges of some bins, and the weighted sample's probability in each.
    marginals: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    cautions: Mapping[str, Cautions] = field(default_factory=dict)  # by row: its `warning`

    @cached_property
    def table(self) -> "pd.DataFrame":
        import pandas as pd  # slow to import, and the commands do without

        return pd.DataFrame({name: column.tolist() for name, column in self.columns.items()})

    @property
    def draws(self) -> FitDraws:
        """With the fit and the chains, as they were at the end."""
        return cast(FitDraws, self.state.draws)

    @property
    def weighted(self) -> WeightedSample | None:
        return self.state.weighing.sample if self.state.weighing else None

    @property
    def covered(self) -> bool:
        """Whether fresh points reach wherever the chains went."""
        return self.state.covered

    def decisions(self) -> list[str]:
        return results.decisions(self.state)

    def rows(self) -> list[dict[str, Any]]:
        rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]


def summarize_fit(
    posterior: Posterior,
    fit: Fit | Chains,
    method: Method,
    variables: Sequence[str] | None = None,
    *,
    quantiles: Sequence[float] = DEFAULT_LEVELS,
    probabilities: Sequence[str] = (),
    cores: int = 1,
    progress: Progress | None = None,
    goal: Goal | None = None,
    save: Callable[[Fit], None] = lambda fit: None,
    starts: Sequence[Start] = STARTS,
) -> Summary:
    """A row for each chosen quantity, and then one for each of the `probabilities`.

    Those may also define further quantities, as `name = formula`. Chains go on if the `goal` is
    best reached that way, and `save` is given their draws each time.
    """
    levels = checked_levels(quantiles)
    reader = Reader(posterior, variables, probabilities, levels, goal or Goal(), save)
    # The matrices are small, and BLAS's threads would spin on the cores that the gradients need.
    with posterior.on_cores(cores), threadpool_limits(1):
        draws = reader.of_chains(fit) if isinstance(fit, Chains) else reader.of_fit(fit)
        fit_notes(draws.fit, draws.sample, draws.moved)  # refuses a fit of another model
        model = as_model(draws.posterior, draws.rows, Workers(cores, progress))
        counted = ~np.isin(np.arange(len(draws.rows)), draws.hidden)
        problem = Problem(model, reader.goal, method, counted, starts)
        spent = draws.chains.ensemble.gradients if draws.chains and draws.chains.ensemble else 0
        state, halt = drive(problem, State(draws, spent=spent))
        summary = _summary(state, counted)
        return replace(summary, outcome=_outcome(problem, state, halt)) if goal else summary


def _summary(state: State, counted: np.ndarray) -> Summary:
    draws = cast(FitDraws, state.draws)
    names, finite = np.array(draws.rows), ~draws.broken
    table = {name: np.where(finite, each, np.nan) for name, each in _columns(state).items()}
    # An indicator has no quantiles to speak of, and no effective draws unless it varies.
    is_event = np.isin(np.arange(len(names)), draws.request.derived)
    for level in map(level_name, draws.request.levels):
        table[level][is_event] = table[f"{level}_mcse"][is_event] = np.nan
    table["ess"][is_event & (table["sd"] == 0)] = np.nan
    table["variance_ratio"][is_event & (table["plain_mcse"] == 0)] = np.nan
    notes, cautions = fit_notes(draws.fit, draws.sample, draws.moved)[0], {}
    notes += stall_notes(draws.posterior)
    rounding = dict(zip(np.flatnonzero(finite).tolist(), draws.resolution.cautions, strict=False))
    seen = (state.numbers.weighed[:, 0] > 1 / 2) & (table["sd"] > 0)
    # Divergences are always told. They are a row's warning if it rests on the chains, or if they
    # are many in chains that were meant to be the whole answer.
    few = draws.divergences <= MAX_DIVERGENT_SHARE * len(draws.sample.draws)
    unharmed = results.free_of_the_chains(state, checked=few) & bool(
        few or (draws.chains and draws.chains.ensemble)
    )
    others = [note for note in notes if note.concern is not Concern.DIVERGED]
    for j, own in enumerate(results.row_cautions(state)):
        own = (
            gathered(*own, None if seen[j] else rounding.get(j))
            if finite[j]
            else _not_finite(draws, j)
        )
        cautions[draws.rows[j]] = gathered(*own, *(others if unharmed[j] else notes))
    table["name"], table["basis"] = names, np.where(finite, results.bases(state), "none")
    table["warning"] = np.array([as_text(cautions[name]) for name in draws.rows], dtype=object)
    sample = draws.sample
    marginals = state.weighing.marginals(draws) if state.weighing else {}
    return Summary(
        {name: table[name][counted] for name in columns_for(draws.request.levels)},
        sample if finite.all() else replace(sample, values=sample.values[:, finite]),
        tuple(names[finite].tolist()),
        state,
        marginals={draws.rows[j]: each for j, each in marginals.items() if finite[j]},
        cautions={name: cautions[name] for name in names[counted].tolist()},
    )


def _not_finite(draws: FitDraws, row: int) -> Cautions:
    message = (
        f"{draws.faults[row]} of {len(draws.sample.draws)} draws are NaN, infinite or beyond "
        f"{LARGEST:g}: guard the expression in the model"
    ) + ", or leave the quantity out" * (len(draws.rows) > 1)
    return (Caution(Concern.NOT_FINITE, message),)


def _outcome(problem: Problem, state: State, halt: Halt) -> Outcome:
    draws, effective = cast(FitDraws, state.draws), state.effective(problem)
    if not (np.array(problem.counted) & ~draws.broken).any():
        return Outcome(Halt.REACHED, "", "", np.inf)
    row, column = map(int, np.unravel_index(effective.argmin(), effective.shape))
    levels = (f"the {100 * level:g}% quantile" for level in draws.request.levels)
    kind = (
        "the probability"
        if row in draws.request.derived
        else ["the mean", "the sd", *levels][column]
    )
    least, limit = float(effective.min()), None
    unmixed = draws.extension is not None and not state.covered and draws.diagnosis.mixing
    if least >= (problem.goal.ess or np.inf):
        halt = (Halt.CHAINS if halt is Halt.REACHED else halt) if unmixed else Halt.REACHED
    if halt is Halt.CHAINS and draws.extension is not None and not state.modes:
        limit = draws.limit, "raise the limit"
    if unmixed and halt in (Halt.CHAINS, Halt.STALLED):
        r_hats = draws.diagnosis.r_hats
        advice = (
            f"{draws.names[int(r_hats.argmax())]} has an R-hat of {r_hats.max():.2f} and the "
            "chains have not mixed, so look for separate modes or reparameterise the model"
        )
        limit = draws.limit if limit else "more work gains too little", advice
    name, alone = draws.rows[row], np.sum(problem.counted) == 1
    return Outcome(halt, name, f"{kind} of {name}", least, limit, bool(alone or unmixed))


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _columns(state: State) -> dict[str, Floats]:
    """With the errors that the draws cannot show, and the columns that follow from the rest."""
    draws, numbers = cast(FitDraws, state.draws), state.numbers
    moments, unseen = state.variates or draws.plain, np.zeros((2, len(draws.rows)))
    resolved = np.flatnonzero(~draws.broken)[: len(draws.resolution.cautions)]
    unseen[:, resolved] = draws.resolution.mean_error, draws.resolution.sd_error
    # Fresh points have all their digits, and are that many more chances to see what is rare.
    weighed = numbers.weighed[:, 0] > 1 / 2
    fresh = state.weighing.sample.points if state.weighing else 1
    share = np.where(weighed, len(draws.sample.draws) / fresh, 1)
    mcse, sd = np.hypot(numbers.error[:, 0], unseen[0] * share), numbers.value[:, 1]
    rounding = np.where(weighed & (sd > 0), 0, unseen[1] * np.sqrt(share))
    errors = np.hypot(numbers.error, rounding[:, None])
    plain = (results.bases(state) == "none") | (mcse == 0)
    columns = {
        "mean": numbers.value[:, 0],
        "mcse": mcse,
        "sd": sd,
        "sd_mcse": errors[:, 1],
        "plain_mean": moments.plain_mean,
        "plain_mcse": moments.plain_mcse,
        "variance_ratio": np.where(plain, 1.0, (moments.plain_mcse / mcse) ** 2),
        "ess": (sd / mcse) ** 2,
    }
    columns["r_hat"], columns["plain_ess"] = draws.diagnosis.convergence
    points = uncrossed(numbers.value[:, 2:], errors[:, 2:])
    for level, point, error in zip(
        map(level_name, draws.request.levels), points.T, errors.T[2:], strict=True
    ):
        columns[level], columns[f"{level}_mcse"] = point, error
    return columns
