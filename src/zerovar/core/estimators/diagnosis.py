"""Every check of the chains themselves, each made once and only if it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.cautions import Caution, Concern
from zerovar.core.estimators.result import unit_scales
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.autocorrelation import standard_error
from zerovar.core.uncertainty.convergence import r_hat_and_bulk_ess, split_rhat
from zerovar.core.uncertainty.diagnostics import MAX_RHAT
from zerovar.core.uncertainty.zero_mean import suspect_coordinates

MAX_DIVERGENT_SHARE = 0.01  # of transitions: more mark a region as large as a reported tail
_FUNNEL_EFFECTIVE_DRAWS = 150  # well short of the 400 that Stan advises
_UNMIXED_RHAT = 1.1  # the limit of Gelman et al.'s Bayesian Data Analysis
_JUDGED_DRAWS = 128  # of a chain: thinning to no fewer adds under 0.01 to R-hat


@dataclass(frozen=True)
class Diagnosis:
    sample: Sample
    divergences: int = 0
    names: Sequence[str] = ()  # of the coordinates

    @cached_property
    def convergence(self) -> tuple[Floats, Floats]:
        """Each quantity's R-hat and bulk effective draws. The first is of its spread too."""
        values = self.sample.values
        return r_hat_and_bulk_ess(values / unit_scales(values), self.sample.lengths)

    @cached_property
    def r_hats(self) -> Floats:
        """Of the coordinates, whether or not they are reported."""
        sample = self.sample
        if sample.log_weights is not None:
            return np.ones(sample.draws.shape[1])
        step = max(min(sample.lengths) // _JUDGED_DRAWS // 2, 1)
        starts = np.cumsum([0, *sample.lengths])
        chains = [np.arange(start, end, step) for start, end in pairwise(starts)]
        found = split_rhat(sample.draws[np.concatenate(chains)], list(map(len, chains)))
        return np.nan_to_num(found, nan=1.0)

    @property
    def mixing(self) -> Caution | None:
        """A warning for every quantity, if any coordinate mixes badly."""
        if (worst := self.r_hats.max()) <= MAX_RHAT:
            return None
        message = f"the chains have not mixed (largest R-hat {worst:.2f})"
        return Caution(
            Concern.UNMIXED, message + ": run longer chains, and look for separate modes"
        )

    @property
    def unmixed(self) -> bool:
        return bool(self.r_hats.max() > _UNMIXED_RHAT)

    @cached_property
    def suspect(self) -> Bools:
        return suspect_coordinates(self.sample)

    @property
    def unsound(self) -> bool:
        """Whether the draws are no sample of the posterior, for a cause unknown to the audit."""
        return self.unmixed or bool((self.suspect & ~self.sample.dropped()).any())

    @cached_property
    def safe(self) -> Ints:
        """The coordinates along which variates may act on the draws.

        They are local: within each of two modes, or outside a funnel's neck, they would give a
        tiny, wrong error bar.
        """
        doubtful = self.unmixed or self._misses_a_region()
        return np.flatnonzero(~(self.suspect | self.sample.dropped() | doubtful))

    def _misses_a_region(self) -> bool:
        """Many divergences, or a few together with one very slow coordinate, mark a funnel."""
        sample, draws = self.sample, len(self.sample.draws)
        if not 0 < self.divergences <= MAX_DIVERGENT_SHARE * draws:
            return self.divergences > 0
        needed = min(_FUNNEL_EFFECTIVE_DRAWS, draws / 10)
        errors = standard_error(sample.draws, sample.lengths)
        return bool((sample.draws.var(axis=0) < needed * errors**2).any())
