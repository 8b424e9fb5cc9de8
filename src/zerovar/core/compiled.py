"""The one way in which the core's loops are compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

from zerovar.files.cache import cache_folder

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered, so that they use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS["nogil"] = True


def compiled(function: Kernel) -> Kernel:
    """Compiled at its first call, and kept on disk wherever there is a folder to write to."""

    @cache
    def kernel() -> Callable[..., Any]:
        import numba  # slow to import, and bare arrays never need it

        with suppress(RuntimeError):  # numba tries beside this package, and then the user's cache
            return numba.njit(cache=True, **_OPTIONS)(function)
        config: Any = numba.config
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / "numba")
        try:
            return numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:
            _tell_of_no_cache()
            return numba.njit(**_OPTIONS)(function)
        finally:
            config.CACHE_DIR = theirs

    return cast(Kernel, wraps(function)(lambda *arguments: kernel()(*arguments)))


@cache
def _tell_of_no_cache() -> None:
    print(
        f"zerovar cannot write to {cache_folder()}, so every run spends some seconds compiling. "
        "Set ZEROVAR_CACHE to a folder that can be written.",
        file=sys.stderr,
    )


def start_compiler() -> None:
    """The first kernel takes half a second to load, which can be spent while other work waits."""
    _first_kernel()


@compiled
def _first_kernel() -> None:
    pass
