"""Questions about programs and data that only Stan can answer, put to the embedded library."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np

_POINTS = 20


@lru_cache(maxsize=256)
def integer_value(preamble: str, expression: str, data: str) -> int | None:
    """An expression of the functions and data in `preamble`; None if Stan cannot evaluate it."""
    code = f"{preamble} parameters {{ real zerovar_x; }} "
    code += f"model {{ target += zerovar_x * ({expression}); }}"
    try:
        return round(_model(code, data).log_density_gradient(np.ones(1))[1][0])
    except (RuntimeError, ValueError):
        return None


@lru_cache(maxsize=4)
def density_failure(code: str, data: str) -> str | None:
    """Why the density is finite at none of a few points; None if it is finite at one."""
    try:
        model = _model(code, data)
    except RuntimeError as error:
        return str(error)
    failure, rng = "", np.random.default_rng(0)
    for radius in np.linspace(0, 2, _POINTS):
        point = rng.uniform(-radius, radius, model.param_unc_num())
        try:
            density, gradient = model.log_density_gradient(point)
        except RuntimeError as error:
            failure = str(error)
            continue
        if np.isfinite(density) and np.isfinite(gradient).all():
            return None
    return failure


def parameters_at(code: str, data: str, points: np.ndarray) -> np.ndarray | None:
    """At these unconstrained rows; None if the program does not take the data or a row."""
    try:
        model = _model(code, data)
        if model.param_unc_num() != points.shape[1]:
            return None
        return np.array([model.param_constrain(point) for point in points])
    except (RuntimeError, ValueError):
        return None


def refusal(code: str) -> str:
    """What stanc says against a program; empty if it accepts it."""
    import stanli

    try:
        stanli.stan_to_mir(code)
    except RuntimeError as error:
        return str(error).strip()
    return ""


def _model(code: str, data: str) -> Any:
    import stanli

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The version of the compiled model")
        return stanli.bridgestan_model(stan_code=code, data=data)
