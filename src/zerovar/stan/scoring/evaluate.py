"""Scoring the draws of a Stan model."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from zerovar.core.approximation.starts import MAX_HUBS
from zerovar.core.arrays import Floats, Ints
from zerovar.core.audit.repair import repaired_target
from zerovar.core.audit.verdict import audit
from zerovar.core.sample import Sample, runs
from zerovar.core.target import Model, Target
from zerovar.core.workers import Workers
from zerovar.samplers.chain import Proposals
from zerovar.seeds import derive_seed
from zerovar.stan.model_target import ModelTarget
from zerovar.stan.names import variable_of
from zerovar.stan.posterior import Posterior
from zerovar.transitions.joint import RecordedSample

_PER_COORDINATE = 40  # operations of a gradient: within four times on 26 brms models


def score_points(posterior: Posterior | Target, points: Floats) -> tuple[Floats, Floats]:
    """The log density and the score at each row. A repeated draw is scored once."""
    first, run_of_row = runs(points)
    if len(first) == len(points):
        return posterior.gradients(points)
    densities, scores = posterior.gradients(points[first])
    return densities[run_of_row], scores[run_of_row]


def make_sample(
    posterior: Posterior,
    values: Floats,
    points: Floats,
    scores: Floats,
    lengths: Sequence[int],
    densities: Floats | None = None,
) -> Sample:
    """Audited. `densities` saves evaluating them again."""
    sample = Sample(values, points, scores, tuple(lengths))
    return audit(ModelTarget(posterior, ()), sample, posterior.coordinate_names, densities)


def as_model(posterior: Posterior, names: Sequence[str], workers: Workers | None = None) -> Model:
    """For the estimators that evaluate it beyond the draws, with these outputs as quantities."""
    target, bounded = ModelTarget(posterior, names), partial(_bounded, posterior)
    return Model(target, workers or Workers(), bounded, operations(posterior))


def operations(posterior: Posterior) -> float:
    """Of a gradient, as in `Model`."""
    return posterior.data_size + _PER_COORDINATE * posterior.dimension


def bounded_coordinates(posterior: Posterior, draws: Floats) -> Ints:
    """Those along which the constraining transform bends."""
    centre, spreads = np.median(draws, axis=0), draws.std(axis=0)
    middle, ends = posterior.constrain(centre[None])[0], posterior.constrain(draws[[0, -1]])
    copied = {column.tobytes() for column in ends.T}

    def bends(j: int) -> bool:
        step = spreads[j] * (np.arange(len(centre)) == j)
        above, below = posterior.constrain(np.array([centre + step, centre - step])) - middle
        return bool((np.abs(above + below) > 1e-6 * np.abs(above) + 1e-13 * np.abs(middle)).any())

    others = [j for j, column in enumerate(draws[[0, -1]].T) if column.tobytes() not in copied]
    return np.array(list(filter(bends, others)), dtype=np.int64)


def _bounded(posterior: Posterior, draws: Floats) -> Ints:
    """If they are too many for hubs, the longest variables are left out: those are effects."""
    found = bounded_coordinates(posterior, draws)
    variables = np.array([variable_of(name) for name in posterior.coordinate_names])[found]
    _, own, sizes = np.unique(variables, return_inverse=True, return_counts=True)
    while sizes.sum() > MAX_HUBS:
        sizes[sizes.argmax()] = 0
    return found[sizes[own] > 0]


def record_proposals(
    posterior: Posterior, sample: Sample, proposals: Proposals, names: Sequence[str], seed: int
) -> RecordedSample:
    """Score each step's proposal too. `names` are those of the sample's values."""
    # A proposal this unlikely has no weight in any variate, and may have no finite score.
    points = np.where(proposals.log_ratio[:, None] > -50, proposals.proposed, proposals.current)
    position = {name: i for i, name in enumerate(posterior.names)}
    outputs = posterior.outputs(points, derive_seed(seed, "proposals"))
    values, scores = (
        outputs[:, [position[name] for name in names]],
        score_points(repaired_target(ModelTarget(posterior, ()), sample), points)[1],
    )
    usable = np.isfinite(values).all(axis=1, keepdims=True) & np.isfinite(scores).all(
        axis=1, keepdims=True
    )
    proposed = Sample(
        np.where(usable, values, sample.values),
        np.where(usable, points, sample.draws),
        np.where(usable, scores, sample.scores),
        sample.lengths,
    )
    return RecordedSample(sample, proposed, proposals.log_ratio, proposals.accepted)
