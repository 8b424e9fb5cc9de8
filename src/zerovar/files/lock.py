"""One run at a time in an output folder."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from zerovar.errors import ZerovarError

_LEAST_SPACE = 2**16


@contextmanager
def claim_folder(folder: Path) -> Iterator[None]:
    """Fail now, not after sampling, if the folder is in use or cannot be written.

    The operating system drops the lock when its process ends, so a kill leaves nothing to clear.
    """
    lock = FileLock(folder / ".zerovar.lock", timeout=0, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        if shutil.disk_usage(folder).free < _LEAST_SPACE:
            raise ZerovarError(f"cannot write to {folder}: No space left on device")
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
        yield
    finally:
        lock.release()
