"""zerovar against Stan's NUTS and nutpie: CPU seconds until every number has N effective draws.

    python -m benchmarks.race --models FOLDER [--nutpie-python PYTHON] [--seeds 1 2 3]

The numbers are those of benchmarks/precision.py. Each run has a new process, one core and the
tool's defaults, and no tool's imports are counted. A cell is the median over the seeds.

a rival   Its warm-up, plus the time of 4 x 1,000 draws EXTRAPOLATED to N, with no summary.
          It has no time if an R-hat is over 1.1. Its divergences are not held against it.
zerovar   The whole of `zerovar run --ess N`, report included. It has no time if it stops short,
          or if its answers are wrong.
lead      The quickest rival's time over zerovar's.
z         zerovar's largest distance from a long run of NUTS, in the errors of both. Answers are
          wrong if chance would give that once in a thousand runs, and the command then fails.
          It is empty where the long run has not mixed or has diverged, and so proves nothing.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import stats

from benchmarks import fits, posteriordb, precision, rivals
from zerovar.tables.main_quantities import main_quantities

ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "NUMBA", "RAYON")}
RIVAL_R_HAT, REFERENCE_R_HAT = 1.1, 1.01
REFERENCE_DIVERGENT = 1e-3  # of the transitions
FALSE_ALARMS = 1e-3  # for each run


def cpu_seconds(command, limit):
    """Of a command that succeeds within the limit; otherwise infinity."""

    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    done = subprocess.run(
        list(map(str, command)),
        env=os.environ | ONE_THREAD,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (limit, limit)),
    )
    if done.returncode:
        last = "".join(done.stderr.strip().splitlines()[-1:])
        print("  killed at --limit" if done.returncode < 0 else f"  {last}", file=sys.stderr)
    return np.inf if done.returncode else used() - before


def largest_r_hat(fit):
    draws = precision.varying(fit)
    main = [draws[name] for name in main_quantities(fit.names) if name in draws]
    return np.nanmax(array_stats.rhat(np.array(main), method="split"))


def reference(stan, data, options):
    """A long run's numbers and their errors, by quantity; None if it cannot be trusted."""
    settings = {"samples": options.reference_draws, "delta": 0.95}
    fit = fits.sample(stan, data, max(options.seeds) + 1, options.cache, **settings)[0]
    if largest_r_hat(fit) > REFERENCE_R_HAT or fit["divergent__"].mean() > REFERENCE_DIVERGENT:
        return None
    draws, (variances, sizes) = precision.varying(fit), precision.plain(fit)
    series = (draws[name].ravel() for name in variances.index)
    values = [[x.mean(), x.std(), *np.quantile(x, precision.LEVELS)] for x in series]
    return pd.DataFrame(values, variances.index, variances.columns), np.sqrt(variances / sizes)


def checked(table, values, errors):
    """Of a summary that is indexed by name. A number that it lacks is infinitely far off."""
    table = table.reindex(values.index)
    gaps = (table[values.columns].astype(float) - values).abs()
    distances = (gaps / np.hypot(errors, precision.errors(table))).fillna(np.inf)
    z, where = precision.least(-distances.where(errors > 0))
    return {"z": -z, "z at": where, "wrong": -z > stats.norm.isf(FALSE_ALARMS / 2 / gaps.size)}


def rival_rows(tool, stan, given, seed, options):
    python, out = sys.executable if tool == "stan" else options.nutpie_python, given.parent / "run"
    command = [python, rivals.__file__, tool, stan, given, seed, out.with_suffix(".npz")]
    if cpu_seconds(command, options.limit) == np.inf:
        return [{"goal": goal, "seconds": np.inf} for goal in options.ess]
    with np.load(command[-1]) as stored:
        run = dict(stored)
    fit = SimpleNamespace(names=run["names"].tolist(), draws=lambda: run["draws"])
    ess, r_hat = precision.least(precision.plain(fit)[1])[0], largest_r_hat(fit)
    each = run["drawing"] / ess if r_hat <= RIVAL_R_HAT else np.inf
    warm_up, shown = run["seconds"] - run["drawing"], {"divergences": int(run["divergences"])}
    return [
        {"goal": goal, "seconds": warm_up + goal * each, "r_hat": r_hat, **shown}
        for goal in options.ess
    ]


def our_rows(stan, given, seed, options, imports, exact):
    model = rivals.stanli.bridgestan_model(stan_file=str(stan), data=str(given))
    outputs = (name.partition(".") for name in model.param_names(include_tp=True, include_gq=True))
    names = [f"{stem}[{place.replace('.', ',')}]" if place else stem for stem, _, place in outputs]
    variables = dict.fromkeys(name.partition("[")[0] for name in main_quantities(names))
    for goal in options.ess:
        out, row = given.parent / f"out_{seed}_{goal}", {"goal": goal, "seconds": np.inf}
        command = [
            sys.executable, "-m", "zerovar", "run", stan, "--data", given, "--out", out,
            "--engine", "embedded", "--cores", 1, "--seed", seed, "--ess", goal,
            "--quantiles", *precision.LEVELS, "--vars", *variables,
        ]  # fmt: skip
        if (seconds := cpu_seconds(command, options.limit)) < np.inf:
            if exact:
                row |= checked(pd.read_csv(out / "summary.csv", index_col="name"), *exact)
            reached = json.loads((out / "provenance.json").read_text())["goal"]["reached"]
            if reached and not row.get("wrong"):
                row["seconds"] = seconds - imports
        yield row


def race(name, stan, data, options, imports):
    exact = reference(stan, data, options) if options.reference_draws else None
    with tempfile.TemporaryDirectory() as folder:
        (given := Path(folder, "data.json")).write_text(json.dumps(data))
        for tool in options.tools:
            for seed in options.seeds:
                print(f"{name}, {tool}, seed {seed}", file=sys.stderr, flush=True)
                if tool == "zerovar":
                    rows = our_rows(stan, given, seed, options, imports, exact)
                else:
                    rows = rival_rows(tool, stan, given, seed, options)
                yield from ({"model": name, "tool": tool, "seed": seed} | row for row in rows)


def standings(runs):
    """For one goal, by model. A model that zerovar does not finish has a lead of zero."""
    table = runs.groupby(["model", "tool"], sort=False)["seconds"].median().unstack(sort=False)
    if "zerovar" in table and len(table.columns) > 1:
        best = table.drop(columns="zerovar").min(axis=1)
        table["lead"] = (best / table["zerovar"]).where(table["zerovar"] < np.inf, 0)
    if "z" in runs:
        table["z"] = runs.groupby("model")["z"].max()
    return table


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    posteriordb.add_arguments(parser)
    add, tools = parser.add_argument, [*rivals.RIVALS, "zerovar"]
    add("--tools", nargs="+", choices=tools, default=tools)
    add("--ess", type=int, nargs="+", default=[1000, 10_000], metavar="N")
    add("--seeds", type=int, nargs="+", default=[1, 2, 3])
    add("--nutpie-python", default=sys.executable, help="one with benchmarks/nutpie.txt installed")
    add("--reference-draws", type=int, default=10_000, help="a chain; 0 checks no answers")
    add("--limit", type=int, default=900, help="CPU seconds for one run")
    add("--cache", type=Path, metavar="FOLDER", help="keeps the long runs")
    add("--out", type=Path, metavar="CSV", help="gets a row for every run")
    return parser.parse_args()


def main():
    options, rows = arguments(), []
    models, probe = posteriordb.chosen(options), [options.nutpie_python, "-c", "import nutpie"]
    if any("nutpie" in tool for tool in options.tools):
        try:
            subprocess.run(probe, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            sys.exit(f"{probe[0]} has no nutpie: use `make race`, or --tools stan zerovar")
    loading = [sys.executable, "-c", "import zerovar.cli.main, zerovar.cli.fits"]
    imports = min(cpu_seconds(loading, options.limit) for _ in range(3))
    for name, (stan, data) in models.items():
        rows += race(name, stan, data, options, imports)
        if options.out:
            pd.DataFrame(rows).to_csv(options.out, index=False)
    for goal, runs in pd.DataFrame(rows).groupby("goal", sort=False):
        print(f"\nCPU seconds to {goal:,} effective draws, less {imports:.2f} for our imports")
        print((table := standings(runs)).to_string(na_rep="", float_format="{:.3g}".format))
        if "lead" in table:
            print(f"Lead: median {table['lead'].median():.3g}, least {table['lead'].min():.3g}")
    wrong = [row for row in rows if row.get("wrong")]
    for row in wrong:
        print("WRONG: {model}, seed {seed}, ess {goal}: {z at} is {z:.1f} off".format(**row))
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
