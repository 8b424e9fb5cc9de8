"""Keeping a run's draws from the moment they exist."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from zerovar.files.nested import save_tree
from zerovar.stan.fit import Fit


@contextmanager
def keeping_draws(folder: Path) -> Iterator[Callable[[Fit], None]]:
    """Yield a function that saves draws, which are draws.npz once the block has succeeded.

    Beside an earlier run's results they wait in draws.new.npz, so that those stay one whole set.
    If the block fails, its exception gets a note that says where the draws are.
    """
    final, waiting = folder / "draws.npz", folder / "draws.new.npz"
    path = waiting if final.exists() or (folder / "summary.csv").exists() else final
    saved = False

    def save(fit: Fit) -> None:
        nonlocal saved
        save_tree(path, "draws", fit)
        saved = True

    try:
        yield save
    except BaseException as failure:
        if saved:
            failure.add_note(
                f"The draws are saved in {shlex.quote(str(path))}, which `zerovar summarize` reads."
            )
        raise
    if saved:
        path.replace(final)
