"""Fits that users already have, whichever tool made them."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from zerovar.errors import ZerovarError
from zerovar.files.nested import load_tree
from zerovar.files.store import damaged
from zerovar.stan.engines.cmdstan import from_cmdstanpy
from zerovar.stan.fit import Fit
from zerovar.stan.readers.arviz_fit import from_arviz, read_netcdf
from zerovar.stan.readers.draws_table import is_draws_table, parse_draws_table
from zerovar.stan.readers.stanli_fit import from_stanli
from zerovar.stan.stan_csv import parse_stan_csv, read_chains


def as_fit(fit: Any) -> Fit:
    """The draws after warm-up, from whatever holds them.

    Args:
        fit: paths of CmdStan's CSV files, of draws tables from R, or of one netCDF or `draws.npz`
            file; a CmdStanPy or stanli fit; or an ArviZ InferenceData or DataTree.

    Raises:
        ZerovarError: it is none of these, is damaged, or holds no MCMC draws.
    """
    if isinstance(fit, Fit):
        return fit
    if isinstance(fit, str | os.PathLike):
        return _from_files([Path(fit)])
    library = type(fit).__module__.partition(".")[0]
    if library == "cmdstanpy":
        if type(fit).__name__ != "CmdStanMCMC":
            raise ZerovarError(
                f"a {type(fit).__name__} holds no MCMC draws. Pass the result of `sample`."
            )
        return from_cmdstanpy(fit)
    if library == "stanli" and hasattr(fit, "sampler_stats"):
        return _whole(from_stanli(fit))
    if hasattr(fit, "posterior"):
        return _whole(from_arviz(fit.posterior, getattr(fit, "sample_stats", None)))
    if library in ("builtins", "pathlib", "glob") and hasattr(fit, "__iter__"):
        paths = list(fit)
        if not isinstance(fit, dict) and all(isinstance(p, str | os.PathLike) for p in paths):
            return _from_files([Path(path) for path in paths])
    raise ZerovarError(
        f"cannot read a fit from a {type(fit).__name__}. Pass CmdStan's CSV paths, a CmdStanPy "
        "or stanli fit from `sample`, or an ArviZ object."
    )


def _from_files(paths: list[Path]) -> Fit:
    readers = [(path, reader) for path in paths if (reader := _binary_reader(path))]
    if not readers:
        return read_chains(paths, _parse)
    path, reader = readers[0]
    if len(paths) > 1:
        raise ZerovarError(f"{path} holds all the chains of a fit: give no other file with it")
    return reader(path)


def _binary_reader(path: Path) -> Callable[[Path], Fit] | None:
    suffix = path.suffix.lower()
    if suffix in (".rds", ".rda", ".rdata"):
        raise ZerovarError(
            f"{path} is a file of R's. Load it in R and call `zerovar(fit)`, which the file that "
            "`zerovar r-file` names defines."
        )
    if suffix == ".npz":
        return _stored
    if path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as opened:
            if opened.read(4) == b"\x89HDF" or suffix in (".nc", ".nc4", ".netcdf"):
                return lambda file: _whole(read_netcdf(file))
    return None


def _stored(path: Path) -> Fit:
    if not isinstance(fit := load_tree(path, "draws"), Fit):
        raise damaged(path)
    return fit


def _parse(path: Path, text: str) -> Fit:
    return (parse_draws_table if is_draws_table(text) else parse_stan_csv)(path, text)


def _whole(fit: Fit) -> Fit:
    """stanli blanks a whole draw, parameters too, where a generated quantity throws."""
    if lost := int(np.isnan(fit.values).all(axis=1).sum()):
        raise ZerovarError(
            f"{lost} of the fit's {len(fit.values)} draws are NaN throughout, as stanli leaves "
            "them when generated quantities throw an exception. The rest are not a sample of the "
            "posterior. Mend that block, or sample with `zerovar run`, which keeps every draw."
        )
    return fit
