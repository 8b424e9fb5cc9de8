"""Section 5.2: the daily probability of rain in Tokyo, under a cyclic random-walk prior."""

from typing import TYPE_CHECKING

import numpy as np

from zerovar.errors import require_choice
from zerovar.files.datasets import read_dataset
from zerovar.files.store import Arrays
from zerovar.papers.recorded import Recorded, all_variates, interval_row, stored
from zerovar.papers.study import Job, Results, Settings, Study, pooled
from zerovar.tables.canvas import BLUE, GREY, panels
from zerovar.tables.cell import cell_from_replicates
from zerovar.tables.findings import Findings
from zerovar.transitions.proposal_weights import VARIATES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DAYS = (64, 184, 308)
PAPER_STEPS = 300_000
_BATCH, _WARMUP = 200, 1000


def simulate(job: Job) -> Arrays:
    from zerovar.papers.hammer.rue_held import RueHeld

    require_choice("order", job.settings["order"], (1, 2))
    successes, trials = read_dataset(job.data, "y", "n")
    sampler = RueHeld(successes, trials, job.settings["order"], np.random.default_rng(job.seed))
    sampler.run(_WARMUP)
    sums, acceptance = all_variates(_BATCH), []
    for _ in range(job.settings["steps"] // _BATCH):
        steps = sampler.run(_BATCH)
        sums.add(*steps)
        acceptance.append(steps[3].mean())
    return {**stored(sums), "acceptance": np.array(acceptance)}


def tabulate(results: Results, settings: Settings) -> Findings:
    recorded = Recorded.load("rue_held", results)
    estimates = [recorded.estimate(v) for v in VARIATES]
    first = estimates[0]
    cells = [cell_from_replicates("rue_held", "plain", "acceptance", pooled(results)["acceptance"])]
    for day in DAYS:
        name = f"p[{day}]"
        cells += recorded.mean_cells(first, day - 1, name)
        cells += recorded.deviation_cells(first, day - 1, name, PAPER_STEPS)
        cells += [recorded.ratio_cell(result, day - 1, name) for result in estimates]
    table = [{"quantity": f"p[{day}]", **interval_row(first, day - 1)} for day in DAYS]
    return Findings(cells, {"table_1": table}, [f"{recorded.steps:,.0f} iterations."])


def draw(results: Results, settings: Settings) -> "Figure":
    recorded = Recorded.load("rue_held", results)
    title = f"Variance reduction for each day's p under RW{settings['order']}, 95% intervals"
    figure, axes = panels(title, len(VARIATES), 1, height=1.2, sharex=True, sharey=True)
    for v, (axis,) in zip(VARIATES, axes, strict=True):
        result = recorded.estimate(v)
        days = np.arange(len(result.mean)) + 1
        axis.fill_between(days, result.reduction_low, result.reduction_high, color=BLUE, alpha=0.6)
        axis.axhline(0, color=GREY, linewidth=0.5)
        axis.set_ylabel(f"v{v}")
    axes[-1, 0].set_xlabel("calendar day")
    return figure


STUDY = Study(simulate, tabulate, draw)
