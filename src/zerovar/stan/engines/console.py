"""What Stan prints: counts of iterations, and the messages of its exceptions and builds."""

import contextlib
import io
import re
import threading
from collections import Counter
from collections.abc import Iterator

from zerovar.core.workers import Progress
from zerovar.errors import ZerovarError
from zerovar.stan.program import Program

REFRESH = 50  # iterations between two reports of a chain
_SHOWN_LINES = 12
_ITERATION = re.compile(r"Chain \[(\d+)\] Iteration: +(\d+) / +(\d+) \[")
_STANC_ERROR = re.compile(r"((?:Syntax|Semantic) error.*?)(?:\n\S*make|\Z)", re.DOTALL)
_LINK_FAULT = "undefined reference|ld returned|linker command failed"
_BUILD_FAULT = re.compile(rf"error:|\*\*\*|not found|No such|{_LINK_FAULT}")


class BuildError(ZerovarError):
    """The toolchain could not build a program, which may be no fault of the program's."""


class IterationCounter(io.StringIO):
    """Stands in for stdout: adds up the chains' iterations, and drops all other text."""

    def __init__(self, progress: Progress | None, chains: int, stage: str = "Sampling") -> None:
        super().__init__()
        self._progress, self._chains, self._stage = progress, chains, stage
        self._done: dict[str, int] = {}
        self._lock = threading.Lock()  # CmdStanPy prints each chain from a thread of its own

    def write(self, text: str) -> int:
        for chain, done, total in _ITERATION.findall(text) if self._progress else ():
            with self._lock:
                self._done[chain] = int(done)
                assert self._progress is not None
                self._progress(self._stage, sum(self._done.values()), self._chains * int(total))
        return len(text)


def distinct_lines(message: str) -> str:
    """Each line once, with its count. Lines that differ only in the values they quote are one."""
    first: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for line in filter(None, map(str.strip, message.splitlines())):
        what, at, where = line.partition("(in '")
        kind = re.sub(r"-?\d[\d.]*(e[-+]?\d+)?|-?\b(inf|nan)\b", "#", what) + at + where
        first.setdefault(kind, line)
        counts[kind] += 1
    lines = [line + f" [{counts[k]} times]" * (counts[k] > 1) for k, line in first.items()]
    more = len(lines) - _SHOWN_LINES
    return "\n".join(lines[:_SHOWN_LINES] + [f"and {more} other messages"] * (more > 0))


@contextlib.contextmanager
def run_errors(program: Program) -> Iterator[None]:
    """Turn what a compiled model raises into one short message."""
    try:
        yield
    except ZerovarError:
        raise
    except (RuntimeError, ValueError) as error:
        message = str(error).partition("Command and output files:")[0]
        raise program.error(distinct_lines(_renamed(message, program))) from None


@contextlib.contextmanager
def build_errors(program: Program, builder: str, if_unlinked: str = "") -> Iterator[None]:
    """Turn make's output into stanc's message, or else into the few lines that name the fault."""
    try:
        yield
    except (RuntimeError, ValueError, OSError) as error:
        output = _renamed(str(error), program)
        if stanc := _STANC_ERROR.search(output):
            raise BuildError(str(program.error(stanc[1].strip()))) from None
        lines = [line.strip()[:300] for line in output.splitlines() if line.strip()]
        faults = list(filter(_BUILD_FAULT.search, lines))
        raise BuildError(
            f"{builder} could not build model {program.name}:\n"
            + "\n".join(f"  {line}" for line in faults[:3] or lines[-3:])
            + (f"\n{if_unlinked}" if if_unlinked and re.search(_LINK_FAULT, output) else "")
        ) from None


def _renamed(message: str, program: Program) -> str:
    return re.sub(r"'[^'\n]*model\.stan'", lambda _: f"'{program.name}.stan'", message)
