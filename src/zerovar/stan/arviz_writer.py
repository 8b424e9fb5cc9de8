"""Draws that no Markov chain made, as ArviZ's type and as its netCDF file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from zerovar import __version__
from zerovar.errors import ZerovarError
from zerovar.files.atomic import atomic_path
from zerovar.stan.fit import Fit, fit_warnings

if TYPE_CHECKING:
    from xarray import Dataset, DataTree

_INDEX = r"\[([\d,]+)\]"


def to_datatree(fit: Fit, header: Sequence[str] = (), log_lik: str = "log_lik") -> "DataTree":
    """ArviZ's groups. `sample_stats` holds the log density alone: there are no diagnostics.

    Args:
        fit: with chains of one length. Its notes and divergences become the posterior's attribute
            `warnings`, which zerovar's reader passes on.
        header: sentences on what made the draws, for the attribute `comment`.
        log_lik: the variable that is also the group `log_likelihood`, if the fit has it.

    Raises:
        ZerovarError: the chains differ in length.
    """
    from xarray import DataTree

    if len(set(fit.lengths)) != 1:
        raise ZerovarError("ArviZ needs chains of one length")
    variables = _variables(fit)
    groups = {"posterior": _dataset(variables, fit)}
    groups["posterior"].attrs |= {
        "comment": "\n".join(header),
        "warnings": "\n".join(map(str, fit_warnings(fit))),
    }
    if fit.log_density is not None:
        groups["sample_stats"] = _dataset({"lp": fit.log_density}, fit)
    if log_lik in variables:
        groups["log_likelihood"] = _dataset({log_lik: variables[log_lik]}, fit)
    return DataTree.from_dict(groups)


def to_arviz(fit: Fit, header: Sequence[str] = (), log_lik: str = "log_lik") -> Any:
    """As `to_datatree`, but an InferenceData where an ArviZ from before 1.0 is installed."""
    tree = to_datatree(fit, header, log_lik)
    try:
        import arviz
    except ImportError:
        return tree
    if not arviz.__version__.startswith("0."):
        return tree
    groups: dict[str, Any] = {name: group.to_dataset() for name, group in tree.items()}
    return arviz.InferenceData(**groups)


def write_netcdf(
    path: Path, fit: Fit, header: Sequence[str] = (), log_lik: str = "log_lik"
) -> None:
    """Save `to_datatree`'s groups for `arviz.from_netcdf`, atomically."""
    tree = to_datatree(fit, header, log_lik)
    with atomic_path(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def _variables(fit: Fit) -> dict[str, np.ndarray]:
    """Each variable by draw and its own indices. Elements that the fit lacks are NaN."""
    elements: dict[str, dict[int, list[int]]] = {}
    for column, name in enumerate(fit.names):
        index = [int(i) - 1 for part in re.findall(_INDEX, name) for i in part.split(",")]
        elements.setdefault(re.sub(_INDEX, "", name), {})[column] = index
    variables = {}
    for variable, own in elements.items():
        places = np.array(list(own.values()), dtype=int)
        array = np.full((len(fit.values), *(places.max(axis=0) + 1)), np.nan)
        flat = np.ravel_multi_index(tuple(places.T), array.shape[1:]) if places.size else [0]
        array.reshape(len(array), -1)[:, flat] = fit.values[:, list(own)]
        variables[variable] = array
    return variables


def _dataset(variables: dict[str, np.ndarray], fit: Fit) -> "Dataset":
    from xarray import Dataset

    sizes, arrays = {"chain": len(fit.lengths), "draw": fit.lengths[0]}, {}
    for name, array in variables.items():
        own = {f"{name}_dim_{axis}": size for axis, size in enumerate(array.shape[1:])}
        by_chain = array.reshape(len(fit.lengths), fit.lengths[0], *own.values())
        arrays[name] = (("chain", "draw", *own), by_chain)
        sizes |= own
    if clash := sorted(set(arrays) & set(sizes)):
        raise ZerovarError(f"ArviZ keeps the name {clash[0]} for a dimension: rename that variable")
    made_by = {"inference_library": "zerovar", "inference_library_version": __version__}
    return Dataset(arrays, {name: np.arange(size) for name, size in sizes.items()}, made_by)
