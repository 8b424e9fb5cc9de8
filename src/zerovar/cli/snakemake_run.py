"""Running Snakemake with one line of progress in place of its job-by-job text."""

import os
import re
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from zerovar.pipeline.messages import MARK, MARKED

_PROGRESS = re.compile(r"(\d+) of (\d+) steps \(.*\) done")
_LOG = re.compile(r"Complete log(?:\(s\))?: (.*)")
_FAILURE = re.compile(r"\w*(Error|Exception)\b|Traceback|snakemake: error|.*: error: ")
_MAX_FAILURE_LINES = 40


@dataclass
class _Transcript:
    own: dict[str, list[str]] = field(default_factory=dict)  # zerovar's lines, by kind
    others: list[str] = field(default_factory=list)


def run_quietly(command: Sequence[str], folder: Path, *, makes_report: bool) -> int:
    """Run Snakemake in `folder`, and end on where the results are.

    Returns:
        Snakemake's exit status.
    """
    transcript, environment = _Transcript(), {**os.environ, MARKED: "1", "PYTHONUTF8": "1"}
    with subprocess.Popen(
        command,
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as process:
        assert process.stdout is not None
        try:
            _follow(process.stdout, transcript)
        except KeyboardInterrupt:
            process.communicate()  # Snakemake got the same signal, and is stopping its jobs
            raise
    own = transcript.own
    if process.returncode:
        print(*own.get("message") or _failure(transcript.others), sep="\n", file=sys.stderr)
        for found in filter(None, map(_LOG.match, transcript.others)):
            print(f"Snakemake's log is {found[1]}", file=sys.stderr)
        return process.returncode
    for line in [*own.get("left_out", []), *own.get("message", [])]:
        print(line)
    for results in own.get("folder", []):
        if makes_report:
            print(f"The report is {folder / results / 'report.html'}")
        else:
            print(f"Results are in {folder / results}")
    return 0


def _follow(stream: Iterable[str], transcript: _Transcript) -> None:
    """A terminal gets one line that is rewritten; a log file, a line for every tenth."""
    live, shown = sys.stdout.isatty(), 0
    try:
        for line in stream:
            _, mark, own = line.rstrip("\n").partition(MARK)
            if mark:
                kind, _, text = own.partition(" ")
                transcript.own.setdefault(kind, []).append(text)
                if kind == "opening":
                    print(text, flush=True)
            elif found := _PROGRESS.match(line):
                done, total = int(found[1]), int(found[2])
                if live:
                    bar, shown = "#" * (30 * done // total), 1
                    print(f"\r[{bar:-<30}] {done} of {total} jobs done", end="", flush=True)
                elif 10 * done // total > shown:
                    shown = 10 * done // total
                    print(f"{done} of {total} jobs done", flush=True)
            else:
                transcript.others.append(line.rstrip("\n"))
    finally:
        if live and shown:
            print()


def _failure(lines: Sequence[str]) -> Sequence[str]:
    """Snakemake's own account, from its first error on."""
    start = next((i for i, line in enumerate(lines) if _FAILURE.match(line)), -_MAX_FAILURE_LINES)
    return [line for line in lines[start:][:_MAX_FAILURE_LINES] if not _LOG.match(line)]
