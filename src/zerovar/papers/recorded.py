"""From a study's batch sums of Metropolis-Hastings variates to its cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.estimators.result import Estimate
from zerovar.files.store import Arrays
from zerovar.papers.study import Results
from zerovar.samplers.chain import Chain
from zerovar.tables.cell import Cell
from zerovar.transitions.batch_means import estimate_runs
from zerovar.transitions.batches import Batches, join_batches
from zerovar.transitions.proposal_weights import VARIATES
from zerovar.transitions.rejected_proposals import BatchSums


def all_variates(batch_size: int, moves: int = 1) -> BatchSums:
    """One batch size at every scale, so that all scales estimate the same ratios."""
    return BatchSums(VARIATES, moves=moves, batch_size=batch_size, max_batches=2**20)


def stored(sums: BatchSums, prefix: str = "") -> Arrays:
    return {prefix + name: array for name, array in vars(sums.batches()).items()}


def stored_moments(chain: Chain, batch_size: int, prefix: str = "") -> Arrays:
    """The batch sums of x and x^2, for a chain in one dimension."""
    steps, sums = chain.proposals, all_variates(batch_size)
    assert steps is not None
    sums.add(steps.current ** [1, 2], steps.proposed ** [1, 2], steps.log_ratio, steps.accepted)
    return stored(sums, prefix)


@dataclass(frozen=True)
class Recorded:
    """The runs of one sampler."""

    sampler: str
    runs: Sequence[Batches]

    @staticmethod
    def load(sampler: str, results: Results, prefix: str = "") -> "Recorded":
        names = ("counts", "values", "variates")
        return Recorded(sampler, [Batches(*(each[prefix + n] for n in names)) for each in results])

    @property
    def steps(self) -> float:
        return float(sum(run.counts.sum() for run in self.runs))

    @property
    def df(self) -> float:
        """A quarter of the batches, since the sums of a rare event are far from normal."""
        return sum(len(run.counts) for run in self.runs) / 4

    def estimate(self, *variates: int) -> Estimate:
        """As in the paper, the coefficients come from the same batches."""
        moves = self.runs[0].variates.shape[2] // len(VARIATES)
        columns = [v * moves + move for v in variates for move in range(moves)]
        runs = [replace(run, variates=run.variates[:, :, columns]) for run in self.runs]
        return estimate_runs(runs, "+".join(f"v{v}" for v in variates), "none")

    def mean_cells(
        self, result: Estimate, column: int, quantity: str, exact: tuple[float, float] | None = None
    ) -> list[Cell]:
        """The plain estimate and the reduced one."""
        return [
            Cell(self.sampler, label, quantity, mean[column], mcse[column], self.df, exact=exact)
            for label, mean, mcse in (
                ("plain", result.plain_mean, result.plain_mcse),
                (result.basis[column], result.mean, result.mcse),
            )
        ]

    def deviation_cells(
        self, result: Estimate, column: int, quantity: str, steps: int
    ) -> list[Cell]:
        """The plain and the reduced mean's standard deviation in a run of `steps`.

        By batch means alone, as in the paper: `mcse` adds a margin that is noisy and one-sided.
        """
        batches = join_batches(self.runs)
        squares = batches.deviations(batches.values[:, column]) ** 2
        plain = math.sqrt(squares.sum() / (1 - 1 / len(squares)) / self.steps / steps)
        reduced = plain / math.sqrt(result.variance_ratio[column])
        # A chain that sticks once puts much of its variance into a few neighbouring batches.
        tenths = np.array([part.sum() for part in np.array_split(squares, 10)])
        spread = float(tenths.std(ddof=1) / tenths.mean()) / math.sqrt(len(tenths))
        se, name = max(spread, 1 / math.sqrt(self.df)) / 2, f"sd at {steps} steps {quantity}"
        return [
            Cell(self.sampler, label, name, value, se, self.df, True)
            for label, value in (("plain", plain), (result.basis[column], reduced))
        ]

    def ratio_cell(self, result: Estimate, column: int, quantity: str) -> Cell:
        """r_a of equation (13), with its error from the bootstrap interval."""
        assert result.reduction_low is not None and result.reduction_high is not None
        width = math.log((1 - result.reduction_low[column]) / (1 - result.reduction_high[column]))
        # A useless variate has a bootstrap interval of no width, yet its ratio still varies.
        se = math.hypot(width / 3.92, 1 / self.df)
        value = result.variance_ratio[column]
        return Cell(self.sampler, result.basis[column], f"r_a {quantity}", value, se, self.df, True)


def reduction_cell(ratio: Cell, quantity: str) -> Cell:
    """The relative variance reduction that goes with an r_a."""
    value = 1 / ratio.value
    return replace(ratio, quantity=quantity, value=1 - value, se=ratio.se * value, log=False)


def interval_text(mean: float, error: float) -> str:
    return f"({mean - 1.96 * error:.5f}, {mean + 1.96 * error:.5f})"


def interval_row(result: Estimate, column: int) -> dict[str, str | float]:
    """A row in the layout of the paper's Tables 1 and 3."""
    return {
        "95% interval, plain": interval_text(result.plain_mean[column], result.plain_mcse[column]),
        "95% interval, v0": interval_text(result.mean[column], result.mcse[column]),
        "sd, plain": result.plain_mcse[column],
        "sd, v0": result.mcse[column],
        "r_a": result.variance_ratio[column],
    }
