"""`zerovar summarize`, and `zerovar run` once it has draws."""

import hashlib
import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from zerovar.cli.extras import check_extras, with_extras
from zerovar.cli.progress import ProgressDisplay
from zerovar.cli.settings import goal_of
from zerovar.core.driver.goal import Halt
from zerovar.core.regression.method import Method
from zerovar.core.workers import Progress
from zerovar.files.lock import claim_folder
from zerovar.provenance import software
from zerovar.stan.chains import Chains, Run
from zerovar.stan.data import Data, stan_json
from zerovar.stan.engines.engine import Engine, choose_engine, describe
from zerovar.stan.fit import Fit, ShortSettings
from zerovar.stan.load import as_data, as_program, load_for_fit
from zerovar.stan.posterior import Posterior
from zerovar.stan.readers.saved import as_fit
from zerovar.stan.sampling import StanTarget
from zerovar.stan.scoring.evaluate import record_proposals
from zerovar.summary.fit_summary import Summary, summarize_fit
from zerovar.summary.output import Results, terminal_text, write_summary
from zerovar.summary.precision import Goal
from zerovar.summary.proposals import compare_variates
from zerovar.summary.vetting import exception_notes
from zerovar.tables.findings import Rows
from zerovar.tables.summary_rows import Seconds


@dataclass(frozen=True)
class Sampling:
    """A run's first draws, and how to go on."""

    target: StanTarget
    sampler: str
    chains: Chains
    started: float  # by `time.monotonic`
    save: Callable[[Fit], None]


def complete_run(
    options: Namespace, sampling: Sampling, goal: Goal | None, progress: Progress
) -> Results:
    """Summarize, sample on if the goal needs it, and write the files."""
    target, method = sampling.target, Method(options.method, options.degree)
    fit, results, record = _summarized(options, sampling, goal, method, progress)
    results, added = with_extras(results, options, target.posterior, fit, goal, progress)
    provenance = provenance_of(target.engine, target.posterior, target.data, method, fit)
    write_summary(options.out, results, provenance | record | added)
    if not results.joint:
        (options.out / "joint.csv").unlink(missing_ok=True)  # it would describe other draws
    return results


def summarize(options: Namespace) -> int:
    goal = goal_of(options)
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
            summary = _summary(posterior, fit, method, options, progress, goal)
            results, record = told(Results(program.name, summary), goal)
            results, added = with_extras(results, options, posterior, fit, goal, progress)
        source = {"files": ", ".join(path.name for path in options.files)}
        provenance = provenance_of(engine, posterior, data, method, fit) | source | record | added
        write_summary(options.out, results, provenance)
    return finish(results, options)


def _summary(
    posterior: Posterior,
    fit: Fit | Chains,
    method: Method,
    options: Namespace,
    progress: Progress,
    goal: Goal | None,
    save: Callable[[Fit], None] = lambda fit: None,
) -> Summary:
    progress("Checking the draws", 0, 1)
    return summarize_fit(
        posterior,
        fit,
        method,
        options.vars,
        quantiles=options.quantiles,
        probabilities=options.probability or (),
        cores=options.cores,
        progress=progress,
        goal=goal,
        save=save,
    )


def _summarized(
    options: Namespace, sampling: Sampling, goal: Goal | None, method: Method, progress: Progress
) -> tuple[Fit, Results, dict[str, Any]]:
    """The draws, what to tell of them, and how they were made."""
    posterior, first = sampling.target.posterior, sampling.chains
    started, used, in_stan = time.monotonic(), sum(os.times()[:4]), posterior.seconds.value
    summary = _summary(posterior, first, method, options, progress, goal, sampling.save)
    chains = summary.draws.chains or first
    sampled, settings = chains.run, chains.settings
    later = min(
        chains.seconds * (settings.draws - first.settings.draws), time.monotonic() - started
    )
    in_chains, after = started - sampling.started + later, time.monotonic() - started - later
    drawing = min(chains.seconds * settings.draws, in_chains)
    results = Results(
        posterior.program.name,
        summary,
        _joint(posterior, sampled, summary, options.seed),
        Seconds(in_chains, drawing, after),
        warnings=exception_notes(posterior, sampled.fit),
    )
    results, record = told(results, goal)
    seconds = {
        "pilot": round(in_chains, 2),
        "after_pilot": round(after, 2),
        "share_in_stan": round(
            (posterior.seconds.value - in_stan) / (sum(os.times()[:4]) - used or 1), 2
        ),
    }
    chosen = asdict(settings) | {"warmup_may_end_early": isinstance(settings, ShortSettings)}
    if chains.ensemble is not None:
        results = replace(results, decisions=[chains.ensemble.describe(), *results.decisions])
    record = {"sampler": sampling.sampler, "settings": chosen, "seconds": seconds, **record}
    return sampled.fit, results, record


def told(results: Results, goal: Goal | None) -> tuple[Results, dict[str, Any]]:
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


def finish(results: Results, options: Namespace) -> int:
    if options.verbose:
        _say("\n".join(results.decisions) or f"Method {options.method} decides nothing.")
    print(terminal_text(results, options.out, chosen=bool(options.vars)))
    outcome = results.summary.outcome
    return 130 if outcome is not None and outcome.halt is Halt.INTERRUPTED else 0


def _joint(posterior: Posterior, sampled: Run, summary: Summary, seed: int) -> Rows:
    own = np.isin(summary.names, posterior.names)  # and no event or derived quantity
    if sampled.proposals is None or not own.any():
        return []
    names = np.array(summary.names)[own].tolist()
    sample = replace(summary.sample, values=summary.sample.values[:, own])
    recorded = record_proposals(posterior, sample, sampled.proposals, names, seed)
    return compare_variates(recorded, names)


def provenance_of(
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
