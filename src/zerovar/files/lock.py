"""One run at a time in an output folder."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from zerovar.errors import ZerovarError
from zerovar.files.atomic import clear_scratch

_LEAST_SPACE = 2**16


@contextmanager
def claim_folder(folder: Path, *, deep: bool = False) -> Iterator[None]:
    """Fail now, not after sampling, if the folder is in use or cannot be written.

    The operating system drops the lock when its process ends, and the next run clears what a kill
    left half written. With `deep`, the folders within are this run's as well.
    """
    lock = FileLock(folder / ".zerovar.lock", timeout=0, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        lock.acquire()
    except Timeout:
        raise ZerovarError(
            f"another zerovar run is using {folder}. Wait for it, or choose another folder."
        ) from None
    except FileExistsError:
        raise ZerovarError(f"cannot write to {folder}: it is a file, not a folder") from None
    except OSError as error:
        raise ZerovarError(f"cannot write to {folder}: {error.strerror or error}") from None
    try:
        clear_scratch(folder, deep=deep)
        if shutil.disk_usage(folder).free < _LEAST_SPACE:
            raise ZerovarError(f"cannot write to {folder}: No space left on device")
        yield
    finally:
        lock.release()
