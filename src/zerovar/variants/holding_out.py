"""Cross-validation: each fold's posterior is the base's, with its rows' likelihoods divided out."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from zerovar.core.arrays import Floats, evenly
from zerovar.core.cautions import Caution, Cautions, Concern, gathered
from zerovar.core.sample import Sample
from zerovar.errors import ZerovarError
from zerovar.resampling.predictive import (
    FINITE_VARIANCE,
    NOTHING,
    UNKNOWN,
    LogMean,
    averaged,
    bridged,
    next_power,
)
from zerovar.seeds import derive_seed
from zerovar.stan.data_bounds import bounding_observations
from zerovar.stan.fit import require_size
from zerovar.stan.posterior import Posterior
from zerovar.summary.output import merged_warnings
from zerovar.tables.summary_rows import charted_names
from zerovar.variants.draws import draws_of, in_parts
from zerovar.variants.fitting import Fitted, Job, fit_neighbour
from zerovar.variants.folds import Unit, held_out_units
from zerovar.variants.loading import Base
from zerovar.variants.scores import CrossValidation, scored
from zerovar.variants.switched import stands_in, switched_rows
from zerovar.variants.terms import Terms

FOLD_DRAWS = 4000  # as many as Stan's default run has, but nearly independent
_SUMMARY_SHARE = 4  # times fewer effective draws still show that a q is good
_BASE = "the base"  # the name of its draws
_MOST_BRIDGES = 3  # in a fold: each takes a posterior of its own, or more
_MOST_RUNGS = 8  # each lets the predictive density be about twenty times narrower
# These concern one reported number, or are mended by the fresh points.
_HARMLESS = {Concern.HEAVY_TAIL, Concern.MISSED, Concern.MOVED}
_WALL = Caution(
    Concern.WALL,
    "the density is zero close to the draws. If a held-out row makes it so, it does in its own "
    "fold too, and the elpd is too high: refit with data that lack the fold",
)
_SPARE_ROWS, _MOST_ROWS = 16, 1024  # draws, to test the rank of the scores
_FLAT = 1e-10  # of the base's scores: rounding, or a prior that is 100,000 times wider


@dataclass(frozen=True)
class HoldOut:
    terms: Terms
    units: Sequence[Unit]

    def job(self, job: Job, base: Base) -> Job:
        """Its summary only has to show that the posterior is well sampled."""
        posterior = base.target.posterior
        require_size(int(job.goal.ess or FOLD_DRAWS), posterior.dimension + len(self.units))
        # Two models that are run with one seed must not share their errors.
        seed = derive_seed(job.seed, zlib.crc32(posterior.program.code.encode()))
        names = charted_names(posterior.parameter_names)
        return replace(job, variables=names, quantiles=(), seed=seed)


def plan_hold_out(base: Base, variable: Any, folds: Any, groups: Any) -> HoldOut:
    """Every refusal comes from here, before any sampling."""
    if not isinstance(variable, str):
        raise ZerovarError(f"log_lik must be a variable's name, not {variable!r}")
    program = base.target.posterior.program
    terms = (switched_rows if stands_in(program, variable) else Terms)(base, variable)
    units = held_out_units(terms.names, base.target.data, folds, groups)
    powers = np.ones(len(terms.names))
    powers[units[0].rows] = 0
    terms.raised(powers, generated=False)
    return HoldOut(terms, units)


def cross_validated(plan: HoldOut, base: Fitted, job: Job) -> CrossValidation:
    work = _Folds(plan.terms, base, job)
    folds: dict[str, list[Unit]] = {}
    for unit in plan.units:
        folds.setdefault(unit.fold, []).append(unit)
    found: dict[str, LogMean] = {}
    failures = []
    for done, (fold, units) in enumerate(folds.items()):
        job.workers.report("Fitting the folds", done, len(folds))
        try:
            found |= work.scores(fold, units)
        except ZerovarError as error:
            failures.append(f"fold {fold} could not be fitted, so there is no total: {error}")
            found |= dict.fromkeys((unit.name for unit in units), UNKNOWN)
    within = work.logs(work.whole, plan.units)
    fitted = [averaged(_BASE, column) for column in within.T]
    warnings = [
        *failures,
        *_bounding(plan.terms, base.summary.sample),
        *merged_warnings(work.cautions),
    ]
    estimates = [found[unit.name] for unit in plan.units]
    return scored(plan.units, estimates, fitted, warnings, work.notes)


class _Folds:
    def __init__(self, terms: Terms, base: Fitted, job: Job) -> None:
        self._terms, self._base = terms, base
        self._job, self._size = replace(job, progress=None), int(job.goal.ess or FOLD_DRAWS)
        if base.summary.covered:  # the draws will be resampled, and not those of the summary
            goal = replace(job.goal, ess=self._size / _SUMMARY_SHARE, needs_points=True)
            self._job = replace(self._job, goal=goal)
        self.cautions = {_BASE: _doubts(base)}
        self.notes: list[str] = []

    @cached_property
    def whole(self) -> Floats:
        """Draws of the base."""
        return draws_of(replace(self._base, job=self._job), self._size)

    def logs(self, points: Floats, units: Sequence[Unit]) -> Floats:
        """(point, unit): the log likelihoods."""
        rows = np.concatenate([unit.rows for unit in units])
        starts = np.cumsum([0, *(len(unit.rows) for unit in units[:-1])])
        terms = self._terms.of_rows(rows)

        def summed(part: Floats) -> Floats:
            return np.add.reduceat(terms(part), starts, axis=1)

        return in_parts(summed, points, len(self._terms.names))

    def scores(self, fold: str, units: Sequence[Unit]) -> dict[str, LogMean]:
        powers, name = np.ones(len(self._terms.names)), f"fold {fold}"
        for unit in units:
            powers[unit.rows] = 0
        logs = self.logs(self._draws(name, powers), units)
        found = [averaged(name, column) for column in logs.T]
        # The other end of a lone unit's bridge is the base, which costs nothing more.
        hard = [i for i, each in enumerate(found) if len(units) == 1 or not each.sound]
        hard = sorted(
            (i for i in hard if np.isfinite(found[i].value)), key=lambda i: _ease(found[i])
        )
        for i in hard[:_MOST_BRIDGES]:
            found[i] = self._ladder(name, powers, units[i], logs[:, i])
        return {unit.name: each for unit, each in zip(units, found, strict=True)}

    def _ladder(self, fold: str, powers: Floats, unit: Unit, without: Floats) -> LogMean:
        """Bridges to the fold's posterior with the unit put back, by way of powers if need be."""

        def rung(power: float) -> tuple[str, Floats]:
            own = powers.copy()
            own[unit.rows] = power
            if own.min() == 1:
                return _BASE, self.logs(self.whole, [unit])[:, 0]
            name = f"{fold} with {unit.name}" + f" to the power {power:.6g}" * (power < 1)
            return name, self.logs(self._draws(name, own), [unit])[:, 0]

        def link(low: float, high: float) -> LogMean:
            (lower, below), (upper, above) = rungs[low], rungs[high]
            return bridged((lower, upper), (high - low) * below, (high - low) * above)

        rungs, top = {0.0: (fold, without), 1.0: rung(1.0)}, 0.0
        while not (last := link(top, 1.0)).sound and np.isfinite(last.value):
            if len(rungs) - 2 == _MOST_RUNGS:
                break
            top += next_power(rungs[top][1], 1 - top)
            rungs[top] = rung(top)
        return sum((link(*ends) for ends in pairwise(sorted(rungs))), NOTHING)

    def _draws(self, name: str, powers: Floats) -> Floats:
        target = self._terms.raised(powers, generated=False)
        if flat := _flat_along(target.posterior, self._base.summary.sample):
            raise ZerovarError(
                f"without its rows, nothing determines {flat}. Give that a proper prior, or "
                "spread the rows that concern it over several folds"
            )
        fitted = fit_neighbour(name, target, self._base, self._job)
        self.cautions[name] = _doubts(fitted)
        self.notes.append(fitted.note)
        return draws_of(fitted, self._size)


def _flat_along(posterior: Posterior, base: Sample) -> str:
    """The chief coordinate of a direction in which the score is constant, if there is one."""
    dimension = posterior.dimension
    whole = dimension + _SPARE_ROWS <= min(len(base.draws), _MOST_ROWS)
    rows = evenly(len(base.draws), dimension * whole + _SPARE_ROWS)
    scores = posterior.gradients(base.draws[rows])[1] / base.scores.std(axis=0)
    if not np.isfinite(scores := scores - scores.mean(axis=0)).all():
        return ""
    sizes, axes = np.linalg.norm(scores, axis=0), None
    if whole and len(np.unique(base.draws[rows, 0])) > dimension:
        _, sizes, axes = np.linalg.svd(scores, full_matrices=False)
    chief = sizes.argmin() if axes is None else np.abs(axes[-1]).argmax()
    return posterior.coordinate_names[chief] if sizes.min() < _FLAT else ""


def _bounding(terms: Terms, base: Sample) -> list[str]:
    """A bound that the data set stays in force without its row."""
    position = {name: i for i, name in enumerate(terms.posterior.names)}
    found = bounding_observations(terms.posterior, [position[n] for n in terms.names], base.draws)
    return [
        f"{terms.names[row]} sets a bound on {bounded}, which holds in its fold too, so that "
        "fold's elpd is too high: refit with data that lack the fold"
        for row, (bounded, _) in found.items()
    ]


def _ease(found: LogMean) -> tuple[bool, float]:
    return not found.pareto_k > FINITE_VARIANCE, found.effective


def _doubts(fitted: Fitted) -> Cautions:
    """The first of each kind that bears on the draws as a whole."""
    every = [each for own in fitted.summary.cautions.values() for each in own]
    kinds = {each.concern: each for each in reversed(every) if each.concern not in _HARMLESS}
    if Concern.WALL in kinds:
        kinds[Concern.WALL] = _WALL
    return gathered(*kinds.values(), *fitted.warnings)
