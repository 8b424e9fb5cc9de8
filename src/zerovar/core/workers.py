"""Spreading pieces of work over cores, and telling how far it has come."""

import ctypes
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from zerovar.errors import ZerovarError

Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]  # the stage, the pieces done, and all its pieces

_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
_inherited: Callable[[int], Any]


@dataclass(frozen=True)
class Workers:
    """Results never depend on `cores`: the pieces are the same, and come back in order."""

    cores: int = 1
    progress: Progress | None = None

    def map(self, stage: str, function: Callable[[int], Result], count: int) -> Iterator[Result]:
        """function(0) to function(count - 1)."""
        # A loaded model cannot be sent to another process, only inherited, and Linux alone forks
        # safely. Threads would spend longer on Python's lock than a small model on a gradient.
        forking = self.cores > 1 and count > 1 and sys.platform == "linux"
        results = self._forked(function, count) if forking else map(function, range(count))
        for done, result in enumerate(results, start=1):
            self.report(stage, done, count)
            yield result

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(stage, done, total)

    def _forked(self, function: Callable[[int], Result], count: int) -> Iterator[Result]:
        context = multiprocessing.get_context("fork")
        size = min(self.cores, count)
        pool = ProcessPoolExecutor(size, context, _inherit, (function, os.getpid()))
        try:
            with threadpool_limits(1), warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
                results = pool.map(_call, range(count))
            yield from results
        except BrokenProcessPool:
            raise ZerovarError(
                "a worker process was killed, perhaps for want of memory. Use fewer cores."
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)


def _inherit(function: Callable[[int], Any], parent: int) -> None:
    global _inherited
    _inherited = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports an interruption, once
    # A killed parent cannot stop its workers, so the kernel is asked to.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:  # it died before the request
        os._exit(1)


def _call(piece: int) -> Any:
    return _inherited(piece)
