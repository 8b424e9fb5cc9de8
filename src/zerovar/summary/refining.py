"""`zerovar.refine`: nearly independent draws, from a fit or from short chains of its own."""

import math
from collections.abc import Sequence
from typing import Any

from zerovar.core.driver.goal import Halt
from zerovar.core.estimators.result import announce
from zerovar.core.regression.method import Method
from zerovar.core.workers import Workers
from zerovar.errors import ZerovarError, require_integer
from zerovar.progress import shown_progress
from zerovar.stan.arviz_groups import groups_of
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.fit import ShortSettings
from zerovar.stan.load import DataSource, Folders, as_data, as_program, load_for_fit
from zerovar.stan.names import select
from zerovar.stan.readers.saved import as_fit
from zerovar.stan.sampling import StanTarget, start_chains
from zerovar.summary.fit_summary import summarize_fit
from zerovar.summary.leaving_out import leave_one_out, observation_names
from zerovar.summary.precision import Goal
from zerovar.summary.refined import DEFAULT_SIZE, Refined, checked_size, refined_draws


def refine(
    fit: Any,
    model: Any,
    data: DataSource = None,
    *,
    size: int = DEFAULT_SIZE,
    loo: str | None = None,
    vars: str | Sequence[str] | None = None,
    engine: str = "auto",
    seed: int | None = None,
    include_paths: Folders = (),
    cores: int = 1,
    max_seconds: float | None = None,
    progress: bool = True,
) -> Refined:
    """Draws of every parameter and generated quantity, resampled from the weighted sample.

    Args:
        fit: as in `zerovar.summarize`; or None, to sample short chains.
        model, data, engine, include_paths, cores, progress: as in `zerovar.summarize`.
        size: how many draws. It is rounded up to four chains of one length.
        loo: the variable that holds each observation's log likelihood, for leave-one-out.
        vars: the rows of the summary. It does not limit the draws.
        seed: for the new draws. It is also taken as the run's, if the fit does not record that.
        max_seconds: stop adding points after this long, and repeat more of them.

    Returns:
        The draws, which convert to ArviZ's type and to a data frame.

    Raises:
        ZerovarError: as `zerovar.summarize`, or no approximation fits well enough to draw from.
    """
    require_integer("size", size, 1)
    require_integer("cores", cores, 1)
    if seed is not None:
        require_integer("seed", seed, 0)
    goal, variables = summary_goal(size, max_seconds), [vars] if isinstance(vars, str) else vars
    with shown_progress(progress) as shown:
        program, given = as_program(model, include_paths), as_data(data)
        chosen = choose_engine(engine, sampling=fit is None)
        if fit is None:
            if (seed := 1 if seed is None else seed) >= 2**31:
                raise ZerovarError(f"seed must lie between 0 and {2**31 - 1}")
            posterior = chosen.load(program, given, seed)
        else:
            fit = as_fit(fit)
            posterior = load_for_fit(chosen, program, given, fit, None if fit.seeds else seed)
        checked_size(size, posterior)
        if loo is not None:
            observation_names(posterior, loo)
        if fit is None:
            select(posterior.names, variables if posterior.complete else None)
            target, sampler = StanTarget(chosen, posterior, given).ready(
                "nuts" if engine == "cmdstan" else "auto"
            )
            fit = start_chains(
                sampler,
                target,
                ShortSettings(),
                seed or 0,
                threads=cores,
                progress=shown,
                goal=goal,
            )
        summary = summarize_fit(
            posterior, fit, Method("auto"), variables, cores=cores, progress=shown, goal=goal
        )
        if summary.outcome and summary.outcome.halt is Halt.INTERRUPTED:
            raise KeyboardInterrupt
        shared = Workers(cores, shown), seed, goal.deadline
        draws = refined_draws(posterior, summary.draws.fit, summary, size, *shared)
        left_out = None if loo is None else leave_one_out(posterior, summary, loo, *shared)
    announce([*draws.fit.notes, *(left_out.warnings if left_out else ())])
    groups = groups_of(program, given, loo or "log_lik")
    return Refined(draws.fit, draws.header, summary.table, draws.ess, left_out, groups)


def summary_goal(size: int, max_seconds: float | None = None) -> Goal:
    """Most numbers pass it by far. A higher one would let a stubborn few cost more than the draws.

    Chains longer than that would likewise be most of the cost of plain sampling.
    """
    tenth = math.ceil(size / 10)
    return Goal(tenth, max_seconds, max(tenth, 1000), needs_points=True)
