"""What the audit's findings can do to a mean, and how warnings name coordinates."""

from collections.abc import Sequence

import numpy as np

from zerovar.core.arrays import Bools, Floats
from zerovar.core.sample import Sample

_LISTED = 3  # names keep a warning to one line


def bias_bound(sample: Sample, corrections: Floats) -> Floats:
    """The most that scores which do not match the density can shift each corrected mean.

    Args:
        sample: an audited sample.
        corrections: (draw, quantity), what an estimator subtracts from the values at the draws.

    Returns:
        `sample.mismatch` times each column's standard deviation; zeros for a smooth density.
    """
    if not sample.mismatch:
        return np.zeros(corrections.shape[1])
    return sample.mismatch * corrections.std(axis=0)


def listed(chosen: Bools, names: Sequence[str] = ()) -> str:
    """The first few chosen coordinates, for a warning."""
    shown = [names[j] if names else f"column {j}" for j in np.flatnonzero(chosen)[:_LISTED]]
    more = chosen.sum() - len(shown)
    return ", ".join(shown) + (f" and {more} more" if more else "")
