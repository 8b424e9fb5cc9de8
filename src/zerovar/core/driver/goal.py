"""How precise every number is to be, the limits on the work, and why it ended."""

import math
import time
from dataclasses import dataclass, field
from enum import Enum, auto
from numbers import Real

from zerovar.errors import ZerovarError, require_integer

MAX_DRAWS = 100_000
_FOR_STEPS = 0.8  # of the time left: the rest is for the summary of what a step brings


class Halt(Enum):
    REACHED = auto()
    CHAINS = auto()  # only longer chains would help, and they cannot go on
    STALLED = auto()
    TIME = auto()
    INTERRUPTED = auto()


@dataclass(frozen=True)
class Goal:
    ess: float | None = None  # for every reported number; without, the usual effort
    max_seconds: float | None = None
    max_draws: int = MAX_DRAWS  # of a chain, before thinning
    needs_points: bool = False  # whether q is wanted afterwards, even if the chains would do
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        for name in ("ess", "max_seconds"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise ZerovarError(f"{name} must be a positive number, not {value!r}")
        require_integer("max_draws", self.max_draws, 1)

    @property
    def deadline(self) -> float:
        """By `time.monotonic`."""
        return self.started + (self.max_seconds or math.inf)

    def affordable(self, seconds: float, least: float) -> float:
        """How many times a piece of work fits in the time left. Under the `least` is a timeout."""
        if (times := _FOR_STEPS * (self.deadline - time.monotonic()) / seconds) < least:
            raise TimeoutError
        return times
