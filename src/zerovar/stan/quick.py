"""The quick sampler on a Stan model."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from zerovar.core.arrays import Ints
from zerovar.core.chains.adaptation import Structure
from zerovar.core.chains.correlated import find_groups
from zerovar.core.chains.ensemble import CHAINS, Ensemble
from zerovar.core.chains.lengthening import lengthened
from zerovar.core.chains.nearby import Nearby
from zerovar.core.chains.warm_up import FIRST_STEP, dispersed, warmed_up
from zerovar.core.driver.goal import Goal
from zerovar.core.weighted.budget import CALL_OPERATIONS
from zerovar.core.workers import Workers
from zerovar.seeds import derive_seed
from zerovar.stan.chains import Chains, Run, fit_of_points
from zerovar.stan.fit import MAX_CELLS, SamplerSettings
from zerovar.stan.model_target import ModelTarget
from zerovar.stan.names import variable_of
from zerovar.stan.posterior import Posterior
from zerovar.stan.scoring.evaluate import bounded_coordinates, operations

FIRST_DRAWS = 48  # of a chain: enough to fit q, and to forecast the cost of going on without it
_KEPT = 5  # draws for each effective one that is wanted: thinning to half then loses under a tenth
_TICKS = 1000  # of a progress bar
_WARM_UP_SHARE = 0.6  # of the time allowed: the rest gives some draws, and their summary


@dataclass(frozen=True)
class Quick:
    posterior: Posterior
    seed: int
    goal: Goal = field(default_factory=Goal)
    workers: Workers = field(default_factory=Workers)

    def start(self, draws: int = FIRST_DRAWS, near: Nearby | None = None) -> Chains | None:
        """From dispersed points, or from those `near`; None if the density is not finite there."""
        posterior, rng = self.posterior, np.random.default_rng(derive_seed(self.seed, "quick"))
        target = self._target
        with posterior.on_cores(self.workers.cores):
            starts = near.starts(target) if near else dispersed(target, posterior.dimension, rng)
            if starts is None:
                return None
            go_on = self._watch("Warming up", _WARM_UP_SHARE)
            bounded = bounded_coordinates(posterior, starts.points)
            known = Structure(bounded, operations(posterior) + CALL_OPERATIONS)
            groups = find_groups(target, starts.points[0], *_declared(posterior))
            metric, step = (near.metric, near.step) if near else (None, FIRST_STEP)
            state = warmed_up(
                target, starts, rng, metric, go_on, known, groups, step, self.workers.cores
            )
        return self.go_on(state, draws)

    def go_on(self, state: Ensemble, more: int) -> Chains:
        """The chains after so many `more` iterations, or fewer and longer ones."""
        posterior, started = self.posterior, time.monotonic()
        rng = np.random.default_rng(derive_seed(self.seed, "quick", state.sampled))
        room = MAX_CELLS / (len(posterior.names) + 2 * posterior.dimension)
        most = min(_KEPT * max(self.goal.ess or np.inf, SamplerSettings.draws), room)
        with posterior.on_cores(self.workers.cores):
            later = lengthened(self._target, state, more, rng, most, self._watch("Sampling", 0.9))
        kept, done = later.kept, later.sampled
        fit = fit_of_points(posterior, list(kept.points), self.seed)
        fit = replace(
            fit, log_density=kept.densities.ravel(), divergences=int(later.divergent.sum())
        )
        settings = SamplerSettings(CHAINS, done, later.warm_up, later.thin)
        return Chains(
            Run(fit),
            lambda further: self.go_on(later, further),
            settings,
            (time.monotonic() - started) / (done - state.sampled),
            later,
        )

    @property
    def _target(self) -> ModelTarget:
        return ModelTarget(self.posterior, ())

    def _watch(self, stage: str, share: float) -> Callable[[float], bool]:
        """Shows the progress, and says whether under this share of the time is used."""
        goal = self.goal

        def go_on(done: float) -> bool:
            self.workers.report(stage, int(done * _TICKS), _TICKS)
            return time.monotonic() < goal.started + share * (goal.deadline - goal.started)

        return go_on


def _declared(posterior: Posterior) -> tuple[list[Ints], list[Ints]]:
    """Each parameter's coordinates, and those of the Cholesky factors of correlation matrices."""
    owners = np.array(list(map(variable_of, posterior.coordinate_names)))
    own = {name: np.flatnonzero(owners == name) for name in dict.fromkeys(owners.tolist())}
    kinds = posterior.program.parameter_types()
    return list(own.values()), [own[v] for v in own if kinds.get(v) == "cholesky_factor_corr"]
