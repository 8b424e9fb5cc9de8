"""Draws as Stan reports them, and the settings that produce them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.cautions import Caution, Cautions, Concern
from zerovar.errors import ZerovarError, require_choice, require_integer

MAX_CELLS = 250_000_000
METRICS = ("diag_e", "dense_e", "unit_e")
FULL_PRECISION = 17
NOT_A_CHAIN = (
    "zerovar made these draws, so their agreement is no evidence that any chains have mixed"
)


@dataclass(frozen=True)
class Fit:
    """The rows of all chains after warm-up, one chain after another."""

    names: tuple[str, ...]
    values: Floats  # (draw, name)
    lengths: tuple[int, ...]
    log_density: Floats | None = None  # lp__
    divergences: int = 0
    seeds: tuple[int, ...] = ()  # the distinct seeds, where they are known
    digits: int = FULL_PRECISION  # significant digits of the values
    notes: tuple[str, ...] = ()  # what the reader had to work around


@dataclass(frozen=True)
class Stretch:
    """Some draws of each chain, and the way to the next ones."""

    fit: Fit
    extend: Callable[[int], "Stretch"]  # runs each chain on for so many iterations, without warm-up


@dataclass(frozen=True)
class SamplerSettings:
    chains: int = 4
    draws: int = 1000
    warmup: int = 1000
    thin: int = 1
    adapt_delta: float = 0.8
    max_treedepth: int = 10
    metric: str = "diag_e"
    step_size: float = 1.0
    init_radius: float = 2.0

    def __post_init__(self) -> None:
        for name in ("chains", "draws", "warmup", "thin", "max_treedepth"):
            require_integer(name, getattr(self, name), 1)
        require_choice("metric", self.metric, METRICS)
        if not 0 < self.adapt_delta < 1:
            raise ZerovarError(f"adapt_delta must lie between 0 and 1, not {self.adapt_delta}")
        if not (0 < self.step_size < float("inf") and 0 <= self.init_radius < float("inf")):
            raise ZerovarError("step_size must be positive, and init_radius not negative")


@dataclass(frozen=True)
class ShortSettings(SamplerSettings):
    """The embedded sampler ends this warm-up early, if the chains agree."""

    draws: int = 250  # enough to start q
    warmup: int = 300  # the shortest with three of Stan's windows for the metric


def append_rows(earlier: np.ndarray, later: np.ndarray, chains: int) -> np.ndarray:
    """Put each chain's later rows after its earlier ones. The chains are of equal length."""
    pairs = zip(np.split(earlier, chains), np.split(later, chains), strict=True)
    return np.concatenate([part for pair in pairs for part in pair])


def append_draws(earlier: Fit, later: Fit) -> Fit:
    """The fit of chains that ran through `earlier` and then through `later`."""
    chains, densities = len(earlier.lengths), None
    if earlier.log_density is not None and later.log_density is not None:
        densities = append_rows(earlier.log_density, later.log_density, chains)
    return replace(
        earlier,
        values=append_rows(earlier.values, later.values, chains),
        lengths=tuple(a + b for a, b in zip(earlier.lengths, later.lengths, strict=True)),
        log_density=densities,
        divergences=earlier.divergences + later.divergences,
        notes=tuple(dict.fromkeys(earlier.notes + later.notes)),
    )


def fit_warnings(fit: Fit) -> Cautions:
    notes = tuple(Caution(Concern.TEXT, note) for note in fit.notes)
    if not fit.divergences:
        return notes
    return *notes, Caution(
        Concern.DIVERGED,
        f"{fit.divergences} of {len(fit.values)} transitions diverged, so the chains may miss a "
        "region that no error bar here accounts for: sample again with a higher adapt_delta, such "
        "as 0.95, and reparameterise the model if that does not help",
    )


def require_size(draws: int, columns: int) -> None:
    if draws * columns > MAX_CELLS:
        raise ZerovarError(
            f"{draws:,} draws of {columns:,} columns exceed the limit of {MAX_CELLS:,} values. "
            "Use fewer draws, or thin them."
        )
