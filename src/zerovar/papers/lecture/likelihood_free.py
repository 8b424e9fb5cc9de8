"""ABC-MCMC against its closed form (Exercise 7), with theta ~ N(0, 1) and y | theta ~ N(theta, 1).

The ABC posterior is theta given that y, which is N(0, 2), lies within the tolerance.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from zerovar.core.arrays import Floats
from zerovar.files.store import Arrays
from zerovar.papers.lecture.moments import STEP, histograms, moment_cells, record
from zerovar.papers.study import Job, Results, Settings, Study
from zerovar.samplers.abc import abc_mcmc
from zerovar.tables.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Y, TOLERANCE = 1.5, 1.0
_ENDS = np.array([Y - TOLERANCE, Y + TOLERANCE]) / math.sqrt(2)
_MASS = float(np.diff(ndtr(_ENDS))[0])


def _normal(x: Floats) -> Floats:
    return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


def exact_moments() -> tuple[float, float]:
    """theta | y is N(y / 2, 1 / 2), and y / sqrt(2) is a truncated standard normal."""
    first = -np.diff(_normal(_ENDS))[0] / _MASS
    second = 1 - np.diff(_ENDS * _normal(_ENDS))[0] / _MASS
    return float(first / math.sqrt(2)), float((1 + second - first**2) / 2)


def simulate(job: Job) -> Arrays:
    chain = abc_mcmc(
        lambda x: -(float(x[0]) ** 2) / 2,
        lambda rng, x: x[0] + rng.standard_normal(),
        Y,
        STEP,
        [Y / 2],
        tolerance=TOLERANCE,
        distance=lambda simulated, observed: abs(simulated - observed),
        draws=job.settings["steps"],
        warmup=500,
        seed=job.seed,
    )
    return record("abc", chain)


def tabulate(results: Results, settings: Settings) -> Findings:
    return Findings(moment_cells("abc", results, *exact_moments()))


def draw(results: Results, settings: Settings) -> "Figure":
    def exact(theta: Floats) -> Floats:
        return _normal(theta) * (ndtr(Y + TOLERANCE - theta) - ndtr(Y - TOLERANCE - theta)) / _MASS

    return histograms("ABC-MCMC and the ABC posterior", results, {"abc": "draws"}, exact)


STUDY = Study(simulate, tabulate, draw)
