"""Draws that no Markov chain made, as ArviZ's type and as its netCDF file."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from zerovar import __version__
from zerovar.errors import ZerovarError, suggestion
from zerovar.files.atomic import atomic_path
from zerovar.stan.arviz_groups import Groups
from zerovar.stan.fit import Fit, fit_warnings
from zerovar.stan.names import indices_of

if TYPE_CHECKING:
    from xarray import Dataset, DataTree

_DRAWS = ("chain", "draw")


def to_datatree(fit: Fit, header: Sequence[str] = (), groups: Groups | None = None) -> "DataTree":
    """ArviZ's groups. `posterior` holds every output, and `sample_stats` the log density alone.

    Args:
        fit: with chains of one length. Its notes and divergences become the posterior's attribute
            `warnings`, which zerovar's reader passes on.
        header: sentences on what made the draws, for the attribute `comment`.
        groups: what goes in the others, and the dimensions.

    Raises:
        ZerovarError: the chains differ in length, or `groups` do not fit the variables.
    """
    from xarray import DataTree

    if len(set(fit.lengths)) != 1:
        raise ZerovarError("ArviZ needs chains of one length")
    groups = groups or Groups()
    variables = _variables(fit, groups)
    shapes = {name: array.shape[2:] for name, array in variables.items()}
    members = groups.members(shapes)
    dims, coords = _dims(groups, members, shapes), groups.coords or {}
    sets = {"posterior": _dataset(variables, _DRAWS, dims, coords)}
    sets["posterior"].attrs |= {
        "comment": "\n".join(header),
        "warnings": "\n".join(map(str, fit_warnings(fit))),
    }
    if fit.log_density is not None:
        densities = {"lp": fit.log_density.reshape(len(fit.lengths), -1)}
        sets["sample_stats"] = _dataset(densities, _DRAWS, {}, coords)
    for group, own in members.items():
        source, first = (groups.data, ()) if group == "observed_data" else (variables, _DRAWS)
        if own:
            named = {name: dims[stans] for name, stans in own.items() if stans in dims}
            sets[group] = _dataset({k: source[v] for k, v in own.items()}, first, named, coords)
    return DataTree.from_dict(sets)


def to_arviz(fit: Fit, header: Sequence[str] = (), groups: Groups | None = None) -> Any:
    """As `to_datatree`, but an InferenceData where an ArviZ from before 1.0 is installed."""
    tree = to_datatree(fit, header, groups)
    try:
        import arviz
    except ImportError:
        return tree
    if not arviz.__version__.startswith("0."):
        return tree
    sets: dict[str, Any] = {name: group.to_dataset() for name, group in tree.items()}
    return arviz.InferenceData(**sets)


def write_netcdf(path: Path, data: Any) -> None:
    """Save what `to_arviz` gave, for `arviz.from_netcdf`, atomically."""
    from xarray import DataTree

    tree = data if isinstance(data, DataTree) else DataTree.from_dict(dict(data.items()))
    with atomic_path(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def _variables(fit: Fit, groups: Groups) -> dict[str, np.ndarray]:
    """Each variable by chain, draw and its own indices. Elements that the fit lacks are NaN."""
    elements: dict[str, dict[int, tuple[int, ...]]] = {}
    for column, name in enumerate(fit.names):
        elements.setdefault(re.sub(r"\[[\d,]+\]", "", name), {})[column] = indices_of(name)
    variables = {}
    for variable, own in elements.items():
        places = np.array(list(own.values()), dtype=int)
        array = np.full((len(fit.values), *(places.max(axis=0) + 1)), np.nan)
        flat = np.ravel_multi_index(tuple(places.T), array.shape[1:]) if places.size else [0]
        array.reshape(len(array), -1)[:, flat] = fit.values[:, list(own)]
        if variable in groups.integers and np.isfinite(array).all():  # an exception leaves NaN
            array = array.astype(np.int64)
        variables[variable] = array.reshape(len(fit.lengths), fit.lengths[0], *array.shape[1:])
    return variables


def _dims(
    groups: Groups, members: Mapping[str, Mapping[str, str]], shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, Sequence[str]]:
    """By Stan's names. Replicates and log likelihoods share those of their observations."""
    if not all(isinstance(each or {}, Mapping) for each in (groups.dims, groups.coords)):
        raise ZerovarError("dims and coords must be dicts, as in ArviZ")
    shapes = {**{name: np.shape(array) for name, array in groups.data.items()}, **shapes}
    given = {k: [v] if isinstance(v, str) else v for k, v in (groups.dims or {}).items()}
    pairs = [pair for own in members.values() for pair in own.items()]
    for name in given:
        if name not in shapes and name not in dict(pairs):
            raise ZerovarError(f"dims has {name!r}, which is no variable{suggestion(name, shapes)}")
    dims = {stans: given[name] for name, stans in pairs if name in given} | given
    for output in members["log_likelihood"].values():
        alike = [y for y in members["observed_data"].values() if shapes[y] == shapes[output]]
        if len(alike) == 1 and alike[0] in dims:
            dims.setdefault(output, dims[alike[0]])
    return dims


def _dataset(
    variables: Mapping[str, np.ndarray],
    first: Sequence[str],
    dims: Mapping[str, Sequence[str]],
    coords: Mapping[str, Any],
) -> "Dataset":
    from xarray import Dataset

    labels: dict[str, np.ndarray] = {}
    arrays = {}
    for name, array in variables.items():
        rank = array.ndim - len(first)
        own = [*first, *dims.get(name, (f"{name}_dim_{axis}" for axis in range(rank)))]
        if len(set(own)) != len(own) or len(own) != array.ndim:
            raise ZerovarError(f"dims must give {name} {rank} different names, not {dims[name]}")
        for dimension, size in zip(own, array.shape, strict=True):
            found = labels.setdefault(dimension, np.asarray(coords.get(dimension, range(size))))
            if found.shape != (size,):
                raise ZerovarError(
                    f"the dimension {dimension} has {found.size} labels, but {name} has {size} "
                    "elements along it"
                )
        arrays[name] = (own, array)
    if clash := sorted(set(arrays) & set(labels)):
        raise ZerovarError(f"ArviZ keeps the name {clash[0]} for a dimension: rename that variable")
    made_by = {"inference_library": "zerovar", "inference_library_version": __version__}
    return Dataset(arrays, labels, made_by | {"created_at": datetime.now(UTC).isoformat()})
