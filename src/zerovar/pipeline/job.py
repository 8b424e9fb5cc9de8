"""Running one step under Snakemake: its log, its thread limit, and errors with no traceback."""

import contextlib
import json
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from zerovar.errors import ZerovarError
from zerovar.pipeline.messages import say
from zerovar.pipeline.receipts import write_receipts


@dataclass(frozen=True)
class Task:
    """A step's files and settings, free of Snakemake's types."""

    inputs: Mapping[str, list[Path]]
    outputs: list[Path]
    settings: Mapping[str, Any]

    def input(self, name: str) -> Path:
        return self.inputs[name][0]

    @property
    def folder(self) -> Path:
        """Where the results that people read go."""
        return Path(self.settings["folder"])

    def optional(self, name: str) -> Path | None:
        return next(iter(self.inputs.get(name, [])), None)


def run_job(step: Callable[[Task], str | None], snakemake: Any) -> None:
    """What `step` prints goes to the log; what it returns or raises, to the terminal as well.

    Args:
        step: the function that does the rule's work.
        snakemake: the object that Snakemake gives to a script.

    Raises:
        SystemExit: the step raised a ZerovarError, or was interrupted.
    """
    inputs = {
        name: [Path(path) for path in ([paths] if isinstance(paths, str) else paths)]
        for name, paths in snakemake.input.items()
    }
    task = Task(inputs, list(map(Path, snakemake.output)), json.loads(snakemake.params.settings))
    log_path, status = Path(snakemake.log[0]), 1
    try:
        with log_path.open("w", encoding="utf-8") as log:
            try:
                with (
                    contextlib.redirect_stdout(log),
                    contextlib.redirect_stderr(log),
                    threadpool_limits(snakemake.threads),
                ):
                    message = step(task)
                write_receipts(task.outputs, task.settings.get("fingerprint", ""))
                status = 0
            except ZerovarError as error:
                message = f"zerovar: error: {error}"
            except KeyboardInterrupt:
                message = "zerovar: interrupted. Run the same command again to resume."
            except Exception:
                traceback.print_exc(file=log)
                raise
            print(message or "done", file=log)
    except OSError as error:
        message, status = f"zerovar: error: {error.filename or log_path}: {error.strerror}", 1
    if message:
        say(message)
    if status:
        sys.exit(status)
