"""How many fresh points a summary takes, so that it costs about what the sampling did."""

from collections.abc import Sequence

import numpy as np

from zerovar.core.arrays import Floats, evenly
from zerovar.core.sample import Sample
from zerovar.core.target import Model

FEWEST_POINTS = 2**11  # 64 a replicate, and 50 beyond a 2.5% quantile
_BEYOND = 40  # points past any quantile, whose count then has an error of a sixth
SMALL_SAMPLE = 2**14  # the least without a goal, and about what fitting q costs
# A smaller sample is short of hubs, whose quantiles then limit it. A larger gains more by
# antithetic pairs, which share their hubs' cost and cancel whatever is odd in the rest.
PAIRED_POINTS = 2**15
_MOST_POINTS = 2**19
POINT_GRADIENTS = 3  # a point, with its outputs and sums, costs so many of NUTS's steps
# A draw with its warm-up takes twice NUTS's steps. Over half of that goes to fitting q.
_POINTS_PER_STEP = 0.9 / POINT_GRADIENTS
_PER_DRAW = 12, 48  # with fewer, fitting q would be most of the cost
FAIR_EFFICIENCY, _MOST_ALLOWANCE = 0.4, 3  # the summary then costs under three samplings
# Measured on 26 brms models. A fit's gradients: at least, for each coordinate, and at most. Then,
# as in `Model.operations`: its arithmetic, at least and for each coordinate, and the chains'.
_FIT_GRADIENTS, _FIT_OPERATIONS, CALL_OPERATIONS = (3000, 150, 30_000), (8e7, 2e6), 2500
_FREE_OPERATIONS = 2e8  # about 0.4 s
_WIDE = 1000  # coordinates and quantities, beyond which their sums cost more than the model does
_WIDEST = 0.6  # the least share of the points that is left then


def default_points(sample: Sample) -> int:
    """It counts no seconds, so the draws fix the result."""
    count, width = len(sample.draws), sample.draws.shape[1] + sample.values.shape[1]
    points = count * np.clip(_POINTS_PER_STEP * leapfrog_steps(sample), *_PER_DRAW)
    points *= np.clip(np.sqrt(_WIDE / width), _WIDEST, 1)
    return int(np.clip(points, SMALL_SAMPLE, _MOST_POINTS))


def fewest_points(levels: Sequence[float]) -> int:
    """For a goal with quantiles at these levels."""
    tail = min((min(level, 1 - level) for level in levels), default=1)
    return int(np.clip(_BEYOND / tail, FEWEST_POINTS, _MOST_POINTS))


def allowance(efficiency: float) -> float:
    """How many times the default points a poor q gets. Its gain then grows faster than they do."""
    return float(np.clip(FAIR_EFFICIENCY / (efficiency + 1e-9), 1, _MOST_ALLOWANCE))


def draw_cost(efficiency: float) -> float:
    """The gradients that a q takes for an effective draw of the least precise number.

    Roughly, on the models that tuned the method, a point gave it twice the efficiency's cube, since
    the heavy weights lie in the tails.
    """
    return POINT_GRADIENTS / (2 * efficiency**3 + 1e-27)


def needed_efficiency(row_cost: float, rival: float) -> float:
    """For q to beat a `rival` that takes so many gradients for an effective draw.

    It inverts `draw_cost`. Dear rows are shared by copies, which leaves a root of their cost.
    """
    return float(((POINT_GRADIENTS + np.sqrt(row_cost)) / (2 * rival)) ** (1 / 3))


def fitting_cost(model: Model, dimension: int) -> float:
    """Of q, in gradients: those that it takes, and its own arithmetic beside a gradient's."""
    arithmetic = _FIT_OPERATIONS[0] + _FIT_OPERATIONS[1] * dimension
    least, each, most = _FIT_GRADIENTS
    return min(least + each * dimension, most + dimension) + arithmetic / (
        model.operations + CALL_OPERATIONS
    )


def nearly_free(model: Model, dimension: int) -> bool:
    """Whether q costs under half of what starting the program does."""
    return fitting_cost(model, dimension) * (model.operations + CALL_OPERATIONS) < _FREE_OPERATIONS


def leapfrog_steps(sample: Sample) -> float:
    """About how many NUTS takes for a draw, with a diagonal metric.

    That is the posterior's longest axis over its shortest, times the dimension's fourth root
    (Neal, 2011). On 21 brms models it was within a factor of three of the count on all but one.
    """
    rows = evenly(len(sample.draws), 1000)
    draws, spreads = sample.draws[rows], sample.draws.std(axis=0)
    axes = (draws - draws.mean(axis=0)) / spreads, sample.scores[rows] * spreads
    return float(np.prod([_largest_sd(each) for each in axes]) * len(spreads) ** 0.25)


def _largest_sd(rows: Floats) -> float:
    direction = rows[np.abs(rows).sum(axis=1).argmax()]
    for _ in range(8):  # the power method
        direction = rows @ (direction / (np.linalg.norm(direction) or 1)) @ rows / len(rows)
    return float(np.sqrt(np.linalg.norm(direction)))
