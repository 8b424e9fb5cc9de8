"""Observations that bound a parameter, as the least of the reaction times bounds their shift.

Without such a one the parameter may go where the full posterior has no density, and no weighting of
that posterior can tell what lies there.
"""

import json
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from zerovar.core.arrays import Floats, evenly
from zerovar.stan.names import variable_of
from zerovar.stan.posterior import Posterior
from zerovar.stan.syntax.tree import Literal, Name, declared, walk
from zerovar.stan.trials import parameters_at

_FAR = 30.0  # unconstrained: a bounded parameter is then within 1e-13 of its bound
_SAME = 1e-9  # relative
_DRAWS = 4096
_CLOSE = 2.0  # sds beyond the outermost draw, past which a normal tail holds under 1e-7


def bounding_observations(
    posterior: Posterior, columns: list[int], draws: Floats
) -> dict[int, tuple[str, bool]]:
    """By observation: the quantity that it bounds, and whether the draws come near that bound.

    Args:
        posterior: the model.
        columns: the outputs that are the observations' log likelihoods. The data that have as many
            elements are taken to be in the same order.
        draws: of the posterior.
    """
    data = json.loads(posterior.model.data or "{}")
    data.pop("__stanli", None)
    arrays = {}
    for name, value in data.items():
        with suppress(TypeError, ValueError):
            if (array := np.array(value, dtype=float)).ndim and array.size == len(columns) > 1:
                arrays[name] = array.ravel(order="F")
    if not arrays:
        return {}
    centre, found = np.median(draws, axis=0), {}
    with np.errstate(all="ignore"):
        bounds = [
            *_met_by_limits(posterior, columns, arrays, centre),
            *_moved_by_data(posterior, data, arrays, centre),
        ]
    if bounds:
        values = posterior.outputs(draws[evenly(len(draws), _DRAWS)], 0)
        for row, output, limit in reversed(bounds):
            gap, spread = np.nanmin(np.abs(values[:, output] - limit)), np.nanstd(values[:, output])
            found[row] = posterior.names[output], bool(gap < _CLOSE * spread)
    return found


def _ends(centre: Floats, moved: np.ndarray) -> Floats:
    return np.where(moved, [[-_FAR], [_FAR]], centre)


def _variables(posterior: Posterior) -> np.ndarray:
    """(variable, coordinate)"""
    owners = np.array([variable_of(name) for name in posterior.coordinate_names])
    return np.unique(owners)[:, None] == owners


def _met_by_limits(
    posterior: Posterior, columns: list[int], arrays: dict[str, Floats], centre: Floats
) -> Iterator[tuple[int, int, float]]:
    """Where a parameter, or a transformed one, ends at the one extreme datum that it concerns.

    This holds too if the bound is given as data, or the program scales a fraction by it.
    """
    program = posterior.program
    blocks = program.statements("parameters", "transformed parameters")
    own = np.flatnonzero(np.isin([variable_of(n) for n in posterior.names], [*declared(blocks)]))
    written = [each.value for each in walk(blocks, Literal) if isinstance(each.value, int | float)]
    data = np.setdiff1d(
        np.concatenate([*arrays.values()]), np.r_[0, 1, written, -np.array(written)]
    )
    middle = posterior.outputs(centre[None], 0)[0]

    def limits(moved: np.ndarray) -> list[tuple[int, float]]:
        if not len(data):
            return []
        ends = posterior.outputs(_ends(centre, moved), 0)[:, own]
        nearest = data[np.searchsorted((data[1:] + data[:-1]) / 2, ends)]
        met = (np.abs(ends - nearest) < _SAME * np.abs(nearest)) & (ends != middle[own])
        met &= np.abs(ends) != _FAR
        return [(own[j], nearest[side, j]) for side, j in np.argwhere(met)]

    for coordinate in (
        j for each in _variables(posterior) if limits(each) for j in each.nonzero()[0]
    ):
        moved = np.arange(len(centre)) == coordinate
        for output, limit in limits(moved):
            concerned = (posterior.outputs((centre + 0.1 * moved)[None], 0)[0] != middle)[columns]
            for array in arrays.values():
                # These rows would forbid the quantity to pass its limit.
                binding = concerned & ((array - limit) * (middle[output] - limit) >= 0)
                if binding.sum() == 1 and array[binding] == limit and concerned.sum() > 1:
                    yield int(binding.argmax()), int(output), float(limit)


def _moved_by_data(
    posterior: Posterior, data: dict[str, object], arrays: dict[str, Floats], centre: Floats
) -> Iterator[tuple[int, int, float]]:
    """Where a declared bound gives way once an extreme datum is replaced by an ordinary one."""
    program = posterior.program
    types = declared(program.statements("parameters")).values()
    if not any(any(walk(each.bounds.values(), Name)) for each in types):
        return
    points = np.concatenate([_ends(centre, each) for each in _variables(posterior)])
    limits, middle = posterior.constrain(points), posterior.constrain(centre[None])
    # An end that goes on moving with its coordinate is no bound.
    further = posterior.constrain(np.where(np.abs(points) == _FAR, 2 * points, points))
    bounded = (np.abs(further - limits) <= _SAME * np.abs(limits)) & (limits != middle)
    for name, array in arrays.items():
        order = np.argsort(array)
        for row in order[[0, -1]]:
            given = np.array(data[name], dtype=object)
            changed = given.ravel(order="F").copy()
            changed[row] = changed[order[len(order) // 2]]
            other = data | {name: changed.reshape(given.shape, order="F").tolist()}
            ends = parameters_at(program.parameters_only().code, json.dumps(other), points)
            if ends is not None and ends.shape == limits.shape:
                wider = (ends - limits) * np.sign(limits - middle) > _SAME * np.abs(limits)
                for point, output in np.argwhere(wider & bounded)[:1]:
                    yield int(row), int(output), float(limits[point, output])
