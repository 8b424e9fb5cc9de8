"""A summary as files, and as text for the terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

from zerovar.core.arrays import Floats, split_chains
from zerovar.core.cautions import Cautions, Concern, concerns
from zerovar.files.atomic import write_files
from zerovar.files.store import record_text
from zerovar.summary.fit_summary import Summary
from zerovar.summary.modes import mode_table
from zerovar.tables.charts import Marginal, TraceChart, marginal, trace
from zerovar.tables.findings import Rows
from zerovar.tables.formats import columns_of, csv_text, shown
from zerovar.tables.report import fit_report
from zerovar.tables.summary_rows import (
    Seconds,
    fold,
    headline,
    main_rows,
    readable_rows,
    variable_sentence,
    varies,
)

LOO_COLUMNS = ("name", "elpd", "se", "mcse", "p_loo", "pareto_k", "first_k", "moved", "warning")
_UNFOLDED_ROWS, _MOST_ROWS = 25, 200
_TRACED_QUANTITIES, _COMPARED_DRAWS = 6, 500
_MOST_WARNINGS = 12


@dataclass(frozen=True)
class Results:
    """All that a command has to tell about one fit."""

    name: str
    summary: Summary
    joint: Rows = ()
    seconds: Seconds | None = None
    remarks: Sequence[str] = ()  # sentences to follow the headline
    warnings: Sequence[str] = ()  # about the run, besides those in the rows
    # By name: the edges of some bins, and the weighted sample's probability in each.
    marginals: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    decisions: Sequence[str] = ()  # sentences on what the method chose, for the report
    files: Mapping[str, str | bytes] = field(default_factory=dict)  # further ones, by name
    obsolete: Sequence[Path] = ()  # an earlier run's, which must not stay beside these


def write_summary(folder: Path, results: Results, provenance: Mapping[str, Any]) -> None:
    """Write summary.csv, report.html, provenance.json and perhaps joint.csv: all, or none."""
    summary, rows = results.summary, results.summary.rows()
    files: dict[Path, str | bytes] = {
        folder / "summary.csv": csv_text(rows, list(summary.columns)),
        folder / "report.html": fit_report(
            results.name,
            rows,
            [*_headline(results, rows), *results.remarks],
            [*results.warnings, *merged_warnings(summary.cautions)],
            _traces(summary, rows),
            results.joint,
            provenance,
            _marginals(results, rows),
            results.decisions,
            mode_table(summary),
        ),
        folder / "provenance.json": record_text("provenance", provenance),
    }
    if results.joint:
        files[folder / "joint.csv"] = csv_text(results.joint)
    files |= {folder / name: content for name, content in results.files.items()}
    write_files(files, results.obsolete)


def terminal_text(results: Results, folder: Path, *, chosen: bool = False) -> str:
    """Small variables in full and large ones in a line, unless the user has `chosen` them."""
    rows = results.summary.rows()
    listed, large = fold(rows, _MOST_ROWS if chosen else _UNFOLDED_ROWS)
    parts = ["", aligned(readable_rows(listed[:_MOST_ROWS]))] if listed else []
    if len(listed) > _MOST_ROWS:
        parts.append(f"... and {len(listed) - _MOST_ROWS:,} more; choose some with --vars")
    if large:
        width = max(map(len, large))
        parts += ["", "Large variables, which summary.csv has in full:"]
        parts += [f"{name:{width}}  {variable_sentence(own)}" for name, own in large.items()]
    if results.joint:
        parts += ["", "Variance ratios with the rejected proposals:"]
        parts.append(aligned(fold(results.joint, _UNFOLDED_ROWS)[0] or results.joint[:1]))
    if modes := mode_table(results.summary):
        parts += ["", modes[0], aligned(modes[1])]
    parts += ["", *_headline(results, rows), *results.remarks]
    parts += [
        f"Warning: {each}"
        for each in (*results.warnings, *merged_warnings(results.summary.cautions))
    ]
    parts.append(f"Wrote {folder / 'summary.csv'} and {folder / 'report.html'}")
    if tables := [name for name in results.files if name.endswith(".csv")]:
        parts.append(f"Beside them: {', '.join(tables)}")
    return "\n".join(parts)


def _headline(results: Results, rows: Rows) -> list[str]:
    """Chains that go on to a goal are no baseline, since the quicker way was chosen."""
    state = results.summary.state
    sentences = headline(rows, None if state.draws.extension else results.seconds)
    if state.draws.extension and state.weighing is None and state.variates is None:
        sentences = ["These are plain averages: longer chains were the quickest way on."]
    warned = concerns(chain.from_iterable(results.summary.cautions.values()))
    if (count := state.draws.divergences) and Concern.DIVERGED not in warned:
        sentences.append(
            f"{count} of {len(state.draws.sample.draws)} transitions diverged. These numbers rest "
            "on fresh points, which do not depend on the chains' steps."
        )
    return sentences


def merged_warnings(rows: Mapping[str, Cautions]) -> list[str]:
    """Each warning once, with the quantities it concerns unless that is all of them.

    Warnings that differ only in their figures are one, with the figures of its first quantity.
    """
    concerned: dict[object, dict[str, str]] = {}
    for name, cautions in rows.items():
        for each in cautions:
            repeated = name in concerned.get(each.topic, ())
            concerned.setdefault(each if repeated else each.topic, {})[name] = str(each)
    lines = []
    for own in sorted(concerned.values(), key=len, reverse=True):
        names, message = list(own), next(iter(own.values()))
        if len(set(own.values())) > 1:
            lines.append(f"{names[0]}: {message} (likewise {_some(names[1:])})")
        else:
            lines.append(message if len(names) == len(rows) else f"{_some(names)}: {message}")
    more = len(lines) - _MOST_WARNINGS
    return lines[:_MOST_WARNINGS] + [f"and {more} more in summary.csv"] * (more > 0)


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def aligned(rows: Rows) -> str:
    columns = columns_of(rows)
    lines = [columns, *([shown(row[column], 3) for column in columns] for row in rows)]
    widths = [max(len(line[i]) for line in lines) for i in range(len(columns))]
    sides = ["<" if column == "name" else ">" for column in columns]
    return "\n".join(
        "  ".join(f"{text:{s}{w}}" for text, s, w in zip(line, sides, widths, strict=True)).rstrip()
        for line in lines
    )


def _charted(summary: Summary, rows: Rows) -> dict[str, int]:
    """The sample's column of each main quantity that varies, small variables first.

    A copy, such as the other half of a symmetric matrix, is left out.
    """
    column = {name: i for i, name in enumerate(summary.names)}
    names: dict[bytes, str] = {}
    for row in fold(main_rows(rows), len(rows))[0]:
        if varies(row) and row["name"] in column:
            draws = summary.sample.values[:_COMPARED_DRAWS, column[row["name"]]]
            names.setdefault(draws.tobytes(), row["name"])
    return {name: column[name] for name in names.values()}


def _marginals(results: Results, rows: Rows) -> list[Marginal]:
    charts = (
        marginal(name, *results.marginals[name], results.summary.sample.values[:, column])
        for name, column in _charted(results.summary, rows).items()
        if name in results.marginals
    )
    return list(filter(None, charts))


def _traces(summary: Summary, rows: Rows) -> list[TraceChart]:
    means, sample = {row["name"]: row["mean"] for row in rows}, summary.sample
    return [
        trace(name, split_chains(sample.values[:, column], sample.lengths), means[name])
        for name, column in islice(_charted(summary, rows).items(), _TRACED_QUANTITIES)
    ]
