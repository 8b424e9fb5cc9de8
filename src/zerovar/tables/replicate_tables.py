"""Tables and traces of a Stan model's replicates, each a pilot with its production chain."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.cautions import Caution, Cautions, Concern, concerns, gathered
from zerovar.tables.canvas import trace_grid
from zerovar.tables.cell import Cell, cell_from_replicates
from zerovar.tables.findings import Findings, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRACE_DRAWS, TRACE_QUANTITIES = 2000, 4
_APART_RHAT = 1.1  # between replicates, which may each be short
_LARGEST_RATIO = 1e20  # beyond this, the reduced variance is rounding error


@dataclass(frozen=True)
class Applied:
    """One estimator on one production chain."""

    mean: Floats
    variance: Floats  # asymptotic, by Sokal's window
    trace: Floats  # (draw, quantity); kept for a batch's first chain only
    warnings: Cautions


@dataclass(frozen=True)
class Replicate:
    sampler: str
    names: tuple[str, ...]
    estimators: dict[str, Applied]  # "plain" comes first
    summary: dict[str, Floats] = field(default_factory=dict)  # "sd" and the quantiles, if asked for
    summary_warnings: Cautions = ()
    region: Floats | None = None  # (2, coordinate): the draws' means and variances


def tabulate_replicates(replicates: Sequence[Replicate], others: Sequence[Cell] = ()) -> Findings:
    """Any of the `others` that estimate the same quantities join the table of estimates."""
    findings, spreads, joints = Findings([]), [], []
    names = replicates[0].names
    for sampler in dict.fromkeys(each.sampler for each in replicates):
        chains = [each for each in replicates if each.sampler == sampler]
        own = [each.estimators for each in chains]
        means = {key: np.array([each[key].mean for each in own]) for key in own[0]}
        variances = {key: np.array([each[key].variance for each in own]) for key in own[0]}
        ratios = {key: _ratio(variances["plain"], variances[key]) for key in list(own[0])[1:]}
        cells = []
        for key, ratio in ratios.items():
            cells += _cells(sampler, key, "variance_ratio ", names, ratio, log=True)
            spread = _ratio(means["plain"].var(axis=0), means[key].var(axis=0))
            spreads.append(
                {"sampler": sampler, "estimator": key, **dict(zip(names, spread, strict=True))}
            )
            if key.endswith("+v0"):
                gain = ratio / np.maximum(ratios["v0"], ratios[key.removesuffix("+v0")])
                joints += _cells(sampler, key, "joint_gain ", names, gain, log=True)
        for key, mean in means.items():
            cells += _cells(sampler, key, "", names, mean)
        summaries = [each.summary for each in chains]
        for statistic in summaries[0]:
            rows = np.array([each[statistic] for each in summaries])
            cells += _cells(sampler, "auto", f"{statistic} ", names, rows)
        counted = _counted_cautions(chains)
        warnings = [
            f"{sampler}, {count} of {len(chains)} replicates, for example: {example}"
            for example, count in counted
        ]
        findings += Findings(
            cells,
            warnings=warnings + _apart(sampler, chains),
            wrong_gradient=all(Concern.GRADIENT in concerns(_cautions(each)) for each in chains),
        )
    tables = {
        "variance_ratio": _pivot(findings.cells, "variance_ratio ", names),
        "variance_ratio_over_replicates": spreads,
        "estimates": _pivot([*others, *findings.cells], "", names),
        **{key: _pivot(findings.cells, f"{key} ", names) for key in replicates[0].summary},
        **({"joint_fit": [_joint_row(cell) for cell in joints]} if joints else {}),
    }
    note = (
        f"A variance ratio is the geometric mean of Sokal's estimate over {len(own)} replicates. "
        "The ratio over replicates compares the spread of their means instead."
    )
    return findings + Findings(joints, tables, [note])


def draw_traces(title: str, replicates: Sequence[Replicate]) -> "Figure":
    """The first sampler's first production chain, as in Mira et al.'s figures."""
    first = replicates[0]
    traces = {key: each.trace for key, each in first.estimators.items() if "v0" not in key}
    return trace_grid(f"{title}: {first.sampler}", first.names, traces.pop("plain"), traces)


def _ratio(plain: Floats, reduced: Floats) -> Floats:
    floored = np.maximum(reduced, plain / _LARGEST_RATIO)
    return np.divide(plain, floored, out=np.ones_like(plain), where=plain > 0)


def _cells(
    sampler: str, estimator: str, prefix: str, names: Sequence[str], rows: Floats, log: bool = False
) -> list[Cell]:
    return [
        cell_from_replicates(sampler, estimator, prefix + name, column, log=log)
        for name, column in zip(names, rows.T, strict=True)
    ]


def _pivot(cells: Sequence[Cell], prefix: str, names: Sequence[str]) -> Rows:
    columns = {prefix + name: name for name in names}
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for cell in cells:
        if cell.quantity in columns:
            labels = {"sampler": cell.sampler, "estimator": cell.estimator}
            rows.setdefault((cell.sampler, cell.estimator), labels)[columns[cell.quantity]] = (
                cell.value
            )
    return list(rows.values())


def _joint_row(cell: Cell) -> dict[str, Any]:
    low, high = cell.interval()
    return {
        "sampler": cell.sampler,
        "estimator": cell.estimator,
        "quantity": cell.quantity.removeprefix("joint_gain "),
        "gain over the better alone": cell.value,
        "beats each alone": "yes" if low > 1 else "no" if high < 1 else "unclear",
    }


def _apart(sampler: str, replicates: Sequence[Replicate]) -> list[str]:
    """A replicate is one chain, which cannot tell by itself that the others are in another mode."""
    regions = [each.region for each in replicates if each.region is not None]
    if len(regions) < 2:
        return []
    means, variances = np.swapaxes(regions, 0, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = means.var(axis=0, ddof=1) / variances.mean(axis=0)
    worst = np.sqrt(1 + np.fmax.reduce(ratios, initial=0.0))
    if worst <= _APART_RHAT:
        return []
    return [
        f"{sampler}: the chains have not mixed (largest R-hat {worst:.2f} between replicates): "
        "run longer chains, and look for separate modes"
    ]


def _cautions(replicate: Replicate) -> Cautions:
    own = [warning for each in replicate.estimators.values() for warning in each.warnings]
    return gathered(*own, *replicate.summary_warnings)


def _counted_cautions(replicates: Sequence[Replicate]) -> list[tuple[Caution, int]]:
    """An example of each topic, with the number of replicates that raised it."""
    counts: Counter[tuple[str, ...]] = Counter()
    examples: dict[tuple[str, ...], Caution] = {}
    for replicate in replicates:
        topics = {each.topic: each for each in _cautions(replicate)}
        counts.update(topics.keys())
        examples = topics | examples
    return [(examples[topic], count) for topic, count in counts.items()]
