"""Section 5.4: the posterior of the number of components m of a normal mixture."""

from typing import TYPE_CHECKING

import numpy as np

from zerovar.files.datasets import read_dataset
from zerovar.files.store import Arrays
from zerovar.papers.recorded import Recorded, all_variates, interval_row, stored
from zerovar.papers.study import Job, Results, Settings, Study
from zerovar.tables.canvas import BLUE, GREY, panels
from zerovar.tables.findings import Findings
from zerovar.transitions.proposal_weights import VARIATES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COMPONENTS = np.arange(2, 11)
_BATCH, _WARMUP = 2000, 20_000  # sweeps


def simulate(job: Job) -> Arrays:
    from zerovar.papers.hammer.richardson_green import RichardsonGreen

    sampler = RichardsonGreen(read_dataset(job.data)[0], np.random.default_rng(job.seed))
    sampler.run(_WARMUP)
    sums, move = all_variates(2 * _BATCH, moves=2), np.arange(2 * _BATCH) % 2
    for _ in range(job.settings["sweeps"] // _BATCH):
        current, proposed, log_ratio, accepted = sampler.run(_BATCH)
        indicators = (np.equal.outer(m, COMPONENTS) for m in (current, proposed))
        sums.add(next(indicators), next(indicators), log_ratio, accepted, move)
    return stored(sums)


def tabulate(results: Results, settings: Settings) -> Findings:
    recorded = Recorded.load("richardson_green", results)
    estimates = [recorded.estimate(v) for v in VARIATES]
    cells, rows = [], []
    for column, m in enumerate(COMPONENTS):
        name = f"P(m={m})"
        rows.append({"quantity": name, **interval_row(estimates[0], column)})
        if settings["fewest"] <= m <= settings["most"]:
            cells += recorded.mean_cells(estimates[0], column, name)
            cells += [recorded.ratio_cell(result, column, name) for result in estimates]
    return Findings(cells, {"table_3": rows}, [f"{recorded.steps / 2:,.0f} sweeps."])


def draw(results: Results, settings: Settings) -> "Figure":
    recorded = Recorded.load("richardson_green", results)
    shown = settings["fewest"] <= COMPONENTS
    title = "Hammer and Tjelmeland, Figure 3: variance reduction for P(m), 95% intervals"
    figure, axes = panels(title, len(VARIATES), 1, height=1.0, sharex=True, sharey=True)
    for v, (axis,) in zip(VARIATES, axes, strict=True):
        result = recorded.estimate(v)
        assert result.reduction_low is not None and result.reduction_high is not None
        axis.vlines(
            COMPONENTS[shown], result.reduction_low[shown], result.reduction_high[shown], BLUE
        )
        axis.plot(COMPONENTS[shown], result.reduction[shown], ".", color=BLUE)
        axis.axhline(0, color=GREY, linewidth=0.5)
        axis.set_ylabel(f"v{v}")
    axes[-1, 0].set_xlabel("number of components m")
    return figure


STUDY = Study(simulate, tabulate, draw)
