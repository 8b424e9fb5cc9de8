"""Section 5.1: the mean of x_1 under a ten-dimensional standard normal."""

from typing import TYPE_CHECKING

import numpy as np

from zerovar.files.store import Arrays
from zerovar.papers.recorded import Recorded, all_variates, reduction_cell, stored
from zerovar.papers.study import Job, Results, Settings, Study
from zerovar.tables.canvas import BLUE, RED, panels
from zerovar.tables.findings import Findings, Rows
from zerovar.transitions.batches import join_batches
from zerovar.transitions.proposal_weights import VARIATES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DIMENSION = 10
SIGMAS = (0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6)
SAMPLERS = {"rwm": "Random walk", "mala": "Langevin"}
_BATCH = 5000


def simulate(job: Job) -> Arrays:
    from zerovar.papers.hammer.gaussian_steps import gaussian_steps

    rng, arrays = np.random.default_rng(job.seed), {}
    for sampler in SAMPLERS:
        for sigma in SIGMAS:
            x, sums = rng.standard_normal(DIMENSION), all_variates(_BATCH)  # an exact start
            for _ in range(job.settings["steps"] // _BATCH):
                sums.add(*gaussian_steps(x, sigma, sampler == "mala", _BATCH, rng))
            arrays.update(stored(sums, f"{sampler} {sigma} "))
    return arrays


def _recorded(results: Results, sampler: str) -> list[Recorded]:
    return [Recorded.load(sampler, results, f"{sampler} {sigma} ") for sigma in SIGMAS]


def _curves(results: Results) -> Rows:
    rows = []
    for sampler in SAMPLERS:
        for sigma, recorded in zip(SIGMAS, _recorded(results, sampler), strict=True):
            batches = join_batches(recorded.runs)
            correlation = np.corrcoef(batches.values[:, 0], batches.variates[:, 0, :2].T)
            rows.append(
                {
                    "sampler": sampler,
                    "sigma": sigma,
                    "corr(mean, v0)": correlation[0, 1],
                    "corr(mean, v1)": correlation[0, 2],
                    "corr(v0, v1)": correlation[1, 2],
                    "reduction, v0": recorded.estimate(0).reduction[0],
                    "reduction, v0+v1": recorded.estimate(0, 1).reduction[0],
                }
            )
    return rows


def tabulate(results: Results, settings: Settings) -> Findings:
    cells = []
    for sampler in SAMPLERS:
        runs = _recorded(results, sampler)
        ratios = [
            recorded.ratio_cell(recorded.estimate(*variates), 0, f"sigma={sigma}")
            for variates in (*((v,) for v in VARIATES), (0, 1))
            for sigma, recorded in zip(SIGMAS, runs, strict=True)
        ]
        best = max(ratios[: len(SIGMAS)], key=lambda cell: cell.value)
        middle = runs[SIGMAS.index(1.0)]
        cells += [
            reduction_cell(best, "best reduction"),
            *middle.mean_cells(middle.estimate(0), 0, "x[1] at sigma=1.0", (0, 0)),
            *ratios,
        ]
    return Findings(cells, {"figure_1": _curves(results)})


def draw(results: Results, settings: Settings) -> "Figure":
    curves = _curves(results)
    title = "Hammer and Tjelmeland, Figure 1: the Gaussian toy"
    figure, axes = panels(title, 4, 2, height=1.7, sharex=True, sharey="row")
    for column, (sampler, name) in enumerate(SAMPLERS.items()):
        own = {key: [row[key] for row in curves if row["sampler"] == sampler] for key in curves[0]}
        for row, key in enumerate(("corr(mean, v0)", "corr(mean, v1)", "corr(v0, v1)")):
            axes[row, column].plot(SIGMAS, own[key], "o-", color=BLUE)
            axes[row, 0].set_ylabel(key)
        axes[3, column].plot(SIGMAS, own["reduction, v0"], "o-", color=BLUE, label="v0")
        axes[3, column].plot(SIGMAS, own["reduction, v0+v1"], "x--", color=RED, label="v0 and v1")
        axes[0, column].set_title(name)
        axes[3, column].set_xlabel("step size sigma")
    axes[3, 0].set_ylabel("variance reduction")
    axes[3, 0].legend(frameon=False)
    return figure


STUDY = Study(simulate, tabulate, draw)
