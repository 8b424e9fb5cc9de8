"""What rules out a fit, and what to warn of, whatever is then computed from it."""

import numpy as np

from zerovar.core.arrays import require_draws
from zerovar.core.cautions import Caution, Concern
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.zero_mean import suspect_coordinates
from zerovar.errors import ZerovarError
from zerovar.stan.fit import Fit, fit_warnings, require_size
from zerovar.stan.posterior import Posterior

_MAX_MOVED_SHARE = 0.005


def require_usable(posterior: Posterior, fit: Fit, columns: int = 0) -> None:
    """`columns` are held beside the draws and their scores."""
    require_draws(fit.lengths)
    require_size(len(fit.values), columns + 4 * posterior.dimension)
    if posterior.program.has_random_data and len(fit.seeds) > 1:
        raise ZerovarError(
            "the model draws random numbers in transformed data and the chains have different "
            "seeds, so each sampled another posterior. Move those numbers to the data file."
        )


def is_pinned(fit: Fit, moved: int) -> bool:
    """Whether rounding has put so many draws on a bound that no score can be trusted."""
    return moved > _MAX_MOVED_SHARE * len(fit.values)


def fit_notes(fit: Fit, sample: Sample, moved: int) -> tuple[list[Caution], bool]:
    """Warnings about the fit, and whether its scores are unknown."""
    notes, draws = list(fit_warnings(fit)), len(fit.values)
    pinned = is_pinned(fit, moved)
    if pinned:
        notes.append(
            Caution(
                Concern.PINNED,
                f"{moved} of {draws} draws are rounded onto a bound, where their gradient is "
                "unknown: save more digits (sig_figs=17)",
            )
        )
    if fit.log_density is None and not fit.seeds:
        if (suspect_coordinates(sample) & ~sample.dropped()).any():
            raise ZerovarError(
                "the fit does not match the model with these data: the score's mean is not zero. "
                "Give the model and the data that the fit was made with."
            )
        notes.append(
            Caution(
                Concern.NO_DENSITY,
                "the fit has no log density, so only gross mismatches of model or data show: "
                "keep lp__ with the draws",
            )
        )
    return notes, pinned


def stall_notes(posterior: Posterior) -> list[Caution]:
    message = (
        f"a solver or a while loop did not return at {posterior.stalls:,} of the points tried, "
        "which were taken as rejected. That is harmless if they lie far from the posterior; to be "
        "sure, bound the parameters that it depends on"
    )
    return [Caution(Concern.TEXT, message)] if posterior.stalls else []


def exception_notes(posterior: Posterior, fit: Fit) -> list[str]:
    """What Stan says at the first draw whose generated quantities are missing."""
    failed = np.flatnonzero(np.isnan(fit.values).any(axis=1))
    points = posterior.unconstrain(fit.values[failed[:1], : len(posterior.parameter_names)])
    return [
        f"generated quantities threw an exception ({message}), which leaves rows empty: "
        "correct that statement, or guard it with an `if`"
        for point in points
        if np.isfinite(point).all() and (message := posterior.exception_at(point))
    ]
