"""The embedded library's NUTS, for a program that may not return."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.seeds import derive_seed
from zerovar.stan.engines.short_warm_up import Start
from zerovar.stan.fit import Fit, SamplerSettings
from zerovar.stan.posterior import Posterior
from zerovar.stan.watchdog.chains import watched_chains
from zerovar.stan.watchdog.points import Watched

_SLOWER = 10  # than the trial points, that all the gradients of the longest path may be
_FRESH_ATTEMPTS = 2


@dataclass(frozen=True)
class Sampled:
    fit: Fit
    step_size: list[float]  # by chain
    inv_metric: list[Floats] | None


@dataclass(frozen=True)
class WatchedNuts:
    sample: Callable[..., Sampled]  # takes the arguments of stanli's `sample`
    posterior: Posterior
    ends: Callable[[Fit], Floats]  # each chain's last point
    settings: SamplerSettings
    seed: int

    def run(self, start: Start, cores: int, report: Callable[[int], None]) -> Sampled:
        timing = cast(Watched, self.posterior).timing
        path = _SLOWER * 2**self.settings.max_treedepth * timing.usual()
        chains, stalled = watched_chains(
            lambda *which: self._chain(start, *which),
            self.settings.chains,
            cores,
            timing.patience() + path,
            report,
        )
        which = f"chain{'s' * (len(stalled) > 1)} {', '.join(str(i + 1) for i in stalled)}"
        note = (
            f"{which} got stuck in a solver or a while loop that did not return, and had to be "
            "started again: bound the parameters that it depends on"
        )
        fits = [chain.fit for chain in chains]
        fit = replace(
            fits[0],
            values=np.concatenate([each.values for each in fits]),
            lengths=tuple(len(each.values) for each in fits),
            log_density=np.concatenate([cast(Floats, each.log_density) for each in fits]),
            divergences=sum(each.divergences for each in fits),
            notes=(note,) * bool(stalled),
        )
        metrics = [metric for chain in chains for metric in chain.inv_metric or ()]
        return Sampled(fit, [chain.step_size[0] for chain in chains], metrics or None)

    def _chain(self, start: Start, chain: int, attempt: int, finished: list[Sampled]) -> Sampled:
        own: dict[str, Any] = start | {
            k: start[k][chain] for k in ("inits", "inv_metric") if k in start
        }
        if attempt >= _FRESH_ATTEMPTS and finished:
            # Adaptation tries huge steps, and it is those that reach wild points. So the chain
            # takes over where another has ended, and its warm-up only parts it from that one.
            other = finished[chain % len(finished)]
            own |= {"inits": self.ends(other.fit)[0], "step_size": other.step_size[0]}
            own |= {"adapt_engaged": False, "inv_metric": other.inv_metric}
        seed = derive_seed(self.seed, "chain", chain, attempt)
        return self.sample(chains=1, parallel_chains=1, seed=seed, refresh=1, **own)
