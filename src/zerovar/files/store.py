"""Stored arrays (.npz) and records (.json), each marked with its kind and format version."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zerovar.errors import ZerovarError
from zerovar.files.atomic import write_files
from zerovar.files.text import read_text

# One count serves all kinds. Each has the last version in which its own records changed.
_VERSIONS = {"scores": 3, "coefficients": 4, "estimates": 3, "findings": 2}

Arrays = dict[str, NDArray[Any]]


def format_version(kind: str) -> int:
    """The one that files of this kind are written in."""
    return _VERSIONS.get(kind, 1)


def arrays_bytes(kind: str, arrays: Mapping[str, ArrayLike]) -> bytes:
    content: dict[str, Any] = {**arrays, "kind": kind, "format_version": format_version(kind)}
    # Before NumPy 2.2, savez takes `allow_pickle` for the name of one more array.
    for name, array in content.items():
        if np.asarray(array).dtype.hasobject:
            raise TypeError(f"{name} holds Python objects, which only a pickle could store")
    buffer = io.BytesIO()
    np.savez(buffer, **content)
    return buffer.getvalue()


def save_arrays(path: Path, kind: str, arrays: Mapping[str, ArrayLike]) -> None:
    write_files({path: arrays_bytes(kind, arrays)})


def load_arrays(path: Path, kind: str) -> Arrays:
    """Read what `save_arrays` wrote.

    Args:
        path: an .npz file.
        kind: what it must hold.

    Returns:
        The arrays, by name.

    Raises:
        ZerovarError: the file is unreadable, damaged, of another kind, or of a newer format.
    """
    return versioned_arrays(path, kind)[0]


def versioned_arrays(path: Path, kind: str) -> tuple[Arrays, int]:
    """As `load_arrays`, with the version that they were written in."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            arrays = {name: stored[name] for name in stored.files}
        arrays.pop("allow_pickle", None)  # in files that zerovar 0.1 wrote under NumPy 2.1
        found, version = arrays.pop("kind").item(), arrays.pop("format_version").item()
    except (FileNotFoundError, PermissionError) as error:
        raise ZerovarError(f"cannot read {path}: {error.strerror}") from None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        raise damaged(path) from None
    _check_marks(path, kind, found, version)
    return arrays, version


def record_text(kind: str, record: Mapping[str, Any]) -> str:
    content = {"kind": kind, "format_version": format_version(kind), **record}
    return json.dumps(content, indent=2, default=lambda scalar: scalar.item()) + "\n"


def save_record(path: Path, kind: str, record: Mapping[str, Any]) -> None:
    write_files({path: record_text(kind, record)})


def load_record(path: Path, kind: str) -> dict[str, Any]:
    """Read what `save_record` wrote.

    Args:
        path: a .json file.
        kind: what it must hold.

    Returns:
        The record, without its marks.

    Raises:
        ZerovarError: the file is unreadable, damaged, of another kind, or of a newer format.
    """
    text = read_text(path)
    try:
        record = dict(json.loads(text))
        found, version = record.pop("kind"), record.pop("format_version")
    except (ValueError, KeyError, TypeError):
        raise damaged(path) from None
    _check_marks(path, kind, found, version)
    return record


def damaged(path: Path) -> ZerovarError:
    return ZerovarError(f"{path} is damaged or is not a zerovar file. Delete it and run again.")


def _check_marks(path: Path, kind: str, found: object, version: object) -> None:
    if found != kind:
        raise ZerovarError(f"{path} holds {found}, where {kind} was expected")
    if version not in range(1, format_version(kind) + 1):
        raise ZerovarError(
            f"{path} has format version {version}, and this zerovar reads up to version "
            f"{format_version(kind)}. Upgrade zerovar."
        )
