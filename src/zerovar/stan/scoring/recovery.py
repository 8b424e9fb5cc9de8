"""Parameters that a fit did not save, from the outputs that it did.

brms keeps `r = sd * z` and drops `z`. Nothing here knows such formulas: the program's own
transformed parameters and generated quantities are equations in the missing coordinates, and each
draw's are solved.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import sparse

from zerovar.core.arrays import Bools, Floats, Ints, evenly
from zerovar.stan.fit import Fit
from zerovar.stan.names import variable_of
from zerovar.stan.posterior import Posterior
from zerovar.stan.scoring.rounding import half_unit, locate
from zerovar.stan.scoring.sparse_newton import STEP, Pattern, least_squares, pattern_of, solve

_TRIAL_DRAWS, _SHAKEN_DRAWS = 40, 300
_REACHES = np.inf, 0.5, 0.1  # of Newton's steps, relative to 1 + |x|
# The largest of four such errors is under a fiftieth of a fifth one about once in a million times.
_SHAKES, _BLUR = 4, 50
_NOT_DETERMINED = "nor others that determine it"
_MOST_COLOURS = 64  # beyond this, Newton's few steps cost a draw more evaluations than NUTS spent
_CELLS_AT_ONCE = 400_000
_DIGITS = 12  # that a program's own arithmetic is trusted to keep
_DISTINCT = 1e-3  # two solutions further apart than this, relative to 1 + |x|, are not the same


class UndeterminedError(Exception):
    """The text goes on from "the fit has no column for this parameter"."""


def recover_parameters(posterior: Posterior, fit: Fit) -> tuple[Floats, Floats]:
    """All parameters at each draw; and at some of them, as another rounding of the fit gives them.

    A solution must give back every saved output that is not random, and starts on all sides of it
    must find no other. The caller compares it with `lp__`. Solving can magnify rounding many times,
    as it does in (theta - mu) / tau. The second array, for the rows `shaken_rows`, shows how much.
    """
    if fit.log_density is None:
        raise UndeterminedError("and no lp__ to check it by, if its other columns determine it")
    # Stan's NaN at a wild trial point is an answer, not a fault.
    with np.errstate(all="ignore"):
        equations = _Equations(posterior, fit)
        trial = np.linspace(0, len(fit.values) - 1, _TRIAL_DRAWS).astype(int)
        system = _sufficient(equations, trial)
        shaken = cache(partial(_Equations, posterior, fit)) if fit.digits < 15 else None
        found = _solved(equations, shaken, system, np.zeros(equations.unknowns), trial)
        if _has_others(equations, system, found, trial):
            raise UndeterminedError(f"{_NOT_DETERMINED}: they allow several values")
        every, rows = np.arange(len(fit.values)), shaken_rows(fit)
        found = _solved(equations, shaken, system, np.median(found, axis=0), every)
        other = shaken(0) if shaken else equations
        moved = other.solve(*system, found[rows], rows) if shaken else found[rows]
        return equations.parameters(found, every), other.parameters(moved, rows)


def shaken_rows(fit: Fit) -> Ints:
    return evenly(len(fit.values), _SHAKEN_DRAWS)


def _solved(
    equations: "_Equations",
    shaken: Callable[[int], "_Equations"] | None,
    system: tuple[Bools, Pattern],
    start: Floats,
    draws: Ints,
) -> Floats:
    """A full step can land where an output such as inv_logit is flat, so failures try shorter."""
    found, left = np.empty((len(draws), equations.unknowns)), np.arange(len(draws))
    for reach in _REACHES:
        found[left] = equations.solve(*system, start, draws[left], reach)
        left = left[~equations.hold(found[left], draws[left])]
        if len(left) and shaken:
            own, rows = found[left], draws[left]
            copies = map(shaken, range(_SHAKES))
            others = (each.residuals(each.solve(*system, own, rows), rows) for each in copies)
            blur = np.max(
                [np.abs(each - equations.residuals(own, rows)) for each in others], axis=0
            )
            left = left[~equations.hold(own, rows, _BLUR * blur)]
        if not len(left):
            return found
    raise UndeterminedError(
        f"{_NOT_DETERMINED}: no value was found that gives them back at draw {draws[left[0]] + 1}"
    )


class _Equations:
    """The saved outputs, as functions of the missing variables' unconstrained coordinates."""

    def __init__(self, posterior: Posterior, fit: Fit, shake: int | None = None) -> None:
        """With a seed to `shake` by, each saved value is moved by an error like its rounding's."""
        table = fit.values
        if shake is not None:
            noise = np.random.default_rng(shake).uniform(-1, 1, table.shape)
            table = table + noise * np.nan_to_num(half_unit(table, fit.digits))
        saved = {name: i for i, name in enumerate(fit.names)}
        missing = {variable_of(name) for name in posterior.parameter_names if name not in saved}
        self._free = np.array([variable_of(name) in missing for name in posterior.coordinate_names])
        self._posterior, self.unknowns = posterior, int(self._free.sum())

        known = {
            column: saved[name]
            for column, name in enumerate(posterior.parameter_names)
            if variable_of(name) not in missing
        }
        origin = posterior.constrain(np.zeros((1, posterior.dimension)))
        parameters = origin.repeat(len(fit.values), axis=0)
        parameters[:, list(known)] = fit.values[:, list(known.values())]
        self._points = plain = locate(posterior, parameters, fit.digits)[0]
        if shake is not None:
            parameters[:, list(known)] = table[:, list(known.values())]
            points = locate(posterior, parameters, fit.digits)[0]
            self._points = np.where(np.isfinite(points).all(axis=1, keepdims=True), points, plain)

        columns = np.array(
            [i for i, name in enumerate(posterior.names) if name in saved and i not in known], int
        )
        own = np.array([saved[posterior.names[i]] for i in columns], int)
        values = fit.values[:, own]
        first, second = (posterior.outputs(plain[:_TRIAL_DRAWS], s) for s in (1, 2))
        # Whole numbers have no slope, and may be random though two seeds agree on them.
        usable = ~(np.abs(first - second)[:, columns] > 0).any(axis=0)
        usable &= np.isfinite(values).all(axis=0) & (values != values.round()).any(axis=0)
        self._columns, self._values = columns[usable], table[:, own[usable]]
        self._sizes = np.abs(self._values).max(axis=0)
        self._tolerance = 10.0 ** (3 - min(fit.digits, _DIGITS))
        self.variables = np.array([variable_of(posterior.names[i]) for i in self._columns])
        self.draws_at_once = max(_CELLS_AT_ONCE // len(posterior.names), 1)

    def residuals(self, unknowns: Floats, draws: Ints) -> Floats:
        """Each relative to the size of its output."""
        outputs = self._posterior.outputs(self._completed(unknowns, draws), 1)
        return (outputs[:, self._columns] - self._values[draws]) / self._sizes

    def hold(self, unknowns: Floats, draws: Ints, slack: Floats | float = 0.0) -> Bools:
        """Whether each draw's outputs come back, as far as their saved digits allow."""
        allowed = np.broadcast_to(self._tolerance + slack, (len(draws), len(self._columns)))
        return np.concatenate(
            [
                (np.abs(self.residuals(unknowns[part], draws[part])) <= allowed[part]).all(axis=1)
                for part in self.parts(len(draws))
            ]
        )

    def solve(
        self, chosen: Bools, pattern: Pattern, start: Floats, draws: Ints, reach: float = np.inf
    ) -> Floats:
        starts = np.broadcast_to(start, (len(draws), self.unknowns))

        def solve_part(own: Ints, start: Floats) -> Floats:
            def residuals(unknowns: Floats, rows: Ints) -> Floats:
                return self.residuals(unknowns, own[rows])[:, chosen]

            return solve(residuals, pattern, start, reach)

        return np.concatenate([solve_part(draws[p], starts[p]) for p in self.parts(len(draws))])

    def parameters(self, unknowns: Floats, draws: Ints) -> Floats:
        return self._posterior.constrain(self._completed(unknowns, draws))

    def parts(self, count: int) -> list[slice]:
        return [slice(i, i + self.draws_at_once) for i in range(0, count, self.draws_at_once)]

    def _completed(self, unknowns: Floats, draws: Ints) -> Floats:
        points = self._points[draws]
        points[:, self._free] = unknowns
        return points


def _sufficient(equations: _Equations, trial: Ints) -> tuple[Bools, Pattern]:
    """Few and simple equations that still determine the unknowns, and their pattern.

    A log prior, say, would give Newton's method false minima, and tie all unknowns together. So
    whole variables are dropped while the rest suffice: curved before linear, and dense first.
    """
    if not equations.unknowns or not len(equations.variables):
        raise UndeterminedError(_NOT_DETERMINED)
    generic, direction = np.random.default_rng(0).uniform(-0.5, 0.5, (2, equations.unknowns))
    jacobian = _jacobian(equations, generic, trial[0])
    probe = 1 + direction

    def suffice(chosen: Bools) -> bool:
        part = jacobian[np.flatnonzero(chosen)]
        return bool(np.abs(least_squares(part, part @ probe) - probe).max() < _DISTINCT)

    involved = np.diff(jacobian.indptr)
    chosen = involved > 0
    if not suffice(chosen):
        raise UndeterminedError(_NOT_DETERMINED)
    line = generic + np.outer([-1, 0, 1], direction)
    before, at, after = equations.residuals(line, trial[:1].repeat(3))
    curvature = np.nan_to_num(np.abs(before - 2 * at + after) / np.abs(after - before))

    def difficulty(own: Bools) -> tuple[bool, int, float]:
        return curvature[own].max() > STEP, involved[own].max(), curvature[own].max()

    variables = (chosen & (equations.variables == name) for name in np.unique(equations.variables))
    for own in sorted(filter(np.any, variables), key=difficulty, reverse=True):
        if suffice(chosen & ~own):
            chosen = chosen & ~own
    pattern = pattern_of(jacobian[np.flatnonzero(chosen)].tocsc(), _MOST_COLOURS)
    if pattern is None:
        raise UndeterminedError("and solving for it from the others would cost more than sampling")
    return chosen, pattern


def _jacobian(equations: _Equations, point: Floats, draw: int) -> sparse.csr_array:
    """With an exact zero wherever an output does not read an unknown."""
    base, blocks = equations.residuals(point[None], np.array([draw])), []
    for part in equations.parts(len(point)):
        own = np.arange(len(point))[part]
        moved = point + STEP * (own[:, None] == np.arange(len(point)))
        change = equations.residuals(moved, np.full(len(own), draw)) - base
        blocks.append(sparse.csr_array(np.where(np.isfinite(change), change / STEP, 0)))
    return sparse.csr_array(sparse.vstack(blocks).T)


def _has_others(
    equations: _Equations, system: tuple[Bools, Pattern], found: Floats, draws: Ints
) -> bool:
    """Whether starts scattered around the solutions find others, as a saved square would allow."""
    noise = np.random.default_rng(1).standard_normal(found.shape)
    others = equations.solve(*system, found + 3 * found.std(axis=0) * noise, draws)
    differ = (np.abs(others - found) > _DISTINCT * (1 + np.abs(found))).any(axis=1)
    return bool((differ & equations.hold(others, draws)).any())
