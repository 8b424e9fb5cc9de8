"""A posterior with further outputs, which are formulas of its own."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.stan.derived.formulas import Formula
from zerovar.stan.posterior import Posterior


class Derived:
    """Formulas by name. Each may read the given columns, and the elements of those before it."""

    def __init__(self, given: Sequence[str]) -> None:
        self.names, self.given = list(given), len(given)
        self._formulas: list[tuple[int, Formula]] = []

    def add(self, name: str, formula: Formula) -> None:
        self._formulas.append((len(self.names), formula))
        for backwards in np.ndindex(formula.shape[::-1]):  # Stan's first index runs fastest
            index = ",".join(str(i + 1) for i in backwards[::-1])
            self.names.append(f"{name}[{index}]" if index else name)

    @property
    def inputs(self) -> list[str]:
        """Those of the given columns that some formula reads."""
        read = {i for _, formula in self._formulas for i in formula.inputs if i < self.given}
        return [self.names[i] for i in sorted(read)]

    def appended(self, values: Floats, position: Mapping[str, int]) -> Floats:
        """`values`, whose columns are at `position`, and then the formulas' elements."""
        table = np.empty((len(self.names), len(values))).T  # columns that nothing reads stay unset
        for i in {i for _, formula in self._formulas for i in formula.inputs if i < self.given}:
            table[:, i] = (
                values[:, position[name]] if (name := self.names[i]) in position else np.nan
            )
        for start, formula in self._formulas:
            found = formula.at(table)
            table[:, start : start + found.shape[1]] = found
        return np.c_[values, table[:, self.given :]]


def with_derived(posterior: Posterior, derived: Derived, needed: Sequence[str]) -> Posterior:
    """If only parameters are `needed` besides, the program's other outputs are never computed."""
    return cast(Posterior, _Extended(posterior, derived, needed))


class _Extended:
    def __init__(self, posterior: Posterior, derived: Derived, needed: Sequence[str]) -> None:
        self._posterior, self._derived = posterior, derived
        self._short = {*needed, *derived.inputs} <= {*posterior.parameter_names}
        own = posterior.parameter_names if self._short else posterior.names
        self._position = {name: i for i, name in enumerate(own)}
        self.names = (*own, *derived.names[derived.given :])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._posterior, name)

    def outputs(self, points: Floats, seed: int) -> Floats:
        inner = self._posterior
        own = inner.constrain(points) if self._short else inner.outputs(points, seed)
        return self._derived.appended(own, self._position)
