"""`zerovar.vary`, `zerovar.sensitivity` and `zerovar.cross_validate`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from zerovar.core.estimators.quantiles import DEFAULT_LEVELS
from zerovar.core.estimators.result import announce
from zerovar.errors import ZerovarError, require_integer
from zerovar.progress import shown_progress
from zerovar.stan.load import DataSource, Folders
from zerovar.stan.sampling import StanTarget
from zerovar.summary.events import definitions
from zerovar.summary.precision import Goal
from zerovar.variants.fitting import DEFAULT_ESS, Fitted, Job, fit_base, fit_neighbour
from zerovar.variants.holding_out import FOLD_DRAWS, cross_validated, plan_hold_out
from zerovar.variants.loading import (
    BASE,
    Base,
    load_base,
    load_variants,
    named_changes,
    narrowed_jobs,
)
from zerovar.variants.scaling import (
    DEFAULT_POWERS,
    SENSITIVITY_COLUMNS,
    plan_scaling,
    sensitivity_rows,
)
from zerovar.variants.scores import CrossValidation
from zerovar.variants.shifts import SHIFT_COLUMNS, shift_rows, side_of


@dataclass(frozen=True, eq=False)
class Variants:
    """A base and its variants.

    Attributes:
        base: its summary table.
        tables: each variant's, by name.
        shifts: a row for each variant and quantity, as in shifts.csv.
        notes: how each variant was fitted, by name; or why it could not be, and has no table.
        sensitivity: from `zerovar.sensitivity`, the table of sensitivity.csv; otherwise None.
    """

    base: pd.DataFrame = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    shifts: pd.DataFrame = field(repr=False)
    notes: Mapping[str, str]
    sensitivity: pd.DataFrame | None = field(default=None, repr=False)


def vary(
    fit: Any,
    model: Any,
    data: DataSource = None,
    *,
    to: Any,
    vars: str | Sequence[str] | None = None,
    quantiles: Sequence[float] = DEFAULT_LEVELS,
    probabilities: str | Sequence[str] = (),
    derived: str | Sequence[str] | dict[str, str] = (),
    ess: float = DEFAULT_ESS,
    max_seconds: float | None = None,
    engine: str = "auto",
    seed: int | None = None,
    include_paths: Folders = (),
    cores: int = 1,
    progress: bool = True,
) -> Variants:
    """Summaries of the posterior under other programs or data, and their shifts from this one.

    Args:
        fit: as in `zerovar.summarize`, or None to sample the base too.
        model, data: the base's.
        to: a .stan file or a data file, or a list of them, which are named by their stems. Or a
            dict from names to such files, to dicts of data, or to pairs of a model and data.
        vars, quantiles, probabilities, derived, engine, include_paths, cores: as in `summarize`.
        ess, max_seconds: the precision of every number, and the time allowed for each posterior.
        seed: fixes the result.
        progress: as in `summarize`.

    Raises:
        ZerovarError: a variant does not compile, its data do not fit, or two have one name. All of
            that is found before any is fitted.
    """
    changes = named_changes(to)
    with shown_progress(progress) as shown:
        base = load_base(fit, model, data, engine, seed, include_paths)
        targets = load_variants(base, changes, include_paths)
        questions = [*definitions(derived), *(_listed(probabilities) or ())]
        wanted = {"variables": _listed(vars), "probabilities": questions}
        job = _job(
            base, ess, max_seconds, seed, cores, progress=shown, quantiles=quantiles, **wanted
        )
        found, warnings = _side_by_side(base, job, targets)
    announce(warnings)
    return found


def sensitivity(
    fit: Any,
    model: Any,
    data: DataSource = None,
    *,
    prior: str = "lprior",
    likelihood: str = "log_lik",
    powers: Sequence[float] = DEFAULT_POWERS,
    vars: str | Sequence[str] | None = None,
    ess: float = DEFAULT_ESS,
    max_seconds: float | None = None,
    engine: str = "auto",
    seed: int | None = None,
    include_paths: Folders = (),
    cores: int = 1,
    progress: bool = True,
) -> Variants:
    """Each quantity's sensitivity to powers of the prior and of the likelihood.

    Args:
        fit, model, data, vars, ess, max_seconds, engine, seed, include_paths, cores: as in `vary`.
        progress: as in `summarize`.
        prior, likelihood: the variables that hold their logs. A brms program needs no `log_lik`.
        powers: at which the posterior is fitted too, as variants such as `prior-0.8`.

    Returns:
        Those variants, whose `sensitivity` has each quantity's diagnosis.
    """
    with shown_progress(progress) as shown:
        base = load_base(fit, model, data, engine, seed, include_paths)
        plan = plan_scaling(base, prior, likelihood, powers)
        job = _job(base, ess, max_seconds, seed, cores, progress=shown, variables=_listed(vars))

        def table(fitted: Fitted) -> pd.DataFrame:
            return pd.DataFrame(sensitivity_rows(plan, fitted), columns=list(SENSITIVITY_COLUMNS))

        found, warnings = _side_by_side(base, job, plan.targets, table)
    announce(warnings)
    return found


def cross_validate(
    fit: Any,
    model: Any,
    data: DataSource = None,
    *,
    folds: Any = None,
    groups: Any = None,
    log_lik: str = "log_lik",
    ess: float = FOLD_DRAWS,
    max_seconds: float | None = None,
    engine: str = "auto",
    seed: int | None = None,
    include_paths: Folders = (),
    cores: int = 1,
    progress: bool = True,
) -> CrossValidation:
    """K-fold or leave-one-group-out cross-validation.

    Args:
        fit, model, data, max_seconds, engine, seed, include_paths, cores: as in `vary`.
        progress: as in `summarize`.
        folds: their number, or labels. By default ten, or one for each of the `groups`.
        groups: labels of rows that are predicted together. Labels are a sequence with one for each
            row, or name a variable of the data or a file.
        log_lik: the variable of each row's log likelihood. A brms program needs none.
        ess: how many draws of each fold's posterior are used.

    Raises:
        ZerovarError: the labels do not fit the rows, or a model block cannot compute `log_lik`.
    """
    with shown_progress(progress) as shown:
        base = load_base(fit, model, data, engine, seed, include_paths)
        plan = plan_hold_out(base, log_lik, folds, groups)
        job = plan.job(_job(base, ess, max_seconds, seed, cores, progress=shown), base)
        result = cross_validated(plan, fit_base(base.target, job, base.fit), job)
    announce(result.warnings)
    return result


def _job(
    base: Base, ess: float, max_seconds: float | None, seed: int | None, cores: int, **wanted: Any
) -> Job:
    require_integer("cores", cores, 1)
    if ess is None:
        raise ZerovarError("ess must be a positive number, not None")
    seed = base.seed if seed is None else seed
    return Job(Goal(ess, max_seconds), seed=seed, data_seed=base.seed, cores=cores, **wanted)


def _listed(texts: str | Sequence[str] | None) -> Sequence[str] | None:
    return [texts] if isinstance(texts, str) else texts


def _side_by_side(
    base: Base,
    job: Job,
    targets: Mapping[str, StanTarget],
    examine: Callable[[Fitted], pd.DataFrame | None] = lambda fitted: None,
) -> tuple[Variants, list[str]]:
    """With the warnings. `examine` is given the base."""
    first, *jobs = narrowed_jobs(job, base, targets)
    fitted = fit_base(base.target, first, base.fit)
    before, examined = side_of(fitted), examine(fitted)
    sides, failures = [], {}
    for (name, target), own in zip(targets.items(), jobs, strict=True):
        try:
            sides.append(side_of(fit_neighbour(name, target, fitted, own), before))
        except ZerovarError as error:
            failures[name] = f"variant {name} could not be fitted: {error}"
    if failures and not sides:
        raise ZerovarError("\n".join(failures.values()))
    shifts = [row for each in sides for row in shift_rows(before, each)]
    found = Variants(
        pd.DataFrame(before.rows),
        {each.name: pd.DataFrame(each.rows) for each in sides},
        pd.DataFrame(shifts, columns=list(SHIFT_COLUMNS)),
        {each.name: each.note for each in sides} | failures,
        examined,
    )
    named = [(BASE, before), *((each.name, each) for each in sides)]
    warnings = (f"{name}: {warning}" for name, each in named for warning in each.warnings)
    return found, [*failures.values(), *warnings]
