"""CmdStan's CSV files, of any version, read without side files."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.files.text import read_text
from zerovar.stan.fit import FULL_PRECISION, NOT_A_CHAIN, Fit, require_size
from zerovar.stan.names import bracketed

# How the comments start in the files that zerovar writes.
OWN_NOTE, OWN_WARNING = "zerovar:", "zerovar warning:"
_CMDSTAN_DIGITS = 6
_TABLE = "A table of draws from R needs the .chain column that `as_draws_df` gives it."


def read_stan_csv(paths: Sequence[Path]) -> Fit:
    """One chain a file."""
    return read_chains(paths, parse_stan_csv)


def read_chains(paths: Sequence[Path], parse: Callable[[Path, str], Fit]) -> Fit:
    """The chains of several text files as one fit. `parse` takes a file's path and text."""
    if not paths:
        raise ZerovarError("no CSV files were given")
    chains: list[Fit] = []
    for path in paths:
        chain = parse(path, read_text(path, errors="replace"))
        for other_path, other in zip(paths, chains, strict=False):
            if other.names != chain.names:
                raise ZerovarError(f"{other_path} and {path} have different columns")
            shared = min(len(other.values), len(chain.values))
            if np.array_equal(other.values[:shared], chain.values[:shared], equal_nan=True):
                raise ZerovarError(f"{other_path} and {path} hold the same chain: give it once")
        chains.append(chain)
        require_size(sum(len(each.values) for each in chains), len(chain.names))
    densities = [chain.log_density for chain in chains if chain.log_density is not None]
    if 0 < len(densities) < len(chains):
        raise ZerovarError("some of the files have an lp__ column, and others have none")
    return Fit(
        names=chains[0].names,
        values=np.concatenate([chain.values for chain in chains]),
        lengths=tuple(length for chain in chains for length in chain.lengths),
        log_density=np.concatenate(densities) if densities else None,
        divergences=sum(chain.divergences for chain in chains),
        seeds=tuple(dict.fromkeys(seed for chain in chains for seed in chain.seeds)),
        digits=min(chain.digits for chain in chains),
        notes=tuple(dict.fromkeys(note for chain in chains for note in chain.notes)),
    )


def parse_stan_csv(path: Path, text: str) -> Fit:
    """One chain, after warm-up."""
    config, header, rows, adapted_at = _split(text)
    notes = []
    if text.startswith(f"# {OWN_NOTE}") and "lp__" in header:
        comments = text[: text.find("\nlp__")]
        notes = [NOT_A_CHAIN, *re.findall(rf"(?m)^# {OWN_WARNING} (.*\S)", comments)]
    else:
        _require_mcmc(path, config, header)
    last_line = text[text.rfind("\n") + 1 :].strip()
    warmup = _saved_warmup(config) if adapted_at is None else adapted_at
    # A line with no end may have lost digits of its last number, even if no field is missing.
    if rows and (rows[-1][1] == last_line or rows[-1][1].count(",") < len(header) - 1):
        rows.pop()
        notes.append(f"the last line of {path.name} is cut short and was left out")
    rows = rows[warmup:]
    if not rows:
        raise ZerovarError(f"{path} holds no draws after warm-up")
    require_size(len(rows), len(header))
    table = _numbers(path, rows, len(header))
    outputs = [i for i, name in enumerate(header) if not name.endswith("__")]
    divergent = [i for i, name in enumerate(header) if name in ("divergent__", "n_divergent__")]
    seed = config.get("seed", "")
    return Fit(
        names=tuple(bracketed(header[i]) for i in outputs),
        values=table[:, outputs],
        lengths=(len(rows),),
        log_density=table[:, header.index("lp__")],
        divergences=int(np.nansum(table[:, divergent])),
        seeds=(int(seed),) if seed.isdigit() else (),
        digits=_digits([line for _, line in rows[:50]]),
        notes=tuple(notes),
    )


def _split(text: str) -> tuple[dict[str, str], list[str], list[tuple[int, str]], int | None]:
    """The settings, the header, the numbered rows, and how many precede adaptation's end."""
    config: dict[str, str] = {}
    header: list[str] = []
    rows: list[tuple[int, str]] = []
    adapted_at = None
    for number, raw in enumerate(text.split("\n"), start=1):
        line = raw.strip()
        if re.match(r'"?#(?![A-Z/]+[!?0,])', line):  # but a spreadsheet's #DIV/0! is no comment
            if setting := re.match(r'"?#\s*(\w+)\s*=\s*([^\s,"]*)', line):
                config.setdefault(setting[1], setting[2])
            elif "Adaptation terminated" in line:
                adapted_at = len(rows)
        elif header and line.strip(","):
            rows.append((number, line))
        elif line.strip(","):
            header = [name.strip(' "') for name in line.split(",")]
    return config, header, rows, adapted_at


def _require_mcmc(path: Path, config: dict[str, str], header: list[str]) -> None:
    method = config.get("method", "sample")
    if method not in ("sample", "sampling") or config.get("algorithm") == "fixed_param":
        what = "fixed_param" if method == "sample" else method
        raise ZerovarError(
            f"{path} is the output of Stan's {what} method. Control variates need draws from "
            "the posterior itself: run the sample method."
        )
    if "lp__" not in header:
        raise ZerovarError(
            f"{path} is not CmdStan's comma-separated output: it has no lp__ column. {_TABLE}"
        )
    if "accept_stat__" not in header:
        raise ZerovarError(
            f"{path} has no accept_stat__ column, so it is not the output of Stan's sample "
            f"method. {_TABLE}"
        )


def _saved_warmup(config: dict[str, str]) -> int:
    if config.get("save_warmup", "0").lower() not in ("1", "true"):
        return 0
    warmup, thin = config.get("num_warmup", config.get("warmup", "")), config.get("thin", "")
    return math.ceil(
        (int(warmup) if warmup.isdigit() else 1000) / max(int(thin) if thin.isdigit() else 1, 1)
    )


def _numbers(path: Path, rows: list[tuple[int, str]], width: int) -> Floats:
    for number, line in rows:
        if line.count(",") != width - 1:
            raise ZerovarError(
                f"{path}, line {number}: {line.count(',') + 1} values under {width} column names"
            )
    try:
        return np.loadtxt(
            [line for _, line in rows], delimiter=",", quotechar='"', comments=None, ndmin=2
        )
    except ValueError as error:
        for number, line in rows:
            for cell in line.split(","):
                try:
                    float(cell.strip('"'))
                except ValueError:
                    raise ZerovarError(f"{path}, line {number}: {cell!r} is not a number") from None
        raise ZerovarError(f"{path} holds something other than numbers: {error}") from None


def _digits(lines: list[str]) -> int:
    """Counted from the numbers, since older versions do not record sig_figs."""
    mantissas = re.findall(r"\d*\.\d+", ",".join(lines))
    counts = (len(mantissa.replace(".", "").strip("0")) for mantissa in mantissas)
    return min(max(counts, default=_CMDSTAN_DIGITS), FULL_PRECISION)
