"""One q's weighted sample, for those of the quantities that the model can give."""

from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.cautions import Cautions
from zerovar.core.driver.draws import Draws
from zerovar.core.driver.pooling import Numbers, no_numbers
from zerovar.core.sample import Sample
from zerovar.core.weighted.pool import Readout, WeightedSample
from zerovar.core.weighted.readout import Number

# Of the posterior. With more left to the draws, their noise alone caps the gain at a few hundred.
MAX_DRAWS_SHARE = 0.05


@dataclass(frozen=True)
class Weighing:
    sample: WeightedSample
    columns: Ints  # of the draws' values
    scales: Floats  # the sample's units, in which no square overflows
    planned: int  # fresh points
    merged: Sample | None = None  # for a mixture: the draws that stand in for the chains'

    @property
    def masses(self) -> Number:
        """Of a mixture's modes."""
        return self.sample.readout.means[len(self.columns) :]

    @property
    def covers(self) -> bool:
        """Whether q reaches all but a little of what the chains visit."""
        return self.sample.share < MAX_DRAWS_SHARE

    @property
    def helps(self) -> bool:
        """Otherwise the draws' own noise would leave a gain under two."""
        return self.sample.share < 1 / 2

    def with_draws(self, draws: Draws) -> "Weighing":
        assert draws.densities is not None
        if self.merged:
            return self
        own = replace(draws.sample, values=draws.sample.values[:, self.columns] / self.scales)
        return replace(self, sample=self.sample.with_draws(own, draws.densities))

    @np.errstate(all="ignore")
    def numbers(self, draws: Draws) -> Numbers:
        found = self._placed(self.sample.readout, draws)
        quiet = self._placed(self.sample.readout_of_points, draws).error / found.error
        return replace(found, from_draws=np.clip(1 - np.nan_to_num(quiet, nan=1) ** 2, 0, 1))

    def coarse(self, draws: Draws) -> Bools:
        """(quantity, number): the quantiles that need new edges, and not more points."""
        found = np.zeros((len(draws.broken), 2 + len(draws.request.levels)), dtype=bool)
        found[self.columns, 2:] = self.sample.readout.coarse[: len(self.columns)]
        return found

    def cautions(self) -> dict[int, Cautions]:
        return dict(zip(self.columns.tolist(), self.sample.readout.cautions, strict=False))

    def marginals(self, draws: Draws) -> dict[int, tuple[Floats, Floats]]:
        """For each charted quantity that was weighed, its bins' edges and their probabilities."""
        pairs = zip(self.sample.request.charted, self.sample.readout.marginals, strict=True)
        return {int(self.columns[j]): (edges * self.scales[j], mass) for j, (edges, mass) in pairs}

    def _placed(self, readout: Readout, draws: Draws) -> Numbers:
        request, own = draws.request, self.columns
        found, parts = (
            no_numbers(len(draws.broken), 2 + len(request.levels)),
            (readout.means, readout.sds, readout.quantiles),
        )
        for name, units in (
            ("value", self.scales[:, None]),
            ("error", self.scales[:, None]),
            ("ess", 1),
        ):
            each = np.c_[*(getattr(part, name) for part in parts)]
            getattr(found, name)[own] = each[: len(own)] * units
        found.has[own], found.stein[own] = ~draws.broken[own], readout.means.controlled[: len(own)]
        events = zip(request.derived, request.thresholds, request.above, strict=True)
        for i, (row, (column, _), above) in enumerate(each for each in events if each[1][0] in own):
            event = readout.probabilities[i]
            chance = 1 - event.value if above else event.value
            sd = np.sqrt(chance * (1 - chance))
            of_sd = (
                event.error * (abs(1 - 2 * chance) + event.error) / (2 * sd + np.sqrt(event.error))
            )
            found.value[row, :2], found.error[row, :2] = (chance, sd), (event.error, of_sd)
            found.ess[row], found.ess[row, 0] = np.inf, event.ess
            found.has[row], found.stein[row] = found.has[column], event.controlled
        found.weighed[:] = 1
        return found
