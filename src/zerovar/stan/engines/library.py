"""Building the embedded library's models, with its optimisations only where they do no harm."""

import contextlib
import math
import os
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.posterior import Posterior
from zerovar.stan.program import Program

# What the library says when it gives up, as opposed to an exception of the program's.
_GIVING_UP = re.compile(
    "unsupported|not supported|not implemented|malformed sized|(is|transforms are) unavailable"
    "|stanli (compile|write_array): "
    "(?!.*(out of (bounds|range)|mismatch|must match|incompatible|but must))"
    "|unknown (int )?variable|portable mir|exceeds Stan integer range|has no vector layout"
    "|has size (= )?0[,;]"
)
# The passes that merge operations. One of them takes a loop of densities on one vector for a
# single density on two.
_PASSES = ("REROLL", "PARTITION", "COLLAPSE", "FUSED_DENSITY", "CSE")
_RADII = (0.1, 0.5, 1.0, 2.0)
_AGREEMENT = 1e-6  # relative: merged operations round differently
_READ_FAILURES = 8  # of each call: reading a message takes a second evaluation
_ENVIRONMENT = threading.RLock()


class UnsupportedError(ZerovarError):
    """The program is valid Stan, but uses something that the embedded library lacks."""


def gives_up(message: str) -> bool:
    """The library lacks `fatal_error` itself, but outputs that get there have thrown."""
    return not re.search("write_array.*FnFatalError", message) and bool(_GIVING_UP.search(message))


def unsupported(program: Program, message: str) -> UnsupportedError:
    advice = (
        "The embedded engine cannot run this model. Install CmdStan and BridgeStan with "
        "`zerovar install-stan`, and use the auto or the cmdstan engine."
    )
    return UnsupportedError(str(program.error(f"{message}\n{advice}")))


@contextlib.contextmanager
def optimising(wanted: bool) -> Iterator[None]:
    """For the models built within the block. The library has no switches but the environment's."""
    with _ENVIRONMENT:
        added = [] if wanted else [f"STANLI_NO_{name}" for name in _PASSES]
        added = [name for name in added if name not in os.environ]
        os.environ.update(dict.fromkeys(added, "1"))
        try:
            yield
        finally:
            for name in added:
                del os.environ[name]


def trial_points(dimension: int, repeats: int = 1) -> Floats:
    radii = np.tile(_RADII, repeats)[:, None]
    return radii * np.random.default_rng(0).uniform(-1, 1, (len(radii), dimension))


def agree(first: Any, second: Any) -> bool:
    """Whether two builds of a program have the same density, gradient and outputs."""

    def results(model: Any, point: Floats) -> Iterator[Any]:
        def outputs() -> tuple[Floats]:
            rng = model.new_rng(0)
            return (model.param_constrain(point, include_tp=True, include_gq=True, rng=rng),)

        for call in (lambda: model.log_density_gradient(point), outputs):
            try:
                yield from map(np.atleast_1d, call())
            except RuntimeError:
                yield np.zeros(0)

    def same(one: Floats, other: Floats) -> bool:
        floor = _AGREEMENT * np.abs(other[np.isfinite(other)]).max(initial=1e-6)
        return one.shape == other.shape and np.allclose(one, other, 0, floor, equal_nan=True)

    return all(
        same(*pair)
        for point in trial_points(first.param_unc_num())
        for pair in zip(results(first, point), results(second, point), strict=False)
    )


class LibraryPosterior(Posterior):
    """The library may give up at some points only, which must not pass for a rejection."""

    def log_density(self, point: Floats) -> float:
        if (value := super().log_density(point)) == -np.inf:
            self._require_exceptions(np.array([point]), self.model.log_density)
        return value

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        if (found := super().log_density_gradient(point))[0] == -np.inf:
            self._require_exceptions(np.array([point]), self.model.log_density)
        return found

    def gradients(self, points: Floats) -> tuple[Floats, Floats]:
        found = super().gradients(points)
        if math.isnan(sum(found[0].tolist())):  # NumPy would take longer than a small gradient
            self._require_exceptions(points[np.isnan(found[0])], self.model.log_density)
        return found

    def outputs(self, points: Floats, seed: int) -> Floats:
        found = super().outputs(points, seed)
        self._require_exceptions(points[np.isnan(found).any(axis=1)], self._write_one)
        return found

    def _write_one(self, point: Floats) -> None:
        if message := self.exception_at(point):
            raise RuntimeError(message)

    def _require_exceptions(self, points: Floats, evaluate: Callable[[Floats], Any]) -> None:
        for point in points[:: 1 + len(points) // _READ_FAILURES]:
            try:
                evaluate(np.ascontiguousarray(point, dtype=np.float64))
            except RuntimeError as error:
                if gives_up(str(error)):
                    raise unsupported(self.program, str(error).strip()) from None
