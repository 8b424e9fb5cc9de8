"""`zerovar.estimate_poisson`: the kernel operator's variates psi - P psi (Mira et al., (8))."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from zerovar.core.arrays import as_chains, require_draws
from zerovar.core.estimators.result import Estimate, announce
from zerovar.errors import ZerovarError
from zerovar.transitions.batch_means import (
    biased_in_batches,
    estimate_runs,
    with_bias_warning,
    without_variates,
)
from zerovar.transitions.batches import Batches, choose_batch_size

_ROUNDING = 1e-13


def estimate_poisson(
    values: ArrayLike, trial: ArrayLike, expected: ArrayLike, *, split: str = "cross", seed: int = 0
) -> Estimate:
    """Estimate the mean of f with the variates psi - P psi of Mira et al. (2010), equation (8).

    P is the chain's kernel, so (P psi)(x) is the mean of psi one step after x. The estimate is
    the average of f - c . (psi - P psi), with the c that minimises the variance of batch means.
    If c . psi solves the Poisson equation, psi - P psi = f - E f, the variance is zero.

    Args:
        values: f at each draw, as (chain, draw, column) or (draw, column).
        trial: the functions psi at each draw, one a column.
        expected: P psi at each draw, shaped like `trial`.
        split: "cross" is the unbiased two-run scheme; "none" fits on all the batches.
        seed: for the bootstrap interval of the relative variance reduction.

    Returns:
        One entry per column of `values`. A variate whose mean is not zero is left out, with a
        warning.

    Raises:
        ZerovarError: the shapes disagree, a value is not finite, or the chain is too short.
    """
    f, psi = as_chains("values", values), as_chains("trial", trial)
    next_psi = as_chains("expected", expected)
    if next_psi.shape != psi.shape or psi.shape[:2] != f.shape[:2]:
        raise ZerovarError(
            f"values, trial and expected have shapes {f.shape}, {psi.shape} and {next_psi.shape}; "
            "all need the same chains and draws, and the last two the same columns"
        )
    chains, draws, quantities = f.shape
    require_draws([draws])
    size = choose_batch_size(f.reshape(-1, quantities), [draws] * chains, psi.shape[2])
    differences = psi - next_psi
    # A constant psi leaves only rounding error, which the fit would scale up into a bias.
    differences[np.abs(differences) <= _ROUNDING * np.abs(psi)] = 0
    runs = []
    for rows, variates in zip(f, differences, strict=True):
        run = Batches(np.ones(draws), rows, variates[:, None]).merged(size)
        runs.append(Batches(run.counts, run.values, run.variates.repeat(quantities, axis=1)))
    kept = np.ones(psi.shape[2], dtype=bool)
    while (biased := biased_in_batches(runs).any(axis=0) & kept).any():
        kept &= ~biased
        runs = [replace(run, variates=run.variates * kept) for run in runs]
    result = estimate_runs(runs, "poisson", split, seed)
    if not kept.all():
        result = with_bias_warning(
            result if kept.any() else without_variates(result),
            "the mean of trial - expected is not zero for column(s) "
            f"{', '.join(map(str, np.flatnonzero(~kept)))}, which were left out: expected is not "
            "the mean after one step of this chain, or the chain has not explored its target",
        )
    announce(result.warning)
    return result
