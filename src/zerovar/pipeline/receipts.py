"""Which results are up to date, judged by content.

Snakemake goes by time stamps, and by records in .snakemake that may be missing. So every job
leaves a receipt with the fingerprint of all that went into it, and a checksum of what came out.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import zerovar
from zerovar.errors import ZerovarError
from zerovar.files.store import load_record, save_record

_LONG_AGO = 10**9  # nanoseconds after 1970; Snakemake takes a time of zero for no time
_NUMERICAL = ("numba", "numpy", "pandas", "scipy", "stanli")
_PRESENTATION = (
    "canvas.py",
    "comparison.py",
    "formats.py",
    "page.py",
    "regression.py",
    "report.py",
)


def fingerprint(*parts: Any) -> str:
    """A digest of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def checksum(path: Path) -> str:
    """A digest of a file's content."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ZerovarError(f"cannot read {path}: {error.strerror}") from None


def code_fingerprints() -> tuple[str, str]:
    """Of the code that computes, and of the code that only presents its results.

    The first covers the library, the rules' scripts and the numerical packages.
    """
    root = Path(zerovar.__file__).parent
    scripts = [path for path in Path("scripts").glob("*.py") if b"run_job" in path.read_bytes()]
    computing = {path.as_posix(): checksum(path) for path in scripts}
    presenting = {"matplotlib": version("matplotlib")}
    for path in [*root.rglob("*.py"), *root.rglob("*.html")]:
        name = path.relative_to(root)
        if name.parts[0] == "tables" and (path.name in _PRESENTATION or path.suffix == ".html"):
            presenting[name.as_posix()] = checksum(path)
        elif name.parts[0] not in ("cli", "_workflow"):
            computing[name.as_posix()] = checksum(path)
    return fingerprint(computing, list(map(version, _NUMERICAL))), fingerprint(presenting)


def write_receipts(outputs: Iterable[Path], made_from: str) -> None:
    """Record that the outputs, as they are now, come from the job with this fingerprint."""
    for path in outputs:
        status = path.stat()
        marks = {"checksum": checksum(path), "size": status.st_size, "time": status.st_mtime_ns}
        save_record(_receipt(path), "receipt", {"fingerprint": made_from, **marks})


def date_by_content(path: Path, expected: str, published: Sequence[Path] = ()) -> bool:
    """Backdate a stale output, so that Snakemake remakes it if this run needs it.

    Nothing is deleted: if the change is undone first, the output gets its date back.

    Args:
        path: a job's output, which need not exist.
        expected: the fingerprint that the job has now.
        published: other files that the job writes. It is stale if one is gone.

    Returns:
        Whether the output exists and is stale.
    """
    with suppress(FileNotFoundError):
        status = path.stat()
        if not (_is_current(path, status, expected) and all(map(Path.exists, published))):
            os.utime(path, ns=(_LONG_AGO, _LONG_AGO))
            return True
        if status.st_mtime_ns == _LONG_AGO:
            written = _receipt(path).stat().st_mtime_ns
            os.utime(path, ns=(written, written))
    return False


def _is_current(path: Path, status: os.stat_result, expected: str) -> bool:
    try:
        receipt = load_record(_receipt(path), "receipt")
    except ZerovarError:
        return False
    if receipt.get("fingerprint") != expected or receipt.get("size") != status.st_size:
        return False
    # Chains can fill gigabytes, so only an output that was written to since is read again.
    untouched = receipt.get("time") == status.st_mtime_ns
    return untouched or receipt.get("checksum") == checksum(path)


def _receipt(path: Path) -> Path:
    return path.with_name(f".{path.name}.receipt")
