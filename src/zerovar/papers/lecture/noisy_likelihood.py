"""Pseudo-marginal MCMC against Monte Carlo within Metropolis, with the same noisy likelihood.

theta ~ N(0, 1), z | theta ~ N(theta, 1) and y | z ~ N(z, 1). Two draws of z estimate the
likelihood, and the posterior is N(y / 3, 2 / 3).
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.files.store import Arrays
from zerovar.papers.lecture.moments import STEP, histograms, moment_cells, record
from zerovar.papers.study import Job, Results, Settings, Study
from zerovar.samplers.chain import Rng
from zerovar.samplers.pseudo_marginal import pseudo_marginal
from zerovar.tables.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Y = 2.5
MEAN, VARIANCE = Y / 3, 2 / 3
SAMPLERS = {"pseudo_marginal": "pseudo-marginal", "mcwm": "Monte Carlo within Metropolis"}


def log_estimate(rng: Rng, point: Floats) -> float:
    theta = float(point[0])
    first, second = (-((Y - theta - rng.standard_normal()) ** 2) / 2 for _ in range(2))
    return max(first, second) + math.log1p(math.exp(-abs(first - second))) - theta**2 / 2


def simulate(job: Job) -> Arrays:
    rng, steps, arrays = np.random.default_rng(job.seed), job.settings["steps"], {}
    for name in SAMPLERS:
        chain = pseudo_marginal(
            log_estimate, STEP, [0], draws=steps, warmup=500, seed=rng, refresh=name == "mcwm"
        )
        arrays.update(record(name, chain))
    return arrays


def tabulate(results: Results, settings: Settings) -> Findings:
    # v_0 has mean zero only in a true Metropolis-Hastings chain, so the biased one stays plain.
    biased = [c for c in moment_cells("mcwm", results, MEAN, VARIANCE) if c.estimator == "plain"]
    note = "Monte Carlo within Metropolis (mcwm) is biased, and differs by design."
    return Findings(moment_cells("pseudo_marginal", results, MEAN, VARIANCE) + biased, notes=[note])


def draw(results: Results, settings: Settings) -> "Figure":
    def exact(theta: Floats) -> Floats:
        return np.exp(-((theta - MEAN) ** 2) / (2 * VARIANCE)) / math.sqrt(2 * math.pi * VARIANCE)

    return histograms(
        "Keeping the likelihood estimate, or drawing it anew", results, SAMPLERS, exact
    )


STUDY = Study(simulate, tabulate, draw)
