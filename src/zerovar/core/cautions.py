"""Warnings as values. Code asks what one concerns, and only the user reads its text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto

_FIGURE = re.compile(r"(?<![\w\[,.])\d[\d.,]*(e[-+]?\d+)?")  # but not the digits of z_1[3]


class Concern(StrEnum):
    """Stored files hold these names."""

    # The chains
    RHAT = auto()
    UNMIXED = auto()
    FEW_DRAWS = auto()
    DIVERGED = auto()
    SHORT_BATCHES = auto()
    WEIGHTS = auto()
    UNVISITED = auto()
    MISSED = auto()
    OVERLAP = auto()
    MODES = auto()
    # One quantity
    HEAVY_TAIL = auto()
    NO_MOMENT = auto()
    NOT_FINITE = auto()
    NEVER_MOVED = auto()
    # The saved fit
    ROUNDED = auto()
    LOST = auto()
    PINNED = auto()
    NO_DENSITY = auto()
    # The variates
    SCORE = auto()
    BIASED = auto()
    MOVED = auto()
    # The audit
    WALL = auto()
    JUMP = auto()
    NOISE = auto()
    GRADIENT = auto()
    FEATURE = auto()
    KINK = auto()
    # The prior
    PRIOR = auto()
    PRIOR_RULE = auto()  # and it states the rule that every prior must be normalised
    # Known by its text alone: from Stan, from a fit's header, or from a file of format 1 or 2
    TEXT = auto()


@dataclass(frozen=True)
class Caution:
    concern: Concern
    cause: str  # the whole message, unless it has a sequel
    sequel: tuple[str, str] | None = None  # what the audit did about it, and its advice
    prefix: str = ""  # where it is not about the row's mean, such as "for sd, "

    def __post_init__(self) -> None:
        object.__setattr__(self, "concern", Concern(self.concern))  # a file holds the name

    def __str__(self) -> str:
        return (
            self.prefix + self.cause + (", so {}. {}".format(*self.sequel) if self.sequel else "")
        )

    @property
    def topic(self) -> tuple[str, ...]:
        """Cautions of one topic say the same of different figures or coordinates."""
        if self.concern is Concern.TEXT:
            return self.prefix, _FIGURE.sub("#", self.cause)
        return self.prefix, self.concern, *(self.sequel or ())


Cautions = tuple[Caution, ...]


def gathered(*found: Caution | str | None) -> Cautions:
    """Each once, in order. A string is text from outside, and may be several that were joined."""
    cautions: list[Caution] = []
    for each in filter(None, found):
        if isinstance(each, str):
            cautions += [Caution(Concern.TEXT, part) for part in each.split("; ") if part]
        else:
            cautions.append(each)
    return tuple(dict.fromkeys(cautions))


def concerns(cautions: Iterable[Caution]) -> set[Concern]:
    return {each.concern for each in cautions}


def as_text(cautions: Iterable[Caution]) -> str:
    """For a `warning` column."""
    return "; ".join(dict.fromkeys(map(str, cautions)))
