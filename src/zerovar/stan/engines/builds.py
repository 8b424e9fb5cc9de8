"""Compiled models, kept by content outside the user's folders."""

import contextlib
import hashlib
import json
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from filelock import FileLock

from zerovar.errors import ZerovarError
from zerovar.files.atomic import atomic_path, clear_scratch
from zerovar.files.cache import cache_folder
from zerovar.processes import no_orphans
from zerovar.stan.program import Program


def cached_build(
    program: Program, versions: Mapping[str, str], name: str, build: Callable[[Path], Path]
) -> Path:
    """The file `name` for this program, which `build` makes from a .stan file if it is new.

    New content gets a new path, so a process never reloads a library that has changed under it.
    """
    key = hashlib.sha256(json.dumps([program.code, sorted(versions.items())]).encode())
    product = cache_folder() / "builds" / key.hexdigest()[:24] / name
    if product.exists():
        return product
    try:
        product.parent.mkdir(parents=True, exist_ok=True)
        # One lock for all models: every build may write objects into the shared Stan sources.
        with FileLock(product.parent.parent / "build.lock"):
            if not product.exists():
                clear_scratch(product.parent)
                _build_into(product, program, build)
    except OSError as error:
        raise ZerovarError(
            f"cannot build in {product.parent}: {error.strerror or error}. "
            "Set ZEROVAR_CACHE to a folder that can be written."
        ) from None
    return product


def build_key(installation: Path, versions: Mapping[str, str]) -> dict[str, str]:
    """A build links against libraries inside its installation, and obeys its make/local."""
    local = installation / "make" / "local"
    flags = hashlib.sha256(local.read_bytes() if local.is_file() else b"").hexdigest()
    system = f"{platform.system()} {platform.machine()}"
    return {**versions, "platform": system, str(installation.resolve()): flags}


@contextlib.contextmanager
def building(program: Program, what: str, variable: str, installation: Path) -> Iterator[None]:
    """Announce a build, and point the package that makes it at the installation that was vetted."""
    print(f"Compiling the {what} for {program.name}; this is done once.", file=sys.stderr)
    before = os.environ.get(variable)
    os.environ[variable] = str(installation)
    try:
        yield
    finally:
        del os.environ[variable]
        if before is not None:
            os.environ[variable] = before


def _build_into(product: Path, program: Program, build: Callable[[Path], Path]) -> None:
    # make cannot handle spaces in a path, and the cache's or the user's may have them.
    parent = "/tmp" if " " in tempfile.gettempdir() and os.name == "posix" else None
    with tempfile.TemporaryDirectory(prefix="zerovar", dir=parent) as folder:
        source = Path(folder) / "model.stan"
        source.write_text(program.code, encoding="utf-8")
        with no_orphans():
            built = build(source)
        with atomic_path(product) as scratch:
            shutil.copy2(built, scratch)
