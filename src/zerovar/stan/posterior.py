"""A model with its data: densities, gradients and transforms through BridgeStan."""

import ctypes
import math
import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.inverses import Inverse
from zerovar.stan.names import bracketed
from zerovar.stan.program import Program

MAX_DIMENSION = 20_000

_THREADED_CALL = 2e-4  # seconds of work for a thread, three times what handing it over takes
_POINTER, _FLAG = ctypes.c_void_p, ctypes.c_bool


class Posterior:
    """Points are in Stan's unconstrained coordinates, and densities include the Jacobian.

    The methods on many rows call BridgeStan's C functions by address, since its Python wrapper
    spends far longer checking arguments than a small model takes. A row that Stan rejects comes
    back as NaN.
    """

    stalls = 0  # the points given up because Stan did not return, which only a watchdog can do

    def __init__(
        self,
        program: Program,
        model: Any,
        transforms: Any = None,
        without_generated: Callable[[], Any] | None = None,
        *,
        library: str = "bridgestan",
        complete: bool = True,
        data_size: int = 0,
        sparing: Callable[[], Iterable[Any]] = tuple,
    ) -> None:
        """
        Args:
            program: the model's text.
            model: a `bridgestan.StanModel`.
            transforms: a cheaper one, to constrain with.
            without_generated: makes one that never runs the generated quantities, if `model`
                runs them even when they are not asked for.
            library: where the gradients come from, for the record.
            complete: False if `names` lack generated quantities that the library cannot compute.
            data_size: about how many numbers the data hold, which suggests a gradient's cost.
            sparing: gives models that each lack some generated quantities, in the order to try.
        """
        self.program, self.library, self.complete = program, library, complete
        self.dimension: int = model.param_unc_num()
        if self.dimension == 0:
            raise ZerovarError(f"model {program.name} has no parameters, and so no gradient")
        if self.dimension > MAX_DIMENSION:
            raise ZerovarError(
                f"model {program.name} has {self.dimension:,} parameters; "
                f"the limit is {MAX_DIMENSION:,}"
            )
        self.parameter_names = tuple(map(bracketed, model.param_names()))
        self.names = tuple(map(bracketed, model.param_names(include_tp=True, include_gq=True)))
        self.coordinate_names = tuple(map(bracketed, model.param_unc_names()))
        self.model = model
        self._transforms = transforms or model
        self._without_generated = cache(without_generated or (lambda: model))
        self._sparing = sparing
        self._generated_from: int = model.param_num(include_tp=True)

        def function(name: str, *arguments: Any) -> Callable[..., int]:
            # Beside a busy thread, taking Python's lock back would cost 5 ms a call. A compiled
            # model must give it up all the same, as it may print from threads of its own.
            kind = ctypes.CFUNCTYPE if library == "bridgestan" else ctypes.PYFUNCTYPE
            return kind(ctypes.c_int, _POINTER, *arguments)((name, model.stanlib))

        self._density = function("bs_log_density", _FLAG, _FLAG, *[_POINTER] * 3)
        self._gradient = function("bs_log_density_gradient", _FLAG, _FLAG, *[_POINTER] * 4)
        self._constrain = function("bs_param_constrain", _FLAG, _FLAG, *[_POINTER] * 4)
        self._unconstrain = function("bs_param_unconstrain", *[_POINTER] * 3)
        self._loop: Callable[..., None] = self._plain_loop
        self._threads: dict[int, tuple[Executor, int]] = {}  # by process: a fork has none
        self._row_seconds = 0.0
        self.data_size = data_size
        # The CPU time of the calls on many rows, which forked workers add to as well.
        self.seconds = multiprocessing.RawValue("d")
        self._scratch = np.empty(2 * self.dimension + 1)
        self._scratch_at = [self._scratch.ctypes.data + 8 * k * self.dimension for k in (0, 2, 1)]

    @contextmanager
    def on_cores(self, cores: int) -> Iterator[None]:
        """For much work: a compiled loop, and threads within the block. No result depends on it."""
        from zerovar.stan.batches import gradients_of_rows  # numba takes half a second to load

        address = ctypes.cast(self.model.stanlib.bs_log_density_gradient, _POINTER).value or 0
        self._loop = partial(gradients_of_rows, address, self.model.model)
        before, safe = self._threads, "STAN_THREADS=true" in self.model.model_info()
        with ThreadPoolExecutor(cores) as pool:
            self._threads = {os.getpid(): (pool, cores)} if safe else {}
            try:
                yield
            finally:
                self._threads = before

    def wrap_calls(self, wrapped: Callable[..., Callable[..., int]]) -> None:
        """From now on, each row's call of Stan is made by what `wrapped` gives for it."""
        self._density = wrapped(self._density, writes=False)
        self._gradient = wrapped(self._gradient, writes=False)
        self._constrain, self._loop = wrapped(self._constrain, writes=True), self._plain_loop

    def log_density(self, point: Floats) -> float:
        self._scratch[: self.dimension] = point
        failed = self._density(self.model.model, True, True, *self._scratch_at[:2], None)
        value = float(self._scratch[-1])
        return -math.inf if failed or math.isnan(value) else value

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        self._scratch[: self.dimension] = point
        failed = self._gradient(self.model.model, True, True, *self._scratch_at, None)
        if failed or not np.isfinite(self._scratch[self.dimension :]).all():
            return -math.inf, np.zeros(self.dimension)
        return float(self._scratch[-1]), self._scratch[self.dimension : -1].copy()

    def gradients(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density and its gradient at each row."""
        points = _rows(points, self.dimension)
        count = len(points)
        arrays = points, np.empty(count), np.empty(points.shape)
        shares = int(self._row_seconds * count / _THREADED_CALL)
        pool, cores = self._threads.get(os.getpid(), (None, 1)) if shares > 1 else (None, 1)
        if pool and (threads := min(cores, count, shares)) > 1:
            ends = [count * k // threads for k in range(threads + 1)]
            own, *others = ([a[start:end] for a in arrays] for start, end in pairwise(ends))
            waiting = [pool.submit(self._timed_loop, *rows) for rows in others]
            seconds = self._timed_loop(*own) + sum(each.result() for each in waiting)
        else:
            seconds = self._timed_loop(*arrays)
        self.seconds.value += seconds
        # The least, since the first call includes the loop's loading.
        self._row_seconds = min(seconds / (count or 1), 2 * self._row_seconds + 1e-5)
        return arrays[1], arrays[2]

    def _timed_loop(self, points: Floats, densities: Floats, gradients: Floats) -> float:
        started = time.thread_time()
        self._loop(points, densities, gradients)
        return time.thread_time() - started

    def constrain(self, points: Floats) -> Floats:
        """The parameters at each row."""
        return _blank(*self._write(points, self._transforms, len(self.parameter_names)))

    def outputs(self, points: Floats, seed: int) -> Floats:
        """Parameters, transformed parameters and generated quantities at each row.

        A generated quantity that throws is NaN, with those that are computed from it. Where the
        engine cannot tell them apart, all generated quantities are, as in CmdStan.
        """
        result, failed = self._write(points, self.model, len(self.names), self.model.new_rng(seed))
        _blank(result, failed)
        if any(failed) and (width := self._generated_from) < len(self.names):
            rows = np.flatnonzero(failed)
            again = self._write(points[rows], self._without_generated(), width)
            result[rows, :width] = _blank(*again)
            rows = rows[np.equal(again[1], 0)]
            for model in self._sparing() if len(rows) else ():
                names = model.param_names(include_tp=True, include_gq=True)
                found, lost = self._write(points[rows], model, len(names), model.new_rng(seed ^ 1))
                whole = np.equal(lost, 0) & (len(names) > width)
                columns = np.isin(self.names, list(map(bracketed, names)))
                result[np.ix_(rows[whole], columns)] = found[whole]
                if not len(rows := rows[~whole]):
                    break
        return result

    def exception_at(self, point: Floats) -> str:
        """Stan's message, if writing the outputs at this point fails; otherwise empty."""
        try:
            self.model.param_constrain(
                np.ascontiguousarray(point),
                include_tp=True,
                include_gq=True,
                rng=self.model.new_rng(0),
            )
        except RuntimeError as error:
            return " ".join(str(error).split())
        return ""

    def unconstrain(self, parameters: Floats) -> Floats:
        parameters = _rows(parameters, len(self.parameter_names))
        points = self._inverse(parameters)
        rows = np.flatnonzero(np.isnan(points[:, 0]))
        given, found = parameters[rows], np.empty((len(rows), self.dimension))
        call, handle = self._unconstrain, self._transforms.model
        failed = [call(handle, row, point, None) for row, point in _addresses(given, found)]
        points[rows] = _blank(found, failed)
        return points

    @cached_property
    def _inverse(self) -> Inverse:
        kinds = self.program.parameter_types()
        return Inverse(self.constrain, kinds, self.parameter_names, self.coordinate_names)

    def _plain_loop(self, points: Floats, densities: Floats, gradients: Floats) -> None:
        rows, handle = _addresses(points, densities.reshape(-1, 1), gradients), self.model.model
        failed = [self._gradient(handle, True, True, *addresses, None) for addresses in rows]
        _blank(densities, failed)
        _blank(gradients, failed)

    def _write(
        self, points: Floats, model: Any, width: int, rng: Any = None
    ) -> tuple[Floats, list[int]]:
        """The first `width` outputs, and which rows failed. Generated quantities need `rng`."""
        points = _rows(points, self.dimension)
        result = np.empty((len(points), width))
        call, handle, generated = self._constrain, model.model, rng is not None
        transformed = generated or width > len(self.parameter_names)
        stream, started = rng.ptr if generated else None, time.thread_time()
        failed = [
            call(handle, transformed, generated, point, row, stream, None)
            for point, row in _addresses(points, result)
        ]
        self.seconds.value += time.thread_time() - started
        return result, failed


def _rows(array: Floats, width: int) -> Floats:
    if array.ndim != 2 or array.shape[1] != width:
        raise ZerovarError(f"expected rows of {width} numbers, got shape {array.shape}")
    return np.ascontiguousarray(array, dtype=np.float64)


def _addresses(*arrays: Floats) -> Any:
    """The address of each row, of several C-contiguous arrays in step."""
    ranges = (range(a.ctypes.data, a.ctypes.data + a.nbytes, 8 * a.shape[1]) for a in arrays)
    return zip(*ranges, strict=True)


def _blank(array: Floats, failed: list[int]) -> Floats:
    if any(failed):
        array[np.flatnonzero(failed)] = np.nan
    return array
