"""What every sampler gives: a run so far, and the way to go on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.samplers.chain import Proposals
from zerovar.samplers.tuning import Tuning
from zerovar.seeds import derive_seed
from zerovar.stan.fit import Fit, SamplerSettings
from zerovar.stan.posterior import Posterior

if TYPE_CHECKING:  # it loads SciPy, which need not hold up Stan's sampler
    from zerovar.core.chains.ensemble import Ensemble


@dataclass(frozen=True)
class Run:
    """A fit, with what the random walk and the Langevin sampler record besides."""

    fit: Fit
    proposals: Proposals | None = None  # unconstrained, all chains one after another
    tuning: Tuning | None = None  # the last chain's


@dataclass(frozen=True)
class Chains:
    run: Run
    extend: Callable[[int], "Chains"]  # the same chains, longer by so many iterations each
    settings: SamplerSettings  # whose `draws` are the iterations so far
    seconds: float  # for an iteration of them all
    ensemble: "Ensemble | None" = None  # the quick sampler's


def fit_of_points(posterior: Posterior, chains: list[Floats], seed: int) -> Fit:
    points = np.concatenate(chains)
    values = posterior.outputs(points, derive_seed(seed, "generated quantities"))
    # Where a transformed parameter fails, Stan writes nothing, but the parameters are still known.
    failed = np.isnan(values[:, 0])
    values[failed, : len(posterior.parameter_names)] = posterior.constrain(points[failed])
    return Fit(posterior.names, values, tuple(map(len, chains)), seeds=(seed,))
