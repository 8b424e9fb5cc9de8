"""Self-contained HTML reports."""

import base64
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from zerovar.tables.charts import (
    Marginal,
    TraceChart,
    interval_name,
    interval_panels,
    precision_panel,
)
from zerovar.tables.comparison import Row
from zerovar.tables.findings import Experiment, Rows
from zerovar.tables.formats import columns_of, shown, shown_to_error
from zerovar.tables.summary_rows import (
    SummaryRow,
    fold,
    least_precise,
    main_rows,
    readable_rows,
    shown_gain,
    variable_sentence,
)

_MAX_ROWS = 2000
_UNFOLDED_ROWS, _CHARTED_ROWS = 25, 60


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
    return render("pipeline.html", sections=sections, provenance=provenance)


def fit_report(
    name: str,
    rows: Rows,
    sentences: Sequence[str],
    warnings: Sequence[str],
    traces: Sequence[TraceChart],
    joint: Rows,
    provenance: Mapping[str, Any],
    marginals: Sequence[Marginal] = (),
    decisions: Sequence[str] = (),
    modes: tuple[str, Rows] | None = None,
) -> str:
    """One fit's page: charts and a table of the small variables, and a fold for each large one."""
    listed, large = fold(rows, _UNFOLDED_ROWS)
    main = main_rows(rows)
    main_listed, main_large = fold(main, _UNFOLDED_ROWS)
    charted = main_listed[:_CHARTED_ROWS]
    compared: list[tuple[str, SummaryRow]] = [(row["name"], row) for row in charted]
    starred = list(filter(None, map(least_precise, main_large.values())))
    compared += [(f"{row['name']} *", row) for row in starred]
    charted = charted or main[:_UNFOLDED_ROWS]
    each = max(_MAX_ROWS // max(len(large), 1), _CHARTED_ROWS)
    folds = [
        {
            "name": variable,
            "sentence": variable_sentence(own),
            "panels": interval_panels(own) if len(own) <= _CHARTED_ROWS else [],
            "rows": _detailed(own[:each]),
            "total": len(own),
        }
        for variable, own in large.items()
    ]
    return render(
        "fit.html",
        name=name,
        sentences=sentences,
        warnings=warnings,
        marginals=marginals,
        decisions=decisions,
        modes=modes,
        starred=bool(starred),
        interval_name=interval_name(rows),
        intervals=interval_panels(charted),
        precision=precision_panel(compared),
        rows=_detailed(listed[:_MAX_ROWS]),
        total=len(listed),
        folds=folds,
        traces=traces,
        joint=joint[:_MAX_ROWS],
        provenance=provenance,
    )


def _detailed(rows: Rows) -> Rows:
    return [
        {**readable, "variance ratio": shown_gain(row["variance_ratio"]), "basis": row["basis"]}
        for readable, row in zip(readable_rows(rows), rows, strict=True)
    ]


def _best_gain(rows: Sequence[Row]) -> str:
    """The range over quantities of the estimator whose median ratio is largest."""
    groups: dict[tuple[str, str], list[float]] = {}
    for row in rows:
        if row["quantity"].startswith(("variance_ratio", "r_a")):
            groups.setdefault((row["sampler"], row["estimator"]), []).append(row["ours"])
    if not groups:
        return ""
    (sampler, estimator), best = max(groups.items(), key=lambda g: sorted(g[1])[len(g[1]) // 2])
    span = " to ".join(dict.fromkeys(shown_gain(ratio) for ratio in (min(best), max(best))))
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


def render(template: str, **content: Any) -> str:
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
