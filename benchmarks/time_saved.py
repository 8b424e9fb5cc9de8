"""The time until the least precise number has N effective draws, against plain NUTS.

    python -m benchmarks.time_saved [--models FOLDER] [--posteriordb CHECKOUT --sets MULTILEVEL]

Both run four chains on the same cores, and times are by the wall clock. Ours is the whole of
`zerovar run --ess N --quantiles 0.025 0.975`, from its start to its exit, over every quantity.
Plain NUTS is timed on a default run, and the time of its draws is EXTRAPOLATED to N effective draws
for the least precise number of a main quantity. Its start-up and its summary are not counted.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import stanli

from benchmarks import posteriordb, precision


def plain_run(stan, data, options):
    """The seconds of warm-up, those of each effective draw after it, and one draw's variances."""
    model, seconds = stanli.Model(stan_file=str(stan), data=data, seed=options.seed), []
    for draws in (1, 1000):  # with one seed, both have the same warm-up
        start = time.perf_counter()
        fit = model.sample(
            seed=options.seed, samples=draws, refresh=0, parallel_chains=options.cores
        )
        seconds.append(time.perf_counter() - start)
    variances, sizes = precision.plain(fit)
    drawing = seconds[1] - seconds[0]
    if drawing <= 0:
        raise SystemExit(f"{stan.stem}: the warm-up alone took longest; use an idle machine")
    return seconds[0], drawing / precision.least(sizes)[0], variances


def our_run(stan, data, goal, variances, options):
    """`draws` is the least effective draws that the table shows, counted as for plain NUTS."""
    with tempfile.TemporaryDirectory() as name:
        given, out = Path(name) / "data.json", Path(name) / "out"
        given.write_text(json.dumps(data))
        arguments = [
            "run", stan, "--data", given, "--out", out, "--engine", "embedded",
            "--seed", options.seed, "--cores", options.cores,
            "--ess", goal, "--quantiles", *precision.LEVELS,
        ]  # fmt: skip
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "zerovar", *map(str, arguments)], capture_output=True, text=True
        )
        seconds = time.perf_counter() - start
        if not (out / "summary.csv").exists():
            print(f"{stan.stem} failed: {done.stderr.strip()}", file=sys.stderr)
            return {"zerovar": np.inf, "reached": False}
        record = json.loads((out / "provenance.json").read_text())
        table = pd.read_csv(out / "summary.csv", index_col="name")
    draws, number = precision.least(precision.effective_draws(table, variances))
    spent = record.get("seconds") if isinstance(record.get("seconds"), dict) else {}
    return {
        "zerovar": seconds,
        "reached": record["goal"]["reached"],
        "draws": draws,
        "least": number,
        **{key: spent.get(key, np.nan) for key in ("pilot", "after_pilot", "share_in_stan")},
    }


def report(goal, table):
    print(
        f"\nSeconds to {goal:,} effective draws. Plain NUTS is extrapolated from 4 x 1,000 draws."
    )
    print(table.drop(columns="goal").to_string(index=False, float_format="{:.3g}".format))
    sooner = table["times sooner"].where(table["reached"], 0)
    print(
        f"Times sooner: {sooner.median():.3g} in the median, {sooner.min():.3g} at least, with 0 "
        f"for each of the {(~table['reached']).sum()} runs that did not reach the goal"
    )
    print(f"Ours less plain: at most {(table['zerovar'] - table['plain']).max():.1f} s")
    if "share_in_stan" in table and table["share_in_stan"].notna().any():
        print(f"In Stan's calls after the pilot: {table['share_in_stan'].median():.0%}, the median")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    posteriordb.add_arguments(parser)
    parser.add_argument("--ess", type=int, nargs="+", default=[100_000, 10_000], metavar="N")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, metavar="CSV")
    options, rows = parser.parse_args(), []
    for name, (stan, data) in posteriordb.chosen(options).items():
        warmup, each, variances = plain_run(stan, data, options)
        for goal in options.ess:
            row = {"model": name, "goal": goal, "plain": warmup + goal * each}
            row |= our_run(stan, data, goal, variances, options)
            rows.append(row | {"times sooner": row["plain"] / row["zerovar"]})
            print(f"{name}, {goal}: {row['zerovar']:.1f} s for {row['plain']:.1f}", file=sys.stderr)
            if options.out:
                pd.DataFrame(rows).to_csv(options.out, index=False)
    for goal, table in pd.DataFrame(rows).groupby("goal", sort=False):
        report(goal, table)


if __name__ == "__main__":
    main()
