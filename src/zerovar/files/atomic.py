"""Writes that either complete or leave the earlier file as it was."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from zerovar.errors import ZerovarError


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it to `path` on success."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        raise ZerovarError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """None is replaced until all are written, so a full disk cannot leave a mix of two runs."""
    with ExitStack() as stack:
        for path, content in files.items():
            scratch = stack.enter_context(atomic_path(path))
            scratch.write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
