"""`zerovar.summarize`: the summary table of a fit that is already there."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from zerovar.core.estimators.quantiles import DEFAULT_LEVELS
from zerovar.core.estimators.result import announce
from zerovar.core.regression.method import Method
from zerovar.core.workers import Workers
from zerovar.errors import require_integer
from zerovar.progress import shown_progress
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.load import DataSource, Folders, as_data, as_program, load_for_fit
from zerovar.stan.readers.saved import as_fit
from zerovar.summary.events import definitions
from zerovar.summary.fit_summary import summarize_fit
from zerovar.summary.leaving_out import leave_one_out, observation_names
from zerovar.summary.precision import Goal


def summarize(
    fit: Any,
    model: Any,
    data: DataSource = None,
    *,
    vars: str | Sequence[str] | None = None,
    method: str = "auto",
    degree: int | None = None,
    engine: str = "auto",
    seed: int | None = None,
    include_paths: Folders = (),
    quantiles: Sequence[float] = DEFAULT_LEVELS,
    probabilities: str | Sequence[str] = (),
    derived: str | Sequence[str] | dict[str, str] = (),
    cores: int = 1,
    ess: float | None = None,
    max_seconds: float | None = None,
    loo: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Means, standard deviations and quantiles with control variates, one row per quantity.

    Args:
        fit: a CmdStanPy or stanli fit, an ArviZ object, or paths: of CmdStan's CSV files, a table
            of draws, a netCDF file or draws.npz.
        model, data: the .stan file (or CmdStanModel) and the data (JSON file or dict) that the
            fit was made with. Only the generated quantities may differ.
        vars: variables (`"B"`), elements (`"B[2,1]"`) or patterns (`"b_*"`); by default all.
        method, degree: as in `zerovar.estimate`.
        engine: "auto", "cmdstan" or "embedded", for the gradients. "auto" compiles only a model
            that the embedded library cannot evaluate.
        seed: the run's, if transformed data draws random numbers and the fit does not record it.
        include_paths: folders to search for `#include` files.
        quantiles: their levels, between 0 and 1.
        probabilities: events such as `"b[1] - b[2] > 0"`; each adds a row.
        derived: further quantities, as `{"odds": "exp(b[1])"}` or `"odds = exp(b[1])"`.
        cores: how many processes evaluate the model. The result does not depend on it.
        ess: add fresh points until every number's error is that of so many independent draws.
        max_seconds: stop adding points after this long. Short of `ess`, a warning says so.
        loo: the variable that holds each observation's log likelihood. Leave-one-out is then the
            table's `attrs["loo"]`.
        progress: whether to show the stage and the time that it has left, after two seconds. That
            is done only on a terminal or in a notebook.

    Returns:
        The table that `zerovar summarize` writes to summary.csv.

    Raises:
        ZerovarError: an input cannot be read, or the fit is not of this model and these data.
    """
    require_integer("cores", cores, 1)
    goal = (
        None
        if ess is None and max_seconds is None
        else Goal(ess, max_seconds, needs_points=bool(loo))
    )
    with shown_progress(progress) as shown:
        chosen, draws = Method(method, degree), as_fit(fit)
        program, gradients = as_program(model, include_paths), choose_engine(engine, sampling=False)
        posterior = load_for_fit(gradients, program, as_data(data), draws, seed)
        if loo is not None:
            observation_names(posterior, loo)
        events = [probabilities] if isinstance(probabilities, str) else probabilities
        summary = summarize_fit(
            posterior,
            draws,
            chosen,
            [vars] if isinstance(vars, str) else vars,
            quantiles=quantiles,
            probabilities=[*definitions(derived), *events],
            cores=cores,
            progress=shown,
            goal=goal,
        )
        short = (
            goal
            and summary.outcome
            and not summary.outcome.reached
            and summary.outcome.message(goal)
        )
        doubts = [short or "", *summary.table["warning"]]
        if loo is not None:
            deadline = goal.deadline if goal else math.inf
            left_out = leave_one_out(posterior, summary, loo, Workers(cores, shown), seed, deadline)
            summary.table.attrs["loo"], doubts = left_out, [*left_out.warnings, *doubts]
    announce(doubts)
    return summary.table
