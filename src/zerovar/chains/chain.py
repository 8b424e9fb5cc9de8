"""What samplers take and what they return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from zerovar.arrays import Bools, Floats, Ints


@runtime_checkable
class Density(Protocol):
    """An unnormalised log density; minus infinity outside its support."""

    def log_density(self, point: Floats, /) -> float: ...


@runtime_checkable
class SmoothDensity(Protocol):
    def log_density_gradient(self, point: Floats, /) -> tuple[float, Floats]: ...


Target = Callable[[Floats], float] | Density
SmoothTarget = Callable[[Floats], tuple[float, Floats]] | SmoothDensity


def log_density_of(target: Target) -> Callable[[Floats], float]:
    return target.log_density if isinstance(target, Density) else target


def log_density_gradient_of(target: SmoothTarget) -> Callable[[Floats], tuple[float, Floats]]:
    return target.log_density_gradient if isinstance(target, SmoothDensity) else target


@dataclass(frozen=True)
class Proposals:
    """One entry per Metropolis-Hastings step: what `estimate_mh` needs."""

    points: Floats  # (step, dimension)
    log_ratio: Floats  # log R, not capped at zero
    accepted: Bools
    move: Ints | None = None  # the move type, where a sampler has several


@dataclass(frozen=True)
class Chain:
    """`draws[i]` is the state before step i, from which `proposals.points[i]` was proposed."""

    draws: Floats  # (step, dimension)
    proposals: Proposals | None = None
