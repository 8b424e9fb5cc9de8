"""Refined draws of a fit that has been summarized, and what to say of them."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zerovar.core.workers import Workers
from zerovar.errors import ZerovarError, require_integer
from zerovar.resampling.effective import effective_sizes
from zerovar.resampling.independent import Resampled, resample
from zerovar.stan import arviz_writer
from zerovar.stan.arviz_groups import Choice, Groups
from zerovar.stan.fit import Fit, fit_warnings, require_size
from zerovar.stan.model_target import ModelTarget
from zerovar.stan.posterior import Posterior
from zerovar.summary.fit_summary import Summary
from zerovar.summary.leaving_out import Loo
from zerovar.summary.output import merged_warnings
from zerovar.summary.resampled import in_batches, own_seed, source_of
from zerovar.tables.summary_rows import shown_draws

CHAINS = 4
DEFAULT_SIZE = 40_000
_POOR = 0.5  # of the draws: with fewer effective ones, a warning says why
_NOTABLE = 0.01  # of the draws


@dataclass(frozen=True, eq=False)
class Refined:
    """Nearly independent draws, in four chains of equal length.

    Attributes:
        summary: the table of `zerovar.summarize`.
        ess: by quantity, the least of the bulk's and the tails' effective sizes.
        loo: leave-one-out, if it was asked for.
    """

    _fit: Fit
    _header: tuple[str, ...]
    summary: pd.DataFrame = field(repr=False)
    ess: "pd.Series[float]" = field(repr=False)
    loo: Loo | None = None
    _groups: Groups = field(default_factory=Groups, repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The source fit's, the summary's and the draws' own."""
        return self._fit.notes

    def to_frame(self) -> pd.DataFrame:
        """A row for each draw: `chain__`, `draw__`, `lp__` and every quantity."""
        fit = self._fit
        chain, draw = np.divmod(np.arange(len(fit.values)), fit.lengths[0])
        first = pd.DataFrame({"chain__": chain + 1, "draw__": draw + 1, "lp__": fit.log_density})
        return pd.concat([first, pd.DataFrame(fit.values, columns=list(fit.names))], axis=1)

    def to_arviz(
        self,
        *,
        posterior_predictive: Choice = None,
        log_likelihood: Choice = None,
        observed_data: Choice = None,
        coords: Mapping[str, Any] | None = None,
        dims: Mapping[str, Sequence[str]] | None = None,
    ) -> Any:
        """An InferenceData where ArviZ is older than 1.0, and otherwise a DataTree.

        Each group takes a variable's name, a list, or a dict from ArviZ's name to Stan's.

        Args:
            posterior_predictive: by default an observed `y`'s `y_rep` or the like, as `y`.
            log_likelihood: by default `log_lik`, or the variable that `loo` named.
            observed_data: by default the data that the model gives a density.
            coords: the labels along each dimension.
            dims: the names of each variable's dimensions.

        Raises:
            ZerovarError: a name is unknown, or labels do not match a size.
        """
        groups = replace(
            self._groups,
            posterior_predictive=posterior_predictive,
            log_likelihood=log_likelihood,
            observed_data=observed_data,
            coords=coords,
            dims=dims,
        )
        return arviz_writer.to_arviz(self._fit, self._header, groups)

    def to_netcdf(self, path: str | os.PathLike[str], **groups: Any) -> None:
        """Save what `to_arviz` gives with the same keywords, for `arviz.from_netcdf`."""
        arviz_writer.write_netcdf(Path(path), self.to_arviz(**groups))

    def __repr__(self) -> str:
        lines = [*self._header, *map(str, filter(None, [self.loo]))]
        return "\n".join([*lines, *(f"Warning: {each}" for each in self.warnings)])


@dataclass(frozen=True)
class Draws:
    fit: Fit  # whose notes are every warning
    header: tuple[str, ...]
    ess: "pd.Series[float]"
    warnings: tuple[str, ...]  # those that the summary does not have
    record: dict[str, Any]


def checked_size(size: int, posterior: Posterior) -> int:
    """Rounded up to chains of one length."""
    require_integer("size", size, 1)
    size = -(-int(size) // CHAINS) * CHAINS
    require_size(size, len(posterior.names) + 2 * posterior.dimension)
    return size


def refined_draws(
    posterior: Posterior,
    fit: Fit,
    summary: Summary,
    size: int,
    workers: Workers,
    seed: int | None = None,
    deadline: float = math.inf,
) -> Draws:
    """Raises a ZerovarError if the summary has no weighted sample."""
    size, carried = checked_size(size, posterior), merged_warnings(summary.cautions)
    if (source := source_of(posterior, summary, workers)) is None:
        why = summary.decisions() or ["None of the chosen quantities is finite."]
        refusal = " ".join(["these draws cannot be refined.", *why])
        raise ZerovarError("\n".join([refusal, *(f"Warning: {each}" for each in carried)]))
    taken = resample(source, size, own_seed(summary, seed, "refine"), deadline)
    outputs = ModelTarget(posterior, posterior.names)
    values = in_batches(outputs, taken.points, workers, "Generating quantities")
    sizes = [effective_sizes(each, taken.groups) for each in (taken.densities[:, None], values)]
    ess = pd.Series(np.concatenate(sizes), index=["lp__", *posterior.names], name="ess")
    name, least = (str(ess.idxmin()), float(ess.min())) if ess.notna().any() else ("lp__", size)
    distinct = taken.distinct
    header = (
        f"{size:,} refined draws, of which {distinct:,} are distinct, were resampled by importance "
        f"weight from {taken.tried:,} fresh points and {len(fit.values):,} draws of the chains.",
        f"Their least effective size, of the bulk or a tail, is {shown_draws(least)}.",
    )
    own = [*_poor(taken, name, least, deadline), *_missing(posterior, values)]
    notes = tuple(dict.fromkeys([*map(str, fit_warnings(fit)), *own, *carried]))
    # The seed is that of transformed data, which whoever reads these draws will need.
    seeds = fit.seeds[:1] or (() if seed is None else (seed,))
    lengths = (size // CHAINS,) * CHAINS
    refined = Fit(posterior.names, values, lengths, taken.densities, seeds=seeds, notes=notes)
    record = {"size": size, "distinct": distinct, "least_ess": round(least), "least": name}
    record |= {"fresh_points": taken.tried, "from_chains": taken.from_chains}
    return Draws(refined, header, ess, tuple(own), record)


def _poor(taken: Resampled, name: str, least: float, deadline: float) -> Sequence[str]:
    if least >= _POOR * (size := len(taken.points)):
        return ()
    cause = (
        f"the approximation fits poorly (its weights have an efficiency of {taken.efficiency:.2f} "
        f"and a Pareto k of {taken.pareto_k:.2f})"
    )
    if taken.from_chains > _NOTABLE * size:
        cause += f" and {taken.from_chains / size:.0%} of the draws repeat the chains' own"
    advice = "allow more time, " * (deadline < math.inf) + "run longer chains, or reparameterise"
    return (
        f"the {size:,} refined draws are worth only {shown_draws(least)} independent ones for "
        f"{name}, because {cause}: {advice}",
    )


def _missing(posterior: Posterior, values: np.ndarray) -> Sequence[str]:
    if not posterior.complete:
        return (
            "the refined draws lack the generated quantities, which the embedded library cannot "
            "compute: install BridgeStan with `zerovar install-stan`",
        )
    failed = np.isnan(values)
    if not failed.any():
        return ()
    return (
        f"{failed.any(axis=1).sum():,} refined draws hold NaN (first in "
        f"{posterior.names[failed.any(axis=0).argmax()]}): guard that expression in the model",
    )
