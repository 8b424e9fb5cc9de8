"""`zerovar.vary`: the posterior under other priors, or with other data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from zerovar.core.estimators.quantiles import DEFAULT_LEVELS
from zerovar.core.estimators.result import announce
from zerovar.errors import require_integer
from zerovar.stan.load import DataSource, Folders
from zerovar.summary.precision import Goal
from zerovar.variants.fitting import DEFAULT_ESS, Fitted, Job, fit_base, fit_neighbour
from zerovar.variants.loading import (
    BASE,
    Base,
    load_base,
    load_variants,
    named_changes,
    narrowed_jobs,
)
from zerovar.variants.shifts import SHIFT_COLUMNS, Side, shift_rows, side_of


@dataclass(frozen=True, eq=False)
class Variants:
    """A base and its variants.

    Attributes:
        base: its summary table.
        tables: each variant's, by name.
        shifts: a row for each variant and quantity, as in shifts.csv.
        notes: how each variant was fitted, by name.
    """

    base: pd.DataFrame = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    shifts: pd.DataFrame = field(repr=False)
    notes: Mapping[str, str]


def vary(
    fit: Any,
    model: Any,
    data: DataSource = None,
    *,
    to: Any,
    vars: str | Sequence[str] | None = None,
    quantiles: Sequence[float] = DEFAULT_LEVELS,
    probabilities: str | Sequence[str] = (),
    ess: float = DEFAULT_ESS,
    max_seconds: float | None = None,
    engine: str = "auto",
    seed: int | None = None,
    include_paths: Folders = (),
    cores: int = 1,
) -> Variants:
    """Summaries of the posterior under other programs or data, and their shifts from this one.

    Args:
        fit: as in `zerovar.summarize`, or None to sample the base too.
        model, data: the base's.
        to: a .stan file or a data file, or a list of them, which are named by their stems. Or a
            dict from names to such files, to dicts of data, or to pairs of a model and data.
        vars, quantiles, probabilities, engine, include_paths, cores: as in `zerovar.summarize`.
        ess, max_seconds: the precision of every number, and the time allowed for each posterior.
        seed: fixes the result.

    Raises:
        ZerovarError: a variant does not compile, its data do not fit, or two have one name. All of
            that is found before any is fitted.
    """
    changes = named_changes(to)
    base = load_base(fit, model, data, engine, seed, include_paths)
    targets = load_variants(base, changes, include_paths)
    wanted = {"variables": listed(vars), "probabilities": listed(probabilities) or ()}
    job = job_for(base, ess, max_seconds, seed, cores, quantiles=quantiles, **wanted)
    first, *jobs = narrowed_jobs(job, base, targets)
    fitted = uninterrupted(fit_base(base.target, first, base.fit))
    before = side_of(fitted)
    sides = [
        side_of(uninterrupted(fit_neighbour(name, target, fitted, own)), before)
        for (name, target), own in zip(targets.items(), jobs, strict=True)
    ]
    return compared(before, sides)


def job_for(
    base: Base, ess: float, max_seconds: float | None, seed: int | None, cores: int, **wanted: Any
) -> Job:
    require_integer("cores", cores, 1)
    if seed is not None:
        require_integer("seed", seed, 0)
    seed = base.seed if seed is None else seed
    goal = Goal(DEFAULT_ESS if ess is None else ess, max_seconds)
    return Job(goal, seed=seed, data_seed=base.seed, cores=cores, **wanted)


def listed(texts: str | Sequence[str] | None) -> Sequence[str] | None:
    return [texts] if isinstance(texts, str) else texts


def uninterrupted(fitted: Fitted) -> Fitted:
    """A summary keeps what it has at Ctrl-C, but the next one must not start."""
    if fitted.interrupted:
        raise KeyboardInterrupt
    return fitted


def compared(base: Side, variants: Sequence[Side]) -> Variants:
    """Their warnings are raised too."""
    named = [(BASE, base), *((each.name, each) for each in variants)]
    announce([f"{name}: {warning}" for name, each in named for warning in each.warnings])
    shifts = [row for each in variants for row in shift_rows(base, each)]
    return Variants(
        pd.DataFrame(base.rows),
        {each.name: pd.DataFrame(each.rows) for each in variants},
        pd.DataFrame(shifts, columns=list(SHIFT_COLUMNS)),
        {each.name: each.note for each in variants},
    )
