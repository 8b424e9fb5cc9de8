"""The heaviest points of a weighted sample, which show corners of p that q's rounds missed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.approximation.transport import Points, TransportMap, pooled
from zerovar.core.arrays import Floats
from zerovar.core.weighted.rounds import Round, burden

_HEAVY = 4.0  # a weight that a good q seldom gives
_MOST = 128  # points, which are a thirtieth of a round's


@dataclass(frozen=True)
class Heavy:
    points: Points  # without their quantities
    logs: Floats  # of their weights, whose mean over all points is one

    def burden(self, count: int) -> float:
        """If they are the heaviest of so many."""
        return burden(np.r_[self._calls(count), 1], count)

    def refitted(self, fit: Round, count: int) -> TransportMap:
        """The map of this round. Its own points stand for all that is lighter than these."""
        lighter = fit.at_fresh - fit.bridge.log_evidence < self.logs.min()
        points, weights, effective = fit.best_guess(fit.calls * lighter)
        both = pooled([replace(points, values=points.values[:0]), self.points])
        weights = np.r_[weights / weights.sum(), self._calls(count) / count]
        effective = max(effective / fit.copies, fit.effective_draws)
        return fit.approximation.refitted(both, weights, effective)

    def _calls(self, count: int) -> Floats:
        return np.exp(np.minimum(self.logs, np.log(count) / 2))


def heavy_among(points: Points, logs: Floats) -> Heavy:
    rows = np.argsort(-logs, kind="stable")[: min(np.count_nonzero(logs > np.log(_HEAVY)), _MOST)]
    bare = replace(points, values=points.values[:0])
    return Heavy(Points(*(each.take(rows, axis=-1) for each in vars(bare).values())), logs[rows])


def joined_heavy(parts: Sequence[Heavy]) -> Heavy:
    logs = np.concatenate([each.logs for each in parts])
    return heavy_among(pooled([each.points for each in parts]), logs)
