"""Self-contained HTML reports."""

import base64
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from zerovar.tables.comparison import Row
from zerovar.tables.findings import Experiment, Rows
from zerovar.tables.formats import columns_of, shown, shown_to_error

_MAX_ROWS = 2000


def pipeline_report(
    experiments: Sequence[Experiment],
    rows: Sequence[Row],
    figures: Sequence[bytes],
    provenance: Mapping[str, Any],
) -> str:
    sections = []
    for experiment, figure in zip(experiments, figures, strict=True):
        own = [row for row in rows if row["experiment"] == experiment.name]
        sections.append(
            {
                **vars(experiment),
                "figure": figure,
                "gain": _best_gain(own),
                "verdicts": Counter(row["verdict"] for row in own),
                "compared": [row for row in own if row["verdict"] != "unpublished"],
                "others": [row for row in own if row["verdict"] == "unpublished"][:_MAX_ROWS],
            }
        )
    return _render("pipeline.html", sections=sections, provenance=provenance)


def fit_report(
    name: str,
    rows: Rows,
    warnings: Sequence[str],
    traces: bytes | None,
    joint: Rows,
    provenance: Mapping[str, Any],
) -> str:
    return _render(
        "fit.html",
        name=name,
        gain=gain_sentence(rows),
        rows=readable_rows(rows[:_MAX_ROWS]),
        total=len(rows),
        warnings=warnings,
        traces=traces,
        joint=joint,
        provenance=provenance,
    )


def readable_rows(rows: Rows) -> list[dict[str, str]]:
    """The summary table for a reader: each number to the digits that its error supports."""
    return [
        {
            "name": row["name"],
            "mean": shown_to_error(row["mean"], row["mcse"]),
            "mcse": _error(row["mcse"]),
            "sd": shown_to_error(row["sd"], max(row["sd_mcse"], row["sd"] * 1e-4)),
            "plain mean": shown_to_error(row["plain_mean"], row["plain_mcse"]),
            "plain mcse": _error(row["plain_mcse"]),
            "variance ratio": shown(row["variance_ratio"], 3),
            "basis": row["basis"],
        }
        for row in rows
    ]


def _error(value: float) -> str:
    return shown_to_error(value, value) if value >= 1e-4 else shown(value, 2)


def gain_sentence(rows: Rows) -> str:
    ratios = sorted(row["variance_ratio"] for row in rows if row["plain_mcse"] > 0)
    if not ratios or ratios[-1] <= 1:
        return "Control variates gained nothing here: these are the plain means."
    low, middle, high = (shown(ratios[i], 3) for i in (0, len(ratios) // 2, -1))
    spread = f" (the median over {len(ratios)} quantities; from {low} to {high})" * (
        len(ratios) > 1
    )
    return f"Plain averages would need {middle} times as many draws for the same error{spread}."


def _best_gain(rows: Sequence[Row]) -> str:
    """The range over quantities of the estimator whose median ratio is largest."""
    groups: dict[tuple[str, str], list[float]] = {}
    for row in rows:
        if row["quantity"].startswith(("variance_ratio", "r_a")):
            groups.setdefault((row["sampler"], row["estimator"]), []).append(row["ours"])
    if not groups:
        return ""
    (sampler, estimator), best = max(groups.items(), key=lambda g: sorted(g[1])[len(g[1]) // 2])
    span = " to ".join(dict.fromkeys(shown(ratio, 3) for ratio in (min(best), max(best))))
    return f"{span} ({estimator}, {sampler})"


def _bars(row: Row) -> list[float]:
    """Where the two intervals and our value fall on a strip from 0 to 100."""
    ends = [row[k] for k in ("published_low", "published_high", "ours_low", "ours_high", "ours")]
    if min(ends) > 0 and max(ends) > 3 * min(ends):
        ends = list(map(math.log, ends))
    low, width = min(ends), max(ends) - min(ends)
    if width <= 1e-9 * max(1.0, abs(low)):
        return [50.0] * len(ends)
    return [round(4 + 92 * (end - low) / width, 1) for end in ends]


def _span(low: float, high: float, width: float) -> str:
    """Both ends, with enough digits to tell them from each other and from a `width` beside."""
    error = min((w for w in (high - low, width) if w > 1e-9 * abs(high)), default=0.0) / 2
    return " to ".join(dict.fromkeys(shown_to_error(end, error) for end in (low, high)))


def _render(template: str, **content: Any) -> str:
    environment = Environment(
        loader=PackageLoader("zerovar.tables"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(shown=shown, base64=lambda data: base64.b64encode(data).decode())
    environment.globals.update(bars=_bars, span=_span, columns_of=columns_of)
    return environment.get_template(template).render(content)
