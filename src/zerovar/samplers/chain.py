"""What samplers take and what they return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from zerovar.core.arrays import Bools, Floats, Ints, as_floats
from zerovar.errors import ZerovarError

Rng = np.random.Generator
Seed = int | Rng


@runtime_checkable
class LogDensity(Protocol):
    """An unnormalised log density; minus infinity outside its support."""

    def log_density(self, point: Floats, /) -> float: ...


@runtime_checkable
class SmoothDensity(Protocol):
    def log_density_gradient(self, point: Floats, /) -> tuple[float, Floats]: ...


Target = Callable[[Floats], float] | LogDensity
SmoothTarget = Callable[[Floats], tuple[float, Floats]] | SmoothDensity


def log_density_of(target: Target) -> Callable[[Floats], float]:
    if isinstance(target, LogDensity):
        return target.log_density
    return lambda point: as_number(target(point), "the log density")


def log_density_gradient_of(target: SmoothTarget) -> Callable[[Floats], tuple[float, Floats]]:
    return target.log_density_gradient if isinstance(target, SmoothDensity) else target


@dataclass(frozen=True)
class Proposals:
    """One entry per Metropolis-Hastings step: what `estimate_mh` needs, before applying f."""

    current: Floats  # (step, dimension): the state before the step
    proposed: Floats
    log_ratio: Floats  # log R, not capped at zero
    accepted: Bools
    move: Ints | None = None  # the move type, where a sampler has several


@dataclass(frozen=True)
class Chain:
    draws: Floats  # (draw, dimension): the state before each step, or before each sweep
    proposals: Proposals | None = None


def as_point(start: ArrayLike) -> Floats:
    point = np.atleast_1d(as_floats("start", start)).copy()
    if point.ndim != 1 or not np.isfinite(point).all():
        raise ZerovarError("start must be a finite number, or a vector of them")
    return point


def as_number(value: ArrayLike, source: str) -> float:
    """What a user's function returned, which for a scalar target is often a vector of one."""
    if isinstance(value, float):
        return value
    array = as_floats(source, value)
    if array.size != 1:
        raise ZerovarError(f"{source} must return one number, not shape {array.shape}")
    return float(array.item())
