"""A Stan model as the core's `Target`."""

import zlib
from collections.abc import Sequence

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.stan.posterior import Posterior


class ModelTarget:
    """Its quantities are the named outputs, and NaN for a name that the model does not have."""

    def __init__(self, posterior: Posterior, names: Sequence[str]) -> None:
        position = {name: i for i, name in enumerate(posterior.names)}
        self._posterior = posterior
        self._columns = np.array([position.get(name, -1) for name in names], dtype=np.int64)
        self._parameters_only = bool((self._columns < len(posterior.parameter_names)).all())
        self._leading = np.array_equal(self._columns, np.arange(len(names)))

    def gradients(self, points: Floats, /) -> tuple[Floats, Floats]:
        return self._posterior.gradients(points)

    def quantities(self, points: Floats, /) -> Floats:
        if self._parameters_only:
            found = self._posterior.constrain(points)
        else:
            # Other points get other random numbers, and the same points the same.
            seed = zlib.crc32(np.ascontiguousarray(points[[0, -1]]).tobytes()) >> 1
            found = self._posterior.outputs(points, seed)
        if self._leading:
            return found[:, : len(self._columns)]
        found = np.take(found, self._columns, axis=1)
        found[:, self._columns < 0] = np.nan
        return found
