"""Fitting q, at first and again whenever the chains have grown enough to give a better one."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from zerovar.core.approximation.starts import STARTS
from zerovar.core.arrays import Floats, Ints, evenly
from zerovar.core.audit.repair import repaired_target
from zerovar.core.cautions import Concern, concerns
from zerovar.core.driver.draws import Draws
from zerovar.core.driver.state import MARGIN, Offer, Problem, State
from zerovar.core.driver.weighing import MAX_DRAWS_SHARE, Weighing
from zerovar.core.estimators.result import unit_scales
from zerovar.core.modes.fitting import mixture_round
from zerovar.core.sample import Sample
from zerovar.core.target import Counting, Model, OverBudgetError, Timed
from zerovar.core.weighted.budget import (
    FAIR_EFFICIENCY,
    FEWEST_POINTS,
    POINT_GRADIENTS,
    SMALL_SAMPLE,
    allowance,
    default_points,
    draw_cost,
    fewest_points,
    fitting_cost,
    nearly_free,
)
from zerovar.core.weighted.choice import chosen_round
from zerovar.core.weighted.pool import weighted_sample
from zerovar.core.weighted.rounds import WORTHWHILE, Round
from zerovar.seeds import array_seed

MIN_WEIGHED_DRAWS = 100  # three to a replicate
_REGROWN = 4  # times the chains' length, which halves the noise in a new q
_EVEN_ODDS = 6  # hubs: most first fits with fewer beat the chains, and few with more
_LONG_ODDS = 0.25  # as for a horseshoe, whose q would cost ten usual ones
_POINTS_PER_DRAW = 1.5  # for the least precise number, from a good q
_STAKE = 0.1  # of the chains' forecast cost, beyond a usual fit's twice: the most that a bet loses
_REUSED = 4  # times the goal: what a q that is wanted afterwards gives a fold, or some variants
_CHECKED_DRAWS = 256


def offer(problem: Problem, state: State) -> Offer | None:
    """It is due where nothing else can add precision. Otherwise it is a bet against the chains.

    A later fit is half as likely to reach the goal as the one before, and far less if none has been
    of use.
    """
    goal, draws, tried = problem.goal, state.draws, state.fitted_at
    if problem.model is None or problem.method.name != "auto":
        return None
    # A fit that was of no use is seldom mended by a few more draws.
    if (
        tried
        and draws.length
        < _REGROWN ** (1 if state.weighings or goal.needs_points else 3) * tried[-1]
    ):
        return None
    cost = fitting_cost(problem.model, draws.sample.draws.shape[1])
    needed = (goal.needs_points and not state.weighing) or (state.modes and not tried)
    if needed or not (goal.ess and draws.extension):
        return Offer(lambda: fitted(problem, state), cost)
    if obstacle(draws):  # longer chains may lift it, and no fit has failed
        return None
    chance = 1 / (1 + (draws.extension.hubs / _EVEN_ODDS) ** 2)
    if not tried and chance > _LONG_ODDS and _is_due(problem, state):
        return Offer(lambda: fitted(_against_chains(problem, state), state), cost)
    cost /= chance  # more hubs also need a larger design
    # Where they might do alone, chains that cost under half as much first show what they can.
    near = len(draws.sample.draws) < goal.ess < _REGROWN * len(draws.sample.draws)
    if near and draws.extension.most > 1 and 2 * (_REGROWN - 1) * draws.doubling_cost < cost:
        return None
    gain = chance * (MARGIN * goal.ess - state.least(problem))
    gain /= (2 if state.weighings else 16) ** len(tried)
    if state.weighing:
        gain *= 1 - state.weighing.sample.fit.efficiency
    # Its points are part of the bet, but another step buys them.
    points = max(_POINTS_PER_DRAW * MARGIN * goal.ess, fewest_points(draws.request.levels))
    gain *= cost / (cost + POINT_GRADIENTS * points)
    return Offer(lambda: fitted(_against_chains(problem, state), state, keep=False), cost, gain)


def _is_due(problem: Problem, state: State) -> bool:
    """Only q looks into the far tails. So it is fitted if it costs next to nothing, or if chains
    that have met the goal hint at a tail beyond them.
    """
    assert problem.model and problem.goal.ess
    if nearly_free(problem.model, state.draws.sample.draws.shape[1]):
        return True
    return state.least(problem) >= problem.goal.ess and any(
        Concern.HEAVY_TAIL in concerns(own) for own in state.draws.plain.cautions
    )


def _against_chains(problem: Problem, state: State) -> Problem:
    """With their gradients for an effective draw. A fair q is taken to beat any."""
    counted = state.effective(problem).min(axis=1) < np.inf
    outlook = state.draws.outlook(counted, problem.goal.ess or np.inf)[counted]
    least = max(np.nanmin(outlook, initial=np.inf), 1)
    # A chain counts as one draw however slow it is, so the forecast is then only a lower bound.
    saturated = least < 2 * len(state.draws.sample.lengths)
    pace = state.draws.doubling_cost / least * _REGROWN**saturated
    return replace(problem, rival=float(max(pace, draw_cost(FAIR_EFFICIENCY))))


def obstacle(draws: Draws) -> str:
    """What rules out an approximation from these draws; empty if nothing does."""
    if not draws.scored:
        return "the draws' own gradients are unknown"
    if draws.sample.log_weights is not None:
        return "the draws have importance weights of their own"
    if len(draws.sample.draws) < MIN_WEIGHED_DRAWS / (1 if len(draws.broken) else 2):
        return f"that needs {MIN_WEIGHED_DRAWS} draws"
    return "" if draws.sample.draws.std(axis=0).all() else "a parameter never moved"


def fit_round(problem: Problem, model: Model, sample: Sample, densities: Floats) -> Round | None:
    """The best q for these audited draws, as the driver would fit it."""
    goal = problem.goal
    model.workers.report("Approximating the posterior", 0, 1)
    known = sample, densities, _points(problem, sample), seed_of(sample)
    most = 2 * fitting_cost(model, sample.draws.shape[1]) + _STAKE * problem.rival * (goal.ess or 1)
    try:
        # Counted inside the repair, whose finite differences take several gradients.
        target = repaired_target(Counting(model.target, most=most), sample)
        model = replace(model, target=target if goal.needs_points else Timed(target, goal.deadline))
        ess = (goal.ess or np.inf) * _REUSED**goal.needs_points
        return chosen_round(model, problem.starts, *known, problem.rounds, problem.rival, ess)
    except OverBudgetError:
        return None


def _points(problem: Problem, sample: Sample) -> int:
    ess = problem.goal.ess
    return int(max(ess, 2 * FEWEST_POINTS) if ess else problem.effort * default_points(sample))


def fitted(problem: Problem, state: State, gain: float = WORTHWHILE, *, keep: bool = True) -> State:
    """Earlier weighings stay. A q with this `gain` in efficiency comes last, to get more points.

    One that turns out dearer than the rival is dropped, unless it is to be kept for its tails.
    """
    model, goal, draws = problem.model, problem.goal, state.draws
    assert model is not None
    if time.monotonic() > goal.deadline and not goal.needs_points:
        raise TimeoutError
    state = replace(state, fitted_at=(*state.fitted_at, draws.length))
    if reason := obstacle(draws):
        return _declined(state, reason)
    asked = ~draws.broken
    asked[list(draws.request.derived)] = False
    if not len(columns := _reproduced(model, draws.sample, asked)) and len(asked):
        return _declined(state, "the model does not give these quantities at other points")
    if (densities := draws.densities) is None:
        draws = replace(
            draws, densities=(densities := model.target.gradients(draws.sample.draws)[0])
        )
    state = replace(state, draws=(draws := draws.after_audit(model.target)))
    scales = unit_scales(draws.sample.values)
    sample = replace(draws.sample, values=draws.sample.values[:, columns] / scales[columns])
    model = model.only(columns, scales[columns])
    usual, merged = problem.effort * default_points(sample), None
    if goal.ess:  # far quantiles may need more points than the goal does
        ess = max(goal.ess, fewest_points(draws.request.levels))
        problem = replace(problem, goal=replace(goal, ess=ess))
    if state.modes and not state.modes.too_many:
        of_one = partial(fit_round, replace(problem, starts=STARTS, rival=np.inf))
        sizes = _points(problem, sample), seed_of(sample)
        found = mixture_round(model, state.modes, sample, of_one, *sizes)
        model, merged, fit = found or (model, None, None)
    else:
        fit = fit_round(problem, model, sample, densities)
    if fit is None or (not (keep or merged) and draw_cost(fit.efficiency) > problem.rival):
        poor = "no approximation fits well enough to beat the chains"
        failed = "the density could not be evaluated at any of them"
        return _declined(state, poor if problem.rival < np.inf else failed)
    if state.weighing and fit.efficiency < gain * state.weighing.sample.fit.efficiency:
        return state
    usual *= allowance(fit.efficiency)
    planned = int(
        goal.ess or max(usual * POINT_GRADIENTS / (POINT_GRADIENTS + fit.own_cost), SMALL_SAMPLE)
    )
    share = min(
        fit.shares.mean(), fit.bridged(max(planned, int(usual))).of_draws(fit.at_draws).mean()
    )
    final = not (draws.extension or merged)
    if len(asked) and share > MAX_DRAWS_SHARE and final and draws.diagnosis.unsound:
        return _declined(
            state, f"the chains are in doubt, and the approximation misses {share:.0%} of them"
        )
    if len(asked) and share > 1 / 2:
        return _declined(state, f"the best approximation misses {share:.0%} of the posterior")
    model = replace(model, target=repaired_target(model.target, sample))
    request = draws.request.in_units(scales).within(columns)
    weighted = weighted_sample(model, merged or sample, fit, request, seed_of(sample))
    missing = asked.sum() - len(columns)
    remarks = [
        f"{missing:,} quantities rest on the draws, as the model does not give them."
    ] * bool(missing)
    if not weighted.has_variates and len(fit.approximation.layout.rest):
        remarks.append("The weighted sample has no variates, as the audit dropped a coordinate.")
    weighings = (*state.weighings, Weighing(weighted, columns, scales[columns], planned, merged))
    return replace(state, weighings=weighings, remarks=tuple(remarks))


def _declined(state: State, reason: str) -> State:
    remarks = state.remarks if state.weighings else (f"No fresh points were used, since {reason}.",)
    return replace(state, remarks=remarks)


def seed_of(sample: Sample) -> int:
    return array_seed(sample.draws[evenly(len(sample.draws), 16), -1])


@np.errstate(all="ignore")
def _reproduced(model: Model, sample: Sample, asked: np.ndarray) -> Ints:
    """The quantities that the model gives as the draws have them, or that it draws at random."""
    rows, scales = evenly(len(sample.draws), _CHECKED_DRAWS), unit_scales(sample.values)
    saved, found = (
        sample.values[rows] / scales,
        model.target.quantities(sample.draws[rows]) / scales,
    )
    again = model.target.quantities(sample.draws[rows[::-1]])[::-1] / scales
    spread, size = saved.std(axis=0), np.abs(saved).mean(axis=0)
    # Saved draws may have six digits, which can also carry a few across a step.
    close = np.abs(found - saved) <= 1e-3 * spread + 2e-5 * size
    random = (np.abs(found - again) > 1e-9 * spread).any(axis=0)
    known = np.isfinite(found).mean(axis=0) > 0.99
    return np.flatnonzero(asked & known & ((close.mean(axis=0) > 0.99) | random))
