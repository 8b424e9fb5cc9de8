"""A fit's summary table as people read it: its order, its digits and its headline."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from zerovar.tables.findings import Rows
from zerovar.tables.formats import shown, shown_to_error
from zerovar.tables.main_quantities import is_event, main_quantities

ROUNDING = 1e-14  # a quantity whose sd is below this share of its size is a constant
SMALL_VARIABLE = 10
MOST_CHARTS = 12
# An error of 1e-4 sd changes no digit that anyone reports, so nothing larger is told apart.
MOST_DRAWS = 1e8
MOST_GAIN = MOST_DRAWS / 100  # over the fewest plain effective draws that make a usable run

SummaryRow = Mapping[str, Any]


@dataclass(frozen=True)
class Seconds:
    """Wall time."""

    sampling: float  # with warm-up
    drawing: float  # the share of it after warm-up
    fitting: float


def varies(row: SummaryRow) -> bool:
    """False for constants and for rows without numbers, whose precision means nothing."""
    return bool(row["sd"] > ROUNDING * abs(row["mean"]))


def effective_draws(row: SummaryRow, *, plain: bool = False) -> float:
    """(sd / mcse)^2, or the same of the plain mean. NaN unless the quantity varies."""
    if not varies(row):
        return math.nan
    error = row["plain_mcse" if plain else "mcse"]
    ratio = row["sd"] / error if error else math.inf
    return float(ratio * ratio if plain else row.get("ess", ratio * ratio))


def least_precise(rows: Rows) -> SummaryRow | None:
    """The row with the fewest effective draws."""
    return min((row for row in rows if effective_draws(row) > 0), key=effective_draws, default=None)


def main_rows(rows: Rows) -> Rows:
    """The rows that people read; all, if none of those varies."""
    main = set(main_quantities(row["name"] for row in rows))
    chosen = [row for row in rows if row["name"] in main]
    return chosen if any(map(varies, chosen)) else rows


def charted_names(names: Sequence[str]) -> list[str]:
    """The first that people read, of small variables before large ones."""
    main = [name for name in main_quantities(names) if not is_event(name)]
    sizes = Counter(name.partition("[")[0] for name in main)
    return sorted(main, key=lambda name: sizes[name.partition("[")[0]] > SMALL_VARIABLE)[
        :MOST_CHARTS
    ]


def shown_draws(value: float) -> str:
    """Effective draws, capped, and to two digits: their own error is a tenth or more."""
    return _count(value, MOST_DRAWS)


def shown_gain(value: float) -> str:
    """A variance ratio, likewise."""
    return _count(value, MOST_GAIN)


def quantile_columns(rows: Rows) -> list[str]:
    """`q5`, `q50` and the like, in rising order."""
    found = [key for row in rows[:1] for key in row if re.fullmatch(r"q[\d.]+(e-\d+)?", key)]
    return sorted(found, key=lambda column: float(column[1:]))


def fold(rows: Rows, room: int) -> tuple[Rows, dict[str, Rows]]:
    """The rows to list, and the large variables to sum up. None is large if all fit in `room`.

    Small variables come first, and of each size those that people read.
    """
    main = set(main_quantities(row["name"] for row in rows))
    variables: dict[str, list[Any]] = {}
    for row in sorted(rows, key=lambda row: row["name"] not in main):
        name = row["name"] if is_event(row["name"]) else row["name"].partition("[")[0]
        variables.setdefault(name, []).append(row)
    small = [own for own in variables.values() if len(own) <= SMALL_VARIABLE]
    large = {name: own for name, own in variables.items() if len(own) > SMALL_VARIABLE}
    listed = [row for own in small for row in own]
    if len(rows) <= room:
        return listed + [row for own in large.values() for row in own], {}
    return listed, dict(large)


def readable_rows(rows: Rows) -> list[dict[str, str]]:
    """The posterior, then its precision. A number has the digits that its error supports."""
    quantiles = quantile_columns(rows)

    def number(row: SummaryRow, column: str, error: str, finest: float) -> str:
        if not varies(row):
            return "0" if column == "sd" and row["sd"] >= 0 else shown(row[column], 13)
        # In a skewed distribution, the quantiles lie far closer together than its sd.
        gaps = (abs(row[q] - row[column]) for q in quantiles if column in quantiles)
        scale = min([row["sd"], *(gap for gap in gaps if gap > 0)])
        return shown_to_error(row[column], max(scale * finest, row[error]))

    return [
        {
            "name": row["name"],
            "mean": number(row, "mean", "mcse", 10 * MOST_DRAWS**-0.5),
            "mcse": _error(row["mcse"]) if varies(row) or _unresolved(row) else "",
            "sd": number(row, "sd", "sd_mcse", 0.1),
            **{q: number(row, q, f"{q}_mcse", 0.1) for q in quantiles},
            "ess": shown_draws(effective_draws(row)),
            "plain ess": shown_draws(row["plain_ess"] if varies(row) else math.nan),
            **({"r_hat": _r_hat(row)} if "r_hat" in row else {}),
        }
        for row in rows
    ]


def variable_sentence(rows: Rows) -> str:
    """A large variable in one line."""
    means = [row["mean"] for row in rows if math.isfinite(row["mean"])]
    parts = [f"{len(rows):,} elements"]
    if means:
        parts.append(f"means {shown(min(means), 3)} to {shown(max(means), 3)}")
    if len(means) < len(rows):
        parts.append(f"{len(rows) - len(means):,} empty")
    if least := least_precise(rows):
        parts.append(f"least ess {shown_draws(effective_draws(least))}")
    if r_hats := [row["r_hat"] for row in filter(varies, rows) if row.get("r_hat", 0) > 0]:
        parts.append(f"largest r_hat {max(r_hats):.2f}")
    return ", ".join(parts)


def headline(rows: Rows, seconds: Seconds | None = None) -> list[str]:
    """Sentences on what was gained, and on the time if the gain was not worth it.

    They are about the quantities that people read.
    """
    plain = all(row["mean"] == row["plain_mean"] for row in filter(varies, rows))
    rows = main_rows(rows)
    ratios = sorted(row["variance_ratio"] for row in rows if varies(row))
    least = least_precise(rows)
    if least is None or ratios[-1] <= 1:
        wasted = [f"{_took(seconds)}, and did not pay for its time."] if seconds else []
        means = "these are the plain means" if plain else "plain means would be as precise"
        return [f"Control variates gained nothing here: {means}.", *wasted]
    median, name = ratios[(len(ratios) - 1) // 2], least["name"]
    need = f"Plain averages would need {_in_words(shown_gain(median))} times as many draws"
    sentences = [f"{need} for this error."]
    if len(ratios) > 1:
        ratio = least["variance_ratio"]
        gain = f"{_in_words(shown_gain(ratio))} times" if ratio >= 1.05 else "nothing"
        sentences = [
            f"{need} for the same error of a mean, in the median over {len(ratios):,} main "
            "quantities.",
            f"The least precise mean, of {name}, gains {gain} and has "
            f"{_in_words(shown_draws(effective_draws(least)))} effective draws.",
        ]
    # The time of the fit would have bought so many times the draws.
    forgone = 1 + seconds.fitting / max(seconds.drawing, 1e-3) if seconds else 0
    if seconds and least["variance_ratio"] < forgone:
        where = "" if median < forgone else f" on {name}"
        sentences.append(
            f"{_took(seconds)}, and did not pay for its time{where}: longer chains would have "
            "gained more."
        )
    return sentences


def _unresolved(row: SummaryRow) -> bool:
    """The draws are all alike, yet the mean is uncertain: a rare event, or too few digits."""
    return bool(row["mcse"] > ROUNDING * abs(row["mean"]))


def _took(seconds: Seconds) -> str:
    return f"The fit took {seconds.fitting:.1f} s after {seconds.sampling:.1f} s of sampling"


def _error(value: float) -> str:
    return shown_to_error(value, value) if value >= 1e-4 else shown(value, 2)


def _count(value: float, cap: float) -> str:
    if value > cap:
        return f"> {_count(cap, cap)}".replace(".0e", "e")
    rounded = float(f"{value:.2g}")
    return f"{rounded:.1e}".replace("e+0", "e") if rounded >= 1e6 else shown(rounded)


def _in_words(count: str) -> str:
    return count.replace(">", "over")


def _r_hat(row: SummaryRow) -> str:
    return f"{row['r_hat']:.2f}" if varies(row) and row["r_hat"] > 0 else ""
