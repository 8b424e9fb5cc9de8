"""The summary table of one fit: means, standard deviations and quantiles, with their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from zerovar.core.arrays import LARGEST, Floats
from zerovar.core.cautions import Caution, Cautions, Concern, as_text, gathered
from zerovar.core.estimators.automatic import Automatic
from zerovar.core.estimators.gradient import require_moving
from zerovar.core.estimators.quantiles import DEFAULT_LEVELS, checked_levels, level_name
from zerovar.core.estimators.table import Numbers, estimate_numbers
from zerovar.core.estimators.weighing import Effort
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.convergence import r_hat_and_bulk_ess
from zerovar.core.weighted.aim import Halt
from zerovar.core.weighted.budget import (
    default_points,
    first_points,
    point_cost,
    points_for_longer_chains,
)
from zerovar.core.weighted.growth import grow_until
from zerovar.core.weighted.pool import Request
from zerovar.core.workers import Progress, Workers
from zerovar.stan.fit import Fit
from zerovar.stan.posterior import Posterior
from zerovar.stan.scoring.evaluate import as_model, make_sample
from zerovar.stan.scoring.rescoring import score_fit
from zerovar.stan.scoring.resolution import Resolution, find_resolution
from zerovar.summary.asking import ask
from zerovar.summary.events import Event
from zerovar.summary.precision import Goal, Outcome
from zerovar.summary.vetting import fit_notes, require_usable
from zerovar.tables.summary_rows import ROUNDING, charted_names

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
    reduced: Floats  # their first draws, less their control variates
    automatic: Automatic | None = None
    outcome: Outcome | None = None  # if there was a goal
    # By name: the edges of some bins, and the weighted sample's probability in each.
    marginals: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    cautions: Mapping[str, Cautions] = field(default_factory=dict)  # by row: its `warning`

    @cached_property
    def table(self) -> "pd.DataFrame":
        import pandas as pd  # slow to import, and the commands do without

        return pd.DataFrame({name: column.tolist() for name, column in self.columns.items()})

    @property
    def covered(self) -> bool:
        """Whether fresh points reach wherever the chains went."""
        return self.automatic is not None and self.automatic.weighing.covers

    def decisions(self) -> list[str]:
        return [] if self.automatic is None else self.automatic.decisions()

    def rows(self) -> list[dict[str, Any]]:
        rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]


def summarize_fit(
    posterior: Posterior,
    fit: Fit,
    method: Method,
    variables: Sequence[str] | None = None,
    *,
    quantiles: Sequence[float] = DEFAULT_LEVELS,
    probabilities: Sequence[str] = (),
    cores: int = 1,
    progress: Progress | None = None,
    goal: Goal | None = None,
) -> Summary:
    """A row for each chosen quantity, and then one for each of the `probabilities`.

    Those may also define further quantities, as `name = formula`.
    """
    require_usable(posterior, fit, len(fit.names))
    levels, workers = checked_levels(quantiles), Workers(cores, progress)
    posterior, fit, shown, events = ask(posterior, fit, variables, probabilities)
    with posterior.on_cores(cores):
        return _summary(posterior, fit, method, shown, levels, events, workers, goal)


def _summary(
    posterior: Posterior,
    fit: Fit,
    method: Method,
    shown: list[int],
    levels: Sequence[float],
    events: list[Event],
    workers: Workers,
    goal: Goal | None,
) -> Summary:
    # An event's quantity is estimated too, whether or not it is shown.
    chosen = np.array(list(dict.fromkeys([*shown, *(event.column for event in events)])))
    names = np.array([*(fit.names[i] for i in chosen), *(event.name for event in events)])
    scored = score_fit(posterior, fit)
    values = scored.values
    if not np.array_equal(chosen, np.arange(len(fit.names))) or events:
        values = np.c_[values[:, chosen], *(event.indicator(values) for event in events)]
    faults = len(values) - np.sum((values > -LARGEST) & (values < LARGEST), axis=0)
    finite, hidden = faults == 0, list(range(len(shown), len(chosen)))
    resolution = find_resolution(posterior, fit, scored.points, chosen[finite[: len(chosen)]])
    values = values if finite.all() else values[:, finite]
    sample = make_sample(
        posterior, values, scored.points, scored.scores, fit.lengths, scored.densities
    )
    if resolution.lost:
        every = np.ones(posterior.dimension, dtype=bool)
        sample = replace(sample, walled=every, mismatch=0.0, audit_notes=(resolution.lost,))
    notes, pinned = fit_notes(fit, sample, scored.moved)
    table = {column: np.full(len(names), np.nan) for column in columns_for(levels)}
    table |= {"name": names, "basis": np.full(len(names), "none", dtype=object)}
    summary = Summary(table, sample, kept := tuple(names[finite].tolist()), values)
    cautions: dict[str, Cautions] = {}
    if goal is not None:
        summary = replace(summary, outcome=Outcome(Halt.REACHED, "", "", np.inf))
    if kept:
        require_moving(sample)
        events = [event for event in events if event.name in kept]
        request, automatic = _request(kept, values, fit.names, levels, events), None
        if method.name == "auto":
            first, planned = first_points(goal.aim.ess) if goal else (None, 0)
            automatic = Automatic(
                sample,
                method,
                as_model(posterior, kept, workers),
                posterior.coordinate_names,
                divergences=fit.divergences,
                use_variates=not (pinned or resolution.lost),
                request=request,
                effort=Effort(first, planned, scored.densities),
            )
        counted = ~np.isin(kept, names[hidden])
        halt = _grown(automatic, goal, counted)
        numbers = estimate_numbers(sample, method, request, automatic, [e.above for e in events])
        for column, entries in _columns(numbers, levels, sample, resolution, automatic).items():
            table[column][finite] = entries
        cautions = dict(zip(kept, _cautions(numbers, resolution), strict=True))
        # An indicator has no quantiles to speak of, and no effective draws unless it varies.
        is_event = np.arange(len(names)) >= len(chosen)
        for column in columns_for(levels)[len(_FIRST_COLUMNS) :][: 2 * len(levels)]:
            table[column][is_event] = np.nan
        table["ess"][is_event & (table["sd"] == 0)] = np.nan
        table["variance_ratio"][is_event & (table["plain_mcse"] == 0)] = np.nan
        summary = replace(
            summary,
            reduced=numbers.moments.reduced,
            automatic=automatic,
            outcome=_outcome(goal, halt, numbers, kept, counted, request) if goal else None,
            marginals={kept[j]: each for j, each in (automatic.marginals() if automatic else ())},
        )
    for name, count in zip(names[~finite].tolist(), faults[~finite], strict=True):
        message = (
            f"{count} of {len(values)} draws are NaN, infinite or beyond {LARGEST:g}: guard the "
            "expression in the model, or leave the quantity out"
        )
        cautions[name] = (Caution(Concern.NOT_FINITE, message),)
    table = {name: np.delete(column, hidden) for name, column in table.items()}
    cautions = {name: gathered(*cautions[name], *notes) for name in table["name"].tolist()}
    table["warning"] = np.array([as_text(cautions[name]) for name in table["name"]], dtype=object)
    return replace(summary, columns=table, cautions=cautions)


def _request(
    kept: Sequence[str],
    values: Floats,
    names: Sequence[str],
    levels: Sequence[float],
    events: list[Event],
) -> Request:
    place = {name: j for j, name in enumerate(kept)}
    derived = [place[event.name] for event in events]
    # A quantity that is infinite at some draws has no row, though its event has.
    thresholds = [(place.get(names[event.column], -1), event.at_most) for event in events]
    varying = np.ptp(values, axis=0) > ROUNDING * np.abs(values[0])
    varying[derived] = False
    charted = charted_names([name for name, varies in zip(kept, varying, strict=True) if varies])
    return Request(levels, thresholds, [place[name] for name in charted], derived)


def _grown(automatic: Automatic | None, goal: Goal | None, counted: np.ndarray) -> Halt:
    if goal is None or automatic is None or (weighted := automatic.weighing.sample) is None:
        return Halt.CHAINS
    own = counted[automatic.weighing.columns]
    sample = automatic.sample
    has_room = goal.extends and 2 * max(sample.lengths) <= goal.max_draws
    rival = points_for_longer_chains(sample) if has_room else np.inf
    cost = point_cost(weighted.pilot.approximation)
    return grow_until(weighted, goal.aim, own, default_points(sample) / cost, rival / cost)


def _outcome(
    goal: Goal,
    halt: Halt,
    numbers: Numbers,
    names: Sequence[str],
    counted: np.ndarray,
    request: Request,
) -> Outcome:
    effective = np.where(
        counted[:, None], np.nan_to_num(numbers.effective, nan=np.inf, posinf=np.inf), np.inf
    )
    row, column = map(int, np.unravel_index(effective.argmin(), effective.shape))
    kinds = ["the mean", "the sd", *(f"the {100 * level:g}% quantile" for level in request.levels)]
    kind, least = "the probability" if row in request.derived else kinds[column], effective.min()
    if halt in (Halt.REACHED, Halt.CHAINS) or least >= (goal.ess or np.inf):
        halt = Halt.REACHED if least >= (goal.ess or 0) else Halt.CHAINS
    return Outcome(halt, names[row], f"{kind} of {names[row]}", float(least))


def _cautions(numbers: Numbers, resolution: Resolution) -> list[Cautions]:
    seen = numbers.weighed & (numbers.moments.sd > 0)
    rows = zip_longest(numbers.moments.cautions, seen, resolution.cautions)
    return [gathered(*own, None if fresh else rounding) for own, fresh, rounding in rows]


def _columns(
    numbers: Numbers,
    levels: Sequence[float],
    sample: Sample,
    resolution: Resolution,
    automatic: Automatic | None,
) -> dict[str, Any]:
    """With the errors that the draws cannot show, and the columns that follow from the rest."""
    moments, weighted = numbers.moments, automatic and automatic.weighing.sample
    padding = len(moments.mean) - len(resolution.cautions)  # for the rows of events
    # Fresh points have all their digits, and are that many more chances to see what is rare.
    share = np.where(numbers.weighed, len(sample.draws) / weighted.points if weighted else 1, 1)
    mcse = np.hypot(moments.mcse, np.pad(resolution.mean_error, (0, padding)) * share)
    rounding = np.pad(resolution.sd_error, (0, padding))
    seen = numbers.weighed & (moments.sd > 0)
    rounding = np.where(seen, 0, rounding * np.sqrt(share))
    r_hat, plain_ess = (
        automatic.convergence if automatic else r_hat_and_bulk_ess(sample.values, sample.lengths)
    )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio, ess = (moments.plain_mcse / mcse) ** 2, (moments.sd / mcse) ** 2
    columns = {name: getattr(moments, name) for name in ("mean", "sd", "plain_mean", "plain_mcse")}
    for level, point, error in zip(levels, numbers.quantiles, numbers.quantile_errors, strict=True):
        columns[level_name(level)], columns[f"{level_name(level)}_mcse"] = (
            point,
            np.hypot(error, rounding),
        )
    return columns | {
        "mcse": mcse,
        "sd_mcse": np.hypot(moments.sd_mcse, rounding),
        "variance_ratio": np.where((moments.basis == "none") | (mcse == 0), 1.0, ratio),
        "basis": moments.basis.tolist(),
        "ess": ess,
        "plain_ess": plain_ess,
        "r_hat": r_hat,
    }
