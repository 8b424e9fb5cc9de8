"""Leave-one-out for a fit that has been summarized."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from zerovar.core.arrays import Bools, Floats
from zerovar.core.uncertainty.autocorrelation import effective_draws
from zerovar.core.weights import MAX_PARETO_SHAPE
from zerovar.core.workers import Workers
from zerovar.errors import ZerovarError
from zerovar.resampling.independent import resample
from zerovar.resampling.loo import Pointwise, behind_walls, from_draws, with_moves
from zerovar.stan.data_bounds import bounding_observations
from zerovar.stan.fit import require_size
from zerovar.stan.model_target import ModelTarget
from zerovar.stan.names import select
from zerovar.stan.posterior import Posterior
from zerovar.summary.fit_summary import Summary
from zerovar.summary.output import LOO_COLUMNS
from zerovar.summary.resampled import in_batches, own_seed, source_of
from zerovar.tables.formats import shown_to_error

_FEWEST_DRAWS, _MOST_DRAWS, _CELLS = 4096, 2**15, 2**25
_STRETCH = 6  # autocorrelation times
_NAMED = 10  # observations in a warning; each has it in its own row too


@dataclass(frozen=True, eq=False)
class Loo:
    """The expected log predictive density of each observation, given the others.

    Attributes:
        elpd: the sum over the observations.
        se: its sampling error, which comes from having only these data.
        mcse: its Monte Carlo standard error.
        p_loo: the effective number of parameters.
        pointwise: a row for each observation, as in loo.csv.
        warnings: reasons to distrust these.
    """

    elpd: float
    se: float
    mcse: float
    p_loo: float
    pointwise: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...] = ()

    def __deepcopy__(self, memo: object) -> "Loo":
        return self  # pandas copies a table's attributes at each step

    def __str__(self) -> str:
        rows = self.pointwise
        if math.isnan(self.elpd):
            return "Leave-one-out has no total."
        moved = f", after q was moved toward {rows['moved'].sum():,}" * bool(rows["moved"].any())
        several = len(rows) > 1  # the sampling error is their spread
        sampling = f"a sampling error of {self.se:.1f} and " * several
        return (
            f"Leave-one-out over {len(rows):,} observation{'s' * several}: elpd "
            f"{shown_to_error(self.elpd, max(self.mcse, 1e-3))}, with {sampling}"
            f"a Monte Carlo error of {self.mcse:.2g}; p_loo {self.p_loo:.1f}. "
            f"The largest Pareto k is {rows['pareto_k'].max():.2f}{moved}."
        )

    def rows(self) -> list[dict[Any, Any]]:
        """Of loo.csv: the total, and then each observation."""
        total = {name: getattr(self, name) for name in ("elpd", "se", "mcse", "p_loo")}
        total |= {"name": "total", "warning": "; ".join(self.warnings)}
        return [total, *self.pointwise.to_dict("records")]


def observation_names(posterior: Posterior, variable: str) -> list[str]:
    """The elements of the variable that holds each observation's log likelihood."""
    if not isinstance(variable, str):
        raise ZerovarError(f"loo must be a variable's name, such as 'log_lik', not {variable!r}")
    try:
        return [posterior.names[i] for i in select(posterior.names, [variable])]
    except ZerovarError as error:
        advice = (
            "Put each observation's log likelihood in generated quantities"
            if posterior.complete
            else "The embedded library cannot run these generated quantities: install BridgeStan"
        )
        raise ZerovarError(f"for leave-one-out, {error}. {advice}.") from None


def leave_one_out(
    posterior: Posterior,
    summary: Summary,
    variable: str,
    workers: Workers,
    seed: int | None = None,
    deadline: float = math.inf,
) -> Loo:
    """From draws of the weighted sample, or from the chains' own if there is none."""
    outputs = ModelTarget(posterior, names := observation_names(posterior, variable))
    source, weighted = source_of(posterior, summary, workers), summary.weighted
    stage = "Evaluating the likelihood"
    if source is None or weighted is None:
        draws = summary.sample.draws
        require_size(len(draws), len(names))
        effective = effective_draws(posterior.gradients(draws)[0], summary.sample.lengths)
        groups = np.arange(len(draws)) // math.ceil(_STRETCH * len(draws) / effective)
        found = from_draws(at_draws := in_batches(outputs, draws, workers, stage), groups)
        doubts = _doubts(found, "there is no weighted sample to move toward them")
        return _reported(names, found, _of_model(posterior, names, draws, at_draws, found) | doubts)
    size = int(np.clip(_CELLS // max(len(names), source.dimension), _FEWEST_DRAWS, _MOST_DRAWS))
    require_size(size, len(names))
    taken = resample(source, size, seed := own_seed(summary, seed, "loo"), deadline)
    at_draws = in_batches(outputs, taken.points, workers, stage)
    # A moved q has no draws to stand in where it is thin, so their share counts as an error.
    level, error = weighted.log_evidence()
    evidence = level, math.hypot(error, weighted.replicates().share)
    found = with_moves(source, outputs.quantities, at_draws, taken.groups, evidence, seed, deadline)
    late = " in the time allowed" * (deadline < math.inf)
    walls = behind_walls(source, outputs.quantities, seed)
    doubts = _of_model(posterior, names, taken.points, at_draws, found, walls)
    doubts |= _doubts(found, f"moving q toward them did not mend that{late}")
    return _reported(names, found, doubts)


def _doubts(found: Pointwise, why: str) -> dict[str, Bools]:
    """Each warning, with {} for the observations that it concerns; and which those are."""
    return {
        "leave-one-out is too high for {}: without the observation, the posterior spreads further "
        "than zerovar can follow. Some parameter may then have only a flat or very wide prior, as "
        "when a level of a factor has one row. Give it a proper prior, or refit without the "
        "observation": found.cut,
        f"leave-one-out has a Pareto k above {MAX_PARETO_SHAPE} for {{}}, and {why}, so the elpd "
        "may be too high: refit without each, or use K-fold": (found.pareto_k > MAX_PARETO_SHAPE)
        & ~found.cut,
        "p_loo may be too low for {}, whose likelihood is large only far out in the posterior's "
        "tail. The elpd does not depend on that": found.fitted_k > MAX_PARETO_SHAPE,
    }


def _of_model(
    posterior: Posterior,
    names: list[str],
    points: Floats,
    at_points: Floats,
    found: Pointwise,
    walls: Sequence[int] = (),
) -> dict[str, Bools]:
    """As `_doubts`, for log likelihoods that fail and for observations that bound a parameter."""
    failed, rows = np.isnan(found.elpd), np.arange(len(names))
    doubts = {}
    for concerned, text in (
        (
            failed,
            "leave-one-out has no total, since the log likelihood of {} is NaN or infinite at",
        ),
        (
            (found.lost > 0) & ~failed,
            "for {}, leave-one-out omits as NaN, and counts in its error,",
        ),
    ):
        if (bad := ~np.isfinite(at_points[:, concerned]).all(axis=1)).any():
            said = posterior.exception_at(points[bad.argmax()])
            advice = f"guard the statement at which Stan says: {said}" if said else "check it"
            doubts[f"{text} {bad.sum():,} of {len(points):,} draws: {advice}"] = concerned
    position = {name: i for i, name in enumerate(posterior.names)}
    bounding = bounding_observations(posterior, [position[name] for name in names], points)
    bounds = dict.fromkeys(walls, "the parameters")
    bounds |= {i: own for i, (own, near) in bounding.items() if near or found.first_k[i] > 0.5}
    doubts[
        "leave-one-out is too high for {}: the observation sets a bound on "
        f"{' or '.join(list(dict.fromkeys(bounds.values()))[:3])}, and no reweighting can reach "
        "beyond that bound. Refit without the observation"
    ] = np.isin(rows, list(bounds))
    return doubts


def _reported(names: list[str], found: Pointwise, doubts: dict[str, Bools]) -> Loo:
    table = pd.DataFrame({"name": names, **vars(found), "p_loo": found.fitted - found.elpd})
    warnings, by_row = [], [list[str]() for _ in names]
    for text, concerned in doubts.items():
        rows = sorted(np.flatnonzero(concerned), key=lambda i: -np.nan_to_num(found.pareto_k[i]))
        more = f" and {len(rows) - _NAMED:,} more" * (len(rows) > _NAMED)
        if rows:
            warnings.append(
                text.replace("{}", ", ".join(names[i] for i in rows[:_NAMED]) + more, 1)
            )
        for i in rows:
            by_row[i].append(text.replace("{}", names[i], 1))
    table["warning"], failed = list(map("; ".join, by_row)), np.isnan(found.elpd)
    return Loo(
        float(found.elpd.sum()),
        float(np.sqrt(len(names)) * found.elpd.std(ddof=1)) if len(names) > 1 else math.nan,
        math.nan if failed.any() else found.total_mcse,
        float((found.fitted - found.elpd).sum()),
        table[[column for column in LOO_COLUMNS if column in table]],
        tuple(warnings),
    )
