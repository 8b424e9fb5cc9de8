"""How often to take each weighted point.

Point i is taken ceil(w_i / c - u_i) times, with independent uniform u_i. Below the level c that is
rejection sampling, so only the points above it repeat. The level is set to give an exact total, as
in Duffield, Lund and Thorup's (2007) priority sampling. Systematic resampling would tie the points
to each other, which no effective size computed from the draws could show.
"""

import numpy as np

from zerovar.core.arrays import Floats, Ints


def copies(weights: Floats, uniforms: Floats, total: int) -> tuple[Ints, float]:
    """Of each point, and the level. More points or larger weights can only raise the level.

    The uniforms lie in (0, 1], and some weight must be positive unless the total is zero.
    """
    if not total:
        return np.zeros(len(weights), dtype=np.int64), np.inf
    level = weights.sum() / total
    while (counts := np.maximum(np.ceil(weights / level - uniforms), 0)).sum() < total:
        level /= 1.5
    counts = counts.astype(np.int64)
    owners = np.repeat(np.arange(len(weights)), counts)
    earlier = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    priorities = weights[owners] / (uniforms[owners] + earlier)
    taken = np.argpartition(-priorities, total - 1)[:total]
    return np.bincount(owners[taken], minlength=len(weights)), float(priorities[taken].min())
