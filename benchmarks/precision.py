"""The effective draws of every number that a user reads, with zerovar and without.

The numbers are the mean, sd, 2.5% and 97.5% quantile of each main quantity. A number's effective
draws are the independent draws that would give its error.
"""

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from zerovar.tables.main_quantities import main_quantities

LEVELS = (0.025, 0.975)
ERRORS = {"mean": "mcse", "sd": "sd_mcse", "q2.5": "q2.5_mcse", "q97.5": "q97.5_mcse"}
_WINDOW = 0.01  # of probability, on each side of a quantile, over which its density is measured


def varying(fit):
    """Each quantity's (chain, draw) array, but for those that only rounding moves."""
    columns = zip(fit.names, np.moveaxis(fit.draws(), -1, 0), strict=True)
    return {
        name: x
        for name, x in columns
        if np.isfinite(x).all() and np.ptp(x) > 1e-10 * np.abs(x).max()
    }


def _influences(x):
    """For each number, the series whose average is, to first order, the plain estimate's error."""
    yield x
    yield (x - x.mean()) ** 2 / (2 * x.std())
    for level in LEVELS:
        below, point, above = np.quantile(x, level + _WINDOW * np.array([-1, 0, 1]))
        yield (x <= point) * (above - below) / (2 * _WINDOW)


def plain(fit):
    """Two tables of quantity by number: the variance of one draw, and the plain effective draws.

    A quantile on an atom has neither, since no run of any length would move it.
    """
    draws, variances, sizes = varying(fit), {}, {}
    for name in main_quantities(fit.names):
        if name in draws:
            series = np.array(list(_influences(draws[name])))
            moves = np.ptp(series, axis=(1, 2)) > 0
            variances[name], sizes[name] = np.full((2, len(ERRORS)), np.nan)
            variances[name][moves] = series[moves].var(axis=(1, 2))
            standard = series[moves] / np.sqrt(variances[name][moves])[:, None, None]
            sizes[name][moves] = array_stats.ess(standard, method="mean")
    return tuple(pd.DataFrame(table, index=list(ERRORS)).T for table in (variances, sizes))


def errors(table):
    """Of a summary table that is indexed by name, with each column named for its number."""
    return table[list(ERRORS.values())].set_axis(list(ERRORS), axis=1).astype(float)


def effective_draws(table, variances):
    """A number that the table gives no error has none."""
    return variances / errors(table).loc[variances.index].fillna(np.inf) ** 2


def least(table):
    """The least entry of a table of quantity by number, and its name."""
    entries = table.stack().dropna()
    quantity, number = entries.idxmin()
    return entries.min(), f"{number} of {quantity}"
