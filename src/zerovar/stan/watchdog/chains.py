"""Stan's own chains, each in a child, so that one that stalls can be started again."""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import wait
from typing import Any, TypeVar

from zerovar.errors import ZerovarError
from zerovar.stan.watchdog.child import Child, StalledError, allow
from zerovar.stan.watchdog.points import shared

Result = TypeVar("Result")

_ATTEMPTS = 5
_HOPELESS = 8  # stalls, with no chain finished: at even odds, that is one run in 256
_REPORT_SECONDS = 0.2


class _Heartbeat(io.StringIO):
    """Stands in for stdout, to which the sampler reports each iteration."""

    def __init__(self, done: "memoryview[float]", patience: float) -> None:
        super().__init__()
        self._done, self._patience = done, patience

    def write(self, text: str) -> int:
        self._done[0] += "Iteration:" in text
        allow(self._patience)
        return len(text)


def watched_chains(
    sample: Callable[[int, int, list[Result]], Result],
    chains: int,
    cores: int,
    patience: float,
    report: Callable[[int], None],
) -> tuple[list[Result], list[int]]:
    """Each chain's result, and the chains that had to start again.

    Args:
        sample: runs one chain and prints each iteration. It takes the chain's number, the
            attempt's, and the results of the chains that earlier attempts have finished.
        chains: how many.
        cores: how many run at once.
        patience: processor seconds for an iteration. It doubles with each attempt, in case the
            model was only slow.
        report: is told the iterations made, of all chains.

    Raises:
        ZerovarError: a chain stalled in every attempt.
    """
    results: dict[int, Result] = {}
    done, stalled = shared(chains), set()

    def run(chain: int, attempt: int, finished: list[Result]) -> Result:
        done[chain] = 0
        allow(own := patience * 2**attempt)
        with contextlib.redirect_stdout(_Heartbeat(done[chain : chain + 1], own)):
            return sample(chain, attempt, finished)

    for attempt in range(_ATTEMPTS):
        waiting = [chain for chain in range(chains) if chain not in results]
        finished = [results[chain] for chain in sorted(results)]
        running: dict[Any, tuple[int, Child]] = {}
        try:
            while waiting or running:
                while waiting and len(running) < cores:
                    task = partial(run, chain := waiting.pop(0), attempt, finished)
                    child = Child(partial(lambda task: task, task))
                    running[child.pipe] = chain, child
                    child.ask()
                for pipe in wait(list(running), _REPORT_SECONDS):
                    try:
                        results[running[pipe][0]] = running[pipe][1].answer()
                    except StalledError:
                        stalled.add(running[pipe][0])
                    running.pop(pipe)[1].end()
                report(int(sum(done)))
        finally:
            for _, child in running.values():
                child.end()
        if len(results) == chains:
            return [results[chain] for chain in range(chains)], sorted(stalled)
        if not results and chains * (attempt + 1) >= _HOPELESS:
            break
    raise ZerovarError(
        f"chain {min(set(range(chains)) - set(results)) + 1} got stuck each time that it was "
        "started, at a point where a solver or a while loop did not return. Bound the parameters "
        "that it depends on, or use --sampler quick, which passes over such points."
    )
