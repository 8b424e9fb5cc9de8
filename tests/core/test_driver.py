"""The driver on chains whose whole future is known, and the pooling of its sources."""

import inspect
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy import special, stats
from support import ar1, assert_within
from targets import LogGammas, Mixture

from zerovar.core.affine import diagonal
from zerovar.core.approximation.affine_map import AffineMap, affine_start
from zerovar.core.approximation.starts import hubs_only_start
from zerovar.core.cautions import Concern, concerns
from zerovar.core.driver import results
from zerovar.core.driver.algorithm import drive
from zerovar.core.driver.draws import Draws, Extension
from zerovar.core.driver.goal import Goal, Halt
from zerovar.core.driver.pooling import Numbers, pooled
from zerovar.core.driver.state import Problem, State, with_weighing
from zerovar.core.driver.steps import fit_map, longer_chains, mend_map, more_points
from zerovar.core.target import Model
from zerovar.core.weighted import rounds
from zerovar.core.weighted.pool import Request
from zerovar.core.weighted.rounds import burden

TARGET, LEVEL = LogGammas(3.0), 0.1
EXACT = special.digamma(3), np.sqrt(special.polygamma(1, 3)), np.log(stats.gamma.ppf(LEVEL, 3))
CHEAP, DEAR = 1, 1e4  # gradients for a draw


def replayed(future, price, length=250):
    """The first draws of chains (chain, draw, dimension)."""
    sample = TARGET.sample(TARGET.of_normals(future[:, :length]))
    extension = Extension(
        lambda factor: replayed(future, price, int(np.ceil(length * factor - 1e-9))),
        price * len(sample.draws),
        1e-3,
        future.shape[1] / length,
    )
    densities = TARGET.gradients(sample.draws)[0]
    return Draws(sample, Request([LEVEL]), densities, length=length, extension=extension)


def start(price, rho=0.3, longest=20_000, dimension=1, seed=0):
    future = ar1(np.random.default_rng(seed), rho, (longest, 4, dimension)).transpose(1, 0, 2)
    return State(replayed(future, price))


def problem(ess, **options):
    return Problem(Model(TARGET), Goal(ess), **options)


def test_the_algorithm_fits_on_a_page():
    assert len(inspect.getsource(drive).splitlines()) <= 60


@pytest.mark.parametrize(
    ("price", "free", "weighed"), [(CHEAP, False, False), (DEAR, False, True), (CHEAP, True, True)]
)
def test_the_cheaper_way_is_taken_unless_q_is_nearly_free(price, free, weighed, monkeypatch):
    monkeypatch.setattr(fit_map, "nearly_free", lambda *model: free)
    state, halt = drive(problem(5000), start(price))
    assert halt is Halt.REACHED and state.least(problem(5000)) >= 5000
    assert (state.weighing is not None, state.draws.length == 250) == (weighed, weighed)
    assert_within(state.numbers.value, state.numbers.error, EXACT)


def test_many_hubs_lengthen_the_odds_against_q(monkeypatch):
    monkeypatch.setattr(fit_map, "nearly_free", lambda *model: False)
    draws = start(CHEAP).draws
    many = replace(draws, extension=replace(draws.extension, hubs=50))
    usual, slim = (fit_map.offer(problem(5000), State(each)).gain for each in (draws, many))
    assert 0 < slim < usual / 10


def test_a_quantile_with_few_draws_beyond_it_is_forecast_by_its_indicator():
    draws, wanted = start(CHEAP, rho=0.9).draws, np.ones(1, dtype=bool)
    draws = replace(draws, request=Request([0.025]))
    found, near, far = draws.numbers(wanted).ess, *(draws.outlook(wanted, n) for n in (1000, 100))
    assert found[0, 2] < near[0, 2] / 4 and 50 < near[0, 2] < 400
    assert far[0, 2] == pytest.approx(near[0, 2] / 4) and (near[0, :2] == found[0, :2]).all()


def test_chains_that_hardly_move_leave_a_fit_more_room_than_their_forecast():
    stuck = np.arange(4)[:, None, None] + 1e-3 * np.random.default_rng(0).normal(size=(4, 999, 1))
    state, asked = State(replayed(stuck, DEAR)), problem(5000)
    least = state.draws.outlook(np.ones(1, dtype=bool), 5000).min()
    assert (
        least < 8
        and fit_map._against_chains(asked, state).rival > 2 * state.draws.doubling_cost / least
    )


def test_a_fit_that_costs_more_than_it_can_win_is_given_up():
    def endless(model, sample, densities, seed):
        while True:
            model.target.gradients(sample.draws)

    state = fit_map.offer(problem(5000, starts=[endless]), start(CHEAP)).take()
    assert not state.weighings and "beat the chains" in state.remarks[0]


def test_too_few_draws_for_a_fit_do_not_count_against_the_next():
    future = ar1(np.random.default_rng(0), 0.3, (5000, 4, 1)).transpose(1, 0, 2)
    state, _ = drive(problem(5000), State(replayed(future, DEAR, 20)))
    assert state.covered and state.draws.length == 80


def test_a_quantile_that_lies_outside_its_edges_gets_new_ones():
    state = fit_map.offer(asked := problem(5000), start(DEAR)).take()
    sample = (weighing := state.weighings[-1]).sample
    astray = replace(sample, cuts=replace(sample.cuts, edges=sample.cuts.edges + 3))
    state, halt = drive(asked, with_weighing(state, replace(weighing, sample=astray)))
    assert halt is Halt.REACHED and len(state.weighings) == 2 and state.draws.length == 250
    assert_within(state.numbers.value, state.numbers.error, EXACT)


def test_a_long_way_overshoots_little():
    state, _ = drive(problem(8000, starts=[]), start(CHEAP))
    assert 8000 <= state.least(problem(8000)) < 16_000


def test_longer_chains_and_another_q_keep_every_point():
    asked, first = problem(1e8, starts=[affine_start]), start(DEAR, dimension=6)
    state = fit_map.offer(asked, first).take()
    state = more_points.offer(asked, state).take()
    bought = state.weighing.sample
    state = longer_chains.offer(asked, state).take()
    assert state.draws.length == 1000 and state.weighing.sample.fresh is bought.fresh
    assert len(state.weighing.sample.fit.at_draws) == 4000 and not first.weighings
    state = fit_map.offer(better := problem(1e8), state).take()
    state = more_points.offer(better, state).take()
    assert state.weighings[0].sample.fresh is bought.fresh and len(state.weighings) == 2
    assert_within(state.numbers.value, state.numbers.error, EXACT)


def narrow(*known):
    q = affine_start(*known)
    return replace(q, frame=replace(q.frame, scales=q.frame.scales * 0.6))


def narrow_hubs(*known):
    q = hubs_only_start(*known)
    return replace(q, law=q.law.moved(np.full(4, 0.5 * EXACT[0]), np.full(4, 0.5)))


def test_heavy_points_that_a_round_missed_mend_q_and_stay_in_the_answer():
    asked = problem(50_000)
    good = more_points.offer(asked, fit_map.offer(asked, start(DEAR, dimension=4)).take()).take()
    assert mend_map.offer(asked, good) is None
    poor = fit_map.fitted(problem(50_000, starts=[narrow_hubs], rounds=1), start(DEAR, dimension=4))
    poor = more_points.offer(asked, poor).take()
    weighing, before = poor.weighing, poor.weighing.sample.fit
    lucky = replace(before, at_fresh=np.minimum(before.at_fresh, before.bridge.log_evidence + 1))
    poor = with_weighing(poor, replace(weighing, sample=replace(weighing.sample, fit=lucky)))
    state = mend_map.offer(asked, poor).take()
    first, second = (each.sample for each in state.weighings)
    assert first.fresh is weighing.sample.fresh and first.heavy is None
    assert second.fit.burden < before.burden / 2
    state = more_points.offer(asked, state).take()
    assert_within(state.numbers.value, state.numbers.error, EXACT)


def test_the_burden_is_the_mean_weight_in_the_heaviest_tail():
    weights = np.r_[np.full(990, 0.98), np.full(10, 2.98)]  # the ten hold 3% of the mass
    assert burden(weights, 1000) == pytest.approx(2.98) and burden(np.ones(50), 50) == 1
    assert burden(np.r_[10.0, 1], 1000) == pytest.approx(0.4 * 10 + 0.6 * 1)


@pytest.mark.parametrize(("ess", "refitted"), [(100, False), (1e6, True)])
def test_q_is_refitted_only_where_the_goal_repays_that(ess, refitted, monkeypatch):
    monkeypatch.setattr(rounds, "_round", counted := mock.Mock(wraps=rounds._round))
    fit_map.fitted(problem(ess, starts=[affine_start]), start(DEAR, dimension=4))
    assert (counted.call_count > 1) == refitted


def test_a_q_that_loses_to_the_chains_gets_few_points_and_does_no_harm():
    asked = problem(20_000, starts=[narrow], rounds=1)
    first = start(CHEAP, dimension=8)
    state, halt = drive(asked, fit_map.offer(asked, first).take())
    assert halt is Halt.REACHED and state.draws.length > 2000
    assert (state.numbers.error[:, 0] <= 1.25 * state.draws.plain.plain_mcse).all()
    assert_within(state.numbers.value, state.numbers.error, EXACT)


def test_chains_that_cannot_go_on_and_work_that_gains_nothing_end_the_run():
    assert drive(problem(1e5, starts=[]), start(CHEAP, longest=600))[1] is Halt.CHAINS
    stuck = np.arange(4)[:, None, None] / 2 + 1e-3 * np.random.default_rng(0).normal(
        size=(4, 10**6, 1)
    )
    state, halt = drive(Problem(None, Goal(1000)), State(replayed(stuck, CHEAP), spent=1000))
    assert halt is Halt.STALLED and state.draws.length < 10**5


def test_chains_that_miss_a_tail_are_told_of_and_a_row_of_fresh_points_has_no_warning():
    normals = np.random.default_rng(0).normal(size=(4, 1000, 1))
    draws = replace(replayed(0.85 * normals, CHEAP, 1000), extension=None, audited=True)
    state, _ = drive(problem(None), State(draws))
    assert_within(state.numbers.value, state.numbers.error, EXACT)
    assert Concern.MISSED not in concerns(results.row_cautions(state)[0])
    assert any("miss a region" in sentence for sentence in results.decisions(state))


def test_a_very_large_goal_gets_antithetic_pairs():
    state = fit_map.offer(problem(1e9), start(DEAR, dimension=6)).take()
    assert state.weighings[0].sample.fit.copies == 2


@pytest.mark.parametrize(
    ("price", "rho", "ess", "repeats"),
    [(CHEAP, 0.3, 540, 300), (CHEAP, 0.9, 200, 300), (DEAR, 0.3, 30_000, 100)],
)
def test_stopping_keeps_coverage(price, rho, ess, repeats):
    """At the first setting, luck decides the first look. The last stops on fresh points."""
    asked = problem(ess, **({} if price == DEAR else {"rounds": 1, "starts": []}))
    states = [drive(asked, start(price, rho, 5000, seed=seed))[0] for seed in range(repeats)]
    assert all((each.weighing is not None) == (price == DEAR) for each in states)
    covered = np.mean(
        [abs(s.numbers.value - EXACT) < 1.96 * s.numbers.error for s in states], axis=0
    )
    assert (covered > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / repeats)).all()


def numbers(value, error, from_draws, ess=None):
    """Of one quantity, whose sd is ten."""
    ess = ess or (100 / error**2 if error else np.inf)
    rows = np.array([[value, 10.0], [error, 1], [ess, 50], [from_draws] * 2, [0, 0]])
    return Numbers(*rows[:, None], np.ones(1, bool), np.zeros(1, bool))


@pytest.mark.parametrize(
    ("older", "newer", "value", "error"),
    [
        ((0.25, 1, 1), (1.25, 1, 0), 0.75, 0.5**0.5),  # independent
        ((0.25, 1, 1), (1.25, 2, 1), 0.25, 1),  # the same draws, used worse
        ((0.25, 1, 1), (1.25, 0.1, 0), 1.25, 0.1),
        ((0.25, 1, 1), (20.25, 2, 0), 20.25, 2),  # the chains missed something
        ((0, 0, 1), (0.01, 0.01, 0), 0.01, 0.01),  # and saw a constant
        ((3, 1, 1), (4, 0.9, 0), 4, 0.9),  # a count
        ((22.5, 11, 1, 1.5), (117.5, 75, 0, 1700), 117.5, 75),  # the chains hardly saw a tail
    ],
)
def test_pooling(older, newer, value, error):
    found = pooled(numbers(*older), numbers(*newer))
    assert (found.value[0, 0], found.error[0, 0]) == pytest.approx((value, error), rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_draws_in_one_tail_that_q_misses_widen_the_error_of_the_other(seed, monkeypatch):
    """No fresh point lies beyond five, and by chance the draws there are all on the left."""
    target, rng = Mixture([0.99, 0.01], [[0.0], [0.0]], [1.0, 20.0]), np.random.default_rng(seed)
    draws = rng.normal(size=(4, 100, 1))
    draws[:, 50, 0] = -5 - 20 * np.abs(rng.normal(size=4))
    sample, unit = target.sample(draws), diagonal(np.zeros(1), np.ones(1))
    monkeypatch.setattr(AffineMap, "defended", lambda q, target: q)
    asked = Problem(Model(target), starts=[lambda *draws: AffineMap(unit, unit)], rounds=1)
    state, _ = drive(asked, State(Draws(sample, Request(thresholds=[(0, 5.0)]))))
    below = state.weighing.sample.readout.probabilities
    assert below.value > 1 - 1e-4
    assert_within(below.value, below.error, 1 - 0.01 * stats.norm.sf(5 / 20))
