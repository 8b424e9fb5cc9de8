"""Writes that either complete or leave the earlier file as it was."""

import os
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from zerovar.errors import ZerovarError

_SCRATCH = f".{'[0-9a-f]' * 12}.partial*"


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it to `path` on success."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        _flush(scratch)
        scratch.replace(path)
    except OSError as error:
        raise ZerovarError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def clear_scratch(folder: Path, *, deep: bool = False) -> None:
    """Delete what killed writes left. Only whoever holds the folder's lock may do so."""
    for path in folder.glob("**/" * deep + _SCRATCH):
        with suppress(OSError):
            path.unlink()


def write_files(files: Mapping[Path, str | bytes], obsolete: Iterable[Path] = ()) -> None:
    """None is replaced until all are written, so a full disk cannot leave a mix of two runs.

    The `obsolete` go just before the first is replaced, so not even a kill leaves one beside it.
    """
    with ExitStack() as stack:
        for path, content in files.items():
            scratch = stack.enter_context(atomic_path(path))
            scratch.write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
            _flush(scratch)  # now, so that the renames follow each other at once
        with _uninterrupted():
            for path in obsolete:
                path.unlink(missing_ok=True)
            stack.close()


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C and a request to terminate wait until the block has ended."""
    waiting: list[int] = []
    with ExitStack() as stack:
        stack.callback(lambda: signal.raise_signal(waiting[0]) if waiting else None)
        for number in (signal.SIGINT, signal.SIGTERM):
            if threading.current_thread() is threading.main_thread() and (
                (earlier := signal.getsignal(number)) is not None
            ):
                stack.callback(signal.signal, number, earlier)
                signal.signal(number, lambda number, frame: waiting.append(number))
        yield
