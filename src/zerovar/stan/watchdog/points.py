"""A model that gives up on a point at which Stan does not return, as if Stan had rejected it."""

import ctypes
import math
import mmap
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.posterior import Posterior
from zerovar.stan.watchdog.child import Child, StalledError, allow
from zerovar.stan.watchdog.risk import needs_watching

Result = TypeVar("Result")

# Processor seconds. A point may take a thousand times the average, which leaves room for a stiff
# equation. The least is far above any pause of the system's, and the first point has no average.
_SLOWER, _LEAST, _FIRST = 1000, 0.25, 10.0
_FIRST_TRIES = 3
_PIECE = 512  # rows: those before a point that stalls are evaluated again
_SHARED_PIECE = 1e-3  # seconds: a smaller piece would spend over a tenth of its time in the pipe
_DENSITY, _GENERATED = 0, 1  # what a call runs; the second includes the first
_MESSAGE = "Stan did not return, from a solver or a while loop"


def shared(size: int) -> "memoryview[float]":
    """Zeros that every later fork reads and writes too. NumPy would be slower on single numbers."""
    return memoryview(mmap.mmap(-1, 8 * size)).cast("d")


class _Timing:
    """Of one model's calls, in all processes."""

    def __init__(self) -> None:
        self._seconds, self._calls, self.stalls = shared(2), shared(2), shared(1)

    def usual(self, kind: int = _DENSITY) -> float:
        return self._seconds[kind] / self._calls[kind] if self._calls[kind] else 0.0

    def patience(self, kind: int = _DENSITY) -> float:
        return max(_SLOWER * self.usual(kind), _LEAST) if self._calls[kind] else _FIRST

    def returned(self, kind: int, seconds: float) -> None:
        self._seconds[kind] += seconds
        self._calls[kind] += 1

    def stalled(self) -> None:
        self.stalls[0] += 1
        if self.stalls[0] >= _FIRST_TRIES and not any(self._calls):
            raise ZerovarError(
                f"Stan did not return within {_FIRST:g} s at any of the first points tried. Look "
                "for a while loop without end, or a solver whose system has no solution."
            )


class _Watch:
    """A child that times each call of Stan. If one stalls, a new child starts again without it."""

    def __init__(
        self, timing: _Timing, dimension: int, prepare: Callable[["_Watch"], Callable[..., Any]]
    ) -> None:
        self._timing, self._prepare = timing, prepare
        self._kind, self._point = shared(1), mmap.mmap(-1, 8 * dimension)  # of the latest call
        self._child: Child | None = None
        self._request: tuple[Any, ...] = ()
        self._skipped: dict[bytes, int] = {}

    def ask(self, *request: Any) -> None:
        self._request, self._skipped = request, {}
        self._send()

    def answer(self) -> Any:
        while True:
            try:
                return cast(Child, self._child).answer()
            except StalledError:
                self._child = None
            self._timing.stalled()
            self._skipped[self._point[:]] = int(self._kind[0])
            self._send()

    def end(self) -> None:
        if self._child is not None:
            self._child.end()
        self._child = None

    def timed(self, kind: int, point: bytes, call: Callable[[], Any]) -> Any:
        """In the child. `call` returns a true value or raises if Stan rejects the point."""
        if self._skipped.get(point, math.inf) <= kind:
            return RuntimeError(_MESSAGE)
        self._kind[0], self._point[:] = kind, point
        allow(self._timing.patience(kind))
        started = time.process_time()
        try:
            failed = call()
        finally:
            allow(0)
        if not failed:  # a rejection may come at once, and tells nothing of a point's time
            self._timing.returned(kind, time.process_time() - started)
        return failed

    def time_methods(self, model: Any) -> None:
        """In the child: those of a `bridgestan.StanModel`."""

        def method(own: Callable[..., Any], point: Floats, **options: Any) -> Any:
            kind, found = _GENERATED if options.get("include_gq") else _DENSITY, []
            if error := self.timed(
                kind, point.tobytes(), lambda: found.append(own(point, **options))
            ):
                raise error
            return found[0]

        for name in ("log_density", "log_density_gradient", "param_constrain"):
            setattr(model, name, partial(method, getattr(model, name)))

    def _send(self) -> None:
        self._child = self._child or Child(self._responder)
        self._child.ask(self._skipped, *self._request)

    def _responder(self) -> Callable[..., Any]:
        respond = self._prepare(self)

        def skipping(skipped: dict[bytes, int], *request: Any) -> Any:
            self._skipped = skipped
            return respond(*request)

        return skipping


def call_watched(function: Callable[..., Result], *models: Any) -> Result:
    """`function(*models)`, for which a call of theirs that stalls raises a RuntimeError."""

    def prepare(watch: _Watch) -> Callable[[], Result]:
        for model in models:
            watch.time_methods(model)
        return partial(function, *models)

    watch = _Watch(_Timing(), models[0].param_unc_num(), prepare)
    try:
        watch.ask()
        return cast(Result, watch.answer())
    finally:
        watch.end()


def watched(posterior: Posterior) -> Posterior:
    """The same object, if its program always returns."""
    return cast(Posterior, Watched(posterior)) if needs_watching(posterior.program) else posterior


class Watched:
    """Stands for a `Posterior`, and runs those of its methods that may stall in children."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self.timing = posterior, _Timing()
        self._watches: dict[int, list[_Watch]] = {}  # by process: a fork needs its own children
        self._cores: dict[int, int] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._posterior, name)

    @property
    def stalls(self) -> int:
        return int(self.timing.stalls[0])

    @contextmanager
    def on_cores(self, cores: int) -> Iterator[None]:
        before, self._cores = self._cores, {os.getpid(): cores}
        try:
            yield
        finally:
            self._cores = before

    def log_density(self, point: Floats) -> float:
        return float(self._each("log_density", [(point,)])[0])

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        return cast(tuple[float, Floats], self._each("log_density_gradient", [(point,)])[0])

    def gradients(self, points: Floats) -> tuple[Floats, Floats]:
        worth = int(len(points) * self.timing.usual() / _SHARED_PIECE)
        cores = min(self._cores.get(os.getpid(), 1), worth, len(points))
        if (pieces := max(math.ceil(len(points) / _PIECE), cores)) <= 1:
            return cast(tuple[Floats, Floats], self._each("gradients", [(points,)])[0])
        found = self._each("gradients", [(piece,) for piece in np.array_split(points, pieces)])
        densities, scores = map(np.concatenate, zip(*found, strict=True))
        return densities, scores

    def outputs(self, points: Floats, seed: int) -> Floats:
        return cast(Floats, self._each("outputs", [(points, seed)])[0])

    def exception_at(self, point: Floats) -> str:
        return str(self._each("exception_at", [(point,)])[0])

    def _each(self, method: str, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        watches, found = self._watches.setdefault(os.getpid(), []), []
        cores = min(self._cores.get(os.getpid(), 1), len(calls))
        while len(watches) < cores:
            watches.append(_Watch(self.timing, self.dimension, partial(_timed, self._posterior)))
        try:
            for start in range(0, len(calls), cores):
                busy = list(zip(watches, calls[start : start + cores], strict=False))
                for watch, arguments in busy:
                    watch.ask(method, *arguments)
                found += [watch.answer() for watch, _ in busy]
        except BaseException:
            for watch in watches:  # an answer that is left over would pass for the next one's
                watch.end()
            raise
        return found


def _timed(posterior: Posterior, watch: _Watch) -> Callable[..., Any]:
    """In the child, where the posterior is a copy."""
    size = 8 * posterior.dimension

    def wrapped(own: Callable[..., int], *, writes: bool) -> Callable[..., int]:
        def call(handle: Any, first: bool, second: bool, point: int, *rest: Any) -> int:
            kind = _GENERATED if writes and second else _DENSITY
            run = partial(own, handle, first, second, point, *rest)
            return int(bool(watch.timed(kind, ctypes.string_at(point, size), run)))

        return call

    posterior.wrap_calls(wrapped)
    watch.time_methods(posterior.model)
    return lambda method, *arguments: getattr(posterior, method)(*arguments)
