"""Stretches of a line with nine nodes each, and how far they are from smooth."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.audit.probe import Lines, Probe

NODES = np.linspace(0, 1, 9)
_DEGREE, _LOWER_DEGREE = 13, 9  # leave 4 and 8 of a panel's 18 readings to misfit


@dataclass(frozen=True)
class Panels:
    rows: Ints  # the line of each
    starts: Floats  # in t
    width: float
    readings: Floats  # (3, panel, node), from `Probe.along`

    @classmethod
    def whole(cls, probe: Probe, lines: Lines) -> "Panels":
        rows = np.arange(len(lines.starts))
        readings = probe.along(lines, rows, np.tile(NODES, (len(rows), 1)))
        return cls(rows, np.zeros(len(rows)), 1.0, readings)

    @property
    def spacing(self) -> float:
        return self.width * NODES[1]

    def take(self, chosen: Ints | Bools) -> "Panels":
        return Panels(self.rows[chosen], self.starts[chosen], self.width, self.readings[:, chosen])

    @cached_property
    def residual(self) -> Floats:
        """Of one polynomial fitted to all values and slopes: up to 0.7 times a jump's size."""
        return self._misfit(_DEGREE)

    @property
    def rough(self) -> Bools:
        return self.residual > self.readings[2].max(axis=1)

    @property
    def ends(self) -> Bools:
        """Whether the density ends within the panel."""
        failed = np.isnan(self.readings[0])
        return np.asarray(failed.any(axis=1) & ~failed.all(axis=1))

    @cached_property
    def overshoot(self) -> Floats:
        """The largest change between two nodes beyond what either's slope gives.

        A jump shows here at its full size. A kink does not, since its slope is monotone.
        """
        changes = np.diff(self.readings[1])
        bend = np.abs(changes - np.median(changes, axis=1, keepdims=True))
        return (np.abs(self.gaps) - self.spacing * bend / 2).max(axis=1, initial=0)

    @property
    def gaps(self) -> Floats:
        """(panel, interval): what the trapezoid rule leaves unexplained."""
        densities, slopes, _ = self.readings
        return np.diff(densities) - self.spacing * (slopes[:, 1:] + slopes[:, :-1]) / 2

    def most_suspect(self, among: Bools, number: int) -> Ints:
        """In turn the largest misfit, the least helped by a higher degree, the most like a jump."""
        found = np.flatnonzero(among & self.rough)
        residual, span = self.residual[found], 1 + np.ptp(self.readings[0, found], axis=1)
        keys = (
            residual / span,
            residual / self._misfit(_LOWER_DEGREE)[found],
            np.minimum(self.overshoot[found], 50 * residual) / span,
        )
        ranks = np.min([np.argsort(np.argsort(-key)) for key in keys], axis=0)
        return found[np.argsort(ranks, kind="stable")[:number]]

    def worse_halves(self, probe: Probe, lines: Lines) -> "Panels":
        """The old nodes are kept, so a window that one of them hit is never lost."""
        count, between = len(self.rows), self.width * (NODES[1:] + NODES[:-1]) / 2
        finer = np.empty((3, count, 2 * len(NODES) - 1))
        finer[:, :, 0::2] = self.readings
        finer[:, :, 1::2] = probe.along(lines, self.rows, self.starts[:, None] + between)
        halves = Panels(
            np.tile(self.rows, 2),
            np.r_[self.starts, self.starts + self.width / 2],
            self.width / 2,
            np.hstack([finer[:, :, : len(NODES)], finer[:, :, -len(NODES) :]]),
        )
        badness = halves.residual + np.minimum(halves.overshoot, 50 * halves.residual)
        badness = np.where(halves.ends, np.inf, badness).reshape(2, count)
        return halves.take(np.arange(count) + count * badness.argmax(axis=0))

    def _misfit(self, degree: int) -> Floats:
        densities, slopes, _ = self.readings
        data = np.hstack([densities - densities[:, :1], slopes * self.spacing])
        return np.linalg.norm(data @ _beyond(degree), axis=1)


@cache
def _beyond(degree: int) -> Floats:
    """An orthonormal basis of the values and slopes that no polynomial of this degree has."""
    x = 2 * NODES - 1
    slopes = legendre.legval(x, legendre.legder(np.eye(degree + 1))).T * (x[1] - x[0])
    return np.linalg.svd(np.r_[legendre.legvander(x, degree), slopes])[0][:, degree + 1 :]
