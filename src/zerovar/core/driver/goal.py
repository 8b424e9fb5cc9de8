"""How precise every number is to be, the limits on the work, and why it ended."""

import math
import time
from dataclasses import dataclass, field
from enum import Enum, auto
from numbers import Real

from zerovar.errors import ZerovarError, require_integer

MAX_DRAWS = 100_000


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
