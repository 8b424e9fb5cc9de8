"""Hammer and Tjelmeland's variates v_0 to v_4, which use the rejected proposals too."""

from collections.abc import Sequence

import numpy as np

from zerovar.core.arrays import Bools, Floats

VARIATES = (0, 1, 2, 3, 4)


def variate_weights(
    log_ratio: Floats, accepted: Bools, variates: Sequence[int]
) -> tuple[Floats, Floats]:
    """Write the variates of Hammer and Tjelmeland (2005) as a f(x) + b f(y).

    For a step from x with proposal y, let A = min(1, R) and A' = min(1, 1 / R). Their equations
    (20) and (23) to (26) are

               if rejected                  if accepted
        v_0    R / (1 + R) (f(x) - f(y))    the same
        v_1    A f(x)                       -(1 - A) f(x)
        v_2    A f(x)                       -(1 - A') f(y)
        v_3    A f(y)                       -(1 - A') f(x)
        v_4    A f(y)                       -(1 - A) f(y)

    Args:
        log_ratio: log R of each step.
        accepted: the outcome of each step.
        variates: which of v_0 to v_4.

    Returns:
        a and b, each as (variate, step). At log R = -inf, every b is zero.
    """
    small = np.exp(-np.abs(log_ratio))  # min(R, 1/R), which cannot overflow
    uphill = log_ratio > 0
    forth, back = np.where(uphill, 1, small), np.where(uphill, small, 1)
    barker = forth / (1 + small)  # R / (1 + R)
    missed = forth * ~accepted
    lucky, lucky_back = (forth - 1) * accepted, (back - 1) * accepted
    zero = np.zeros_like(small)
    table = (
        (barker, -barker),
        (missed + lucky, zero),
        (missed, lucky_back),
        (lucky_back, missed),
        (zero, missed + lucky),
    )
    return np.array([table[v][0] for v in variates]), np.array([table[v][1] for v in variates])
