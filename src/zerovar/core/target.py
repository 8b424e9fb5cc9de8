"""A distribution that can be evaluated anywhere, and not only at its draws."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.workers import Workers


class Target(Protocol):
    """Both methods take rows (point, dimension). A row that cannot be evaluated is NaN."""

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        """The log density, up to one constant, and the score: (point,) and (point, dimension)."""

    def quantities(self, points: Floats, /) -> Floats:
        """(point, quantity): the functions whose means are wanted."""


class OverBudgetError(Exception):
    """More gradients were asked for than the work is worth."""


@dataclass
class Counting:
    """A target that counts the points at which its gradient is asked for."""

    target: Target
    evaluations: int = 0
    most: float = np.inf

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        self.evaluations += len(points)
        if self.evaluations > self.most:
            raise OverBudgetError
        return self.target.gradients(points)

    def quantities(self, points: Floats, /) -> Floats:
        return self.target.quantities(points)


@dataclass(frozen=True)
class Timed:
    """A target that raises TimeoutError once the `deadline` has passed, by `time.monotonic`."""

    target: Target
    deadline: float

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        if time.monotonic() > self.deadline:
            raise TimeoutError
        return self.target.gradients(points)

    def quantities(self, points: Floats, /) -> Floats:
        return self.target.quantities(points)


@dataclass(frozen=True)
class Model:
    """A target, with what else the estimators that evaluate it can use."""

    target: Target
    workers: Workers = field(default_factory=Workers)
    # Of the draws' coordinates, those that stand for a parameter with bounds: scales, mostly.
    bounded: Callable[[Floats], Ints] = lambda draws: np.zeros(0, dtype=np.int64)
    operations: float = 0.0  # of a gradient, roughly, where reading a number of the data takes one

    def only(self, columns: Ints, scales: Floats | float = 1.0) -> "Model":
        """With these of its quantities, in units of `scales`."""
        return replace(self, target=_Columns(self.target, columns, scales))


@dataclass(frozen=True)
class _Columns:
    target: Target
    columns: Ints
    scales: Floats | float

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        return self.target.gradients(points)

    def quantities(self, points: Floats, /) -> Floats:
        if not len(self.columns):
            return points[:, :0]
        found = self.target.quantities(points)
        if len(self.columns) < found.shape[1]:
            found = found[:, self.columns]
        return found if np.all(self.scales == 1) else found / self.scales
