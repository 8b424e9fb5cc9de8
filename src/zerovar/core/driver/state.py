"""What the driver is asked, and what it has bought so far. No step changes a state."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from zerovar.core.approximation.starts import STARTS, Start
from zerovar.core.arrays import Bools, Floats
from zerovar.core.driver.draws import Draws
from zerovar.core.driver.goal import Goal
from zerovar.core.driver.pooling import Numbers, pooled
from zerovar.core.driver.weighing import Weighing
from zerovar.core.estimators.spreads import MeansAndSds
from zerovar.core.modes.search import Modes
from zerovar.core.regression.method import Method
from zerovar.core.target import Model
from zerovar.core.weighted.rounds import ROUNDS

# A run that stopped as soon as its errors looked small would favour errors that are small by luck.
# So each step aims past the goal, by the noise of a variance from a thousand effective draws.
MARGIN = 1.15
_OUTCLASSED = 10  # times the number of draws: beside so many effective ones, those add nothing


@dataclass(frozen=True)
class Problem:
    model: Model | None  # whose quantities are the draws' values
    goal: Goal = field(default_factory=Goal)
    method: Method = field(default_factory=Method)
    counted: Bools | bool = True  # the quantities that the goal is for
    starts: Sequence[Start] = STARTS  # the kinds of q to try
    rounds: int = ROUNDS  # with one, q is not refitted to its own points
    effort: float = 1.0  # times the usual fresh points, where the goal has no `ess`
    rival: float = math.inf  # the chains' gradients for an effective draw, which q must beat


@dataclass(frozen=True)
class State:
    draws: Draws
    weighings: tuple[Weighing, ...] = ()  # one for each q that was kept; the last can grow
    fitted_at: tuple[float, ...] = ()  # the chains' length, each time that q was fitted
    remarks: tuple[str, ...] = ()  # sentences on what the last fit left out, and why
    variates: MeansAndSds | None = None  # from variates on these draws
    spent: float = 0.0  # gradients
    modes: Modes | None = None  # if there are several
    searched_at: float = 0.0  # the chains' length, when modes were last sought

    @property
    def weighing(self) -> Weighing | None:
        """The latest, unless it leaves too much to chains that cannot stand in for it."""
        return next(filter(self._usable, self.weighings[-1:]), None)

    @property
    def covered(self) -> bool:
        return self.weighing is not None and self.weighing.covers

    @cached_property
    def numbers(self) -> Numbers:
        """Every source's, pooled."""
        weighed = [each.numbers(self.draws) for each in self.weighings if self._usable(each)]
        wanted = np.ones(self.draws.sample.values.shape[1], dtype=bool)
        if self.covered:
            wanted = weighed[-1].ess.min(axis=1) < _OUTCLASSED * len(self.draws.sample.draws)
        if weighed and self.weighings[-1].merged:  # the chains' shares of the modes are arbitrary
            wanted = ~weighed[-1].has
        return reduce(pooled, weighed, self.draws.numbers(wanted, self.variates))

    def effective(self, problem: Problem, added: Floats | float = 0.0) -> Floats:
        """(quantity, number): effective draws, and infinity for those that do not count."""
        counted = (problem.counted & ~self.draws.broken)[:, None] & ~np.isnan(self.numbers.ess)
        return np.where(counted, self.numbers.ess + np.nan_to_num(added), np.inf)

    def least(self, problem: Problem, added: Floats | float = 0.0) -> float:
        return float(self.effective(problem, added).min(initial=np.inf))

    def _usable(self, weighing: Weighing) -> bool:
        if not weighing.sample.points:
            return False
        return weighing.covers or (
            weighing.helps and bool(weighing.merged or not self.draws.diagnosis.unsound)
        )


@dataclass(frozen=True)
class Offer:
    take: Callable[[], State]
    cost: float  # gradients
    gain: float = math.inf  # effective draws, for the least precise number

    @property
    def is_due(self) -> bool:
        return self.gain == math.inf


@np.errstate(invalid="ignore")  # an exact number has infinitely many effective draws
def growth_offer(
    problem: Problem,
    state: State,
    added: Callable[[float], Floats],
    take: Callable[[float], State],
    size: float,
    most: float,
    look: float = 0.0,
) -> Offer | None:
    """To multiply something whose `size` is in gradients, by the least factor that should do.

    `added` forecasts the effective draws that a factor adds to each number. The next `look`
    costs so much besides, for going over what there is already.
    """
    assert problem.goal.ess is not None
    wanted, least = MARGIN * problem.goal.ess, state.least(problem)
    # Each look has its price, so no step is smaller than the margin.
    for factor in np.geomspace(min(MARGIN, most), most, 32).tolist():
        if (reached := state.least(problem, added(factor))) >= wanted:
            break
    if factor > 2 and reached >= wanted:  # so long a forecast is rough: look again on the way
        reached = state.least(problem, added(factor := max(2, factor / MARGIN**3)))
    gain = max(min(reached, wanted) - least, 0)
    return Offer(lambda: take(factor), size * (factor - 1) + look, gain) if factor > 1 else None


def with_weighing(state: State, weighing: Weighing) -> State:
    return replace(state, weighings=(*state.weighings[:-1], weighing))
