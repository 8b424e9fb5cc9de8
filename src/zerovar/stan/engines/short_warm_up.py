"""A short warm-up of Stan's sampler, which ends as soon as the chains agree.

Stan spends its first hundred iterations without a metric, on paths of up to a thousand steps. Here
short paths come first, and after each few the metric is the draws' sd over the scores', which needs
no mixing (nutpie's rule). The last is the variance, as in Stan, but of all chains together.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.posterior import Posterior

Start = dict[str, Any]  # arguments of stanli's `sample`

_SHORT_STAGES = (12, 4), (12, 5), (16, 6), (19, 7)  # iterations, and the depth of their trees
_STAGE, _LAST_STAGE = 40, 30  # the last tunes the step size alone
# The factor by which a variance may differ from the last stage's, and from a typical chain's. It
# doubles with each stage, since among thousands of coordinates one always differs by chance.
_STEADY = 10
_AGREEMENT = 1.6  # an R-hat of the log density, which halves of 15 draws seldom pass by chance


def warmed_up(
    sample: Callable[[int, Start], Any],
    posterior: Posterior,
    settings: SamplerSettings,
    start: Start,
) -> Start:
    """How to go on from there. `sample` takes the stage's number, and gives stanli's fit.

    Far out on a steep slope, short stages can do harm. So if the chains never agree, Stan's
    default warm-up begins afresh.
    """
    left = settings.warmup - _LAST_STAGE - sum(iterations for iterations, _ in _SHORT_STAGES)
    stages = [*_SHORT_STAGES, *[(_STAGE, settings.max_treedepth)] * (left // _STAGE)]
    latest, variances = start, np.ones(posterior.dimension)
    for number, (iterations, depth) in enumerate(stages):
        lengths = {"warmup": iterations, "max_depth": min(depth, settings.max_treedepth)}
        fit = sample(number, latest | lengths | {"save_warmup": True})
        kept = fit.draws()[:, iterations // 4 :, : len(posterior.parameter_names)]
        rows = posterior.unconstrain(np.concatenate(kept))
        points, densities, scores = (
            each.reshape(*kept.shape[:2], -1) for each in (rows, *posterior.gradients(rows))
        )
        if not all(np.isfinite(each).all() for each in (points, densities, scores)):
            break  # a draw was rounded onto a bound
        with np.errstate(all="ignore"):
            before, variances = variances, points.var(axis=(0, 1))
            others = np.array([before, np.median(points.var(axis=1), axis=0)])
            # A chain can be far out on a ridge at the usual log density.
            allowed = _STEADY * 2.0 ** (number - len(_SHORT_STAGES))
            steady = (np.abs(np.log(variances / others)) < np.log(allowed)).all()
            agreed = number >= len(_SHORT_STAGES) and steady and _r_hat(densities) < _AGREEMENT
            # A chain that lags on a slope does better with the others' metric than with its own.
            ratios = np.median(points.std(axis=1) / scores.std(axis=1), axis=0)
            metric = variances if agreed else ratios
        metric = np.where(np.isfinite(metric) & (metric > 0), metric, latest.get("inv_metric", 1.0))
        step = float(np.median(fit.step_size))
        latest = start | {"inits": points[:, -1], "inv_metric": metric, "step_size": step}
        if agreed:
            return latest | {"warmup": _LAST_STAGE}
    return start | {"warmup": SamplerSettings.warmup}


def _r_hat(chains: Floats) -> float:
    halves = np.concatenate(np.split(chains[:, chains.shape[1] % 2 :], 2, axis=1))
    return float(np.sqrt(1 + halves.mean(axis=1).var(ddof=1) / np.median(halves.var(axis=1))))
