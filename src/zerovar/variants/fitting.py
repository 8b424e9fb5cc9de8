"""Fitting a base, and then its neighbours. Every variant, fold and power is fitted here."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from zerovar.core.approximation.starts import STARTS, Start, moved_start
from zerovar.core.chains.nearby import Nearby
from zerovar.core.driver.goal import Halt
from zerovar.core.estimators.quantiles import DEFAULT_LEVELS
from zerovar.core.regression.method import Method
from zerovar.core.workers import Progress, Workers
from zerovar.seeds import derive_seed
from zerovar.stan.chains import Chains
from zerovar.stan.fit import Fit, SamplerSettings, ShortSettings
from zerovar.stan.quick import FIRST_DRAWS, Quick
from zerovar.stan.sampling import StanTarget, start_chains
from zerovar.summary.fit_summary import Summary, summarize_fit
from zerovar.summary.precision import Goal
from zerovar.summary.vetting import exception_notes

DEFAULT_ESS = 10_000  # a mean's error is then a hundredth of its sd
MOVED = "It was started from the base."


@dataclass(frozen=True)
class Job:
    """What is wanted of a posterior, and how to sample it if that is needed."""

    goal: Goal  # its clock starts anew for each posterior
    variables: Sequence[str] | None = None
    quantiles: Sequence[float] = DEFAULT_LEVELS
    probabilities: Sequence[str] = ()
    method: Method = Method("auto")  # noqa: RUF009
    sampler: str = "auto"
    settings: SamplerSettings = ShortSettings()  # noqa: RUF009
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
    def warnings(self) -> list[str]:
        """Besides those in the rows."""
        outcome, found = self.summary.outcome, exception_notes(self.target.posterior, self.fit)
        return found if not outcome or outcome.reached else [*found, outcome.message(self.job.goal)]


def fit_base(
    target: StanTarget, job: Job, fit: Fit | None, save: Callable[[Fit], None] = lambda fit: None
) -> Fitted:
    """From a saved fit, or else from draws of its own, which `save` is given."""
    # Its q is wanted even where the chains alone might reach the goal sooner.
    job = _started(replace(job, goal=replace(job.goal, needs_points=True)))
    name = target.posterior.program.name
    if fit is None:
        return fit_afresh(name, target, job, save=save)
    return _summarized(name, target, job, fit)


def fit_neighbour(name: str, target: StanTarget, base: Fitted, job: Job) -> Fitted:
    """The summary of a posterior that is like the base's. Their errors are independent."""
    job = _started(replace(job, seed=derive_seed(job.seed, "variant", name)))
    if not (reason := _obstacle(target, base, job)):
        target, summary = target.ready("quick")[0], base.summary
        near = Nearby(summary.sample, getattr(summary.draws.chains, "ensemble", None))
        quick = Quick(target.posterior, job.seed, job.goal, job.workers)
        with threadpool_limits(1):
            chains = quick.start(min(FIRST_DRAWS, job.goal.max_draws), near)
        if chains:
            return _summarized(name, target, job, chains, MOVED, starts=_starts(summary))
        reason = "it has no density where the base has its mass"
    return fit_afresh(name, target, job, f"It was fitted afresh, since {reason}.")


def _starts(base: Summary) -> Sequence[Start]:
    if base.weighted is None or not base.covered:
        return STARTS
    return partial(moved_start, base.weighted.fit.approximation, base.sample), *STARTS


def _obstacle(target: StanTarget, base: Fitted, job: Job) -> str:
    """What rules out a start from the base; empty if nothing does."""
    if target.posterior.coordinate_names != base.target.posterior.coordinate_names:
        return "it has other parameters"
    if job.sampler not in ("auto", "quick") or job.method.name != "auto":
        return "a sampler, its settings or a method was chosen"
    if not target.posterior.complete:
        return "only Stan's own sampler can compute its generated quantities"
    if not base.summary.draws.scored:
        return "the gradients at the base's draws are unknown"
    return "the base has several modes" if base.summary.state.modes else ""


def fit_afresh(
    name: str,
    target: StanTarget,
    job: Job,
    note: str = "",
    save: Callable[[Fit], None] = lambda fit: None,
) -> Fitted:
    """As `zerovar run` would."""
    target, sampler = target.ready(job.sampler)
    # Stan's sampler draws the random numbers of transformed data from its own seed.
    seed = job.data_seed if target.posterior.program.has_random_data else job.seed
    chains = start_chains(
        sampler, target, job.settings, seed, threads=job.cores, progress=job.progress, goal=job.goal
    )
    return _summarized(name, target, job, chains, note, save=save)


def _summarized(
    name: str, target: StanTarget, job: Job, fit: Fit | Chains, note: str = "", **options: Any
) -> Fitted:
    summary = summarize_fit(
        target.posterior,
        fit,
        job.method,
        job.variables,
        quantiles=job.quantiles,
        probabilities=job.probabilities,
        cores=job.cores,
        progress=job.progress,
        goal=job.goal,
        **options,
    )
    if summary.outcome is not None and summary.outcome.halt is Halt.INTERRUPTED:
        raise KeyboardInterrupt  # a summary keeps what it has, but the next one must not start
    seconds = time.monotonic() - job.goal.started
    return Fitted(name, target, job, summary.draws.fit, summary, seconds, note)


def _started(job: Job) -> Job:
    return replace(job, goal=replace(job.goal, started=time.monotonic()))
