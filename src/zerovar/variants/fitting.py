"""Fitting a base, and then its neighbours. Every variant, fold and power is fitted here."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from zerovar.core.driver.goal import Halt
from zerovar.core.estimators.quantiles import DEFAULT_LEVELS
from zerovar.core.regression.method import Method
from zerovar.core.workers import Progress, Workers
from zerovar.seeds import derive_seed
from zerovar.stan.chains import Chains
from zerovar.stan.fit import Fit, PilotSettings, SamplerSettings
from zerovar.stan.sampling import StanTarget, start_chains
from zerovar.summary.fit_summary import Summary, summarize_fit
from zerovar.summary.precision import Goal
from zerovar.summary.vetting import exception_notes

DEFAULT_ESS = 10_000  # a mean's error is then a hundredth of its sd


@dataclass(frozen=True)
class Job:
    """What is wanted of a posterior, and how to sample it if that is needed."""

    goal: Goal  # its clock starts anew for each posterior
    variables: Sequence[str] | None = None
    quantiles: Sequence[float] = DEFAULT_LEVELS
    probabilities: Sequence[str] = ()
    method: Method = Method("auto")  # noqa: RUF009
    sampler: str = "auto"
    settings: SamplerSettings = PilotSettings()  # noqa: RUF009
    seed: int = 1
    data_seed: int = 1  # of the random numbers in transformed data
    cores: int = 1
    progress: Progress | None = None

    @property
    def workers(self) -> Workers:
        return Workers(self.cores, self.progress)


@dataclass(frozen=True)
class Fitted:
    name: str
    target: StanTarget
    job: Job
    fit: Fit
    summary: Summary
    seconds: float
    note: str = ""  # how it came to be, as a sentence

    @property
    def interrupted(self) -> bool:
        return self.summary.outcome is not None and self.summary.outcome.halt is Halt.INTERRUPTED

    @property
    def warnings(self) -> list[str]:
        """Besides those in the rows."""
        outcome, found = self.summary.outcome, exception_notes(self.target.posterior, self.fit)
        return found if not outcome or outcome.reached else [*found, outcome.message(self.job.goal)]


def fit_base(
    target: StanTarget, job: Job, fit: Fit | None, save: Callable[[Fit], None] = lambda fit: None
) -> Fitted:
    """From a saved fit, or else from draws of its own, which `save` is given."""
    name, job = target.posterior.program.name, _started(job)
    if fit is None:
        return _afresh(name, target, job, save=save)
    return _fitted(name, target, job, fit, _summary(target, job, fit))


def fit_neighbour(name: str, target: StanTarget, base: Fitted, job: Job) -> Fitted:
    """The summary of a posterior that is like the base's. Their errors are independent."""
    job = _started(replace(job, seed=derive_seed(job.seed, "variant", name)))
    if target.posterior.coordinate_names != base.target.posterior.coordinate_names:
        return _afresh(name, target, job, "It has other parameters, so it was fitted afresh.")
    return _afresh(name, target, job, "It was fitted afresh.")


def _afresh(
    name: str,
    target: StanTarget,
    job: Job,
    note: str = "",
    save: Callable[[Fit], None] = lambda fit: None,
) -> Fitted:
    target, sampler = target.ready(job.sampler)
    # Stan's sampler draws the random numbers of transformed data from its own seed.
    seed = job.data_seed if target.posterior.program.has_random_data else job.seed
    chains = start_chains(
        sampler, target, job.settings, seed, threads=job.cores, progress=job.progress, goal=job.goal
    )
    summary = _summary(target, job, chains, save)
    return _fitted(name, target, job, summary.draws.fit, summary, note)


def _summary(
    target: StanTarget, job: Job, fit: Fit | Chains, save: Callable[[Fit], None] = lambda fit: None
) -> Summary:
    return summarize_fit(
        target.posterior,
        fit,
        job.method,
        job.variables,
        quantiles=job.quantiles,
        probabilities=job.probabilities,
        cores=job.cores,
        progress=job.progress,
        goal=job.goal,
        save=save,
    )


def _started(job: Job) -> Job:
    return replace(job, goal=replace(job.goal, needs_points=True, started=time.monotonic()))


def _fitted(
    name: str, target: StanTarget, job: Job, fit: Fit, summary: Summary, note: str = ""
) -> Fitted:
    return Fitted(name, target, job, fit, summary, time.monotonic() - job.goal.started, note)
