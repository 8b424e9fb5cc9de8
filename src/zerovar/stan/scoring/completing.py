"""A fit with the outputs that the program has now, which may be more than it had then."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Floats, evenly
from zerovar.seeds import array_seed
from zerovar.stan.fit import Fit, require_size
from zerovar.stan.names import variable_of
from zerovar.stan.posterior import Posterior
from zerovar.stan.scoring.rescoring import score_fit
from zerovar.stan.scoring.rounding import locate
from zerovar.stan.syntax.tree import declared

# A random output that differs at a quarter of these draws agrees with itself at all of them
# once in 10^8 times.
_COMPARED, _DIFFERING = 64, 0.25
_NEAR = 0.01  # sds: beyond what six digits, or another build of a solver, can explain


def new_outputs(posterior: Posterior, fit: Fit) -> list[str]:
    """The generated quantities that the fit lacks. There are none if it lacks other columns too.

    Such a fit was trimmed, as brms does, and what it dropped is of no interest.
    """
    saved, generated = set(fit.names), _generated(posterior)
    lacking = [name for name in posterior.names if name not in saved]
    return lacking if all(variable_of(name) in generated for name in lacking) else []


def completed(posterior: Posterior, fit: Fit, wanted: Collection[str], *, whole: bool) -> Fit:
    """With the `wanted` outputs as the program computes them, after the fit's own columns.

    If any is new or has changed, all generated quantities are computed anew, so that random ones
    belong together. With `whole`, parameters that the fit lacks are added as well.
    """
    saved = {name: i for i, name in enumerate(fit.names)}
    unsaved = [name for name in posterior.parameter_names if name not in saved]
    added = [name for name in posterior.names if name in wanted and name not in saved]
    changed = [] if unsaved else _changed(posterior, fit, wanted)
    if not (added or changed or (whole and unsaved)):
        return fit
    names = (*fit.names, *dict.fromkeys([*added, *unsaved]))
    require_size(len(fit.values), len(names) + len(posterior.names))
    scored = score_fit(posterior, fit)
    outputs = posterior.outputs(scored.points, array_seed(scored.points[[0, -1], -1]))
    outputs[:, : len(posterior.parameter_names)] = posterior.constrain(scored.points)
    generated = _generated(posterior) if added or changed else ()
    place = {name: i for i, name in enumerate(names)}
    renewed = [
        j
        for j, name in enumerate(posterior.names)
        if name in place
        and (name not in saved or name in changed or variable_of(name) in generated)
    ]
    values = np.pad(fit.values, ((0, 0), (0, len(names) - len(saved))))
    values[:, [place[posterior.names[j]] for j in renewed]] = outputs[:, renewed]
    notes = tuple(
        f"the program gives {variable} other values than the fit saved, and the program's are used"
        for variable in dict.fromkeys(map(variable_of, changed))
    )
    # The saved density has been checked, with the allowance that recovered parameters need.
    density = scored.densities if unsaved else fit.log_density
    return replace(fit, names=names, values=values, log_density=density, notes=fit.notes + notes)


def _generated(posterior: Posterior) -> Collection[str]:
    return declared(posterior.program.statements("generated quantities"))


def _changed(posterior: Posterior, fit: Fit, wanted: Collection[str]) -> list[str]:
    """Saved outputs that are not random, and yet differ from the program's."""
    saved, first = {name: i for i, name in enumerate(fit.names)}, len(posterior.parameter_names)
    shared = {
        j: saved[name]
        for j, name in enumerate(posterior.names[first:], first)
        if name in saved and name in wanted
    }
    if not shared:
        return []
    rows = fit.values[evenly(len(fit.values), _COMPARED)]
    parameters = rows[:, [saved[name] for name in posterior.parameter_names]]
    points, old = locate(posterior, parameters, fit.digits)[0], rows[:, list(shared.values())]
    if not np.isfinite(points).all():
        return []  # another model's fit, which scoring will say

    def differs(one: Floats, other: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.abs(one - other) > _NEAR * old.std(axis=0) + 1e-4 * np.abs(old).max(axis=0)

    now, again = (posterior.outputs(points, seed)[:, list(shared)] for seed in (1, 2))
    changed = (differs(now, old).mean(axis=0) > _DIFFERING) & (now == again).all(axis=0)
    return [posterior.names[j] for j, found in zip(shared, changed, strict=True) if found]
