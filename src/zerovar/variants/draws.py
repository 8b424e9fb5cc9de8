"""Draws of a fitted posterior, for estimates that are no row of its summary."""

from collections.abc import Callable

import numpy as np

from zerovar.core.arrays import Floats, evenly
from zerovar.resampling.independent import resample
from zerovar.summary.resampled import own_seed, source_of
from zerovar.variants.fitting import Fitted

_CELLS_AT_ONCE = 2**20


def draws_of(fitted: Fitted, size: int) -> Floats:
    """(draw, dimension). Those that depend on each other are adjacent, so stretches give errors.

    Without a weighted sample they are the chains' own, which are as many as the goal took.
    """
    summary, job = fitted.summary, fitted.job
    if (source := source_of(fitted.target.posterior, summary, job.workers)) is None:
        draws = summary.sample.draws
        return draws[evenly(len(draws), 8 * size)]
    seed = own_seed(summary, job.seed, "neighbour")
    return resample(source, size, seed, job.goal.deadline).points


def in_parts(function: Callable[[Floats], Floats], points: Floats, width: int) -> Floats:
    """Of a function that makes `width` numbers for each point, and returns fewer."""
    parts = np.array_split(points, min(1 + len(points) * width // _CELLS_AT_ONCE, len(points)))
    return np.concatenate([function(part) for part in parts])
