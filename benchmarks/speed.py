"""Speed and memory, each pair side by side on one thread.

    python -m benchmarks.speed [--posteriordb PATH] [--only NAME ...]

ZVCV is timed where R has it. The comparisons on real posteriors need a posteriordb checkout;
without one they fall back on the paper's models.
"""

import argparse
import ctypes
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

import zerovar
from benchmarks import posteriordb
from zerovar.core.basis.polynomial import Polynomial
from zerovar.core.basis.whitening import whiten
from zerovar.core.estimators.gradient import estimate_sample
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.pipeline.config import load_config
from zerovar.stan.data import read_data
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.program import Program, read_program
from zerovar.stan.scoring.evaluate import score_points
from zerovar.stan.scoring.rescoring import score_fit

ROOT = Path(__file__).parents[1]
ENGINE = choose_engine("embedded")


def timed(function, repeats=1):
    """The least time, and the last result."""
    times = []
    for _ in range(repeats):
        start, result = time.perf_counter(), function()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_gigabytes(function):
    """What NumPy allocates above the inputs. Tracing is slow, so this run is never timed."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e9


def logistic_draws(count, dimension):
    x = np.random.default_rng(0).logistic(size=(count, dimension))
    return x, x, 1 - 2 * special.expit(x)


def zvcv(sample, mode):
    """Its seconds, and for "default" its held-out variances; None if it is not installed."""
    probe = ["Rscript", "-e", "library(ZVCV)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        for name in ("values", "draws", "scores"):
            np.savetxt(Path(folder) / f"{name}.csv", getattr(sample, name), delimiter=",")
        command = ["Rscript", ROOT / "benchmarks" / "zvcv.R", folder, mode]
        single = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        output = subprocess.run(
            command, capture_output=True, text=True, check=True, env=os.environ | single
        )
    seconds, *variances = map(float, output.stdout.split())
    return seconds, np.array(variances)


def lasso(sample):
    """The baseline: scikit-learn's cross-validated lasso at degree 2, on three quarters."""
    from sklearn.linear_model import LassoCV

    design = Polynomial(whiten(sample.draws), 2).design(sample).T
    design /= design.std(axis=0)
    cut = len(design) * 3 // 4
    return np.array(
        [
            np.var(
                f[cut:] - LassoCV(cv=10).fit(design[:cut], f[:cut]).predict(design[cut:]), ddof=1
            )
            for f in sample.values.T
        ]
    )


def paper_models():
    for name, experiment in load_config(ROOT / "config.yaml", {})["experiments"].items():
        if name in ("probit", "logit", "garch"):
            data = read_data(
                ROOT / experiment["data"], experiment["columns"], experiment.get("rows")
            )
            yield (
                read_program(ROOT / experiment["model"]),
                data | experiment["constants"],
                experiment["nuts"],
            )


def small_posteriors(checkout):
    for name in posteriordb.SMALL if checkout else ():
        yield *posteriordb.load(posteriordb.database(checkout), name), {}


def scored_sample(program, data, settings):
    """Of the parameters, with all that a fit on the draws alone can use."""
    posterior, fit = ENGINE.load(program, data, 1), ENGINE.sample(program, data, settings, 1)
    scored, names = score_fit(posterior, fit), posterior.parameter_names
    values = scored.values[:, : len(names)]
    return Sample(values, scored.points, scored.scores, fit.lengths)


def least_squares(_):
    arrays = logistic_draws(10_000, 30)
    sample = Sample(*arrays, (10_000,))
    design = np.c_[np.ones(10_000), Polynomial(whiten(sample.draws), 2).design(sample).T]
    baseline, _ = timed(lambda: np.linalg.lstsq(design, sample.values), 5)
    theirs = zvcv(sample, "ols")
    for split in ("none", "cross"):
        ours, _ = timed(lambda s=split: zerovar.estimate(*arrays, method="polynomial", split=s), 7)
        beside = f"ZVCV {theirs[0]:.2f} s ({theirs[0] / ours:.1f}x)" if theirs else "no ZVCV"
        print(f"{split}: {ours:.3f} s; lstsq {baseline:.3f} s ({baseline / ours:.1f}x); {beside}")


def auto(checkout):
    for program, data, nuts in list(small_posteriors(checkout)) or paper_models():
        if checkout and not 8 <= ENGINE.load(program, data, 1).dimension <= 13:
            continue
        sample = scored_sample(program, data, SamplerSettings(**nuts))
        ours, result = timed(lambda s=sample: estimate_sample(s, Method()), 3)
        variance = result.reduced[3000:].var(axis=0, ddof=1)
        line = f"{program.name} (d={sample.draws.shape[1]}): {ours:.2f} s"
        for name, other in (
            ("lasso", timed(lambda s=sample: lasso(s))),
            ("ZVCV", zvcv(sample, "default")),
        ):
            if other:
                line += f"; {name} {other[0]:.1f} s ({other[0] / ours:.1f}x)"
                line += f" with {np.median(other[1] / variance):.3g}x our held-out variance"
        print(line, flush=True)


def scoring(_):
    from numba import njit

    program = Program("normal", "parameters { real x; } model { x ~ std_normal(); }")
    posterior, points = ENGINE.load(program, {}, 1), logistic_draws(100_000, 1)[0]
    address, flag = ctypes.c_size_t, ctypes.c_bool
    prototype = ctypes.CFUNCTYPE(ctypes.c_int, address, flag, flag, *[address] * 4)
    call = prototype(("bs_log_density_gradient", posterior.model.stanlib))

    @njit
    def compiled_loop(model, points, out):
        for i in range(len(points)):
            call(
                model,
                True,
                True,
                points.ctypes.data + 8 * i,
                out.ctypes.data,
                out.ctypes.data + 8,
                0,
            )

    repeated = np.repeat(points[:10_000], 10, axis=0)
    per_draw = {
        "C calls": lambda: compiled_loop(posterior.model.model, points, np.empty(2)),
        "zerovar": lambda: score_points(posterior, points),
        "zerovar, each draw ten times": lambda: score_points(posterior, repeated),
        "BridgeStan's wrapper": lambda: [posterior.model.log_density_gradient(x) for x in points],
    }
    print("; ".join(f"{name} {timed(run, 3)[0] * 10:.2f} us" for name, run in per_draw.items()))


def long_chain(_):
    seconds = {}
    for count in (100_000, 1_000_000):
        arrays = logistic_draws(count, 10)

        def run(arrays=arrays):
            return zerovar.estimate(*arrays, method="polynomial", degree=3)

        seconds[count] = timed(run, 5)[0]
    ratio = seconds[1_000_000] / seconds[100_000]
    print(f"{seconds[1_000_000]:.1f} s, {ratio:.1f}x a tenth; {peak_gigabytes(run):.2f} GB")


def many_parameters(_):
    """A funnel: a log scale v, and 1,999 normals with sd exp(v / 2)."""
    rng = np.random.default_rng(0)
    v = 0.5 * rng.standard_normal((4000, 1))
    x = np.exp(v / 2) * rng.standard_normal((4000, 1999))
    of_v = -v / 0.25 + ((x**2 * np.exp(-v)).sum(axis=1, keepdims=True) - 1999) / 2
    draws, scores = (
        np.hstack(pair).reshape(4, 1000, 2000) for pair in ((v, x), (of_v, -x * np.exp(-v)))
    )

    def run():
        return zerovar.estimate(draws, draws, scores)

    (seconds, result), memory = timed(run), peak_gigabytes(run)
    covered = np.mean(np.abs(result.mean) <= 1.96 * result.mcse)
    print(
        f"{seconds:.1f} s, {memory:.2f} GB; "
        f"median ratio {np.median(result.variance_ratio):.3g}, {covered:.0%} covered"
    )


def startup(_):
    command = [sys.executable, "-m", "zerovar", "--help"]
    print(f"{timed(lambda: subprocess.run(command, capture_output=True, check=True), 5)[0]:.3f} s")


BENCHMARKS = (least_squares, auto, scoring, long_chain, many_parameters, startup)


def main():
    names = [benchmark.__name__ for benchmark in BENCHMARKS]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--posteriordb", type=Path, metavar="PATH")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for benchmark in BENCHMARKS:
        if benchmark.__name__ in options.only:
            print(f"\n== {benchmark.__name__}", flush=True)
            with threadpool_limits(1):
                benchmark(options.posteriordb)


if __name__ == "__main__":
    main()
