"""Section 5.3: the mass of the smaller mode of a mixture, on stand-in data."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats, Ints
from zerovar.files.datasets import read_dataset
from zerovar.files.store import Arrays
from zerovar.papers.recorded import Recorded, all_variates, interval_text, reduction_cell, stored
from zerovar.papers.study import Job, Results, Settings, Study
from zerovar.tables.canvas import BLUE, GREY, RED, panels
from zerovar.tables.cell import Cell
from zerovar.tables.findings import Findings
from zerovar.transitions.proposal_weights import VARIATES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DIVIDE = -1.0  # logit nu in the valley between the modes; the smaller one lies above
QUANTITY = "smaller mode's mass (stand-in data)"
_BATCH, _WARMUP, _SHOWN = 100, 100, 4000
_GRIDS = (28, 36)  # two resolutions, whose difference bounds the quadrature's error


def smaller_mode_mass(dead: Ints, survived: Ints, counts: Floats, points: int) -> float:
    """Gauss-Legendre quadrature in all four dimensions, with none of the sampler's code."""

    def rule(low: float, high: float, centre: float, width: float) -> tuple[Floats, Floats]:
        """Nodes crowd round `centre`, through x = centre + width sinh(t)."""
        nodes, weights = special.roots_legendre(points)
        start, stop = np.arcsinh((np.array([low, high]) - centre) / width)
        t = start + (stop - start) * (nodes + 1) / 2
        return centre + width * np.sinh(t), weights * (stop - start) / 2 * width * np.cosh(t)

    def probability(*limits: float) -> tuple[Floats, Floats]:
        logits, weights = rule(*limits)
        p = special.expit(logits)
        return p, weights * p * (1 - p)

    mu, mu_weights = probability(-4, 0.5, -2.33, 0.1)
    log_theta, theta_weights = rule(-8, 2.5, -2.2, 1.0)
    theta = np.exp(log_theta)
    a, b = (mu[:, None] / theta)[..., None], ((1 - mu)[:, None] / theta)[..., None]
    beta_binomial = np.exp(special.betaln(dead + a, survived + b) - special.betaln(a, b))
    inner_weights = np.outer(mu_weights, theta_weights * theta * np.exp(-theta))
    masses = []
    for nu_limits, gamma_centre in (((-7, DIVIDE, -2.38, 0.15), -0.3), ((DIVIDE, 14, 0.9, 1.0), 5)):
        terms = [
            special.logsumexp(
                np.log(gamma * beta_binomial + (1 - gamma) * nu**dead * (1 - nu) ** survived)
                @ counts,
                b=inner_weights * gamma_weight * nu_weight,
            )
            for nu, nu_weight in zip(*probability(*nu_limits), strict=True)
            for gamma, gamma_weight in zip(*probability(-5, 14, gamma_centre, 1.0), strict=True)
        ]
        masses.append(special.logsumexp(terms))
    return float(special.expit(masses[1] - masses[0]))


def simulate(job: Job) -> Arrays:
    from zerovar.papers.hammer.litters import climb, count_litters, jump_steps

    litters = count_litters(*read_dataset(job.data, "dead", "survived"))
    start, rng = climb(np.zeros(4), litters)[0], np.random.default_rng(job.seed)
    steps = jump_steps(start, litters, _WARMUP + job.settings["jumps"], rng)
    current, proposed, log_ratio, accepted = (array[_WARMUP:] for array in steps)
    sums = all_variates(_BATCH)
    sums.add(current[:, 3] > DIVIDE, proposed[:, 3] > DIVIDE, log_ratio, accepted)
    return {**stored(sums), "states": current[:_SHOWN], "litters": np.array(litters)}


def tabulate(results: Results, settings: Settings) -> Findings:
    recorded = Recorded.load("mode_jumping", results)
    dead, survived, counts = results[0]["litters"]
    coarse, fine = (smaller_mode_mass(dead, survived, counts, points) for points in _GRIDS)
    exact = (fine - abs(fine - coarse), fine + abs(fine - coarse))
    cells: dict[Cell, None] = {}  # every estimator repeats the plain cell
    rows: list[tuple[Cell, float, str]] = []
    for v in VARIATES:
        result = recorded.estimate(v)
        assert result.reduction_low is not None and result.reduction_high is not None
        plain, reduced = recorded.mean_cells(result, 0, QUANTITY, exact)
        ratio = recorded.ratio_cell(result, 0, QUANTITY)
        cells.update(
            dict.fromkeys([plain, reduced, ratio, reduction_cell(ratio, f"reduction {QUANTITY}")])
        )
        spread = f"({result.reduction_low[0]:.3f}, {result.reduction_high[0]:.3f})"
        rows += [(plain, np.nan, "")] * (not rows) + [(reduced, ratio.value, spread)]
    table = [
        {
            "estimator": cell.estimator,
            "95% interval": interval_text(cell.value, cell.se),
            "sd": cell.se,
            "r_a": r_a,
            "variance reduction": spread,
        }
        for cell, r_a, spread in rows
    ]
    note = (
        f"Stand-in data: the paper's litters could not be identified. {recorded.steps:,.0f} jumps; "
        f"quadrature gives a mass of {fine:.5f}."
    )
    return Findings(list(cells), {"table_2": table}, [note])


def draw(results: Results, settings: Settings) -> "Figure":
    states = results[0]["states"]
    figure, axes = panels("Mode jumping on the stand-in litters", 1, 2, sharey=True)
    colours = np.where(states[:, 3] > DIVIDE, RED, BLUE)
    axes[0, 0].scatter(states[:, 0], states[:, 3], s=3, c=colours, linewidths=0)
    axes[0, 0].set(xlabel="logit gamma", ylabel="logit nu", title="The smaller mode is orange")
    axes[0, 1].plot(states[:500, 3], color=BLUE, linewidth=0.6)
    axes[0, 1].set(xlabel="jump", title="The first 500 jumps")
    for axis in axes[0]:
        axis.axhline(DIVIDE, color=GREY, linestyle=":")
    return figure


STUDY = Study(simulate, tabulate, draw)
