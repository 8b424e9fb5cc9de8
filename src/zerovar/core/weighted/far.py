"""What the far points say of each quantity's moments: whether they exist, and can be resolved."""

import numpy as np

from zerovar.core.approximation.transport import DISTANCES
from zerovar.core.arrays import Bools, Floats
from zerovar.core.cautions import Caution, Cautions, Concern
from zerovar.core.weighted.replicates import Replicates

_FEW = 10  # effective points, which give a mass to a third
_NOTABLE = 0.03  # of a variance; a normal's outermost few among 8,192 points hold half that
_NO_MEAN, _NO_SD = (
    Caution(Concern.NO_MOMENT, f"{cause}: use quantiles, or the quantity's logarithm")
    for cause in (
        "the tail is so heavy that the mean and the sd may not exist, whatever their errors say",
        "the tail is so heavy that the sd may not exist, and the errors may be too small",
    )
)
_FAILS = Caution(
    Concern.NOT_FINITE,
    "this quantity cannot be computed in a part of the posterior that the draws did not reach, "
    "and its errors allow for that: guard the expression in the model",
)


class FarTails:
    """The sums of w, w^2 and w f^2 beyond each distance, as (quantity, distance)."""

    def __init__(self, replicates: Replicates, spreads: Floats) -> None:
        fresh, draws = (sum(each.far for each in side) for side in replicates.sides)
        own, count = replicates.point_weights[0], sum(each.count for each in replicates.sides[1])
        sums = fresh * np.reshape([own, own**2, own], (3, 1, 1))
        sums += draws / np.reshape([count, count * replicates.effective, count], (3, 1, 1))
        self._masses, self._squares, self._moments = np.cumsum(sums[..., ::-1], axis=2)[..., ::-1]
        self._each, self._spreads = np.arange(len(spreads)), spreads

    def reach(self, mass: Floats) -> Floats:
        """A distance beyond which each quantity has less than this mass."""
        return self._spreads * np.r_[DISTANCES, np.inf][(self._masses > mass[:, None]).sum(axis=1)]

    def cautions(self, variance: Floats, fails: Bools) -> list[Cautions]:
        """A moment is in doubt if the outermost few points hold a notable share of it, and more
        than the tail from two distances further in would if it all lay where it begins.

        A tail that falls as a power does that about when the moment is infinite.
        """
        counted = self._masses[:, :-1] ** 2 > _FEW * self._squares[:, :-1]
        outer = self._each, (counted * np.arange(1, len(DISTANCES))).max(axis=1)
        inner = self._each, np.maximum(outer[1] - 2, 0)
        begins, moment = self._spreads * DISTANCES[inner[1]], self._moments[outer]
        no_sd = moment > np.maximum(_NOTABLE * variance, self._masses[inner] * begins**2)
        no_mean = np.sqrt(self._masses[outer] * moment) > self._masses[inner] * begins
        # Nor may its shares still rise over three far stretches: q can lose track of a tail, which
        # then seems to end. The last stretch that has enough points takes all beyond it.
        shares, last = -np.diff(self._moments, append=0), (self._each, outer[1] - 1)
        shares[last], far = self._moments[last], len(DISTANCES) // 2
        rising = (shares[:, 1:] > _NOTABLE * variance[:, None]) & (np.diff(shares) > 0)
        twice = rising[:, 1:] & rising[:, :-1]
        no_sd |= twice[:, far:].any(axis=1) | (twice[self._each, outer[1] - 3] & (outer[1] > far))
        flags = zip(no_mean.tolist(), no_sd.tolist(), fails.tolist(), strict=True)
        return [(_NO_MEAN if mean else _NO_SD,) * sd + (_FAILS,) * lost for mean, sd, lost in flags]
