"""Example 5.1: the exponential density does not vanish at zero, which biases plain polynomials.

Only P = x^2, whose derivative vanishes there, is valid, and it gives the mean exactly.
"""

from typing import TYPE_CHECKING

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.basis.trial import Trial
from zerovar.core.cautions import Concern, concerns
from zerovar.core.estimators.gradient import estimate_sample
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.files.store import Arrays
from zerovar.papers.study import Job, Results, Settings, Study, pooled
from zerovar.tables.canvas import BLUE, GREY, panels
from zerovar.tables.cell import Cell, cell_from_replicates
from zerovar.tables.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATE, DRAWS = 2.0, 2000


def _square(draws: Floats) -> tuple[Floats, Floats, Floats]:
    return draws[:, 0] ** 2, 2 * draws, np.full(len(draws), 2.0)


# Each method, and whether condition (14) fails for it.
METHODS = {
    "degree1": (Method("polynomial", 1), True),
    "degree2": (Method("polynomial", 2), True),
    "degree2_restricted": (Method("polynomial", 0, trials=[Trial(_square)]), False),
}


def simulate(job: Job) -> Arrays:
    rng, rows = np.random.default_rng(job.seed), []
    for _ in range(job.settings["replicates"]):
        x = rng.exponential(1 / RATE, (DRAWS, 1))
        sample = Sample(x, x, np.full_like(x, -RATE), (DRAWS,))
        results = [estimate_sample(sample, method) for method, _ in METHODS.values()]
        rows.append(
            [
                (
                    result.mean[0],
                    bool({Concern.BIASED, Concern.SCORE} & concerns(result.cautions[0])),
                )
                for result in results
            ]
        )
    return {"means": np.array(rows)[..., 0], "warned": np.array(rows)[..., 1]}


def tabulate(results: Results, settings: Settings) -> Findings:
    arrays, cells = pooled(results), []
    for i, (name, (_, invalid)) in enumerate(METHODS.items()):
        warned, expected = arrays["warned"][:, i].mean(), (float(invalid),) * 2
        cells += [
            cell_from_replicates("independent", name, "x", arrays["means"][:, i], exact=1 / RATE),
            Cell("independent", name, "share of runs warned of bias", warned, exact=expected),
        ]
    note = (
        "Degree 1's only variate is a constant, so it changes nothing. Unrestricted degree 2 is "
        "biased, and differs from the exact mean by design. Both are flagged."
    )
    return Findings(cells, notes=[note])


def draw(results: Results, settings: Settings) -> "Figure":
    means = pooled(results)["means"]
    figure, ((axis,),) = panels("Example 5.1: the mean of an exponential, run by run", 1, 1)
    for i in range(len(METHODS)):
        axis.plot(means[:, i], np.full(len(means), i), "|", color=BLUE, markersize=14)
    axis.axvline(1 / RATE, color=GREY, linestyle=":", label="exact mean")
    axis.set(yticks=range(len(METHODS)), yticklabels=list(METHODS), ylim=(-0.5, 2.5))
    axis.set_xlabel("estimate")
    axis.legend(frameon=False)
    return figure


STUDY = Study(simulate, tabulate, draw)
