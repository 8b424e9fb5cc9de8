"""Coefficient files of format 2, whose `auto` was fitted to copies of the draws.

They open with every array that they hold. Those coefficients belong to no sample that is still
made, so to apply them is to weigh the production chain with an approximation of its own.
"""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

from zerovar.core.answers.pilot import Piloted


@dataclass(frozen=True)
class Combined(Piloted):
    parts: tuple[Any, ...] = ()
    scales: Any = field(default=None)


_RECORDS = (
    "Part", "WidenedFit", "ConditionalFit", "Plan", "Conditioning", "Tree", "Proposal", "Shared",
    "Radial", "Coefficients",
)  # fmt: skip
RETIRED_CLASSES = (Combined, *(type(name, (SimpleNamespace,), {}) for name in _RECORDS))
