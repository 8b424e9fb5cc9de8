"""A Stan fit as the driver's draws, with the way to longer chains where those can go on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import LARGEST, Ints
from zerovar.core.driver.draws import Draws, Extension
from zerovar.core.driver.goal import Goal
from zerovar.core.estimators.gradient import require_moving
from zerovar.core.sample import Sample
from zerovar.core.weighted.budget import leapfrog_steps
from zerovar.core.weighted.pool import Request
from zerovar.stan.chains import Chains
from zerovar.stan.fit import MAX_CELLS, Fit
from zerovar.stan.model_target import ModelTarget
from zerovar.stan.posterior import Posterior
from zerovar.stan.scoring.rescoring import ScoredFit, score_fit
from zerovar.stan.scoring.resolution import Resolution, find_resolution
from zerovar.summary.asking import ask
from zerovar.summary.vetting import is_pinned, require_usable
from zerovar.tables.summary_rows import ROUNDING, charted_names


@dataclass(frozen=True, kw_only=True)
class FitDraws(Draws):
    """Its quantities are those to show, then any others that an event is about, then the events."""

    posterior: Posterior  # with any derived quantities
    fit: Fit
    chains: Chains | None
    rows: tuple[str, ...]  # the quantities' names
    hidden: range  # those that are not shown
    faults: Ints  # (quantity,): the draws at which it is not finite
    moved: int  # draws that rounding had put on a bound
    resolution: Resolution
    limit: str = ""  # the nearest to the chains' length


@dataclass(frozen=True)
class Reader:
    """What is asked of the draws."""

    posterior: Posterior
    variables: Sequence[str] | None
    questions: Sequence[str]
    levels: Sequence[float]
    goal: Goal
    save: Callable[[Fit], None]  # is given the draws of chains, before anything can fail on them

    def of_chains(self, chains: Chains) -> FitDraws:
        self.save(chains.run.fit)
        draws, settings = self.of_fit(chains.run.fit, chains), chains.settings
        if self.goal.ess is None:
            return draws
        limits = {"--max-draws": self.goal.max_draws - settings.draws}
        if chains.ensemble is None:  # the quick sampler thins its draws instead
            rows = MAX_CELLS // (len(draws.fit.names) + 4 * self.posterior.dimension)
            room = (rows - len(draws.fit.values)) // settings.chains
            limits["the most that fit in memory"] = room * settings.thin
        limit = min(limits, key=limits.__getitem__)
        room = limits[limit] // settings.thin * settings.thin

        def take(factor: float) -> FitDraws:
            more = math.ceil(settings.draws * (factor - 1) / settings.thin) * settings.thin
            return self.of_chains(chains.extend(min(more, room)))

        extension = Extension(
            take,
            _pace(chains, draws.sample) * settings.chains * settings.draws,
            chains.seconds * settings.draws,
            1 + room / settings.draws,
            chains.ensemble.known.hubs if chains.ensemble else 0,
        )
        limit = f"{limit}, at {settings.draws:,} draws a chain"
        return replace(draws, length=settings.draws, extension=extension, limit=limit)

    def of_fit(self, given: Fit, chains: Chains | None = None) -> FitDraws:
        require_usable(self.posterior, given, len(given.names))
        posterior, fit, shown, events = ask(self.posterior, given, self.variables, self.questions)
        chosen = np.array(list(dict.fromkeys([*shown, *(event.column for event in events)])))
        rows = (*(fit.names[i] for i in chosen), *(event.name for event in events))
        scored = _scored(posterior, fit, chains)
        values = scored.values
        if not np.array_equal(chosen, np.arange(len(fit.names))) or events:
            values = np.c_[values[:, chosen], *(event.indicator(values) for event in events)]
        faults = len(values) - np.sum((values > -LARGEST) & (values < LARGEST), axis=0)
        values = np.where(faults > 0, 0.0, values) if faults.any() else values
        resolution = find_resolution(
            posterior, fit, scored.points, chosen[faults[: len(chosen)] == 0]
        )
        sample = Sample(values, scored.points, scored.scores, tuple(fit.lengths))
        if resolution.lost:
            every = np.ones(posterior.dimension, dtype=bool)
            sample = replace(sample, walled=every, audit_notes=(resolution.lost,))
        if not (faults.all() or (chains and self.goal.ess)):
            require_moving(sample)
        varying = np.ptp(values, axis=0) > ROUNDING * np.abs(values[0])
        charted = charted_names(
            [name for name, v in zip(rows[: len(chosen)], varying, strict=False) if v]
        )
        request = Request(
            self.levels,
            [(rows.index(fit.names[event.column]), event.at_most) for event in events],
            [rows.index(name) for name in charted],
            range(len(chosen), len(rows)),
            [event.above for event in events],
        )
        draws = FitDraws(
            sample,
            request,
            scored.densities,
            posterior.coordinate_names,
            fit.divergences,
            scored=not (resolution.lost or is_pinned(fit, scored.moved)),
            audited=bool(resolution.lost),
            not_finite=faults > 0,
            posterior=posterior,
            fit=replace(given, notes=fit.notes),
            chains=chains,
            rows=rows,
            hidden=range(len(shown), len(chosen)),
            faults=faults,
            moved=scored.moved,
            resolution=resolution,
        )
        # What the audit finds also explains why Stan's own chains diverge.
        quick = chains is not None and chains.ensemble is not None
        return draws if quick else draws.after_audit(ModelTarget(posterior, ()))


def _scored(posterior: Posterior, fit: Fit, chains: Chains | None) -> ScoredFit:
    if chains is None or chains.ensemble is None:
        return score_fit(posterior, fit)
    kept, shape = chains.ensemble.kept, (len(fit.values), -1)
    points, scores = kept.points.reshape(shape), kept.scores.reshape(shape)
    return ScoredFit(fit.values, points, scores, 0, kept.densities.ravel())


def _pace(chains: Chains, sample: Sample) -> float:
    """Gradients for an iteration."""
    if chains.ensemble is not None:
        return chains.ensemble.pace
    return (
        leapfrog_steps(sample)
        if chains.run.proposals is None and sample.draws.std(axis=0).all()
        else 1.0
    )
