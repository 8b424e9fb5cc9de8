"""The log predictive density of held-out data, log E[L], from draws of the posterior without them.

The plain average of L has a finite variance if E[L^2] is finite, as it is for any bounded
likelihood. But where few draws predict the data, it is no more use than if it had none. E[L] is
also a ratio of two posteriors' constants, which a bridge gives from draws of both (Meng and Wong,
1996). Its terms lie between zero and one, so their variance is finite whatever the model.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from zerovar.core.arrays import Floats
from zerovar.core.weights import pareto_shape, supported_power, weight_efficiency

STRETCHES = 32  # of a set of draws; each gives one nearly independent estimate
FINITE_VARIANCE = 0.5  # the Pareto k up to which an average's standard error holds
FEWEST_EFFECTIVE = 100  # terms: the log's error is then a tenth, and its bias a twentieth of that
_STUDENT = special.stdtrit(STRETCHES - 1, 0.975) / special.ndtri(0.975)
_RUNG = 0.05  # of the draws, that still count at the next power


@dataclass(frozen=True)
class LogMean:
    """An estimate, with how far each stretch of each set of draws would move it."""

    value: float
    influences: dict[object, Floats]  # by the set's key: sets are independent, and may be shared
    effective: float  # terms that count, on the side that has fewest
    pareto_k: float = math.nan  # of a plain average's terms

    @property
    def error(self) -> float:
        variance = sum(each.var(ddof=1) for each in self.influences.values()) / STRETCHES
        return _STUDENT * math.sqrt(variance)

    @property
    def sound(self) -> bool:
        return self.effective >= FEWEST_EFFECTIVE and not self.pareto_k > FINITE_VARIANCE

    def __add__(self, other: "LogMean") -> "LogMean":
        influences = dict(self.influences)
        for key, own in other.influences.items():
            influences[key] = influences.get(key, 0) + own
        return LogMean(self.value + other.value, influences, min(self.effective, other.effective))

    def __sub__(self, other: "LogMean") -> "LogMean":
        return self + LogMean(
            -other.value, {key: -own for key, own in other.influences.items()}, other.effective
        )


NOTHING = LogMean(0.0, {}, math.inf)
UNKNOWN = LogMean(math.nan, {None: np.full(STRETCHES, np.nan)}, 0.0)


def averaged(key: object, logs: Floats) -> LogMean:
    """From log L at draws of the posterior without L."""
    if not np.isfinite(top := logs.max()):
        return UNKNOWN
    terms = np.exp(logs - top)
    value = float(top + np.log(terms.mean()))
    return LogMean(value, {key: _stretches(terms)}, weight_efficiency(terms), pareto_shape(terms))


def bridged(keys: tuple[object, object], without: Floats, within: Floats) -> LogMean:
    """From log L at draws of the posterior without L, and at draws of that with it."""
    seen = np.r_[without, within]
    if np.isnan(seen).any() or not np.isfinite(without.max()) or not np.isfinite(within).all():
        return UNKNOWN

    def sides(level: float) -> tuple[Floats, Floats]:
        return special.log_expit(without - level), special.log_expit(level - within)

    def imbalance(level: float) -> float:
        first, second = (special.logsumexp(each) - np.log(len(each)) for each in sides(level))
        return float(first - second)

    seen = seen[np.isfinite(seen)]
    reach = 1 + np.log(len(seen)) + 1e-9 * np.abs(seen).max()
    level = optimize.brentq(imbalance, seen.min() - reach, seen.max() + reach, maxiter=2000)
    first, second = (np.exp(each - each.max()) for each in sides(level))
    # Where the two sets do not meet, all terms are tiny, however alike they are.
    overlap = min(np.exp(each).sum() for each in sides(level))
    influences = {keys[0]: _stretches(first), keys[1]: -_stretches(second)}
    return LogMean(level, influences, float(2 * overlap))


def next_power(logs: Floats, room: float) -> float:
    """How much of L, up to `room`, these draws can take on while a fair share of them counts."""
    power = supported_power(room * logs[np.isfinite(logs)], _RUNG)
    return room * (power if power < 1 else 1 / 2)


def _stretches(terms: Floats) -> Floats:
    return np.array([each.mean() for each in np.array_split(terms, STRETCHES)]) / terms.mean() - 1
