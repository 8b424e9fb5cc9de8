"""Scored draws: the one input of every gradient-based estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.cautions import Caution, Cautions
from zerovar.core.weights import relative_weights


@dataclass(frozen=True)
class Constrained:
    """The constrained parameters at each draw, with their sparse derivative.

    `derivatives[:, e]` is d values[:, rows[e]] / d draws[:, columns[e]]; pairs that are not
    listed are zero everywhere. Only stored scores hold any others than the draws themselves, and
    their stored coefficients need them.
    """

    values: Floats  # (draw, parameter)
    rows: Ints  # (entry,)
    columns: Ints  # (entry,)
    derivatives: Floats  # (draw, entry)
    relative_error: float = 0.0  # of the derivatives, where they are finite differences

    def take(self, rows: slice | Ints) -> "Constrained":
        return replace(self, values=self.values[rows], derivatives=self.derivatives[rows])


@dataclass(frozen=True)
class Sample:
    """The rows of all chains, one chain after another; chains may differ in length."""

    values: Floats  # (draw, quantity)
    draws: Floats  # (draw, dimension)
    scores: Floats  # (draw, dimension): the gradient of the log density at `draws`
    lengths: tuple[int, ...]
    constrained: Constrained | None = None
    log_weights: Floats | None = None  # (draw,): importance weights, up to a constant
    # The next five are what `core.audit` found.
    walled: Bools | None = None  # (dimension,): no variate may act along these coordinates
    difference_steps: Floats | None = None  # (dimension,): positive where scores were repaired
    mismatch: float = 0.0  # bounds the bias of variates along the others, per unit of their spread
    mismatch_note: Caution | None = None  # its cause, for the quantities whose error it dominates
    audit_notes: Cautions = ()  # for every quantity

    def take(self, rows: slice | Ints, lengths: Sequence[int] | None = None) -> "Sample":
        """The given rows, as one chain unless `lengths` says otherwise."""
        draws = self.draws[rows]
        return replace(
            self,
            values=self.values[rows],
            draws=draws,
            scores=self.scores[rows],
            lengths=tuple(lengths or (len(draws),)),
            constrained=None if self.constrained is None else self.constrained.take(rows),
            log_weights=None if self.log_weights is None else self.log_weights[rows],
        )

    def dropped(self) -> Bools:
        """The coordinates that the audit rules out; none if there was no audit."""
        return np.zeros(self.draws.shape[1], dtype=bool) if self.walled is None else self.walled

    def parameters(self) -> Constrained:
        """The constrained parameters; the draws themselves where none were given."""
        if self.constrained is not None:
            return self.constrained
        each = np.arange(self.draws.shape[1])
        return Constrained(self.draws, each, each, np.broadcast_to(1.0, self.draws.shape))

    def along(self, coordinates: Ints) -> "Sample":
        """Only these coordinates. Stein's identity holds for any subset, given the others."""
        if len(coordinates) == self.draws.shape[1]:
            return self
        constrained = self.constrained
        if constrained is not None:
            kept = np.isin(constrained.columns, coordinates)
            parameters, rows = np.unique(constrained.rows[kept], return_inverse=True)
            constrained = Constrained(
                constrained.values[:, parameters],
                rows,
                np.searchsorted(coordinates, constrained.columns[kept]),
                constrained.derivatives[:, kept],
                constrained.relative_error,
            )
        draws, scores = self.draws[:, coordinates], self.scores[:, coordinates]
        steps = None if self.difference_steps is None else self.difference_steps[coordinates]
        part = replace(self, draws=draws, scores=scores, constrained=constrained)
        return replace(part, walled=self.dropped()[coordinates], difference_steps=steps)

    def weights(self) -> Floats | None:
        return None if self.log_weights is None else relative_weights(self.log_weights)


def runs(rows: Floats) -> tuple[Ints, Ints]:
    """The first row of each run of equal rows, and the run that each row belongs to."""
    starts = np.ones(len(rows), dtype=bool)
    starts[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    return np.flatnonzero(starts), np.cumsum(starts) - 1
