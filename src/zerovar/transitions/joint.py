"""The two papers' variates fitted together, on a chain whose proposals were scored too.

Once gradient variates have removed most of f, v_0 of f itself has nothing left to cancel. So
v_0 is also taken of the reduced function, which has mean zero just the same.
"""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.regression.variates import Variates
from zerovar.core.sample import Sample
from zerovar.transitions.batches import Batches, choose_batch_size
from zerovar.transitions.proposal_weights import variate_weights


@dataclass(frozen=True)
class RecordedSample:
    """A Metropolis-Hastings sample with each step's proposal scored as well.

    Where `log_ratio` is minus infinity the proposal has no weight, and any point may stand in.
    """

    current: Sample
    proposed: Sample
    log_ratio: Floats  # (draw,)
    accepted: Bools  # (draw,)

    def take(self, rows: slice | Ints) -> "RecordedSample":
        samples = self.current.take(rows), self.proposed.take(rows)
        return RecordedSample(*samples, self.log_ratio[rows], self.accepted[rows])


@dataclass(frozen=True)
class Joint:
    gradient: Variates | None  # None for v_0 alone
    coefficients: Floats  # (quantity, variate)

    def reduced(self, recorded: RecordedSample) -> Floats:
        """(draw, quantity): the values less every variate."""
        return _steps(recorded, self.gradient).reduced(self.coefficients)


def fit_joint(recorded: RecordedSample, gradient: Variates | None) -> Joint:
    """Fit Hammer and Tjelmeland's v_0 together with fitted gradient variates g.

    The estimate is the average of

        f - g - c_1 v_0[f] - c_2 v_0[f - g] - c_3 g,

    with the c that minimises the variance of batch means.

    Args:
        recorded: a chain whose proposals have values and scores too.
        gradient: g, or None for v_0[f] alone.

    Returns:
        g and c, to apply to another chain.
    """
    steps = _steps(recorded, gradient)
    size = choose_batch_size(steps.values, recorded.current.lengths, 8 * steps.variates.shape[2])
    return Joint(gradient, steps.merged(size).coefficients())


def _steps(recorded: RecordedSample, gradient: Variates | None) -> Batches:
    barker = variate_weights(recorded.log_ratio, recorded.accepted, (0,))[0].T
    values = recorded.current.values
    variates = [barker * (values - recorded.proposed.values)]
    if gradient is not None:
        correction = gradient.correction(recorded.current)
        of_correction = barker * (correction - gradient.correction(recorded.proposed))
        values = values - correction
        variates += [variates[0] - of_correction, correction]
    return Batches(np.ones(len(values)), values, np.stack(variates, axis=2))
