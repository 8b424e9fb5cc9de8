"""What a summary gains on its least precise number, what it costs, and whether two seeds agree.

    python -m benchmarks.least_precise [--models FOLDER] [--posteriordb CHECKOUT --sets HARD]

gain        the least effective draws of any main quantity's number, over the plain run's least
parameter   the same over the parameters' means, raw ones included; `its draws` is the numerator
cost        CPU seconds of the summary, over those of sampling 4 x 1,000 draws with warm-up
z           the largest difference between the first two seeds, in its own errors

Gains and times are geometric means over the seeds, and rest on the errors as reported.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from threadpoolctl import threadpool_limits

import zerovar
from benchmarks import fits, posteriordb, precision
from zerovar.stan.program import read_program

_AVERAGED = ["gain", "parameter", "its draws", "sampling", "summary", "cost"]


def _worst_parameter(fit, stan, table):
    declared = read_program(stan).parameter_types()
    draws = {k: x for k, x in precision.varying(fit).items() if k.partition("[")[0] in declared}
    values = np.array(list(draws.values()))
    sds = values.std(axis=(1, 2))
    ours = ((sds / table.loc[list(draws), "mcse"].fillna(np.inf)) ** 2).min()
    plain = array_stats.ess(values / sds[:, None, None], method="mean").min()
    return {"parameter": ours / plain, "its draws": ours}


@threadpool_limits.wrap(1)
def measure(stan, data, seed, cache=None):
    """One seed's line, and its summary of the numbers that count."""
    fit, sampling = fits.sample(stan, data, seed, cache)
    summarize, start = zerovar.summarize, time.process_time()  # the import is not timed
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zerovar.ZerovarWarning)
        table = summarize(fit, stan, data, engine="embedded", quantiles=precision.LEVELS)
    seconds, table = time.process_time() - start, table.set_index("name")
    variances, plain = precision.plain(fit)
    ours, name = precision.least(precision.effective_draws(table, variances))
    line = {"gain": ours / precision.least(plain)[0], "least": name}
    line |= _worst_parameter(fit, stan, table)
    line |= {"sampling": sampling, "summary": seconds, "cost": seconds / sampling}
    return line | {"r_hat": table["r_hat"].max()}, table.loc[variances.index]


def disagreement(first, second):
    gaps = (first[list(precision.ERRORS)] - second[list(precision.ERRORS)]).abs()
    spread = np.hypot(*precision.errors(first).align(precision.errors(second)))
    z, where = precision.least(-(gaps / spread).where(gaps != 0, 0))
    return {"z": -z, "z at": where}


def score(stan, data, seeds, cache):
    lines, tables = zip(*(measure(stan, data, seed, cache) for seed in seeds), strict=True)
    runs = pd.DataFrame(lines)
    line = lines[runs["gain"].argmin()] | np.exp(np.log(runs[_AVERAGED]).mean()).to_dict()
    line["r_hat"] = runs["r_hat"].max()
    return line | (disagreement(*tables[:2]) if len(seeds) > 1 else {})


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    posteriordb.add_arguments(parser)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keeps fits and their times")
    parser.add_argument("--out", type=Path, metavar="CSV")
    options, lines, failures = parser.parse_args(), {}, 0
    for name, (stan, data) in posteriordb.chosen(options).items():
        try:
            lines[name] = score(stan, data, options.seeds, options.cache)
        except zerovar.ZerovarError as error:
            print(f"{name}: not run: {error}", flush=True)
            failures += 1
            continue
        table = pd.DataFrame.from_dict(lines, orient="index")
        print(table.tail(1).to_string(header=False, float_format="{:.3g}".format), file=sys.stderr)
        if options.out:
            table.to_csv(options.out, index_label="model")
    if lines:
        print(table.to_string(float_format="{:.3g}".format))
        ends = table.select_dtypes("number").agg(["min", "median", "max"])
        print(ends.to_string(float_format="{:.3g}".format))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
