"""One display of progress, for every stage of a command."""

import sys
import time
from types import TracebackType

from zerovar.progress import Bar

_LOG_SECONDS = 30


class ProgressDisplay:
    """On a terminal, one bar that is gone at the end.

    In a log, a line for each stage, and one for every half minute of a long stage.
    """

    def __init__(self) -> None:
        self._stream = sys.stderr
        self._stage, self._logged_at = "", 0.0
        self._bar = Bar(self._stream)

    def __call__(self, stage: str, done: int, total: int) -> None:
        is_new, self._stage = stage != self._stage, stage
        if self._stream.isatty():
            self._bar.draw(stage, done, total)
        elif is_new or time.monotonic() - self._logged_at > _LOG_SECONDS:
            share = "" if is_new else f": {done / max(total, 1):.0%}"
            print(stage + share, file=self._stream, flush=True)
            self._logged_at = time.monotonic()

    def __enter__(self) -> "ProgressDisplay":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._bar.clear()
