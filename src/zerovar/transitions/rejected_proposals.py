"""`zerovar.estimate_mh`: control variates from a Metropolis-Hastings chain's proposals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from zerovar.core.arrays import Bools, Floats, Ints, as_chains, as_floats, require_draws
from zerovar.core.estimators.result import Estimate, announce
from zerovar.errors import ZerovarError, require_integer
from zerovar.transitions.batch_means import (
    biased_in_batches,
    estimate_runs,
    with_bias_warning,
    without_variates,
)
from zerovar.transitions.batches import Batches, choose_batch_size, join_batches
from zerovar.transitions.proposal_weights import VARIATES, variate_weights

_CHUNK = 2**16


class BatchSums:
    """One chain's batch sums, added to as it runs.

    On reaching `max_batches`, neighbours are merged and the batch size doubles, so memory stays
    constant however long the chain. `estimate_mh` has the formulas, and the rule for move types.

    Args:
        variates: which of v_0 to v_4 to fit together.
        moves: the number of move types.
        batch_size: in steps, at the start.
        max_batches: the most that are kept; at least 16.

    Raises:
        ZerovarError: an argument is out of range.
    """

    def __init__(
        self,
        variates: Sequence[int] = (0,),
        *,
        moves: int = 1,
        batch_size: int = 64,
        max_batches: int = 2048,
    ) -> None:
        require_integer("moves", moves, 1)
        require_integer("batch_size", batch_size, 1)
        require_integer("max_batches", max_batches, 16)
        self.variates, self.moves = _checked_variates(variates), moves
        self.batch_size, self._max_batches = batch_size, max_batches // 2 * 2
        self._parts: list[Batches] = []  # one batch each; only the last may be short

    def add(
        self,
        current: ArrayLike,
        proposed: ArrayLike,
        log_ratio: ArrayLike,
        accepted: ArrayLike,
        move: ArrayLike | None = None,
    ) -> None:
        """Add the chain's next steps.

        Args:
            current: f at the state before each step, as (step, column).
            proposed: f at each proposal. It may be NaN where log R is -inf.
            log_ratio: log R of each step, not capped at zero.
            accepted: the outcome of each step.
            move: each step's type, from 0 to `moves` - 1. A move and its reverse share one.

        Raises:
            ZerovarError: the shapes disagree, or a value is impossible.
        """
        here, there, ratios, taken = _checked_steps(current, proposed, log_ratio, accepted)
        if len(here) != 1 or (self._parts and here.shape[2] != self._parts[0].values.shape[1]):
            raise ZerovarError(
                "add takes (step, column) of one chain, with the same columns always"
            )
        types = np.zeros_like(ratios) if move is None else _per_step("move", move, ratios.shape)
        if not np.isin(types, np.arange(self.moves)).all():
            raise ZerovarError(f"move must hold whole numbers from 0 to {self.moves - 1}")
        start, steps = 0, ratios.shape[1]
        while start < steps:
            room = self._room()
            rows = slice(start, min(start + (room or self.batch_size), start + _CHUNK, steps))
            part = self._sums(
                here[0, rows], there[0, rows], ratios[0, rows], taken[0, rows], types[0, rows]
            )
            self._parts.append(join_batches([self._parts.pop(), part]).merged(2) if room else part)
            start = rows.stop

    def batches(self) -> Batches:
        """The sums so far.

        Returns:
            Batches whose variates are ordered by variate, then by move type.

        Raises:
            ZerovarError: no steps were added.
        """
        if not self._parts:
            raise ZerovarError("too few draws: no steps were added")
        parts = self._parts
        if len(parts) > 1 and parts[-1].counts[0] < self.batch_size:
            parts = [*parts[:-2], join_batches(parts[-2:]).merged(2)]
        return join_batches(parts)

    def estimate(self, *others: "BatchSums", split: str = "cross", seed: int = 0) -> Estimate:
        """Estimate the mean of f from the steps added so far.

        Args:
            *others: independent chains, with the same columns, variates and move types.
            split: "cross" is the unbiased two-run scheme; "none" fits on all the batches.
            seed: for the bootstrap interval of the relative variance reduction.

        Returns:
            One entry per column. If a variate's mean is not zero, the plain means and a warning.

        Raises:
            ZerovarError: the chains do not match, or there are too few batches.
        """
        result = self._estimate(others, split, seed)
        announce(result.warning)
        return result

    def _estimate(self, others: Sequence["BatchSums"], split: str, seed: int) -> Estimate:
        runs = [sums.batches() for sums in (self, *others)]
        if (
            any(o.variates != self.variates for o in others)
            or len({r.variates.shape[1:] for r in runs}) > 1
        ):
            raise ZerovarError("the chains must have the same columns, variates and move types")
        result = estimate_runs(runs, "+".join(f"v{v}" for v in self.variates), split, seed)
        biased = biased_in_batches(runs).any(axis=0).reshape(-1, self.moves).any(axis=1)
        if not biased.any():
            return result
        # The same fault biases the columns whose own test is too weak to show it.
        names = ", ".join(f"v{v}" for v in np.array(self.variates)[biased])
        labels = "a move and its reverse have different labels, " * (self.moves > 1)
        return with_bias_warning(
            without_variates(result),
            f"the mean is not zero for {names}, so no variates were used: {labels}log_ratio is "
            "not the chain's own, or the chain has not explored its target",
        )

    def _room(self) -> int:
        """The steps that the last batch lacks."""
        if len(self._parts) == self._max_batches and self._parts[-1].counts[0] == self.batch_size:
            merged = join_batches(self._parts).merged(2)
            self._parts = [merged.take(slice(i, i + 1)) for i in range(len(merged.counts))]
            self.batch_size *= 2
        return self.batch_size - int(self._parts[-1].counts[0]) if self._parts else 0

    def _sums(
        self, current: Floats, proposed: Floats, log_ratio: Floats, accepted: Bools, move: Floats
    ) -> Batches:
        of_type = move == np.arange(self.moves)[:, None]
        on_current, on_proposed = (
            (weights[:, None] * of_type).reshape(-1, len(move))
            for weights in variate_weights(log_ratio, accepted, self.variates)
        )
        variates = (on_current @ current + on_proposed @ proposed).T
        return Batches(np.array([float(len(move))]), current.sum(axis=0)[None], variates[None])


def estimate_mh(
    current: ArrayLike,
    proposed: ArrayLike,
    log_ratio: ArrayLike,
    accepted: ArrayLike,
    *,
    variates: Sequence[int] = (0,),
    move: ArrayLike | None = None,
    split: str = "cross",
    batch_size: int | None = None,
    seed: int = 0,
) -> Estimate:
    """Estimate the mean of f with the variates of Hammer and Tjelmeland (2005), section 4.

    For a step from x with proposal y and acceptance ratio R, the first variate is

        v_0 = R / (1 + R) (f(x) - f(y)).

    v_1 to v_4 use the step's outcome too; see `variate_weights`. The estimate is the average of
    f(x) - c . v, with the c that minimises the variance of batch means.

    A variate has mean zero because the step from x to y cancels that from y to x. So a move and
    its reverse, such as a birth and a death, must share their label in `move`.

    Args:
        current: f at the state before each step, as (chain, step, column) or (step, column).
        proposed: f at each proposal. It may be NaN where log R is -inf.
        log_ratio: log R of each step, not capped at zero.
        accepted: the outcome of each step.
        variates: which of v_0 to v_4 to fit together.
        move: a whole number for each step; each type of move gets its own coefficients.
        split: "cross" is the unbiased two-run scheme; "none" fits on all the batches.
        batch_size: in steps; by default 20 autocorrelation times, if the chain allows.
        seed: for the bootstrap interval of the relative variance reduction.

    Returns:
        One entry per column. If a variate's mean is not zero, the plain means and a warning.

    Raises:
        ZerovarError: the shapes disagree, a value is impossible, or the chain is too short.
    """
    here, there, ratios, taken = _checked_steps(current, proposed, log_ratio, accepted)
    chains, steps, columns = here.shape
    require_draws([steps])
    labels = np.zeros_like(ratios) if move is None else _per_step("move", move, ratios.shape)
    kinds, types = np.unique(labels, return_inverse=True)
    if batch_size is None:
        width = len(_checked_variates(variates)) * len(kinds)
        batch_size = choose_batch_size(here.reshape(-1, columns), [steps] * chains, width)
    sums = []
    for chain in zip(here, there, ratios, taken, types.reshape(ratios.shape), strict=True):
        sums.append(BatchSums(variates, moves=len(kinds), batch_size=batch_size, max_batches=2**16))
        sums[-1].add(*chain)
    result = sums[0]._estimate(sums[1:], split, seed)
    announce(result.warning)
    return result


def _checked_variates(variates: Sequence[int]) -> tuple[int, ...]:
    chosen: Ints = np.atleast_1d(variates)
    if not len(chosen) or chosen.dtype.kind not in "iu" or not np.isin(chosen, VARIATES).all():
        raise ZerovarError(f"variates must list some of {VARIATES}, not {variates!r}")
    return tuple(dict.fromkeys(chosen.tolist()))


def _per_step(name: str, array: ArrayLike, shape: tuple[int, ...]) -> Floats:
    result = as_floats(name, array)
    if result.shape not in (shape, (*shape, 1)) and not (
        shape[0] == 1 and result.shape in (shape[1:], (shape[1], 1))
    ):
        raise ZerovarError(f"{name} has shape {result.shape}; expected one entry per step, {shape}")
    if np.isnan(result).any():
        raise ZerovarError(f"{name} holds NaN. For a proposal outside the support, log R is -inf.")
    return result.reshape(shape)


def _checked_steps(
    current: ArrayLike, proposed: ArrayLike, log_ratio: ArrayLike, accepted: ArrayLike
) -> tuple[Floats, Floats, Floats, Bools]:
    here, there = as_chains("current", current), as_chains("proposed", proposed, finite=False)
    if there.shape != here.shape:
        raise ZerovarError(f"proposed has shape {there.shape} and current {here.shape}")
    ratios = _per_step("log_ratio", log_ratio, here.shape[:2])
    flags = _per_step("accepted", accepted, here.shape[:2])
    taken = flags == 1
    if not (taken | (flags == 0)).all():
        raise ZerovarError("accepted must hold True and False, or 1 and 0")
    if (taken & np.isneginf(ratios)).any():
        raise ZerovarError("a step with log_ratio -inf is marked as accepted")
    if not np.isfinite(there).all():
        weightless = (ratios < -745)[..., None]  # where exp gives exactly zero
        there = as_chains(
            "proposed, at a step that could be accepted,", np.where(weightless, 0, there)
        )
    return here, there, ratios, taken
