"""Errors that a fit's draws cannot show: lost digits, and quantities that never moved."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.audit.bound import listed
from zerovar.core.cautions import Caution, Concern
from zerovar.errors import ZerovarError
from zerovar.stan.fit import Fit
from zerovar.stan.posterior import Posterior
from zerovar.stan.scoring.rescoring import saved_parameters
from zerovar.stan.scoring.rounding import half_unit

_ADVICE = "save more digits (sig_figs=17)"
_NEVER_MOVED = Caution(
    Concern.NEVER_MOVED,
    "no draw moved this quantity, though it varies further out: run longer chains",
)
_PROBES = 200
_STRETCH = 2.0
_ARITHMETIC = 1e-12  # relative: how far floating point moves what is constant in theory


@dataclass(frozen=True)
class Resolution:
    mean_error: Floats  # (quantity,)
    sd_error: Floats
    cautions: tuple[Caution | None, ...]
    lost: Caution | None  # if rounding hides a parameter's spread, which makes every score wrong


def find_resolution(posterior: Posterior, fit: Fit, points: Floats, columns: Ints) -> Resolution:
    """For these columns of the fit, whose draws are `points` in unconstrained coordinates.

    Raises:
        ZerovarError: if rounding has made all draws the same.
    """
    lost = _lost_parameters(posterior, fit, points)
    values = fit.values[:, columns]
    step, spread = _step_and_spread(values, fit.digits)
    constant = spread == 0
    change = np.zeros(len(columns))
    if constant.any():
        names = [fit.names[i] for i in columns[constant]]
        change[constant] = _change_nearby(posterior, names, values[0, constant], points)
    # Rounding averages out only for a quantity that spans many rounding steps.
    rounded = (spread < 4 * step) & ((change > 0) | ~constant)
    unseen = np.where(change > step, change, 0)
    few_digits = Caution(
        Concern.ROUNDED,
        f"the {fit.digits} saved digits do not resolve this quantity's spread: {_ADVICE}",
    )
    cautions = [
        _NEVER_MOVED if rare else few_digits if coarse and fit.digits < 15 else None
        for rare, coarse in zip(unseen > 0, rounded & ~constant, strict=True)
    ]
    # An event that no draw showed may still have a probability of about one in their number.
    mean_error = np.hypot(step * rounded, unseen / len(values))
    sd_error = np.hypot(step * rounded, unseen / np.sqrt(len(values)))
    return Resolution(mean_error, sd_error, tuple(cautions), lost)


def _step_and_spread(values: Floats, digits: int) -> tuple[Floats, Floats]:
    size = np.abs(values).max(axis=0)
    spread = size * ((values - values[0]) / np.where(size > 0, size, 1)).std(axis=0)
    return half_unit(np.abs(values).mean(axis=0), digits), spread


def _lost_parameters(posterior: Posterior, fit: Fit, points: Floats) -> Caution | None:
    if fit.digits >= 15:
        return None
    parameters = saved_parameters(posterior, fit, posterior.constrain(points))
    step, spread = _step_and_spread(parameters, fit.digits)
    # Some elements, such as a correlation matrix's diagonal, are constant by construction.
    here, there = posterior.constrain(
        points[0] + np.outer([0, 1], np.sin(1 + np.arange(points.shape[1])))
    )
    lost: Bools = (spread < 2 * step) & (np.abs(there - here) > _ARITHMETIC * np.abs(here))
    if not lost.any():
        return None
    names = listed(lost, posterior.parameter_names)
    message = f"the {fit.digits} saved digits do not resolve the spread of {names}: {_ADVICE}"
    if not spread.any():
        raise ZerovarError(
            f"every draw is the same point. Either the chains never moved, or {message}"
        )
    return Caution(Concern.LOST, message + ". No variates were used")


def _change_nearby(posterior: Posterior, names: list[str], saved: Floats, points: Floats) -> Floats:
    """The typical distance of each output from its saved constant, where it differs at all."""
    ends = np.unique(np.r_[points.argmin(axis=0), points.argmax(axis=0)])[:_PROBES]
    rows, centre = np.r_[ends, 0 : len(points) : 1 + len(points) // _PROBES], points.mean(axis=0)
    probes = centre + _STRETCH * (points[rows] - centre)
    stuck = (points == points[0]).all(axis=0)
    probes[0, stuck] += 1e-3
    position = {name: i for i, name in enumerate(posterior.names)}
    outputs, change = posterior.outputs(probes, 0), np.zeros(len(names))
    for i, name in enumerate(names):
        if name in position:
            distance = np.abs(outputs[:, position[name]] - saved[i])
            differs = np.isfinite(distance) & (distance > _ARITHMETIC * abs(saved[i]))
            change[i] = np.median(distance[differs]) if differs.any() else 0
    return change
