"""How the fresh points and the draws share the posterior between them.

With w = p / (Z q), the draws take the share a = w^2 / (c^2 + w^2) of each place, and the fresh
points the rest (Veach and Guibas's power heuristic, 1995):

    E_p[f] = E_q[w (1 - a) f] + E_p[a f].

The ceiling c is the number of fresh points over the draws' effective number. Below it this is
importance sampling, and the draws add no noise. No fresh point weighs over c / 2, since where q is
that thin the draws take over. The identity holds for any Z, so a rough one fixes the shares, and
sums from batches of points simply add up.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats

_THIN = 1 / 17  # the share at a quarter of the ceiling, which a good q never comes to
_CLOSE = 1e-3  # in log Z


@dataclass(frozen=True)
class Bridge:
    """Its methods take log p - log q."""

    log_evidence: float  # roughly
    log_ceiling: float

    def of_draws(self, ratios: Floats) -> Floats:
        return special.expit(2 * (ratios - self.log_evidence - self.log_ceiling))

    def of_fresh(self, ratios: Floats) -> Floats:
        excess = ratios - self.log_evidence - self.log_ceiling
        return np.exp(self.log_ceiling - np.logaddexp(excess, -excess))

    def ceded(self, ratios: Floats) -> Floats:
        """The sums over fresh points of w a, whose mean the draws' shares should match, and of w
        times the `thin_squares`.
        """
        weights, shares = np.exp(np.minimum(ratios - self.log_evidence, 50)), self.of_draws(ratios)
        return np.array([weights @ shares, weights @ thin_squares(shares)])


def thin_squares(shares: Floats) -> Floats:
    """The squares of the draws' shares, where q is thin."""
    return shares**2 * (shares > _THIN)


def fit_bridge(fresh: Floats, at_draws: Floats, ceiling: float) -> Bridge | None:
    """Z from Meng and Wong's (1996) equation, on which no one point has much say.

    Returns None if either side has no finite ratio.
    """
    seen = [each[np.isfinite(each)] for each in (fresh, at_draws)]
    if not all(map(len, seen)):
        return None

    def imbalance(level: float) -> float:
        own, other = special.log_expit(fresh - level), special.log_expit(level - at_draws)
        return np.log(ceiling) + _log_mean(own) - _log_mean(other)

    low, high = min(map(np.min, seen)), max(map(np.max, seen))
    reach = 50 + abs(np.log(ceiling)) + 1e-9 * max(abs(low), abs(high))
    if not imbalance(low - reach) > 0 > imbalance(high + reach):
        return None
    # Bisection, first among the ratios themselves, of which one may lie wildly far from the rest.
    marks = np.r_[low - reach, np.sort(np.concatenate(seen)), high + reach]
    while np.ptp(marks) > _CLOSE + 1e-12 * abs(marks[0]):
        above = bisect_left(marks, True, 1, len(marks) - 1, key=lambda level: imbalance(level) <= 0)
        marks = np.linspace(marks[above - 1], marks[above], 256)
    return Bridge(marks.mean() - np.log(ceiling), np.log(ceiling))


def _log_mean(logs: Floats) -> float:
    top = logs.max()
    return float(top + np.log(np.mean(np.exp(logs - top))))
