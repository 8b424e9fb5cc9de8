"""What to say of separate modes: their masses, and the parameters that tell them apart."""

from itertools import combinations

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.stan.names import variable_of
from zerovar.summary.fit_summary import Summary
from zerovar.tables.findings import Rows
from zerovar.tables.formats import shown, shown_to_error

_TELLING = 4  # parameters, which fit on a line
_ROWS = 256  # of a mode's Gaussian, for each parameter's spread
_SWITCHED = 1 / 2  # of the distance between two modes, that sorting may leave


def mode_table(summary: Summary) -> tuple[str, Rows] | None:
    """Some sentences and a row for each mode, if a mixture has given them their masses."""
    modes, weighing, posterior = (
        summary.state.modes,
        summary.state.weighing,
        summary.draws.posterior,
    )
    if modes is None or weighing is None or weighing.merged is None:
        return None
    names, found = posterior.parameter_names, weighing.masses
    order = np.argsort(-found.value)
    gaussians = [modes.gaussians[k] for k in order]
    normals = np.random.default_rng(0).normal(size=(_ROWS, posterior.dimension))
    tops = posterior.constrain(np.array([each.centre for each in gaussians]))
    spreads = np.array(
        [posterior.constrain(each.colour(normals)).std(axis=0) for each in gaussians]
    )
    telling = _telling(tops, spreads)
    visits = np.bincount(modes.partition.labels(summary.sample.draws), minlength=len(order))
    rows = [
        {
            "mode": str(place + 1),
            "mass": shown_to_error(found.value[k], found.error[k]),
            "mcse": shown(found.error[k], 2),
            "share of draws": f"{visits[k] / visits.sum():.0%}",
            **{names[j]: shown(tops[place, j], 3) for j in sorted(telling)},
        }
        for place, k in enumerate(order)
    ]
    sentence = (
        f"The posterior has {len(rows)} separate modes, each shown at its top. The estimates give "
        "each its mass, which the plain means may not."
    )
    variables = np.array([variable_of(name) for name in names])
    switched = [v for v in dict.fromkeys(variables[telling]) if _switches(tops[:, variables == v])]
    if switched:
        sentence += (
            f" This is label switching: the elements of {switched[0]} trade places, so their "
            "summaries blend the components. To summarize each, declare it `ordered`."
        )
    return sentence, rows


def _telling(tops: Floats, spreads: Floats) -> list[int]:
    """For each two modes the parameter that parts them best, and then those that also do."""
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(tops - tops[:, None]) / (spreads + spreads[:, None]))
    gaps = gaps[np.triu_indices(len(tops), 1)]
    others = [j for j in np.argsort(-gaps.max(axis=0)).tolist() if gaps[:, j].max() > 1]
    return list(dict.fromkeys([*gaps.argmax(axis=1).tolist(), *others]))[:_TELLING]


def _switches(tops: Floats) -> bool:
    """Whether two modes hold about the same values of one variable, in another order."""
    return any(
        np.linalg.norm(np.sort(one) - np.sort(other)) < _SWITCHED * np.linalg.norm(one - other)
        for one, other in combinations(tops, 2)
    )
