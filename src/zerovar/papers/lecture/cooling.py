"""Simulated annealing on a ring with five modes, starting from the worst one.

The ring is finite, so the chance of ending on the global mode is a product of matrices.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from zerovar import finite
from zerovar.core.arrays import Floats
from zerovar.files.store import Arrays
from zerovar.papers.study import Job, Results, Settings, Study, pooled
from zerovar.samplers.annealing import simulated_annealing
from zerovar.samplers.metropolis import Proposal
from zerovar.tables.canvas import BLUE, GREEN, RED, panels
from zerovar.tables.cell import Cell
from zerovar.tables.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATES = 40
_ANGLES = 2 * np.pi * (np.arange(STATES) - 20) / STATES
LOG_DENSITY = np.cos(5 * _ANGLES) + 1.5 * np.cos(_ANGLES)
START, MOVES = 3, (-3, -2, -1, 1, 2, 3)
SCHEDULES = {"slow": np.geomspace(2, 0.05, 2000), "fast": np.geomspace(2, 0.05, 100)}


def exact_success(temperatures: Floats) -> float:
    proposal = np.mean([np.roll(np.eye(STATES), move, axis=1) for move in MOVES], axis=0)
    law = np.eye(STATES)[START]
    for temperature in temperatures[:-1]:  # the last draw is the state before the last step
        weights = np.exp((LOG_DENSITY - LOG_DENSITY.max()) / temperature)
        law = law @ finite.metropolis_matrix(weights, proposal)
    return float(law[LOG_DENSITY.argmax()])


def simulate(job: Job) -> Arrays:
    rng, arrays = np.random.default_rng(job.seed), {}
    step = Proposal(lambda rng, x: (x[0] + MOVES[int(len(MOVES) * rng.random())]) % STATES)
    for name, temperatures in SCHEDULES.items():
        runs = [
            simulated_annealing(
                lambda x: LOG_DENSITY[int(x[0])], step, [START], temperatures=temperatures, seed=rng
            )
            for _ in range(job.settings["replicates"])
        ]
        arrays[f"{name} last"] = np.array([run.chain.draws[-1, 0] for run in runs])
        arrays[f"{name} highest"] = np.array([run.log_density for run in runs])
        arrays[f"{name} path"] = runs[0].chain.draws.T
    return arrays


def tabulate(results: Results, settings: Settings) -> Findings:
    arrays, top, cells = pooled(results), float(LOG_DENSITY.max()), []
    for name, temperatures in SCHEDULES.items():
        found, exact = arrays[f"{name} last"] == LOG_DENSITY.argmax(), exact_success(temperatures)
        shrunk = (found.sum() + 2) / (len(found) + 4)  # keeps the error positive if all succeed
        se = math.sqrt(shrunk * (1 - shrunk) / len(found))
        cells += [
            Cell(
                "annealing",
                name,
                "success rate",
                found.mean(),
                se,
                len(found) - 1,
                exact=(exact, exact),
            ),
            Cell(
                "annealing",
                name,
                "highest log density",
                arrays[f"{name} highest"].max(),
                exact=(top, top),
            ),
        ]
    return Findings(cells, notes=["A run succeeds if it ends on the global mode."])


def draw(results: Results, settings: Settings) -> "Figure":
    figure, ((target, paths, ends),) = panels(
        "Simulated annealing on a ring", 1, 3, height=3, sharey=True
    )
    target.plot(LOG_DENSITY, np.arange(STATES), ".-", color=GREEN)
    target.set(xlabel="log density", ylabel="state", title="Target")
    for (name, temperatures), colour, side in zip(
        SCHEDULES.items(), (BLUE, RED), (0.5, -0.5), strict=True
    ):
        label = f"{name}: {len(temperatures)} steps"
        paths.semilogx(
            temperatures,
            results[0][f"{name} path"][0],
            ".",
            markersize=3,
            color=colour,
        )
        last = pooled(results)[f"{name} last"].astype(int)
        shares = np.bincount(last, minlength=STATES) / len(last)
        ends.barh(np.arange(STATES), shares, side, align="edge", color=colour, label=label)
    paths.set(xlabel="temperature", title="The first run of each", xlim=(2.1, 0.045))
    ends.set(xlabel="share of runs", title="Where all runs end")
    ends.legend(frameon=False, fontsize=9, loc="upper right")
    return figure


STUDY = Study(simulate, tabulate, draw)
