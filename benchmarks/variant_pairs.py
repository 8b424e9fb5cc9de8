"""Do a variant's errors hold, however far it lies from its base?

    python -m benchmarks.variant_pairs [--seed 1] [--targets 100] [--out rows.csv]

The variant is a generated target with exact answers. Its base is the same program with one more
normal prior, which pulls a parameter away by 0.1 to 20 sds. The shift that results is measured.
Exits with 1 unless the numbers are covered 93% to 99% of the time, and none is silently far off.
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

import zerovar
from benchmarks import calibration
from benchmarks.generated.model import literal, log_uniform
from zerovar.stan.names import variable_of
from zerovar.stan.program import Program
from zerovar.stan.syntax.tree import declared
from zerovar.variants.terms import appending, rewritten

SHIFTS = 0.1, 20.0
BANDS = 0, 0.3, 1, 3, 10, np.inf


def pulled(target, rng):
    """The base's program, and the quantity that it pulls; None if the model block sees none."""
    program, answers = Program("base", target["code"]), pd.DataFrame(target["answers"])
    seen = declared(program.statements("parameters", "transformed parameters"))
    own = answers[(answers["form"] == "itself") & answers["quantity"].map(variable_of).isin(seen)]
    if own.empty:
        return None
    name, levels = own["quantity"].iloc[0], target["levels"][1:4]
    known = own[own["quantity"] == name].set_index("column")["exact"]
    low, middle, high = (known[f"q{100 * level:.10g}"] for level in levels)
    sd = (high - low) / (2 * special.ndtri(levels[-1]))
    # Were the target normal, the base would lie halfway to the centre, with half the variance.
    centre = middle + rng.choice([-1, 1]) * np.sqrt(2) * log_uniform(rng, *SHIFTS) * sd
    prior = f"target += normal_lpdf({name} | {literal(centre, sd)});"
    return rewritten(program, [appending(program, "model", prior)]).code, name


@threadpool_limits.wrap(1)
def calibrate(index, seed, cache):
    target, rng = (
        calibration.cached_target(seed, index, cache),
        np.random.default_rng([seed, index]),
    )
    if (base := pulled(target, rng)) is None:
        return pd.DataFrame()
    rows = pd.DataFrame(target["answers"]).query("kind != 'evidence'")
    asked = rows.drop_duplicates("quantity")
    events = asked["form"] == "event"
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "base.stan"), Path(folder, "variant.stan")
        for path, code in zip(paths, (base[0], target["code"]), strict=True):
            path.write_text(code)
        found, failure = calibration.attempt(
            zerovar.vary,
            None,
            paths[0],
            target["data"],
            to=paths[1],
            vars=list(asked["quantity"][~events]),
            probabilities=list(asked["quantity"][events]),
            quantiles=target["levels"],
            max_seconds=20,
            engine="embedded",
            seed=int(rng.integers(2**31)),
        )
    table = found and found.tables["variant"], failure
    read = [calibration.read(answer, table, None) for answer in rows.itertuples()]
    rows = rows.join(pd.DataFrame(read, rows.index, ["estimate", "error", "warning"]))
    floor = calibration.FLOOR * rows["exact_sd"]
    shift = found.shifts.set_index("name")["shift"].get(base[1], np.nan) if found else np.nan
    return rows.assign(
        z=(rows["estimate"] - rows["exact"]) / np.maximum(rows["error"], floor),
        target=index,
        family=target["family"],
        shift=abs(shift),
        how=found.notes["variant"] if found else "failed",
    )


def report(rows):
    rows = rows.assign(sds=pd.cut(rows["shift"], BANDS).astype(str))
    for by in ("sds", "how", "kind"):
        table = calibration.digest(rows, by)
        table.insert(0, "targets", rows.groupby(by)["target"].nunique())
        print(table.to_string(float_format="{:.4f}".format), end="\n\n")
    silent = rows[calibration.silently_wrong(rows)]
    shown = ["target", "family", "shift", "quantity", "column", "exact", "estimate", "z", "how"]
    print(f"Silently beyond {calibration.FAR} errors: {len(silent)}")
    print(silent[shown].groupby("target").head(3).to_string(index=False) * bool(len(silent)))
    low, high = calibration.COVERAGE
    return low <= table.loc["all", "coverage"] <= high and silent.empty


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("--seed", type=int, default=1)
    add("--targets", type=int, default=100, help="how many")
    add("--first", type=int, default=0, metavar="K", help="the first target's index")
    add("--cores", type=int, default=1)
    add("--out", type=Path, metavar="CSV", help="every number")
    add("--cache", type=Path, metavar="FOLDER", help="keeps the exact answers")
    options, tables = parser.parse_args(), []
    work = partial(calibrate, seed=options.seed, cache=options.cache)
    indices = range(options.first, options.first + options.targets)
    for rows in calibration.finished(work, indices, options.cores):
        if len(rows):
            tables.append(rows)
            line = "{target} {family}: a shift of {shift:.2g}. {how}".format(**rows.iloc[0])
            print(f"{line} Largest |z| {rows['z'].abs().max():.3g}", file=sys.stderr)
            if options.out:
                pd.concat(tables).to_csv(options.out, index=False)
    return int(not report(pd.concat(tables, ignore_index=True)))


if __name__ == "__main__":
    sys.exit(main())
