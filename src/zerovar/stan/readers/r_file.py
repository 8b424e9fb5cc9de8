"""The R functions that hand a brms, cmdstanr or rstan fit to the command."""

from pathlib import Path


def r_file() -> Path:
    """Where the file that loads the R package's functions is installed, for R's `source`."""
    return Path(__file__).resolve().with_name("zerovar.R")
