"""Finding, and installing, CmdStan and BridgeStan's C++ source."""

import os
import re
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from zerovar.errors import ZerovarError
from zerovar.processes import no_orphans

_NO_CMDSTAN = "CmdStan is not installed; `zerovar install-stan` installs it."
_NO_BRIDGESTAN = "BridgeStan's C++ source is not installed; `zerovar install-stan` installs it."
_NEITHER = (
    "CmdStan is not installed, nor BridgeStan's C++ source; `zerovar install-stan` installs both."
)


@dataclass(frozen=True)
class Toolchain:
    """What is ready to compile with. A part that is not is None, and `problems` say why."""

    cmdstan: Path | None
    cmdstan_version: str
    bridgestan: Path | None
    problems: tuple[str, ...]


def find_toolchain() -> Toolchain:
    """Look where CmdStanPy and BridgeStan do, without their imports or their downloads."""
    problems: list[str] = []

    def usable(find: Callable[[], Path]) -> Path | None:
        try:
            folder = find()
        except ZerovarError as problem:
            problems.append(str(problem))
            return None
        tools = _missing_tools(folder)
        problems.extend(tools)
        return None if tools else folder

    cmdstan, bridgestan = usable(_find_cmdstan), usable(_find_bridgestan)
    if problems == [_NO_CMDSTAN, _NO_BRIDGESTAN]:
        problems = [_NEITHER]
    if not (cmdstan or bridgestan):
        problems += _missing_tools(_named("CMDSTAN"))
    found = _cmdstan_version(cmdstan) if cmdstan else ""
    return Toolchain(cmdstan, found, bridgestan, tuple(dict.fromkeys(problems)))


def install_toolchain(cores: int) -> Toolchain:
    """Download whichever of the two is missing, and leave alone whichever is usable.

    Raises:
        ZerovarError: with everything that stands in the way.
    """
    before = find_toolchain()
    problems = [] if before.cmdstan and before.bridgestan else _missing_tools(before.cmdstan)
    if problems:
        raise ZerovarError(" ".join(problems))
    parts: list[tuple[Path | None, str, str, Callable[[], bool]]] = [
        (before.cmdstan, "CMDSTAN", "CmdStan", lambda: _install_cmdstan(cores)),
        (before.bridgestan, "BRIDGESTAN", "BridgeStan's source", _install_bridgestan),
    ]
    for present, variable, name, install in parts:
        # A download would go to the home folder, where the variable keeps it from being found.
        if not present and not _named(variable) and not install():
            problems.append(f"{name} could not be installed. Check the internet connection.")
    after = find_toolchain()
    problems += [p for p in after.problems if p not in (_NO_CMDSTAN, _NO_BRIDGESTAN, _NEITHER)]
    if not (after.cmdstan and after.bridgestan):
        left = " ".join(problems or after.problems)
        raise ZerovarError(f"{left} The embedded engine works as it is.")
    return after


def linking_advice(folder: Path) -> str:
    """For a CmdStan from conda, whose libraries may be too new for the system's compiler."""
    home = next((each for each in folder.resolve().parents if (each / "conda-meta").is_dir()), None)
    used = _compiler(folder)
    if home is None or Path(shutil.which(used) or used).resolve().is_relative_to(home):
        return ""
    own = sorted((home / "bin").glob("*-*++"))
    return (
        f"This CmdStan belongs to the conda environment {home}, and needs that environment's "
        f"compiler in place of `{used}`. "
        + (
            f"Activate the environment, or set CXX to {own[0]}."
            if own
            else "Install cxx-compiler there, and activate the environment."
        )
    )


def _install_cmdstan(cores: int) -> bool:
    import cmdstanpy

    with no_orphans():
        return bool(cmdstanpy.install_cmdstan(cores=cores, progress=True))


def _install_bridgestan() -> bool:
    import bridgestan.compile

    try:
        bridgestan.compile.get_bridgestan_path()
    except (ValueError, OSError):
        return False
    return True


def _find_cmdstan() -> Path:
    if folder := _named("CMDSTAN"):
        _require_folder("CMDSTAN", folder)
        if not _cmdstan_version(folder):
            inside = _newest_cmdstan(folder)
            raise ZerovarError(
                f"CMDSTAN is set to {folder}, which holds no complete CmdStan. "
                + (f"Set it to {inside}." if inside else _correct("CMDSTAN"))
            )
    elif (folder := _newest_cmdstan(Path.home() / ".cmdstan")) is None:
        raise ZerovarError(_NO_CMDSTAN)
    found = _cmdstan_version(folder)
    if _rank(version("cmdstanpy")) >= (2,) and _rank(found) < (2, 37):
        raise ZerovarError(
            f"CmdStan {found} is too old for cmdstanpy 2. Run `pip install 'cmdstanpy<2'`, or "
            + "unset CMDSTAN and run " * bool(_named("CMDSTAN"))
            + "`zerovar install-stan` for a new CmdStan."
        )
    return folder


def _newest_cmdstan(home: Path) -> Path | None:
    # The folder's name breaks ties: a candidate's makefile may give the release's number.
    ranked = [
        (_rank(found), _rank(folder.name), folder)
        for folder in home.glob("cmdstan-*")
        if (found := _cmdstan_version(folder))
    ]
    return max(ranked)[-1] if ranked else None


def _cmdstan_version(folder: Path) -> str:
    """Empty unless the folder holds all that compiling needs."""
    found = re.search(r"CMDSTAN_VERSION := (\S+)", _text(folder / "makefile"))
    return found[1] if found and (folder / "src" / "cmdstan").is_dir() else ""


def _find_bridgestan() -> Path:
    package, named = version("bridgestan"), _named("BRIDGESTAN")
    folder = named or Path.home() / ".bridgestan" / f"bridgestan-{package}"
    if named:
        _require_folder("BRIDGESTAN", named)
    if not (folder / "Makefile").is_file():
        raise ZerovarError(
            f"BRIDGESTAN is set to {named}, which does not hold BridgeStan's C++ source. "
            + _correct("BRIDGESTAN")
            if named
            else _NO_BRIDGESTAN
        )
    header = _text(folder / "src" / "version.hpp")
    source = ".".join(re.findall(r"#define BRIDGESTAN_(?:MAJOR|MINOR|PATCH) +(\d+)", header))
    if source and _rank(source)[:3] != _rank(package)[:3]:
        raise ZerovarError(
            f"BridgeStan's C++ source in {folder} is version {source}, and its Python package is "
            f"{package}. {'Unset BRIDGESTAN' if named else 'Delete that folder'} and run "
            "`zerovar install-stan`."
        )
    return folder


def _missing_tools(folder: Path | None) -> list[str]:
    """make, and the compiler that it would call in this installation."""
    if os.name == "nt" and any((Path.home() / ".cmdstan").glob("RTools*")):
        return []  # CmdStanPy puts its own RTools on the path when it compiles
    compiler = _compiler(folder)
    makes = os.environ.get("MAKE", "").split()[:1] or ["make", "mingw32-make"]
    problems = []
    if not any(map(shutil.which, makes)):
        problems.append(f"Compiling needs make, and `{makes[0]}` was not found.")
    if "$" not in compiler and not shutil.which(compiler):  # only make can expand a variable
        problems.append(f"Compiling needs a C++ compiler, and `{compiler}` was not found.")
    return problems


def _compiler(folder: Path | None) -> str:
    local = _text(folder / "make" / "local") if folder else ""
    chosen = re.findall(r"^\s*(?:override\s+)?CXX\s*:?=\s*([^\s#]+)", local, re.MULTILINE)
    default = "clang++" if sys.platform == "darwin" else "g++"
    return str((chosen[-1:] or os.environ.get("CXX", "").split() or [default])[0])


def _named(variable: str) -> Path | None:
    return Path(os.environ[variable]).expanduser().absolute() if os.environ.get(variable) else None


def _require_folder(variable: str, folder: Path) -> None:
    if not folder.is_dir():
        raise ZerovarError(
            f"{variable} is set to {folder}, which is not a folder. {_correct(variable)}"
        )


def _correct(variable: str) -> str:
    return f"Correct it, or unset {variable} and run `zerovar install-stan`."


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _rank(name: str) -> tuple[float, ...]:
    """Orders versions, with 2.37.0-rc1 before 2.37.0."""
    release, _, candidate = name.partition("rc")
    last = re.match(r"\d+", candidate)
    return (*map(int, re.findall(r"\d+", release)), int(last[0]) if last else float("inf"))
