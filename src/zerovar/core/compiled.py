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
_NEWEST_TRIED = 0, 68


def compiled(function: Kernel, options: dict[str, Any] = _OPTIONS) -> Kernel:
    """Compiled at its first call, and kept on disk wherever there is a folder to write to."""

    @cache
    def kernel() -> Callable[..., Any]:
        import numba  # slow to import, and bare arrays never need it

        with suppress(RuntimeError):  # numba tries beside this package, and then the user's cache
            return _lightly(numba.njit(cache=True, **options)(function))
        config: Any = numba.config
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / "numba")
        try:
            return _lightly(numba.njit(cache=True, **options)(function))
        except RuntimeError:
            _tell_of_no_cache()
            return numba.njit(**options)(function)
        finally:
            config.CACHE_DIR = theirs

    return cast(Kernel, wraps(function)(lambda *arguments: kernel()(*arguments)))


def compiled_in_order(function: Kernel) -> Kernel:
    """The same, with every sum in the order in which it is written."""
    return compiled(function, _OPTIONS | {"fastmath": {"contract"}})


def _lightly(kernel: Any) -> Any:
    """Before it reads its cache, numba loads its whole compiler, which takes a quarter of a second.

    Cached code needs only the runtime. This uses numba's insides, so later versions are left alone.
    """
    import numba
    from numba.core.runtime import rtsys

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with kernel._cache._guard_against_spurious_io_errors():
            return kernel._cache._load_overload(signature, context)

    if numba.version_info.short <= _NEWEST_TRIED and hasattr(kernel, "_cache"):
        kernel._cache.load_overload = load
    return kernel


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
