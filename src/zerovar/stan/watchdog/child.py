"""A forked process that answers requests, and that the kernel ends if one takes too long.

Nothing can interrupt a loop in Stan's C++ code, and Python handles Ctrl-C only between its own
instructions. A parent that waits on a pipe is free of both troubles.
"""

import os
import signal
import sys
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

from zerovar.errors import ZerovarError

_parent = 0  # in a child


class StalledError(Exception):
    """The child used up the time that it had allowed itself."""


def allow(seconds: float) -> None:
    """In a child: end it after so much more processor time, or never if that is zero."""
    if seconds and os.getppid() != _parent:
        os._exit(1)  # nothing outlives a killed parent
    signal.setitimer(signal.ITIMER_PROF, seconds)


class Child:
    """`prepare` runs in it once, and gives the function that answers the requests."""

    def __init__(self, prepare: Callable[[], Callable[..., Any]]) -> None:
        global _parent
        self.pipe, theirs = Pipe()
        owner = os.getpid()
        _flush()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            process = os.fork()
        if not process:
            try:
                _parent = owner
                self.pipe.close()
                signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports it, once
                signal.signal(signal.SIGPROF, signal.SIG_DFL)
                _serve(theirs, prepare())
            finally:
                os._exit(0)
        theirs.close()
        self.end = weakref.finalize(self, _end, owner, process, self.pipe)

    def ask(self, *request: Any) -> None:
        with suppress(ConnectionError):  # `answer` finds out why
            self.pipe.send(request)

    def answer(self) -> Any:
        """Raises: StalledError, or whatever the answering function raised."""
        try:
            error, result = self.pipe.recv()
        except (EOFError, ConnectionError):
            if self.end() == -signal.SIGPROF:
                raise StalledError from None
            raise ZerovarError(
                "the process that ran Stan has crashed or was killed, perhaps for want of memory"
            ) from None
        if error is not None:
            raise error
        return result


def _serve(pipe: Connection, respond: Callable[..., Any]) -> None:
    while True:
        request = pipe.recv()
        try:
            reply = None, respond(*request)
        except Exception as error:
            reply = error, None  # type: ignore[assignment]
        allow(0)
        _flush()
        pipe.send(reply)


def _flush() -> None:
    """A program's `print` must appear, and only once."""
    with suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()


def _end(owner: int, process: int, pipe: Connection) -> int | None:
    """Its exit code. A later fork has a copy of the object, but not the child."""
    if os.getpid() != owner:
        return None
    pipe.close()
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(process, signal.SIGKILL)
        return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
    return None
