"""Ending the programs that this process started, even if it is killed outright.

Run as a script, this file is the watcher that does so.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_GRACE = 1.0  # seconds, in which make deletes what it had half written


@contextmanager
def no_orphans() -> Iterator[None]:
    """If this process dies within the block, so does every program started there, at any depth.

    CmdStanPy and Snakemake start them, so their ids are not known. They inherit a variable of the
    environment instead, by which a watcher finds them once its pipe from this process breaks.
    """
    mark = f"ZEROVAR_OWNER_{os.urandom(8).hex().upper()}"
    # In a session of its own, the watcher is spared by a signal to this process's group. It has
    # no marks itself, so that the watcher of an outer block leaves it to finish.
    unmarked = {key: text for key, text in os.environ.items() if "ZEROVAR_OWNER_" not in key}
    watcher = subprocess.Popen(
        [sys.executable, "-P", __file__, mark],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=unmarked,
        start_new_session=True,
    )
    os.environ[mark] = "1"
    try:
        yield
    finally:
        del os.environ[mark]
        watcher.kill()
        watcher.communicate()


def _end_marked(mark: str) -> None:
    import psutil

    def marked() -> list[psutil.Process]:
        every = psutil.process_iter(["environ"])
        return [each for each in every if mark in (each.info["environ"] or ())]

    end = psutil.Process.terminate
    while found := marked():  # again, for those that were started meanwhile
        for process in found:
            with suppress(psutil.Error):
                end(process)
        psutil.wait_procs(found, _GRACE)
        end = psutil.Process.kill


if __name__ == "__main__":
    sys.stdin.buffer.read()
    _end_marked(sys.argv[1])
