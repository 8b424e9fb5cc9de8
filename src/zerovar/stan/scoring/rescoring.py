"""Scoring a fit, with the checks that it belongs to this model and these data."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.sample import runs
from zerovar.errors import ZerovarError
from zerovar.stan.fit import Fit
from zerovar.stan.posterior import Posterior
from zerovar.stan.scoring.evaluate import score_points
from zerovar.stan.scoring.recovery import UndeterminedError, recover_parameters, shaken_rows
from zerovar.stan.scoring.rounding import half_unit, locate

_CHECKED_DRAWS = 300
_SOLVER_NOISE = 2e-4  # in lp__: two builds of one ODE solver or integrator may differ this much


@dataclass(frozen=True)
class ScoredFit:
    values: Floats  # the fit's, with the parameters exactly those of `points`
    points: Floats
    scores: Floats
    moved: int  # draws that rounding had put on a boundary
    densities: Floats


class _MismatchError(ZerovarError):
    def __init__(self, posterior: Posterior, symptom: str) -> None:
        super().__init__(_mismatch(posterior, symptom))
        self.symptom = symptom

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ZerovarError, (str(self),)  # a worker cannot send its posterior


def score_fit(posterior: Posterior, fit: Fit) -> ScoredFit:
    """Parameters that the fit lacks are recovered from its other columns, if those allow."""
    if fit.log_density is not None and np.isposinf(fit.log_density).any():
        raise ZerovarError(
            f"{np.isposinf(fit.log_density).sum():,} draws have an lp__ of infinity, where a chain "
            "sticks for good. A term such as `-normal_lcdf(...)` may have underflowed there: start "
            "nearer the posterior (--init-radius), or write that term in a stabler form."
        )
    columns = _parameter_columns(posterior, fit)
    if len(columns) == len(posterior.parameter_names):
        return _score(posterior, fit, fit.values[:, list(columns.values())])
    name = next(name for i, name in enumerate(posterior.parameter_names) if i not in columns)
    lacking = f"the fit has no column for parameter {name}"
    try:
        parameters, shaken = recover_parameters(posterior, fit)
        return _score(posterior, fit, saved_parameters(posterior, fit, parameters), shaken)
    except UndeterminedError as why:
        raise _MismatchError(posterior, f"{lacking}, {why}") from None
    except _MismatchError as error:
        found = f"{lacking}, and with the values that its other columns imply, {error.symptom}"
        raise _MismatchError(posterior, found) from None


def saved_parameters(posterior: Posterior, fit: Fit, others: Floats) -> Floats:
    """The parameters as the fit saved them, and as in `others` where it did not."""
    columns, parameters = _parameter_columns(posterior, fit), others.copy()
    parameters[:, list(columns)] = fit.values[:, list(columns.values())]
    return parameters


def _score(
    posterior: Posterior, fit: Fit, parameters: Floats, shaken: Floats | None = None
) -> ScoredFit:
    """`shaken` is as `recover_parameters` gives it."""
    first, run_of_row = runs(parameters)
    points, moved = locate(posterior, parameters[first], fit.digits)
    points, moved = points[run_of_row], moved[run_of_row]
    _require_finite(posterior, points, "break the model's constraints")
    densities, scores = score_points(posterior, points)
    _require_finite(posterior, np.c_[densities, scores], "have no finite density or gradient")
    values = fit.values
    if fit.digits < 15:
        # A variate cancels a parameter's noise only if both see the same number.
        columns, values = _parameter_columns(posterior, fit), values.copy()
        values[:, list(columns.values())] = posterior.constrain(points)[:, list(columns)]
        allowed = 1e4 * half_unit(np.abs(parameters).max(), fit.digits)
    else:
        allowed = 1e-6 * np.abs(parameters).max()
    kept = np.flatnonzero(~moved)
    rows = kept[:: max(1, len(kept) // _CHECKED_DRAWS)]
    if (np.abs(posterior.constrain(points[rows]) - parameters[rows]) > allowed).any():
        raise _MismatchError(posterior, "the draws break the model's constraints")
    if fit.log_density is not None and len(rows):
        if shaken is None:
            noise = np.random.default_rng(0).uniform(-1, 1, parameters[rows].shape)
            shaken = parameters[rows] + noise * half_unit(parameters[rows], fit.digits)
        else:
            rows = shaken_rows(fit)
        slack = _rounding_effect(posterior, shaken, densities[rows], fit.digits)
        _require_same_density(posterior, fit.log_density[kept], densities[kept], slack, fit.digits)
    return ScoredFit(values, points, scores, int(moved.sum()), densities)


def _parameter_columns(posterior: Posterior, fit: Fit) -> dict[int, int]:
    """From the position of each parameter that the fit holds to its column."""
    position = {name: i for i, name in enumerate(fit.names)}
    declared, known = posterior.program.parameter_types(), set(posterior.parameter_names)
    for name in fit.names:
        if name.partition("[")[0] in declared and name not in known:
            raise _MismatchError(posterior, f"the model has no parameter {name}")
    return {i: position[n] for i, n in enumerate(posterior.parameter_names) if n in position}


def _require_finite(posterior: Posterior, rows: Floats, fault: str) -> None:
    bad = np.flatnonzero(~np.isfinite(rows).all(axis=1))
    if len(bad):
        raise _MismatchError(
            posterior, f"{len(bad)} of {len(rows)} draws {fault} (first: {bad[0] + 1})"
        )


def _rounding_effect(posterior: Posterior, shaken: Floats, densities: Floats, digits: int) -> float:
    """How far rounding the parameters typically moves the log density."""
    if digits >= 15:
        return 0.0
    change = np.abs(posterior.gradients(locate(posterior, shaken, digits)[0])[0] - densities)
    change = change[np.isfinite(change)]
    return float(np.quantile(change, 0.9)) if len(change) else 0.0


def _require_same_density(
    posterior: Posterior, saved: Floats, recomputed: Floats, slack: float, digits: int
) -> None:
    difference = recomputed - saved
    # Versions of Stan drop different constants, so only the spread of the difference counts.
    spread = np.quantile(np.abs(difference - np.median(difference)), 0.9)
    tolerance = 4 * slack + 2 * half_unit(np.abs(saved).max(), min(digits, 12)) + _SOLVER_NOISE
    if not spread <= tolerance:
        raise _MismatchError(
            posterior,
            f"the recomputed log density differs from lp__ by {spread:.2g}, "
            f"where rounding explains {tolerance:.2g}",
        )


def _mismatch(posterior: Posterior, symptom: str) -> str:
    advice = "Give the model and the data that the fit was made with."
    if posterior.program.has_random_data:
        advice += (
            " The model draws random numbers in transformed data, which only the same seed and "
            "Stan version repeat: move them to the data file and sample again."
        )
    return (
        f"the fit does not match model {posterior.program.name} with these data: "
        f"{symptom}. {advice}"
    )
