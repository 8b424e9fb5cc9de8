"""The result of every estimator."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.cautions import Cautions, as_text
from zerovar.errors import ZerovarWarning

if TYPE_CHECKING:
    import pandas as pd

_SAFE_EXPONENT = 100  # fourth powers, and their squares, then stay within 2^1023


@dataclass(frozen=True)
class Estimate:
    """Means with and without control variates; every array has one entry per quantity."""

    mean: Floats
    mcse: Floats
    plain_mean: Floats
    plain_mcse: Floats
    basis: tuple[str, ...]
    warning: tuple[str, ...] = ()  # empty where there is nothing to say
    reduction_low: Floats | None = None  # 95% bootstrap interval, from `estimate_mh` only
    reduction_high: Floats | None = None
    reduced: Floats | None = field(default=None, repr=False)  # (draw, quantity), for traces
    cautions: tuple[Cautions, ...] = field(default=(), repr=False)  # `warning` is their text

    def __post_init__(self) -> None:
        if self.cautions:
            object.__setattr__(self, "warning", tuple(map(as_text, self.cautions)))

    @property
    def variance_ratio(self) -> Floats:
        """How many times more draws the plain mean needs for the same standard error."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.mcse == self.plain_mcse, 1.0, (self.plain_mcse / self.mcse) ** 2)

    @property
    def reduction(self) -> Floats:
        """The share of the plain mean's variance that the variates remove."""
        with np.errstate(divide="ignore"):
            return 1 - 1 / self.variance_ratio

    def to_frame(self, names: Sequence[str] | None = None) -> "pd.DataFrame":
        """One row per quantity, indexed by `names` if they are given."""
        import pandas as pd

        columns = ["mean", "mcse", "plain_mean", "plain_mcse", "variance_ratio"]
        if self.reduction_low is not None:
            columns += ["reduction", "reduction_low", "reduction_high"]
        columns += ["basis", "warning"]
        index = None if names is None else pd.Index(names, name="name")
        return pd.DataFrame({column: getattr(self, column) for column in columns}, index=index)


def unit_scales(values: Floats) -> Floats:
    """Powers of two that bring columns near 1 whose squares would leave the range of floats."""
    exponents = np.frexp(np.maximum(values.max(axis=0), -values.min(axis=0)))[1]
    return np.ldexp(1.0, np.where(np.abs(exponents) > _SAFE_EXPONENT, exponents, 0))


def rescaled(result: Estimate, scales: Floats) -> Estimate:
    """The estimate for values `scales` times as large."""
    if (scales == 1).all():
        return result
    names = ("mean", "mcse", "plain_mean", "plain_mcse", "reduced")
    return replace(result, **{name: getattr(result, name) * scales for name in names})


def concatenate(parts: Sequence[Estimate]) -> Estimate:
    """The quantities of several estimates, one after another."""
    numbers = ("mean", "mcse", "plain_mean", "plain_mcse")
    mean, mcse, plain_mean, plain_mcse = (
        np.concatenate([getattr(part, name) for part in parts]) for name in numbers
    )
    basis = tuple(label for part in parts for label in part.basis)
    cautions = tuple(own for part in parts for own in part.cautions)
    reduced = np.hstack([part.reduced for part in parts if part.reduced is not None])
    return Estimate(mean, mcse, plain_mean, plain_mcse, basis, reduced=reduced, cautions=cautions)


def announce(messages: Sequence[str]) -> None:
    """Raise the quantities' warnings as one Python warning, at the user's call."""
    distinct = list(dict.fromkeys(filter(None, messages)))
    if distinct:
        more = f" (and {len(distinct) - 1} more in `warning`)" if len(distinct) > 1 else ""
        warnings.warn(distinct[0] + more, ZerovarWarning, stacklevel=3)
