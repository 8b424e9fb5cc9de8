"""Do the errors hold? Summarizes generated targets, and compares with their exact answers.

    python -m benchmarks.calibration [--seed 1] [--targets 200] [--ess N [--quick]] [--out rows.csv]

Exits with 1 unless each kind of number is covered 93% to 99% of the time, at most 1 in 1,000 is
beyond 4.5 errors without a warning, under 5% of the runs warn needlessly, and every number was
given. `--verify` checks the exact answers instead.
"""

import argparse
import hashlib
import io
import json
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import zerovar
from benchmarks import fits
from benchmarks.generated import family_name, generate
from zerovar.cli.main import main as command
from zerovar.files.atomic import write_files

FLOOR = 1e-7  # sds: an error below this is rounding, or finer than the exact answers
FAR = 4.5
COVERAGE = 0.93, 0.99
FAR_SHARE = 1e-3
NEEDLESS_SHARE = 0.05
ATOM = "quantile on an atom"  # usually met exactly, so it may be covered more often than the rest


def cached_target(seed, index, cache):
    if cache is None:
        return generate(seed, index)
    here = Path(__file__).parent
    sources = [here / "quadrature.py", *sorted(here.glob("generated/*.py"))]
    version = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
    path = cache / f"target-{seed}-{index}-{version}.json"
    if not path.exists():
        write_files({path: json.dumps(generate(seed, index))})
    return json.loads(path.read_text())


def attempt(function, *arguments, **options):
    """A failure is a finding, and must not end the other targets' runs."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", zerovar.ZerovarWarning)  # the table has them
            return function(*arguments, **options), ""
    except Exception as error:
        return None, f"failed: {type(error).__name__}: {error}"


def read(answer, summary, evidence):
    """The estimate, its error and its warning."""
    table, failure = evidence if answer.kind == "evidence" else summary
    if failure:
        return np.nan, np.nan, failure
    row = (
        table.iloc[0] if answer.kind == "evidence" else table.set_index("name").loc[answer.quantity]
    )
    error = "mcse" if answer.column in ("mean", "log_evidence") else f"{answer.column}_mcse"
    return float(row[answer.column]), float(row[error]), str(row["warning"])


def table_of(name, stan, data, seed, *options):
    """What this command writes, from the quick sampler's own chains."""
    (file := stan.with_suffix(".json")).write_text(json.dumps(data))
    shared = name, stan, "--data", file, "--seed", seed, "--cores", 1, "--out", stan.parent / name
    with redirect_stdout(io.StringIO()), redirect_stderr(said := io.StringIO()):
        if command(list(map(str, [*shared, *options]))):
            raise RuntimeError(said.getvalue().splitlines()[-1])
    written = stan.parent / name / ("summary.csv" if name == "run" else "evidence.csv")
    return pd.read_csv(written, dtype={"warning": object}).fillna({"warning": ""})


@threadpool_limits.wrap(1)
def calibrate(index, seed, cache=None, evidence=True, quick=False, **goal):
    """A row for each of a target's numbers. `goal` goes to `zerovar.summarize`."""
    target = cached_target(seed, index, cache)
    rows = pd.DataFrame(target["answers"])
    rows = rows if evidence else rows[rows["kind"] != "evidence"]
    asked = rows[rows["kind"] != "evidence"].drop_duplicates("quantity")
    events = asked["form"] == "event"
    with tempfile.TemporaryDirectory() as folder:
        stan = Path(folder) / f"target_{seed}_{index}.stan"
        stan.write_text(target["code"])
        sampler_seed = int(np.random.default_rng([seed, index, 1]).integers(2**31))
        names, questions = (list(asked["quantity"][each]) for each in (~events, events))
        if quick:
            given = stan, target["data"], sampler_seed
            options = ["--vars", *names, "--quantiles", *target["levels"]]
            options += [f"--probability={each}" for each in questions]
            options += [f"--{key.replace('_', '-')}={value}" for key, value in goal.items()]
            summarize = partial(table_of, "run", *given, *options)
            integrate = partial(table_of, "evidence", *given)
        else:
            given = fits.sample(stan, target["data"], sampler_seed, cache)[0], stan, target["data"]
            options = {"vars": names, "probabilities": questions, "quantiles": target["levels"]}
            summarize = partial(zerovar.summarize, *given, engine="embedded", **options, **goal)
            integrate = partial(zerovar.evidence, *given, engine="embedded")
        start = time.process_time()
        summary, seconds = attempt(summarize), time.process_time() - start
        integral = attempt(integrate) if (rows["kind"] == "evidence").any() else None
    found = [read(answer, summary, integral) for answer in rows.itertuples()]
    estimate, error, warning = zip(*found, strict=True)
    rows = rows.assign(estimate=estimate, error=error)
    rows["z"] = (rows["estimate"] - rows["exact"]) / np.maximum(error, FLOOR * rows["exact_sd"])
    rows.insert(0, "family", target["family"])
    rows.insert(0, "target", index)
    return rows.assign(seconds=seconds, warning=warning)


def above_floor(rows):
    """With those that claim to be exact and are not: their z is in units of the floor."""
    rows = rows[np.isfinite(rows["exact"])]
    return rows[(rows["error"] > FLOOR * rows["exact_sd"]) | (rows["z"].abs() > FAR)]


def silently_wrong(rows):
    """A moment that does not exist is infinitely far off."""
    return (rows["z"].abs() > FAR) & (rows["warning"].fillna("") == "")


def needless_warnings(rows):
    """For each run, its first warning if every number is right and every moment exists."""

    def first(run):
        warnings = run["warning"][(run["kind"] != "evidence") & (run["warning"].fillna("") != "")]
        return warnings.iloc[0] if len(warnings) and (run["z"].abs() <= FAR).all() else ""

    return pd.Series({target: first(run) for target, run in rows.groupby("target")})


def digest(rows, by):
    def line(part):
        z = above_floor(part)["z"].abs()
        return {
            "numbers": len(part),
            "missing": part["z"].isna().sum(),
            "above floor": len(z),
            "coverage": (z <= 1.96).mean(),
            f"beyond {FAR}": (z > FAR).mean(),
            "silently": silently_wrong(part).sum() / max(len(z), 1),
            "median |z|": z.median(),  # 0.674 for a normal
        }

    lines = {key: line(part) for key, part in rows.groupby(by)} | {"all": line(rows)}
    return pd.DataFrame.from_dict(lines, orient="index")


def report(rows):
    """Prints the findings, and returns whether they meet the goals."""
    for by in ("family", "form", "kind"):
        print(digest(rows, by).to_string(float_format="{:.4f}".format), end="\n\n")
    needless = needless_warnings(rows)
    print(f"Runs that warn needlessly: {(share := (needless != '').mean()):.1%}")
    for target, warning in needless[needless != ""].items():
        print(f"  {target}: {warning[:90]}")
    shown = np.isfinite(rows["exact"]) | silently_wrong(rows)
    order = rows["z"][shown].abs().fillna(np.inf).sort_values(ascending=False).index
    worst = rows.loc[order].groupby("target").head(3).head(25).drop(columns=["seconds", "exact_sd"])
    print("The worst rows, at most three of a target:")
    print(worst.to_string(index=False, float_format="{:.6g}".format, max_colwidth=50))
    table = digest(rows, "kind")
    coverage = table["coverage"].dropna()
    return bool(
        coverage.min() >= COVERAGE[0]
        and coverage.drop(ATOM, errors="ignore").max() <= COVERAGE[1]
        and table.loc["all", "silently"] <= FAR_SHARE
        and share < NEEDLESS_SHARE
        and not table.loc["all", "missing"]
    )


@threadpool_limits.wrap(1)
def verify(index, seed):
    """How far a target's answers move, in sds, on quadratures with half as many nodes again."""
    usual, fine = generate(seed, index), generate(seed, index, 1.5)
    a, b = pd.DataFrame(usual["answers"]), pd.DataFrame(fine["answers"])
    gaps = ((a["exact"] - b["exact"]).abs() / a["exact_sd"]).mask(a["exact"] == b["exact"], 0)
    return a.assign(target=index, family=usual["family"], gap=gaps.fillna(np.inf))


def finished(work, indices, cores):
    if cores == 1:
        yield from map(work, indices)
        return
    with ProcessPoolExecutor(cores) as pool:
        for future in as_completed([pool.submit(work, index) for index in indices]):
            yield future.result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("--seed", type=int, default=1)
    add("--targets", type=int, default=200, help="how many")
    add("--first", type=int, default=0, metavar="K", help="the first target's index")
    add("--families", nargs="+", metavar="NAME", help="of those targets, only these")
    add("--cores", type=int, default=1)
    add("--ess", type=int, metavar="N")
    add("--quick", action="store_true", help="with --ess: `zerovar run`, and so the quick sampler")
    add("--max-seconds", type=float, help="of each summary, with --ess")
    add("--no-evidence", action="store_true")
    add("--out", type=Path, metavar="CSV", help="every number; added to if --first is not 0")
    add("--cache", type=Path, metavar="FOLDER", help="keeps the fits and the exact answers")
    add("--verify", action="store_true", help="check the exact answers on finer grids")
    options = parser.parse_args()
    indices = range(options.first, options.first + options.targets)
    if options.families:
        indices = [i for i in indices if family_name(options.seed, i) in options.families]
    if options.verify:
        rows = pd.concat(finished(partial(verify, seed=options.seed), indices, options.cores))
        worst = rows.sort_values("gap", ascending=False).groupby("family").head(1)
        print(worst[["target", "family", "form", "column", "gap"]].to_string(index=False))
        return int(rows["gap"].max() > FLOOR)
    goal = {
        key: value for key in ("ess", "max_seconds", "quick") if (value := getattr(options, key))
    }
    work = partial(
        calibrate, seed=options.seed, cache=options.cache, evidence=not options.no_evidence, **goal
    )
    if options.out and not options.first:
        options.out.unlink(missing_ok=True)
    tables = []
    for rows in finished(work, indices, options.cores):
        tables.append(rows)
        target, family, seconds = rows.iloc[0][["target", "family", "seconds"]]
        largest = rows["z"].abs().max()
        print(f"{target} {family}: {seconds:.1f} s, largest |z| {largest:.3g}", file=sys.stderr)
        if options.out:
            rows.to_csv(options.out, mode="a", header=not options.out.exists(), index=False)
    return int(not report(pd.concat(tables, ignore_index=True)))


if __name__ == "__main__":
    sys.exit(main())
