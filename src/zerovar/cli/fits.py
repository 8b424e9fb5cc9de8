"""`zerovar run`, `zerovar summarize` and `zerovar refine`."""

import hashlib
import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, replace
from typing import Any

from threadpoolctl import threadpool_limits

from zerovar.cli.extras import check_extras, with_extras
from zerovar.cli.progress import ProgressDisplay
from zerovar.cli.settings import require_seed, sampler_settings
from zerovar.core.arrays import require_draws
from zerovar.core.regression.method import Method
from zerovar.core.weighted.growth import Halt
from zerovar.core.workers import Progress
from zerovar.errors import ZerovarError
from zerovar.files.lock import claim_folder
from zerovar.provenance import software
from zerovar.stan.data import Data, stan_json
from zerovar.stan.engines.engine import Engine, choose_engine, describe
from zerovar.stan.fit import Fit, SamplerSettings
from zerovar.stan.load import as_data, as_program
from zerovar.stan.names import select
from zerovar.stan.posterior import Posterior
from zerovar.stan.readers.saved import as_fit
from zerovar.stan.sampling import Run, StanTarget, start_chains
from zerovar.stan.scoring.evaluate import record_proposals
from zerovar.summary.api import load_for_fit
from zerovar.summary.draws import keeping_draws
from zerovar.summary.events import read_events
from zerovar.summary.extending import PILOT_DRAWS, PILOT_WARMUP, sample_until
from zerovar.summary.fit_summary import Summary, summarize_fit
from zerovar.summary.output import Results, terminal_text, write_summary
from zerovar.summary.precision import MAX_DRAWS, Goal
from zerovar.summary.proposals import compare_variates
from zerovar.summary.refining import summary_goal
from zerovar.summary.vetting import exception_notes
from zerovar.summary.warming import warming_up
from zerovar.tables.findings import Rows
from zerovar.tables.summary_rows import Seconds


def run(options: Namespace) -> int:
    settings, goal = _sampling_options(options)
    program, data = as_program(options.model, options.include_paths), as_data(options.data)
    method, engine = Method(options.method, options.degree), choose_engine(options.engine)
    posterior = engine.load(program, data, options.seed)
    if posterior.complete:
        select(posterior.names, options.vars)
        read_events(options.probability or (), posterior.names)
    check_extras(options, posterior)
    with claim_folder(options.out), keeping_draws(options.out) as save:
        engine = engine.ready_to_sample(program)
        _say(describe(engine, posterior))
        _say(f"{program.name}: {settings.chains} chains of {options.sampler}, seed {options.seed}")
        with ProgressDisplay() as progress:
            target = StanTarget(engine, posterior, data)
            fit, results, record = _sample(options, target, settings, goal, method, progress, save)
            results, added = with_extras(results, options, posterior, fit, goal, progress)
        provenance = _provenance(engine, posterior, data, method, fit) | record | added
        write_summary(options.out, results, provenance)
        if not results.joint:
            (options.out / "joint.csv").unlink(missing_ok=True)  # it would describe other draws
    return _finish(results, options)


def summarize(options: Namespace) -> int:
    goal = _goal(options)
    program, data = as_program(options.model, options.include_paths), as_data(options.data)
    method = Method(options.method, options.degree)
    engine = choose_engine(options.engine, sampling=False)
    fit = as_fit(options.files)
    # To refine, --seed is for the new draws, and a seed that the fit records is for its data.
    seed = None if options.size and fit.seeds else options.seed
    posterior = load_for_fit(engine, program, data, fit, seed)
    check_extras(options, posterior)
    _say(describe(engine, posterior, why=not engine.automatic))
    with claim_folder(options.out):
        with ProgressDisplay() as progress:
            summary = _Summarizer(posterior, method, options, progress, goal)(fit)
            results, record = _told(Results(program.name, summary), goal)
            results, added = with_extras(results, options, posterior, fit, goal, progress)
        source = {"files": ", ".join(path.name for path in options.files)}
        provenance = _provenance(engine, posterior, data, method, fit) | source | record | added
        write_summary(options.out, results, provenance)
    return _finish(results, options)


def refine(options: Namespace) -> int:
    if options.method != "auto":
        raise ZerovarError("refined draws come from the weighted sample, which needs --method auto")
    usual = summary_goal(options.size)
    options.ess = options.ess or usual.ess
    if options.files:
        return summarize(options)
    options.seed = 1 if options.seed is None else options.seed
    options.max_draws = options.max_draws or max(usual.max_draws * options.thin, options.draws or 0)
    return run(options)


class _Summarizer:
    """`summarize_fit` with the command's options, and the time that it has taken in all."""

    def __init__(
        self,
        posterior: Posterior,
        method: Method,
        options: Namespace,
        progress: Progress,
        goal: Goal | None,
    ) -> None:
        self._posterior, self._method = posterior, method
        self._options, self._progress, self._goal = options, progress, goal
        self.seconds = self.cpu_seconds = 0.0

    def __call__(self, fit: Fit) -> Summary:
        started, used = time.monotonic(), sum(os.times()[:4])
        self._progress("Auditing the density", 0, 1)
        options = self._options
        with threadpool_limits(options.cores):
            summary = summarize_fit(
                self._posterior,
                fit,
                self._method,
                options.vars,
                quantiles=options.quantiles,
                probabilities=options.probability or (),
                cores=options.cores,
                progress=self._progress,
                goal=self._goal,
            )
        self.seconds += time.monotonic() - started
        self.cpu_seconds += sum(os.times()[:4]) - used
        return summary


def _sample(
    options: Namespace,
    target: StanTarget,
    settings: SamplerSettings,
    goal: Goal | None,
    method: Method,
    progress: Progress,
    save: Callable[[Fit], None],
) -> tuple[Fit, Results, dict[str, Any]]:
    """The draws, what to tell of them, and how they were made."""
    posterior, started = target.posterior, time.monotonic()
    summarizer = _Summarizer(posterior, method, options, progress, goal)
    with warming_up() if method.name == "auto" else nullcontext():
        chains = start_chains(
            options.sampler,
            target,
            settings,
            options.seed,
            threads=options.cores,
            progress=progress,
        )
    in_stan = posterior.seconds.value
    if goal is None or goal.ess is None:
        save(chains.run.fit)
        sampled, summary = chains.run, summarizer(chains.run.fit)
    else:
        stopped = sample_until(goal, chains, posterior, settings, summarizer, save)
        sampled, summary = stopped.run, stopped.summary
        settings = replace(settings, draws=stopped.draws)
    sampling = time.monotonic() - started - summarizer.seconds
    drawing = sampling * settings.draws / (settings.draws + settings.warmup)
    results = Results(
        posterior.program.name,
        summary,
        _joint(posterior, sampled, summary, options.seed),
        Seconds(sampling, drawing, summarizer.seconds),
        warnings=exception_notes(posterior, sampled.fit),
    )
    results, record = _told(results, goal)
    seconds = {
        "pilot": round(sampling, 2),
        "after_pilot": round(summarizer.seconds, 2),
        "share_in_stan": round(
            (posterior.seconds.value - in_stan) / (summarizer.cpu_seconds or 1), 2
        ),
    }
    return (
        sampled.fit,
        results,
        {"sampler": options.sampler, "settings": asdict(settings), "seconds": seconds, **record},
    )


def _told(results: Results, goal: Goal | None) -> tuple[Results, dict[str, Any]]:
    """With what the method decided and how the goal fared, and the record of that."""
    summary = results.summary
    results = replace(results, marginals=summary.marginals, decisions=summary.decisions())
    if goal is None or (outcome := summary.outcome) is None:
        return results, {}
    record: dict[str, Any] = {
        "ess": goal.ess,
        "max_draws": goal.max_draws,
        "max_seconds": goal.max_seconds,
    }
    record |= {"reached": outcome.reached, "held_up_by": outcome.name}
    if outcome.reached:
        return replace(results, remarks=[outcome.message(goal)]), {"goal": record}
    return replace(results, warnings=[*results.warnings, outcome.message(goal)]), {"goal": record}


def _finish(results: Results, options: Namespace) -> int:
    if options.verbose:
        _say("\n".join(results.decisions) or f"Method {options.method} decides nothing.")
    print(terminal_text(results, options.out, chosen=bool(options.vars)))
    outcome = results.summary.outcome
    return 130 if outcome is not None and outcome.halt is Halt.INTERRUPTED else 0


def _goal(options: Namespace, max_draws: int = MAX_DRAWS) -> Goal | None:
    if options.ess is None and options.max_seconds is None:
        return None
    return Goal(options.ess, options.max_seconds, max_draws)


def _sampling_options(options: Namespace) -> tuple[SamplerSettings, Goal | None]:
    require_seed(options.seed)
    draws, warmup = options.draws, options.warmup
    goal = _goal(options, options.max_draws or max(MAX_DRAWS, options.draws or 0))
    if goal is not None and goal.ess is not None:
        goal = replace(goal, extends=True)
        draws = draws or min(PILOT_DRAWS * options.thin, goal.max_draws)
        warmup = warmup or (PILOT_WARMUP if options.sampler == "nuts" else None)
        if draws > goal.max_draws:
            raise ZerovarError("--draws is the first stretch of a chain, and exceeds --max-draws")
    elif options.max_draws is not None:
        raise ZerovarError("--max-draws limits --ess. Without that, set the length with --draws.")
    settings = sampler_settings(options, draws, warmup)
    require_draws([settings.draws // settings.thin])
    return settings, goal


def _joint(posterior: Posterior, sampled: Run, summary: Summary, seed: int) -> Rows:
    if sampled.proposals is None or not summary.names:
        return []
    recorded = record_proposals(posterior, summary.sample, sampled.proposals, summary.names, seed)
    return compare_variates(recorded, summary.names)


def _provenance(
    engine: Engine, posterior: Posterior, data: Data, method: Method, fit: Fit
) -> dict[str, Any]:
    def digest(text: str) -> str:
        return hashlib.sha256(text.encode()).hexdigest()

    program = posterior.program
    return {
        "model": program.name,
        "sha256": {"model": digest(program.code), "data": digest(stan_json(program, data))},
        "method": method.name + (f", degree {method.degree}" if method.degree else ""),
        "draws": list(fit.lengths),
        "seed": ", ".join(map(str, fit.seeds)) or "unknown",
        "engine": engine.name,
        "gradients": posterior.library,
        "versions": engine.versions(),
        "software": software(),
    }


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
