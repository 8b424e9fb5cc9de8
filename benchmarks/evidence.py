"""The log evidence against exact answers, and beside Warp-III of R's bridgesampling.

    python -m benchmarks.evidence [--repeats 10] [--warp-repeats 5] [--targets NAME ...]

Each repeat is a whole run of 4 x 1,000 draws. Warp-III gets the same draws and the same density,
for the first repeats. Exits with 1 if the 95% intervals cover less than chance would explain.
"""

import argparse
import contextlib
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks.evidence_targets import NAMES, make_case
from zerovar.files.atomic import write_files
from zerovar.seeds import derive_seed
from zerovar.stan.density.constants import DroppedConstant
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.scoring.rescoring import score_fit
from zerovar.summary.evidence import FullModel


@contextlib.contextmanager
def warp_three():
    """Yields a function of a case, its posterior, a fit and a seed.

    That returns the log evidence, and the CPU seconds of one run in R and of its densities.
    """
    command = ["Rscript", Path(__file__).with_name("bridgesampling.R")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:

        def send(numbers):
            child.stdin.write(np.r_[np.size(numbers), np.ravel(numbers)].astype(float).tobytes())
            child.stdin.flush()

        def receive():
            if not (head := child.stdout.read(8)):
                sys.exit("R stopped: is its package bridgesampling installed?")
            return np.frombuffer(child.stdout.read(8 * int(np.frombuffer(head)[0])))

        def estimate(case, posterior, fit, seed):
            scored = score_fit(posterior, fit)
            constant = DroppedConstant(posterior, case.data, 0).at(scored.points, scored.densities)
            send([posterior.dimension, len(fit.lengths), seed])
            for chain in np.split(scored.points, len(fit.lengths)):
                send(chain)
            points, started = receive().reshape(-1, posterior.dimension), time.process_time()
            densities = posterior.gradients(points)[0]
            seconds = time.process_time() - started
            send(np.where(np.isnan(densities), -np.inf, densities))
            return receive() + np.array([constant[0], seconds])

        yield estimate


def repeats_of(name, options, warp):
    engine, case = choose_engine("embedded"), make_case(name, options.seed)
    posterior, exact = engine.load(case.program, case.data, 0), case.exact()
    model = FullModel(posterior, case.data, 0)
    for i in range(options.repeats):
        seed, started = derive_seed(options.seed, name, i), time.process_time()
        fit = engine.sample(case.program, case.data, SamplerSettings(), seed)
        sampled = time.process_time()
        found = model.evidence(fit)
        seconds = time.process_time() - sampled
        other = warp(case, posterior, fit, seed) if i < options.warp_repeats else [np.nan] * 2
        yield {
            "target": name,
            "dimension": posterior.dimension,
            "error": found.log_evidence - exact,
            "mcse": found.mcse,
            "warned": bool(found.warning),
            "warp_error": other[0] - exact,
            "warp_seconds": other[1],
            "sampling_seconds": sampled - started,
            "seconds": seconds,
        }


def summarized(runs):
    """The variance ratio is of mean squared errors, on the repeats that both methods had."""
    both = runs.dropna()
    return {
        "dimension": runs["dimension"].iloc[0],
        "repeats": len(runs),
        "coverage": (runs["error"].abs() <= 1.96 * runs["mcse"]).mean(),
        "warned": runs["warned"].mean(),
        "rmse": np.sqrt((runs["error"] ** 2).mean()),
        "mcse": runs["mcse"].median(),
        "warp_rmse": np.sqrt((both["warp_error"] ** 2).mean()),
        "variance_ratio": (both["warp_error"] ** 2).mean() / (both["error"] ** 2).mean(),
        "sampling_seconds": runs["sampling_seconds"].median(),
        "seconds": runs["seconds"].median(),
        "warp_seconds": both["warp_seconds"].median(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--warp-repeats", type=int, default=5, help="0 needs no R")
    parser.add_argument("--seed", type=int, default=1221, help="of the data too")
    parser.add_argument("--targets", nargs="+", choices=NAMES, default=NAMES[:-1], metavar="NAME")
    parser.add_argument("--out", type=Path, help="also write every run to this CSV file")
    options, runs = parser.parse_args(), []
    other = warp_three() if options.warp_repeats else contextlib.nullcontext()
    with threadpool_limits(1), other as warp:
        for name in options.targets:
            runs.append(pd.DataFrame(repeats_of(name, options, warp)))
            if options.out:
                write_files({options.out: pd.concat(runs).to_csv(index=False)})
    table = pd.DataFrame(map(summarized, runs), index=options.targets)
    print(table.to_string(float_format="{:.3g}".format))
    print(f"median variance ratio: {table['variance_ratio'].median():.3g}")
    covered, counts = (table["coverage"] * table["repeats"]).round(), table["repeats"]
    print(f"covered: {covered.sum():.0f} of {counts.sum()}")
    chances = stats.binom.cdf([*covered, covered.sum()], [*counts, counts.sum()], 0.95)
    return int(chances.min() < 0.01 / len(chances))


if __name__ == "__main__":
    sys.exit(main())
