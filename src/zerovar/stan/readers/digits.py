"""How precise saved draws are, when only their values are left to tell."""

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.stan.fit import FULL_PRECISION


def significant_digits(values: Floats) -> int:
    """How many digits the first rows had before another tool read them."""
    numbers = values[:20].ravel()[:2000]
    numbers = numbers[np.isfinite(numbers)]
    for digits in range(1, 13):
        if np.allclose([float(f"{x:.{digits}g}") for x in numbers], numbers, rtol=1e-15, atol=0):
            return digits
    return 7 if np.array_equal(numbers.astype(np.float32), numbers) else FULL_PRECISION
