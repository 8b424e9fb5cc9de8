"""`zerovar cv` and `zerovar compare`."""

import sys
from argparse import Namespace
from dataclasses import replace

from zerovar.cli.progress import ProgressDisplay
from zerovar.cli.vary_command import base_and_job, labelled
from zerovar.errors import ZerovarError
from zerovar.files.atomic import write_files
from zerovar.files.lock import claim_folder
from zerovar.stan.engines.engine import describe
from zerovar.summary.output import aligned
from zerovar.tables.formats import csv_text, shown_to_error
from zerovar.variants.fitting import fit_base
from zerovar.variants.holding_out import FOLD_DRAWS, cross_validated, plan_hold_out
from zerovar.variants.loading import BASE
from zerovar.variants.scores import CV_COLUMNS, comparison_rows


def cv(options: Namespace) -> int:
    base, job = base_and_job(options, FOLD_DRAWS)
    folds = options.folds
    folds = int(folds) if folds is not None and folds.removeprefix("-").isdecimal() else folds
    plan = plan_hold_out(base, options.log_lik, folds, options.groups)
    job = plan.job(job, base)
    with claim_folder(options.out), ProgressDisplay() as progress:
        print(describe(base.target.engine, base.target.posterior), file=sys.stderr, flush=True)
        fitted = fit_base(base.target, replace(job, progress=labelled(progress, BASE)), base.fit)
        result = cross_validated(plan, fitted, replace(job, progress=progress))
        write_files({options.out / "cv.csv": csv_text(result.rows(), CV_COLUMNS)})
    warnings = (f"Warning: {each}" for each in result.warnings)
    print("", result, *result.notes, *warnings, f"Wrote {options.out / 'cv.csv'}", sep="\n")
    return 0


def compare(options: Namespace) -> int:
    models = {str(path): path for path in options.results}
    if len(models) < len(options.results):
        raise ZerovarError("a result is named twice")
    rows = comparison_rows(models)
    if options.out:
        write_files({options.out: csv_text(rows)})
    shown = [
        {"name": row["model"], "elpd": shown_to_error(row["elpd"], row["mcse"])}
        | {"difference": shown_to_error(row["difference"], row["difference_mcse"])}
        | {"sampling error": f"{row['difference_se']:.1f}"}
        | {"Monte Carlo error": f"{row['difference_mcse']:.2g}"}
        for row in rows
    ]
    warnings = (f"Warning: {row['model']}: {row['warning']}" for row in rows if row["warning"])
    print(aligned(shown), "Both errors are of the difference from the best.", *warnings, sep="\n")
    return 0
