"""Contiguous folds, so that held-out draws are not the neighbours of fitted ones."""

from itertools import pairwise

import numpy as np

from zerovar.core.arrays import Ints
from zerovar.core.sample import Sample

FOLDS = 4  # one for each of Stan's default chains


def make_folds(sample: Sample, number: int = FOLDS) -> list[slice]:
    """Nearly equal blocks that end with a chain where they can, and never inside a repeat."""
    total = len(sample.draws)
    ends = np.cumsum(sample.lengths)
    cuts = {0, total}
    for ideal in np.arange(1, number) * total // number:
        nearest = ends[np.argmin(np.abs(ends - ideal))]
        cut = int(nearest if abs(nearest - ideal) <= total / (3 * number) else ideal)
        limit = min(cut + total // (3 * number), total - 1)
        while cut < limit and np.array_equal(sample.draws[cut], sample.draws[cut - 1]):
            cut += 1
        cuts.add(cut)
    return [slice(start, stop) for start, stop in pairwise(sorted(cuts))]


def other_rows(sample: Sample, fold: slice) -> Ints:
    return np.r_[: fold.start, fold.stop : len(sample.draws)]


def without(sample: Sample, fold: slice) -> Sample:
    return sample.take(other_rows(sample, fold))


def smallest_training_size(folds: list[slice]) -> int:
    return folds[-1].stop - max(fold.stop - fold.start for fold in folds)
