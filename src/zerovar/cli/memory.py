"""How a command's process manages its memory. The library leaves its caller's settings alone."""

import atexit
import ctypes
import gc
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # their numbers in glibc's malloc.h
_LARGEST_REUSED = 2**25  # bytes, which is glibc's own limit


def spare_the_allocator() -> None:
    # Searching the libraries' objects for cycles, as they load and at the exit, took half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # glibc gives freed arrays back to the system, and faulting them in took an eighth of a run.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_TRIM_THRESHOLD, 8 * _LARGEST_REUSED)
