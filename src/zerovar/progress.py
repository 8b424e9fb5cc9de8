"""A bar with the stage of the work and the time that it has left."""

import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

QUIET_SECONDS = 2.0  # a call that ends sooner shows nothing
_REDRAW_SECONDS = 0.5  # so that a clock of whole seconds ticks evenly
_DRAWING = threading.Lock()
if hasattr(os, "register_at_fork"):  # a worker forked in mid-write would inherit a locked stream
    os.register_at_fork(
        before=_DRAWING.acquire, after_in_parent=_DRAWING.release, after_in_child=_DRAWING.release
    )


class Bar:
    """One line, which each stage takes over."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._bar: Any = None

    def draw(self, stage: str, done: int, total: int) -> None:
        from tqdm import tqdm  # type: ignore[import-untyped]

        bar = self._bar
        if bar is None or (stage, total) != (bar.desc, bar.total) or done < bar.n:
            self.clear()
            columns, lines = shutil.get_terminal_size()  # unlike tqdm's, never zero
            measured = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
            self._bar = tqdm(
                desc=stage,
                total=total,
                initial=done,
                file=self._stream,
                leave=False,
                miniters=0,
                smoothing=0,
                bar_format=measured if total > 1 else "{desc}: {elapsed}",
                ncols=min(columns - 1, 80),
                nrows=lines,
            )
        self._bar.update(done - self._bar.n)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


@contextmanager
def shown_progress(wanted: bool) -> Iterator[Callable[[str, int, int], None] | None]:
    """For the library's functions, on a terminal or in a notebook. Elsewhere it yields None.

    A thread draws the bar, since a stage may go for minutes without a report.
    """
    stream = sys.stderr
    in_notebook = type(stream).__module__.startswith("ipykernel")
    if not (wanted and (in_notebook or getattr(stream, "isatty", bool)())):
        yield None
        return
    latest, ended, bar = ("Preparing", 0, 1), threading.Event(), Bar(stream)

    def report(stage: str, done: int, total: int) -> None:
        nonlocal latest
        latest = stage, done, total

    def draw() -> None:
        pause = QUIET_SECONDS
        while not ended.wait(pause):
            with _DRAWING:
                bar.draw(*latest)
            pause = _REDRAW_SECONDS
        bar.clear()

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        ended.set()
        thread.join()
