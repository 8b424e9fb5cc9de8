"""Which draws_N.csv in a folder a new set may replace."""

import re
from collections.abc import Sequence
from pathlib import Path

from zerovar.errors import ZerovarError
from zerovar.stan.stan_csv import OWN_NOTE


def earlier_draws(folder: Path, inputs: Sequence[Path] = ()) -> list[Path]:
    """The files of an earlier refinement.

    Raises:
        ZerovarError: some draws_*.csv is not zerovar's, and would be lost or pass for a new one.
    """
    found, mark = sorted(folder.glob("draws_*.csv")), f"# {OWN_NOTE}".encode()
    for path in found:
        with path.open("rb") as file:
            foreign = file.read(len(mark)) != mark
        if foreign or any(path.samefile(each) for each in inputs):
            what = "zerovar did not write it" if foreign else "it is the fit to be refined"
            raise ZerovarError(
                f"{path} is in the way of the refined draws, and {what}. "
                "Move it, or choose another folder."
            )
    beside = (path.with_name(f"{path.stem}_config.json") for path in found)
    return [*found, *(path for path in beside if re.fullmatch(r"draws_\d+_config", path.stem))]
