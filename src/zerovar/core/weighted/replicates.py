"""One estimate from each independent replicate, and the one error that their spread gives."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats
from zerovar.core.weighted.tally import Tally

# Fewer would make the errors noisy, and more would lose what quasi-random points gain.
REPLICATES = 32
_IN_A_TAIL = 0.1  # of where q is thin, as for a multivariate t: one side of one of its directions


class Replicates:
    """Each is one scrambled sequence of fresh points, and one stretch of the draws."""

    def __init__(
        self,
        fresh: Sequence[Tally],
        draws: Sequence[Tally],
        effective: float,
        draws_noise: bool = True,
        thin: float = 0.0,
    ) -> None:
        """`thin` is the mean of the draws' `thin_squares`."""
        self.sides, self.effective = (fresh, draws), effective
        self._masses = [self._means(side, lambda each: each.weights[0]) for side in self.sides]
        self.share = float(self._masses[1].mean())  # the draws', of the posterior
        self._scale = (1 - self.share) / (self._masses[0].mean() or np.inf)
        # A stretch of b draws shows all but about tau / b of the variance that it should.
        self._memory = np.sqrt(1 + REPLICATES / effective) * draws_noise
        self.point_weights = (
            self._scale / sum(each.count for each in fresh),
            self.share / effective * draws_noise,
        )
        ceded = np.sum([np.broadcast_to(each.ceded, 2) for each in fresh], axis=0)
        self.ceded, unvisited = self.point_weights[0] * ceded
        # Where q is thin the draws are few, and may by chance have none in a quantity's tail. This
        # is the error that they then bring to the tail's probability, and cannot show.
        self.unseen = np.sqrt(_IN_A_TAIL * max(min(unvisited, 1), thin) / effective) * draws_noise
        squares = self._means(fresh, lambda each: each.weights[1]).mean()
        self.efficiency = float(self._masses[0].mean() ** 2 / (squares or np.inf))
        # The weight of a typical point, which is the least that the sample can tell from nothing.
        self.grain = self.point_weights[0] * squares * self._scale + self.point_weights[1]

    def rows(self, sums: Callable[[Tally], Floats]) -> Floats:
        """(replicate, ...): their mean is the weighted mean, and their spread its error.

        The fresh points' weights are normalised by their sum, which is linearised here.
        """
        fresh, draws = (self._means(side, sums) for side in self.sides)
        ratio = fresh.mean(axis=0) / (self._masses[0].mean() or np.inf)
        own, other = (
            each - np.multiply.outer(mass, ratio)
            for each, mass in zip((fresh, draws), self._masses, strict=True)
        )
        middle = other.mean(axis=0)
        return ratio + self._scale * own + middle + self._memory * (other - middle)

    def log_mass(self) -> tuple[float, float]:
        """The log of the evidence over the bridge's rough one, and its error."""
        own, other = self._masses
        rows = own / own.mean() + self._memory * other / (1 - self.share)
        return float(-np.log(self._scale)), float(np.hypot(spread_error(rows), self.grain))

    @staticmethod
    def _means(side: Sequence[Tally], sums: Callable[[Tally], Floats]) -> Floats:
        return np.array([sums(each) for each in side]) * len(side) / sum(e.count for e in side)


def spread_error(rows: Floats) -> Floats:
    """Of the mean, widened so that 1.96 of it give Student's 95% interval."""
    count = len(rows)
    factor = special.stdtrit(count - 1, 0.975) / special.ndtri(0.975)
    return factor * rows.std(axis=0, ddof=1) / np.sqrt(count)


def controlled(rows: Floats, variates: Floats, bias: Floats) -> tuple[Floats, Floats]:
    """The regression of the replicates' estimates on their variates: what it takes off, and the
    error that is left. Each coefficient comes from the other replicates.

    Regressing replicates and not points leaves to the variate only what the quasi-random points
    have not done. It is not used where it gains less than the `bias` that it may bring.
    """
    count = len(rows)
    y, v = rows - rows.mean(axis=0), variates - variates.mean(axis=0)
    own = count / (count - 1)
    products, squares = (v * y).sum(axis=0) - own * v * y, (v * v).sum(axis=0) - own * v * v
    corrections = np.clip(products / np.where(squares > 0, squares, np.inf), -2, 2) * variates
    plain, left = spread_error(rows), np.hypot(spread_error(rows - corrections), bias)
    better = left < plain
    return np.where(better, corrections.mean(axis=0), 0), np.where(better, left, plain)
