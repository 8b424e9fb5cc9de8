"""What `--loo` and `zerovar refine` add to a summary.

Their modules load on use, since they bring pandas and SciPy's solvers with them.
"""

import math
import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from zerovar.core.driver.goal import Halt
from zerovar.core.workers import Progress, Workers
from zerovar.stan.csv_writer import stan_csv_files
from zerovar.stan.fit import Fit
from zerovar.stan.posterior import Posterior
from zerovar.summary.draw_files import earlier_draws
from zerovar.summary.output import LOO_COLUMNS, Results
from zerovar.summary.precision import Goal
from zerovar.tables.formats import csv_text


def check_extras(options: Namespace, posterior: Posterior) -> None:
    """Refuse now whatever would be refused after the work."""
    if options.loo is not None:
        from zerovar.summary.leaving_out import observation_names

        observation_names(posterior, options.loo)
    if options.size is not None:
        from zerovar.summary.refined import checked_size

        checked_size(options.size, posterior)
        earlier_draws(options.out, getattr(options, "files", None) or ())


def with_extras(
    results: Results,
    options: Namespace,
    posterior: Posterior,
    fit: Fit,
    goal: Goal | None,
    progress: Progress,
) -> tuple[Results, dict[str, Any]]:
    """With their sentences and files, and the record of them."""
    summary, started = results.summary, time.monotonic()
    interrupted = summary.outcome is not None and summary.outcome.halt is Halt.INTERRUPTED
    if interrupted and options.size is not None:
        raise KeyboardInterrupt  # a summary alone would not match the earlier draws
    workers = Workers(options.cores, progress)
    shared = workers, options.seed, goal.deadline if goal else math.inf
    remarks, warnings, record = [*results.remarks], [*results.warnings], {}
    files: dict[str, str | bytes] = {}
    obsolete = [path for path in [options.out / "loo.csv"] if _is_loo_table(path)]
    with threadpool_limits(1):
        if options.size is not None:
            from zerovar.summary.refined import refined_draws

            draws = refined_draws(posterior, fit, summary, options.size, *shared)
            progress("Formatting the draws", 0, 1)
            seconds = time.monotonic() - started
            files |= stan_csv_files(draws.fit, results.name, draws.header, seconds=seconds)
            obsolete += earlier_draws(options.out)
            remarks, warnings = [*remarks, *draws.header], [*warnings, *draws.warnings]
            record["refined"] = draws.record
        if options.loo is not None and not interrupted:
            from zerovar.summary.leaving_out import leave_one_out

            loo = leave_one_out(posterior, summary, options.loo, *shared)
            files["loo.csv"] = csv_text(loo.rows(), LOO_COLUMNS)
            remarks, warnings = [*remarks, str(loo)], [*warnings, *loo.warnings]
            record["loo"] = options.loo
    told = replace(results, remarks=remarks, warnings=warnings, files=files, obsolete=obsolete)
    return told, record


def _is_loo_table(path: Path) -> bool:
    """An earlier run's would describe another fit; a file of the user's by that name stays."""
    return path.is_file() and path.read_bytes().startswith(",".join(LOO_COLUMNS).encode())
