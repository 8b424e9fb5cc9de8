"""A scored chain, as the pipeline stores it."""

from dataclasses import dataclass

from zerovar.core.cautions import Cautions
from zerovar.core.sample import Sample
from zerovar.transitions.joint import RecordedSample


@dataclass(frozen=True)
class Scored:
    sampler: str
    names: tuple[str, ...]  # of the values
    sample: Sample  # unconstrained
    for_polynomials: Sample  # in the coordinates that the config asks for
    recorded: RecordedSample | None  # in those too
    notes: Cautions
    divergences: int = 0
    pinned: bool = False  # so many draws lie on a bound that `auto` must use no variates
    coordinates: tuple[str, ...] = ()  # their names, for warnings

    def view(self, estimator: str) -> Sample:
        """Only polynomials take natural coordinates, which can be biased at a bound."""
        return self.for_polynomials if estimator.startswith("degree") else self.sample
