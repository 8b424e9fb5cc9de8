"""Loading what the weighted sample needs while the chains run, which takes about a second."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from zerovar.core.approximation.gaussians import factorise
from zerovar.core.approximation.hub_search import independent_split
from zerovar.core.weighted.sobol import sobol_normals


@contextmanager
def warming_up() -> Iterator[None]:
    """The thread ends with the block, so that no later fork finds it holding a lock."""
    thread = threading.Thread(target=_use_once, daemon=True)
    thread.start()
    yield
    thread.join()


def _use_once() -> None:
    with suppress(Exception):  # the real use will report it
        split = independent_split(np.eye(2), np.zeros(0, dtype=np.int64))
        factorise(split.forest, np.zeros((2, 2)), np.ones((2, 2)), np.ones(2))
        next(sobol_normals(split, 1, range(1), [0], 0))
