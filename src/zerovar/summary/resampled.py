"""A summary's weighted sample as a source of further draws, and a model's outputs at those."""

import numpy as np

from zerovar.core.arrays import Floats, evenly
from zerovar.core.audit.repair import repaired_target
from zerovar.core.target import Target
from zerovar.core.workers import Workers
from zerovar.resampling.source import Source
from zerovar.seeds import array_seed, derive_seed
from zerovar.stan.model_target import ModelTarget
from zerovar.stan.posterior import Posterior
from zerovar.summary.fit_summary import Summary

_BATCH = 2048


def source_of(posterior: Posterior, summary: Summary, workers: Workers) -> Source | None:
    if (weighted := summary.weighted) is None:
        return None
    target = repaired_target(ModelTarget(posterior, ()), summary.sample)
    merged = summary.state.weighings[-1].merged
    return Source(target, merged or summary.sample, weighted.fit, workers)


def own_seed(summary: Summary, seed: int | None, purpose: str) -> int:
    """Independent fits do not share it, whatever the user's `seed`."""
    draws = summary.sample.draws
    return derive_seed(seed or 0, purpose, array_seed(draws[evenly(len(draws), 16), -1]))


def in_batches(outputs: Target, points: Floats, workers: Workers, stage: str) -> Floats:
    """The quantities at each row."""
    starts = range(0, len(points), _BATCH)

    def batch(number: int) -> Floats:
        return outputs.quantities(points[starts[number] : starts[number] + _BATCH])

    return np.concatenate(list(workers.map(stage, batch, len(starts))))
