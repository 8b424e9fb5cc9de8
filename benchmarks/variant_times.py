"""The CPU time of a further variant or of ten folds, on models that brms wrote.

    python -m benchmarks.variant_times --models FOLDER [--folds]

One variant has a normal prior on each group sd, with a 25th of the default prior's scale, and the
other lacks every fifth row. Each is taken to 10,000 effective draws from the base, and again
afresh. `z` is the largest difference between the two, in errors. Plain NUTS is timed on a default
run of the variant, and the time of its draws is EXTRAPOLATED to 10,000 effective ones.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import stanli
from threadpoolctl import threadpool_limits

from benchmarks import posteriordb, precision
from zerovar.stan.declarations import declarations
from zerovar.summary.precision import Goal
from zerovar.variants.fitting import DEFAULT_ESS, Job, fit_afresh, fit_base, fit_neighbour
from zerovar.variants.holding_out import FOLD_DRAWS, cross_validated, plan_hold_out
from zerovar.variants.loading import load_base
from zerovar.variants.terms import appending, rewritten


def changes(program, data):
    """By name, each variant's program and data."""
    scales = re.findall(r"student_t_lpdf\((sds?_\w+) \| 3, 0, ([\d.]+)\)", program.code)
    priors = " ".join(f"{name} ~ normal(0, {float(scale) / 25});" for name, scale in scales)
    if priors:
        yield "prior", (rewritten(program, [appending(program, "model", priors)]), data)
    kept, fewer = np.arange(data["N"])[::-1] % 5 != 2, dict(data)
    counts = {name for name in data if re.fullmatch(r"N(_[A-Za-z]\w*)?", name)}
    for name, kind in declarations(program.statements("data")).items():
        if counts.intersection(kind.sizes[:1]):
            fewer[name] = np.array(data[name])[kept].tolist()
    yield "rows", (program, fewer | dict.fromkeys(counts, int(kept.sum())))


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def plain_nuts(program, data, seed):
    """The seconds of a default run, and those to the goal if half of them are its warm-up."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.stan")).write_text(program.code)
        model = stanli.Model(stan_file=str(path), data=data, seed=seed)
    fit, seconds = timed(model.sample, seed=seed, refresh=0, parallel_chains=1)
    return seconds, seconds / 2 * (1 + DEFAULT_ESS / precision.least(precision.plain(fit)[1])[0])


def largest_z(first, second):
    one, other = (each.summary.table.set_index("name") for each in (first, second))
    gaps = (one[list(precision.ERRORS)] - other[list(precision.ERRORS)]).abs()
    z = gaps / np.hypot(precision.errors(one), precision.errors(other))
    return z[one["sd"] > 1e-10].max(axis=None)


def variants(base, options):
    job = Job(Goal(DEFAULT_ESS, options.max_seconds), quantiles=precision.LEVELS, seed=options.seed)
    fitted = fit_base(base.target, job, None)
    for name, (program, data) in changes(base.target.posterior.program, base.target.data):
        target, loading = timed(base.neighbour, program, data)
        moved, seconds = timed(fit_neighbour, name, target, fitted, job)
        anew = Job(
            Goal(DEFAULT_ESS, options.max_seconds), quantiles=job.quantiles, seed=job.seed + 1
        )
        fresh, afresh = timed(fit_afresh, name, target, anew)
        nuts = plain_nuts(program, data, options.seed)[1] if options.nuts else np.nan
        yield {
            "change": name,
            "seconds": loading + seconds,
            "afresh": loading + afresh,
            "NUTS": nuts,
            "of afresh": (loading + seconds) / (loading + afresh),
            "of NUTS": (loading + seconds) / nuts,
            "z": largest_z(moved, fresh),
            "reached": moved.summary.outcome.reached,
            "how": moved.note,
        }


def folds(base, options):
    def validated():
        plan = plan_hold_out(base, "log_lik", 10, None)
        job = plan.job(Job(Goal(FOLD_DRAWS, options.max_seconds), seed=options.seed), base)
        return cross_validated(plan, fit_base(base.target, job, None), job)

    found, seconds = timed(validated)
    known = base.target.posterior.program, base.target.data, options.seed
    nuts = 10 * plain_nuts(*known)[0] if options.nuts else np.nan
    row = {"seconds": seconds, "NUTS": nuts, "of NUTS": seconds / nuts, "elpd": found.elpd}
    row |= {"mcse": found.mcse, "bridged": found.pointwise["bridged"].sum()}
    yield row | {"warnings": len(found.warnings), "how": " ".join(found.notes)}


@threadpool_limits.wrap(1)
def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    posteriordb.add_arguments(parser)
    parser.add_argument("--folds", action="store_true", help="ten, against ten runs of NUTS")
    parser.add_argument("--no-nuts", dest="nuts", action="store_false")
    parser.add_argument("--max-seconds", type=float, help="for each posterior")
    parser.add_argument("--seed", type=int, default=1)
    options, rows = parser.parse_args(), []
    for name, (stan, data) in posteriordb.chosen(options).items():
        base = load_base(None, stan, data, "embedded", options.seed, ())
        for row in (folds if options.folds else variants)(base, options):
            rows.append({"model": name, **row})
            shown = (f"{x:.3g}" if isinstance(x, float) else x for x in rows[-1].values())
            print(*shown, sep="\t", flush=True)
    table = pd.DataFrame(rows)
    print(table.drop(columns="how").to_string(index=False, float_format="{:.3g}".format))
    print(table.filter(regex="^of |^z$").agg(["median", "max"]))


if __name__ == "__main__":
    main()
