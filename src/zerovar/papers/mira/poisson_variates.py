"""Section 2, equation (8): the variates psi - P psi, on a finite chain and in a Gibbs sampler."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from zerovar import finite
from zerovar.core.arrays import Floats
from zerovar.core.estimators.result import Estimate
from zerovar.files.store import Arrays
from zerovar.papers.study import Job, Results, Settings, Study
from zerovar.samplers.chain import Rng
from zerovar.samplers.gibbs import Conditional, gibbs
from zerovar.tables.canvas import BLUE, RED, panels
from zerovar.tables.cell import Cell
from zerovar.tables.findings import Findings
from zerovar.transitions.poisson import estimate_poisson

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WEIGHTS = np.array([1.0, 4, 2, 6, 3, 1, 5, 2])
STATES = np.arange(len(WEIGHTS), dtype=float)
RHO = 0.6
# Under a random scan, E[next x | x] = STEP x.
STEP = np.array([[1, RHO], [RHO, 1]]) / 2
_DF = 50


def _matrix() -> Floats:
    ring = np.roll(np.eye(len(WEIGHTS)), 1, axis=1)
    return finite.metropolis_matrix(WEIGHTS, (ring + ring.T) / 2)


def exact_gibbs_ratio() -> float:
    """For f = x1 and psi = x1 alone. Both are linear, so long-run covariances are closed forms."""
    covariance = np.array([[1, RHO], [RHO, 1]])
    forward = np.linalg.solve(np.eye(2) - STEP, covariance)
    directions = np.array([[1, 0], (np.eye(2) - STEP)[0]])
    (ff, fv), (_, vv) = directions @ (forward + forward.T - covariance) @ directions.T
    return float(1 / (1 - fv**2 / (ff * vv)))


def simulate(job: Job) -> Arrays:
    def conditional(i: int) -> Conditional:
        def sample(rng: Rng, x: Floats) -> float:
            return RHO * x[1 - i] + math.sqrt(1 - RHO**2) * rng.standard_normal()

        return Conditional([i], sample)

    steps, blocks = job.settings["steps"], [conditional(0), conditional(1)]
    chain = gibbs(blocks, [0, 0], draws=steps, warmup=200, scan="random", seed=job.seed)
    return {"path": finite.simulate(_matrix(), 3, draws=steps, seed=job.seed + 1), "x": chain.draws}


def _means(sampler: str, estimator: str, name: str, result: Estimate, exact: float) -> list[Cell]:
    plain = Cell(
        sampler,
        "plain",
        name,
        result.plain_mean[0],
        result.plain_mcse[0],
        _DF,
        exact=(exact, exact),
    )
    return [plain, replace(plain, estimator=estimator, value=result.mean[0], se=result.mcse[0])]


def _ratio(estimator: str, name: str, result: Estimate, exact: float | None = None) -> Cell:
    assert result.reduction_low is not None and result.reduction_high is not None
    se = math.log((1 - result.reduction_low[0]) / (1 - result.reduction_high[0])) / 3.92
    known = None if exact is None else (exact, exact)
    return Cell(
        "gibbs", estimator, f"variance_ratio {name}", result.variance_ratio[0], se, _DF, True, known
    )


def tabulate(results: Results, settings: Settings) -> Findings:
    paths, x = (np.array([each[key] for each in results]) for key in ("path", "x"))
    matrix = _matrix()
    psi = finite.poisson_solution(matrix, STATES)
    solved = estimate_poisson(*(f[paths, None] for f in (STATES, psi, matrix @ psi)))
    left = float(finite.asymptotic_variance(matrix, STATES - psi + matrix @ psi))
    expected, first = x @ STEP.T, x[..., :1]
    one, both = (
        estimate_poisson(first, first, expected[..., :1]),
        estimate_poisson(first, x, expected),
    )
    positive = estimate_poisson(first > 0, x, expected)
    cells = [
        *_means("finite", "poisson", "x", solved, WEIGHTS @ STATES / WEIGHTS.sum()),
        Cell("finite", "poisson", "asymptotic variance x", left, exact=(0, 0)),
        *_means("gibbs", "psi=x1", "x1", one, 0),
        _ratio("psi=x1", "x1", one, exact_gibbs_ratio()),
        _means("gibbs", "psi=x1,x2", "x1", both, 0)[1],
        Cell("gibbs", "psi=x1,x2", "mcse x1", both.mcse[0], exact=(0, 0)),
        *_means("gibbs", "psi=x1,x2", "x1>0", positive, 0.5),
        _ratio("psi=x1,x2", "x1>0", positive),
    ]
    return Findings(cells)


def draw(results: Results, settings: Settings) -> "Figure":
    path, x = results[0]["path"][:2000], results[0]["x"][:2000]
    psi, count = finite.poisson_solution(_matrix(), STATES), np.arange(len(path)) + 1
    # The Poisson equation for x1 is solved by the linear function below.
    gibbs_psi = np.linalg.solve((np.eye(2) - STEP).T, [1, 0])
    series = {
        "Finite chain": (STATES[path], (psi - _matrix() @ psi)[path]),
        "Gaussian Gibbs sampler": (x[:, 0], (x - x @ STEP.T) @ gibbs_psi),
    }
    figure, axes = panels("Running means, with the solution of the Poisson equation", 1, 2)
    for axis, (title, (values, variate)) in zip(axes[0], series.items(), strict=True):
        axis.plot(count, np.cumsum(values) / count, color=BLUE, label="plain")
        axis.plot(count, np.cumsum(values - variate) / count, color=RED, label="less psi - P psi")
        axis.set(title=title, xlabel="step", xscale="log")
    axes[0, 0].legend(frameon=False)
    return figure


STUDY = Study(simulate, tabulate, draw)
