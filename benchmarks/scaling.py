"""How the time, memory and gain of a summary grow with the number of groups.

    python -m benchmarks.scaling [--groups 100 1000 10000] [--family poisson|normal] [--ess N]

The model has an intercept for each group, and every quantity is summarized. Times are CPU seconds,
and the gain is that of benchmarks/least_precise.py. Each size runs in a process of its own, whose
peak memory includes the draws, and the sampler's unless the fit is in the cache. With `--ess`, it
is the whole of `zerovar run` on one core instead.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import least_precise

PER_GROUP = 3
FAMILIES = {
    "poisson": ("array[N] int y;", "", "y ~ poisson_log(a[g]);"),
    "normal": ("vector[N] y;", "real<lower=0> s;", "s ~ normal(0, 2); y ~ normal(a[g], s);"),
}


def run_to(ess, stan, data, seed):
    (given := stan.with_suffix(".json")).write_text(json.dumps(data))
    options = "--data", given, "--out", stan.parent, "--ess", ess, "--seed", seed, "--cores", 1
    command = sys.executable, "-m", "zerovar", "run", stan, *options
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    record = json.loads((stan.parent / "provenance.json").read_text())
    return (
        f"start {record['seconds']['pilot']:.1f} s, then {record['seconds']['after_pilot']:.1f} s, "
        f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9:.2f} GB; "
        f"reached: {record['goal']['reached']}"
    )


def measure(groups, family, seed, cache, ess=None):
    outcome, noise, likelihood = FAMILIES[family]
    code = (
        f"data {{ int N; int J; array[N] int g; {outcome} }} "
        f"parameters {{ real mu; real<lower=0> tau; {noise} vector[J] z; }} "
        "transformed parameters { vector[J] a = mu + tau * z; } "
        f"model {{ mu ~ normal(0, 5); tau ~ normal(0, 2); z ~ std_normal(); {likelihood} }}"
    )
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(groups), PER_GROUP)
    a = rng.normal(1, 0.5, groups)[g]
    y = rng.normal(a) if family == "normal" else rng.poisson(np.exp(a))
    data = {"N": len(g), "J": groups, "g": (g + 1).tolist(), "y": y.tolist()}
    with tempfile.TemporaryDirectory() as folder:
        stan = Path(folder) / f"{family}_{groups}.stan"
        stan.write_text(code)
        if ess:
            return f"{groups} groups: {run_to(ess, stan, data, seed)}"
        line = least_precise.measure(stan, data, seed, cache)[0]
    return (
        f"{groups} groups: sampling {line['sampling']:.1f} s, summary {line['summary']:.1f} s, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB; "
        f"gain {line['gain']:.3g} ({line['least']})"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--groups", type=int, nargs="+", default=[100, 1000, 10_000])
    parser.add_argument("--family", choices=FAMILIES, default="poisson")
    parser.add_argument("--ess", type=int, metavar="N")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keeps fits and their times")
    options = parser.parse_args()
    for groups in options.groups:
        with ProcessPoolExecutor(1) as pool:
            known = options.family, options.seed, options.cache, options.ess
            job = pool.submit(measure, groups, *known)
            print(job.result(), flush=True)


if __name__ == "__main__":
    main()
