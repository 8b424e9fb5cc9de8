"""The samplers that can run any Stan model, by their names on the command line."""

import time
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import MIN_DRAWS, Floats
from zerovar.core.driver.goal import Goal
from zerovar.core.workers import Progress, Workers
from zerovar.errors import require_choice
from zerovar.samplers.chain import Chain, Proposals
from zerovar.samplers.tuning import TUNABLE, Tuning, tune
from zerovar.seeds import derive_seed
from zerovar.stan.chains import Chains, Run, fit_of_points
from zerovar.stan.data import Data
from zerovar.stan.engines.embedded import Embedded
from zerovar.stan.engines.engine import Engine
from zerovar.stan.fit import (
    Fit,
    SamplerSettings,
    Stretch,
    append_draws,
    append_rows,
    require_size,
)
from zerovar.stan.posterior import Posterior
from zerovar.stan.watchdog.risk import needs_watching

SAMPLERS = ("nuts", "quick", *TUNABLE)
_SCOUT_DRAWS = 300
_RECORDED = ("current", "proposed", "log_ratio", "accepted")


@dataclass(frozen=True)
class StanTarget:
    engine: Engine
    posterior: Posterior
    data: Data

    def ready(self, sampler: str) -> tuple["StanTarget", str]:
        """With the sampler built, and the name of the one that "auto" stands for.

        That is the quick one, unless only Stan's own can compute the generated quantities.
        """
        if sampler == "quick" or (sampler == "auto" and self.posterior.complete):
            return replace(
                self, engine=replace(self.engine, sampler=Embedded(), reason="")
            ), "quick"
        engine, posterior = self.engine, self.posterior
        runs_whole = posterior.library == Embedded.name and posterior.complete
        if engine.automatic and runs_whole and needs_watching(posterior.program):
            engine = replace(engine, sampler=Embedded())  # a stuck chain of CmdStan's stays so
        engine = engine.ready_to_sample(posterior.program)
        return replace(self, engine=engine), sampler.replace("auto", "nuts")


def run_sampler(
    name: str,
    target: StanTarget,
    settings: SamplerSettings,
    seed: int,
    *,
    tuning: Tuning | None = None,
    threads: int = 1,
) -> Run:
    """`start_chains`, for a run that need not go on."""
    return start_chains(name, target, settings, seed, tuning=tuning, threads=threads).run


def start_chains(
    name: str,
    target: StanTarget,
    settings: SamplerSettings,
    seed: int,
    *,
    tuning: Tuning | None = None,
    threads: int = 1,
    progress: Progress | None = None,
    goal: Goal | None = None,
) -> Chains:
    """Warm up, and make `settings.draws` iterations of each chain.

    Args:
        name: one of `SAMPLERS`.
        target: the model, its data and its engine.
        settings: the number and length of the chains, and the settings of NUTS.
        seed: fixes the draws, also those of later extensions.
        tuning: from a pilot. It replaces the tuning that each chain would do for itself.
        threads: how many chains of NUTS run at once.
        progress: told how far sampling has come.
        goal: the quick sampler keeps to its time, and thins what it does not need.

    Raises:
        ZerovarError: the draws would be too many to hold, or Stan cannot sample the model.
    """
    require_choice("sampler", name, SAMPLERS)
    posterior = target.posterior
    require_size(settings.chains * settings.draws // settings.thin, len(posterior.names))
    started, iterations = time.monotonic(), settings.warmup + settings.draws
    if name == "quick":
        from zerovar.stan.quick import FIRST_DRAWS, Quick

        goal = goal or Goal()
        # Its four times as many chains share the draws, and a goal decides how many more follow.
        draws = (
            min(FIRST_DRAWS, goal.max_draws) if goal.ess else max(settings.draws // 4, MIN_DRAWS)
        )
        if chains := Quick(posterior, seed, goal, Workers(threads, progress)).start(draws):
            return chains
    if name in ("nuts", "quick"):  # Stan can say why no start has a finite density
        first = target.engine.sampler.start(
            posterior.program, target.data, settings, seed, threads, progress
        )
        return _nuts_chains(first.fit, first, settings, (time.monotonic() - started) / iterations)
    tunings = [tuning] * settings.chains if tuning else _tune(name, target, settings, seed, threads)

    def go_on(earlier: Chains | None, tunings: list[Tuning], index: int, draws: int) -> Chains:
        own_seed, started = derive_seed(seed, "stretch", index) if index else seed, time.monotonic()
        own = replace(settings, draws=draws)
        run, ends = _walk(name, posterior, tunings, own, own_seed, index == 0, progress)
        chains: Chains = Chains(
            _append(earlier.run, run) if earlier else run,
            lambda more: go_on(chains, ends, index + 1, more),
            replace(settings, draws=draws + (earlier.settings.draws if earlier else 0)),
            (time.monotonic() - started) / (draws if earlier else iterations),
        )
        return chains

    return go_on(None, tunings, 0, settings.draws)


def _nuts_chains(fit: Fit, last: Stretch, settings: SamplerSettings, seconds: float) -> Chains:
    def extend(draws: int) -> Chains:
        started, later = time.monotonic(), last.extend(draws)
        longer, each = (
            replace(settings, draws=settings.draws + draws),
            (time.monotonic() - started) / draws,
        )
        return _nuts_chains(append_draws(fit, later.fit), later, longer, each)

    return Chains(Run(fit), extend, settings, seconds)


def _walk(
    name: str,
    posterior: Posterior,
    tunings: list[Tuning],
    settings: SamplerSettings,
    seed: int,
    warm_up: bool,
    progress: Progress | None,
) -> tuple[Run, list[Tuning]]:
    """A stretch of each Metropolis chain, and the tunings that go on from their ends."""
    chains = []
    for index, own in enumerate(tunings):
        chains.append(
            TUNABLE[name][0](
                posterior,
                own.start,
                scale=own.scale,
                draws=settings.draws,
                seed=derive_seed(seed, "chain", index),
                warmup=settings.warmup if warm_up else 0,
            )
        )
        if progress:
            progress("Sampling", index + 1, len(tunings))
    steps = {
        field: np.concatenate([getattr(c.proposals, field)[:: settings.thin] for c in chains])
        for field in _RECORDED
    }
    fit = fit_of_points(posterior, [chain.draws[:: settings.thin] for chain in chains], seed)
    ends = [replace(own, start=_end(chain)) for own, chain in zip(tunings, chains, strict=True)]
    return Run(fit, Proposals(**steps), tunings[-1]), ends


def _end(chain: Chain) -> Floats:
    """The state after the last step. A chain's draws are those before each."""
    steps = chain.proposals
    assert steps is not None
    return (steps.proposed if steps.accepted[-1] else steps.current)[-1]


def _append(earlier: Run, later: Run) -> Run:
    chains = len(earlier.fit.lengths)
    steps = {
        field: append_rows(
            getattr(earlier.proposals, field), getattr(later.proposals, field), chains
        )
        for field in _RECORDED
    }
    return Run(append_draws(earlier.fit, later.fit), Proposals(**steps), earlier.tuning)


def _tune(
    name: str, target: StanTarget, settings: SamplerSettings, seed: int, threads: int
) -> list[Tuning]:
    """A short run of NUTS finds each chain a start and the posterior's shape."""
    posterior = target.posterior
    brief = replace(settings, draws=_SCOUT_DRAWS, warmup=_SCOUT_DRAWS, thin=1)
    scout = target.engine.sample(posterior.program, target.data, brief, seed, threads=threads)
    points = posterior.unconstrain(scout.values[:, : len(posterior.parameter_names)])
    return [
        tune(
            name,
            posterior,
            draws[np.isfinite(draws).all(axis=1)],
            settings.warmup,
            derive_seed(seed, "tune", i),
        )
        for i, draws in enumerate(np.split(points, settings.chains))
    ]
