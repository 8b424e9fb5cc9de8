"""Refined draws and leave-one-out, against plain NUTS and against exact answers.

    python -m benchmarks.refined sizes --models FOLDER    effective sizes, and time against NUTS
    python -m benchmarks.refined scatter                  errors over repeats, against ArviZ's
    python -m benchmarks.refined loo                      elpd, against quadrature

In `sizes`, ours is the whole of `zerovar refine` from nothing, by the wall clock. Plain NUTS is
timed on a default run with the same cores, and the time of its draws is EXTRAPOLATED to our least
effective size. Its start-up and the writing of its files are not counted. Effective sizes are
ArviZ's, of the bulk and the tails, and the least over the main quantities.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import stanli
from arviz_stats.base import array_stats
from scipy import integrate, special

import zerovar
from benchmarks import outliers, posteriordb
from zerovar.stan.names import bracketed, dotted
from zerovar.tables.main_quantities import main_quantities

TAILS = (0.05, 0.95)


def least_size(values):
    """Of (quantity, chain, draw), but for the quantities that only rounding moves."""
    values = values[np.ptp(values, axis=(1, 2)) > 1e-10 * np.abs(values).max(axis=(1, 2))]
    tails = (values <= np.quantile(values, TAILS, axis=(1, 2))[..., None, None]).astype(float)
    tails = [each[np.ptp(each, axis=(1, 2)) > 0] for each in tails]
    sizes = [array_stats.ess(values, method="bulk")]
    sizes += [array_stats.ess(each, method="mean") for each in tails]
    return float(np.concatenate(sizes).min())


def plain_run(stan, data, options):
    """The seconds of warm-up, and those of each effective draw after it.

    One run gives both, as its time is shared out by the leapfrog steps of each phase.
    """
    model, start = stanli.Model(stan_file=str(stan), data=data, seed=1), time.perf_counter()
    fit = model.sample(seed=1, refresh=0, parallel_chains=options.cores, save_warmup=True)
    seconds = time.perf_counter() - start
    steps = fit.sampler_stats[..., stanli.SAMPLER_COLUMNS.index("n_leapfrog__")]
    warmup = seconds * steps[:, :1000].sum() / steps.sum()
    main = [fit.names.index(name) for name in main_quantities(fit.names)]
    values = np.moveaxis(fit.draws()[:, -1000:, main], -1, 0)
    return warmup, (seconds - warmup) / least_size(values)


def our_run(stan, data, options):
    with tempfile.TemporaryDirectory() as name:
        given, out = Path(name) / "data.json", Path(name) / "out"
        given.write_text(json.dumps(data))
        command = [
            sys.executable, "-m", "zerovar", "refine", stan, "--data", given, "--out", out,
            "--engine", "embedded", "--cores", options.cores, "--size", options.size,
        ]  # fmt: skip
        start = time.perf_counter()
        try:
            done = subprocess.run(
                list(map(str, command)), capture_output=True, text=True, timeout=options.timeout
            )
        except subprocess.TimeoutExpired:
            return {"note": f"stopped after {options.timeout:g} s"}
        seconds = time.perf_counter() - start
        if done.returncode:
            return {"note": "refused: " + done.stderr.partition("error: ")[2].strip()[:80]}
        files = sorted(out.glob("draws_*.csv"))
        names = list(map(bracketed, pd.read_csv(files[0], comment="#", nrows=0)))[1:]
        main = list(map(dotted, main_quantities(names)))
        chains = [pd.read_csv(path, comment="#", usecols=main) for path in files]
        record = json.loads((out / "provenance.json").read_text())["refined"]
    ess = least_size(np.moveaxis(np.array(chains), -1, 0))
    return {"ess": ess, "said": record["least_ess"], "points": record["fresh_points"], "s": seconds}


def sizes(options):
    rows = {}
    for name, (stan, data) in posteriordb.chosen(options).items():
        row = rows[name] = our_run(stan, data, options)
        if "ess" in row:
            warmup, each = plain_run(stan, data, options)
            row["plain s"] = warmup + row["ess"] * each
        print(name, row, file=sys.stderr, flush=True)
    columns = ["ess", "said", "points", "s", "plain s", "note"]
    table = pd.DataFrame(rows.values(), index=list(rows), columns=columns)
    table["note"] = [row.get("note", "") for row in rows.values()]
    table["share"] = (table["s"] / table["plain s"]).fillna(np.inf)
    print(table.to_string(float_format=lambda x: f"{x:,.0f}" if x > 100 else f"{x:.3g}"))
    print(
        f"{(table['ess'] >= options.size / 2).sum()} of {len(table)} models have "
        f"{options.size // 2:,} effective draws. `said` is the command's, over all columns.\n"
        f"Median share of plain NUTS's extrapolated time: {table['share'].median():.2f}, "
        "where a model without draws counts as infinite."
    )


def refined(model, seed, **options):
    """From a pilot of its own."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", zerovar.ZerovarWarning)
        (stan := Path(name) / "model.stan").write_text(model.code)
        return zerovar.refine(None, stan, model.data, seed=seed, engine="embedded", **options)


def misses(frame, laws):
    """(mean or tail, quantity): errors, in units of those that ArviZ's effective sizes imply."""
    found = []
    for name, (grid, below) in laws.items():
        x = frame[name].to_numpy().reshape(4, -1)
        mean = grid[-1] - integrate.trapezoid(below, grid)
        own = [(x.mean() - mean) / x.std() * np.sqrt(array_stats.ess(x, method="mean"))]
        for level in TAILS:
            miss = np.interp(np.quantile(x, level), grid, below) - level
            ess = array_stats.ess(x, method="quantile", prob=level)
            own.append(miss * np.sqrt(ess / level / (1 - level)))
        found.append(own)
    return np.transpose(found)


def scatter(options):
    print("Root mean square of the errors, over those that ArviZ's effective sizes imply.")
    for make in (getattr(outliers, name) for name in options.only):
        model, found, said = make(), [], []
        laws = dict(list(model.laws().items())[:16])
        for seed in range(options.repeats):
            draws = refined(model, seed, size=options.size, vars=["mu", "tau"])
            found.append(misses(draws.to_frame(), laws))
            said.append(draws.ess[list(laws)].min())
        squares, shared = np.square(found), [not name.startswith("theta") for name in laws]
        for label, own in (("all", squares), ("mu and scales", squares[..., shared])):
            print(
                f"{make.__name__:14} {label:14} means {np.sqrt(own[:, 0].mean()):.2f}, tail "
                f"quantiles {np.sqrt(own[:, 1:].mean()):.2f}, least size {np.median(said):,.0f}",
                flush=True,
            )


def plain_psis(model, seed):
    """The elpd and the Pareto k of each observation, from a default run and by arviz-stats."""
    fit = stanli.Model(stan_code=model.code, data=model.data, seed=seed).sample(
        seed=seed, refresh=0, parallel_chains=1
    )
    columns = [i for i, name in enumerate(fit.names) if name.startswith("log_lik")]
    logs = fit.draws()[..., columns].reshape(-1, len(columns)).T
    weights, shapes = array_stats.psislw(logs, axis=-1)
    return special.logsumexp(weights + logs, axis=1) - special.logsumexp(weights, axis=1), shapes


def loo(options):
    for make in (outliers.gaussian, outliers.poisson):
        exact, rows = (model := make()).elpd(), []
        for seed in range(options.repeats):
            ours, (plain, shapes) = (
                refined(model, seed, size=4, loo="log_lik").loo,
                plain_psis(model, seed),
            )
            points, hard = ours.pointwise, shapes > 0.7
            z = ((points["elpd"] - exact) / points["mcse"])[hard]
            rows.append({
                "PSIS error": plain.sum() - exact.sum(), "PSIS k > 0.7": hard.sum(),
                "our error": ours.elpd - exact.sum(), "our mcse": ours.mcse,
                "our k > 0.7": (points["pareto_k"] > 0.7).sum(),
                "z of the total": (ours.elpd - exact.sum()) / ours.mcse,
                "z of those points": np.sqrt((z**2).mean()),
            })  # fmt: skip
        table = pd.DataFrame(rows)
        ends = {"mean": table.mean(), "root mean square": np.sqrt((table**2).mean())}
        print(f"\n{make.__name__}: {len(exact)} observations, exact elpd {exact.sum():.2f}")
        print(pd.DataFrame(ends).T.to_string(float_format="{:.3f}".format), flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = parser.add_subparsers(required=True)
    own = {part: parts.add_parser(part.__name__) for part in (sizes, scatter, loo)}
    for part, each in own.items():
        each.set_defaults(part=part)
    posteriordb.add_arguments(own[sizes])
    own[sizes].add_argument("--size", type=int, default=40_000)
    own[sizes].add_argument("--cores", type=int, default=2)
    own[sizes].add_argument("--timeout", type=float, default=60, help="seconds, for one model")
    own[scatter].add_argument("--size", type=int, default=4000)
    own[scatter].add_argument("--repeats", type=int, default=20)
    exact = ["gaussian", "poisson", "sparse_counts"]
    own[scatter].add_argument("--only", nargs="+", choices=exact, default=exact)
    own[loo].add_argument("--repeats", type=int, default=20)
    options = parser.parse_args()
    options.part(options)


if __name__ == "__main__":
    main()
