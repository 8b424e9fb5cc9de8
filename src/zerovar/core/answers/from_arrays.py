"""`zerovar.estimate`: control variates for arrays of draws and scores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zerovar.core.answers.pilot import apply_with_model, fit_with_model
from zerovar.core.arrays import Floats, as_chains, as_floats, require_draws
from zerovar.core.audit.verdict import audit
from zerovar.core.basis.trial import Trial
from zerovar.core.callables import Function, callable_target, on_rows
from zerovar.core.driver.algorithm import drive
from zerovar.core.driver.draws import Draws
from zerovar.core.driver.results import means
from zerovar.core.driver.state import Problem, State
from zerovar.core.estimators.gradient import SPLITS, estimate_sample, require_moving, require_split
from zerovar.core.estimators.result import Estimate, announce
from zerovar.core.regression.method import Method
from zerovar.core.sample import Sample
from zerovar.core.target import Model
from zerovar.errors import ZerovarError, require_choice


def estimate(
    values: ArrayLike | Function,
    draws: ArrayLike,
    scores: ArrayLike | None = None,
    *,
    target: Any = None,
    method: str = "auto",
    degree: int | None = None,
    split: str = "cross",
    pilot: Sequence[Any] | None = None,
    sigma: float | None = None,
    stein_order: int | None = None,
    log_weights: ArrayLike | None = None,
    trial: Trial | Sequence[Trial] | None = None,
) -> Estimate:
    """Estimate the mean of each column of `values`, with its standard error.

    The estimate is the average of f - b . (div phi + phi . score) over the draws, where the fields
    phi come from a basis and b from least squares (Mira, Solgi and Imparato, 2010).

    Args:
        values, draws, scores: (chain, draw, column), or (draw, column) for one chain. `scores`
            is the gradient of the log density at `draws`.
        target: a function that returns the log density and its gradient, at a point or at rows of
            them; a pair of functions for the two; or a model from `load_model`. The density is
            then audited, "auto" evaluates it beyond the draws, `scores` may be left out, and
            `values` may be a function of a point or of rows.
        method: "auto", "polynomial", "cf" or "secf".
        degree: of the polynomial (default 2; 1 for "secf"). For "auto", the highest to try.
        split: "cross" fits on other chains or blocks; "none" fits on the same draws.
        pilot: (values, draws, scores) of an independent run to fit on instead, with its log
            weights as a fourth item if it has any.
        sigma, stein_order: the kernel's bandwidth (default: chosen) and order (default 2).
        log_weights: (chain, draw) or (draw,) importance weights, up to a constant.
        trial: trial functions of your own; see `Trial`.

    Returns:
        The means and their errors, with and without control variates.

    Raises:
        ZerovarError: for wrong shapes, NaNs, too few draws, or scores that are not the target's.
    """
    trials = [] if trial is None else list(trial) if isinstance(trial, Sequence) else [trial]
    if not all(isinstance(each, Trial) for each in trials):
        raise ZerovarError("trial must be a zerovar.Trial, or a list of them")
    chosen = Method(method, degree, sigma, stein_order, trials)
    require_choice("split", split, SPLITS)
    sample, model = _audited("", target, values, draws, scores, log_weights)
    if log_weights is not None:
        model = None  # its fresh points are weighed against draws of the target itself
    if pilot is None and (model is None or require_split(chosen, split).name != "auto"):
        result = estimate_sample(sample, chosen, split)
    elif pilot is None:
        require_moving(sample)
        result = means(drive(Problem(model, method=chosen), State(Draws(sample)))[0])
    else:
        fitted = fit_with_model(_pilot(pilot, sample, target), chosen, model)
        result = apply_with_model(sample, fitted, model)
    announce(result.warning)
    return result


def _audited(
    role: str,
    target: Any,
    values: ArrayLike | Function,
    draws: ArrayLike,
    scores: ArrayLike | None,
    log_weights: ArrayLike | None = None,
) -> tuple[Sample, Model | None]:
    if target is None:
        if callable(values) or scores is None:
            raise ZerovarError(f"without a target, {role}values and {role}scores must be arrays")
        return _sample(role, values, draws, scores, log_weights), None
    chains = as_chains(f"{role}draws", draws)
    rows = chains.reshape(-1, chains.shape[2])
    evaluable = callable_target(target, rows)
    densities, own_scores = evaluable.gradients(rows)
    own_scores = as_chains("the target's gradient", own_scores.reshape(chains.shape))
    as_chains("the target's log density", densities.reshape(*chains.shape[:2], 1))
    function = on_rows(values, rows, "values") if callable(values) else None
    found = function(rows).reshape(*chains.shape[:2], -1) if function else values
    sample = _sample(role, found, chains, own_scores, log_weights)  # type: ignore[arg-type]
    if scores is not None:
        given = _sample(role, found, chains, scores).scores  # type: ignore[arg-type]
        if (np.abs(given - sample.scores) > 1e-3 * sample.scores.std(axis=0) + 1e-12).any():
            raise ZerovarError(
                f"{role}scores differ from the target's gradient at the draws. Check that both are "
                "in the draws' coordinates, or leave scores out."
            )
    model = Model(replace(evaluable, values=function or _coordinates(sample)))
    return audit(model.target, sample, densities=densities), model


def _coordinates(sample: Sample) -> Function:
    """Of values given as an array, those that repeat a column of the draws are known anywhere."""
    position = {column.tobytes(): j for j, column in enumerate(sample.draws.T)}
    columns = np.array([position.get(column.tobytes(), -1) for column in sample.values.T])
    return lambda points: np.where(columns >= 0, points[:, columns], np.nan)


def _sample(
    role: str,
    values: ArrayLike,
    draws: ArrayLike,
    scores: ArrayLike,
    log_weights: ArrayLike | None = None,
) -> Sample:
    values = as_chains(f"{role}values", values)
    draws, scores = as_chains(f"{role}draws", draws), as_chains(f"{role}scores", scores)
    if scores.shape != draws.shape:
        raise ZerovarError(
            f"{role}scores has shape {scores.shape} and draws {draws.shape}; they must be equal"
        )
    chains, length, _ = draws.shape
    if values.shape[:2] != (chains, length):
        raise ZerovarError(
            f"{role}values has shape {values.shape} as (chain, draw, column), which does not "
            f"match the {chains} chain(s) of {length} in draws"
        )
    require_draws([length])
    rows = [array.reshape(chains * length, -1) for array in (values, draws, scores)]
    weights = None if log_weights is None else _log_weights(log_weights, chains, length)
    return Sample(rows[0], rows[1], rows[2], (length,) * chains, log_weights=weights)


def _log_weights(log_weights: ArrayLike, chains: int, length: int) -> Floats:
    array = as_floats("log_weights", log_weights)
    if array.squeeze().shape != np.empty((chains, length), dtype=bool).squeeze().shape:
        raise ZerovarError(f"log_weights has shape {array.shape}; expected one entry per draw")
    if not np.isfinite(array.max()):
        raise ZerovarError(
            "log_weights holds NaN or plus infinity, or is minus infinity throughout"
        )
    return array.ravel()


def _pilot(pilot: Sequence[Any], sample: Sample, target: Any) -> Sample:
    if not isinstance(pilot, Sequence) or len(pilot) not in (3, 4):
        raise ZerovarError("pilot must be a tuple (values, draws, scores)")
    result = _audited("pilot ", target, *pilot)[0]
    for name in ("values", "draws"):
        ours, theirs = getattr(sample, name).shape[1], getattr(result, name).shape[1]
        if ours != theirs:
            raise ZerovarError(f"pilot {name} has {theirs} columns, and {name} has {ours}")
    return result
