"""The quick sampler's transitions and warm-up, and the affine map that they use."""

import numpy as np
import pytest
from scipy import special, stats
from support import assert_within
from targets import Gaussian, LogGammas, Mixture

from zerovar.core.affine import Affine, diagonal, fit_affine
from zerovar.core.chains import lengthening
from zerovar.core.chains.adaptation import Structure, shared_steps, without_mass
from zerovar.core.chains.centring import Centring
from zerovar.core.chains.lengthening import lengthened
from zerovar.core.chains.skewing import Skewing, fit_skewing
from zerovar.core.chains.transitions import Metric, Positions, transitions
from zerovar.core.chains.turning import Turning
from zerovar.core.chains.warm_up import dispersed, warmed_up
from zerovar.core.uncertainty.autocorrelation import standard_error


def run(target, dimension, iterations, seed=0, **options):
    rng = np.random.default_rng(seed)
    state = warmed_up(target, dispersed(target, dimension, rng), rng)
    return lengthened(target, state, iterations, rng, **options)


def assert_means(state, function, exact):
    chains, length, dimension = state.kept.points.shape
    rows = function(state.kept.points.reshape(-1, dimension))
    assert_within(rows.mean(axis=0), standard_error(rows, (length,) * chains), exact)


CENTRING = Centring(np.r_[0], np.r_[1], np.ones((1, 1)), np.r_[-1.0], 3.0)


@pytest.mark.parametrize(
    "layers", [(), (CENTRING,), (CENTRING, Skewing(np.r_[0], np.c_[[0.2, 0.7, 1.5, 0.7]]))]
)
@pytest.mark.parametrize("retries", [0, 1, 3])
@pytest.mark.parametrize("step", [0.4, 1.2])
def test_a_transition_leaves_exact_draws_exact(retries, step, layers):
    """The metric is wrong on purpose, and the longer step is often rejected or divergent."""
    rng, target, count = np.random.default_rng(0), LogGammas(1.5), 20_000
    points = np.log(rng.gamma(1.5, size=(count, 2)))
    start, metric = (
        Positions(points, *target.gradients(points)),
        diagonal(np.ones(2), np.r_[0.6, 1.3]),
    )
    moved = transitions(
        target,
        Metric(metric, *layers),
        start,
        np.full(count, step),
        np.full((count, 3), 2.0),
        rng,
        retries=retries,
    )
    last = moved.positions[:, -1]
    assert (last.points != points).any(axis=1).mean() > 0.5
    assert last.densities == pytest.approx(target.gradients(last.points)[0])
    series = np.c_[last.points, np.exp(last.points), last.points < -2]
    exact = np.repeat([special.digamma(1.5), 1.5, special.gammainc(1.5, np.exp(-2))], 2)
    assert_within(series.mean(axis=0), series.std(axis=0) / np.sqrt(count), exact)


class Funnel:
    """A log scale of sd 1.5, and three centred effects."""

    def gradients(self, points):
        logs, effects = points[:, 0], points[:, 1:]
        squares = (effects**2).sum(axis=1) * np.exp(-2 * logs)
        pulls = -effects * np.exp(-2 * logs)[:, None]
        return -(logs**2 / 2.25 + squares) / 2 - 3 * logs, np.c_[squares - 3 - logs / 2.25, pulls]


def test_retries_free_a_chain_from_a_funnels_neck_and_keep_its_mass():
    rng, count, metric = np.random.default_rng(0), 40_000, Metric(diagonal(np.zeros(4), np.ones(4)))
    logs = 1.5 * rng.normal(size=(count, 1))
    points = np.c_[logs, np.exp(logs) * rng.normal(size=(count, 3))]
    start, neck = Positions(points, *Funnel().gradients(points)), logs[:, 0] < -2
    known = Funnel(), metric, start, np.full(count, 0.6), np.full((count, 8), 1.6), rng
    once, retried = (transitions(*known, retries=k).positions.points[:, -1, 0] for k in (0, 3))
    assert (once == logs[:, 0])[neck].mean() > 0.9 > 0.1 > (retried == logs[:, 0])[neck].mean()
    edges = np.array([-3.5, -2.5, -1.5, -1, 0])
    exact = stats.norm.cdf(edges / 1.5)
    shares = (retried[:, None] < edges).mean(axis=0)
    assert_within(shares, np.sqrt(exact * (1 - exact) / count), exact)


def test_the_affine_map_is_exact_for_a_gaussian_from_points_that_are_no_sample_of_it():
    rng, target = np.random.default_rng(0), Gaussian.with_one_factor(6, 100.0)
    points = rng.uniform(-1, 1, (60, 6)) / np.sqrt(np.diag(target.precision))
    points -= points.mean(axis=0)
    found = fit_affine(target.mean, points, target.gradients(points + target.mean)[1])
    white = rng.normal(size=(5, 6))
    assert found.whiten(found.colour(white)) == pytest.approx(white)
    root = found.colour(np.eye(6)) - found.centre
    assert np.linalg.slogdet(root)[1] == pytest.approx(found.log_determinant)
    left = np.linalg.eigvalsh(root @ target.precision @ root.T)
    assert left.min() > 1 / 1.6 and left.max() < 1.6  # nearer to one is left as it is


@pytest.mark.parametrize("shortest", [2e-3, 1e-8])
def test_single_precision_moves_no_point_noticeably(shortest):
    rng = np.random.default_rng(0)
    axes, white = np.linalg.qr(rng.normal(size=(300, 20)))[0], rng.normal(size=(16, 300))
    exact = Affine(np.zeros(300), np.ones(300), axes, np.geomspace(shortest, 1.5, 20))
    assert exact.whiten(Turning(exact).colour(white)) == pytest.approx(white, abs=1e-3)
    assert Turning(exact).white_scores(white) == pytest.approx(exact.white_scores(white), abs=1e-4)


@pytest.mark.parametrize("cores", [2, 5])
def test_chains_do_not_depend_on_the_cores_that_share_them(cores, monkeypatch):
    """Every chain would soon differ wholly, if one product were rounded in another way."""
    rng, target = np.random.default_rng(0), LogGammas(1.5)
    axes = np.linalg.qr(rng.normal(size=(37, 11)))[0]
    metric = Metric(Affine(np.zeros(37), np.ones(37), axes, np.geomspace(0.5, 2, 11)))
    known = target, metric, dispersed(target, 37, rng), np.full(16, 0.4), np.full((16, 30), 2.0)
    alone = transitions(*known, np.random.default_rng(1), retries=2)
    monkeypatch.setattr("zerovar.core.chains.transitions._FORKED", -1)
    shared = transitions(*known, np.random.default_rng(1), retries=2, cores=cores)
    assert len(np.unique(alone.gradients.sum(axis=1))) > 1  # so they did not stay in step
    assert np.array_equal(alone.positions.points, shared.positions.points)
    assert np.array_equal(alone.gradients, shared.gradients)


def test_one_step_size_moves_towards_the_aim_and_a_stuck_chain_keeps_its_own():
    steps = np.r_[0.5, 0.5, 0.5, 0.001]
    low, aimed, high = (shared_steps(steps, np.full(4, rate)) for rate in (0.5, 0.8, 0.95))
    assert low[0] < aimed[0] == pytest.approx(0.5) and aimed[0] < high[0] and high[-1] < 0.01


def test_a_low_chain_has_no_mass_only_if_the_others_lie_together():
    rng, target = np.random.default_rng(0), LogGammas(3.0)
    points = np.log(rng.gamma(3, size=(8, 200, 2)))
    densities, scores = target.gradients(points.reshape(-1, 2))
    window = Positions(points, densities.reshape(8, -1), scores.reshape(points.shape))
    known = Metric(diagonal(np.zeros(2), np.ones(2))), 4
    assert not without_mass(window, np.r_[-40, np.linspace(-25, 25, 7)], *known).any()
    assert without_mass(window, np.r_[-40, np.zeros(7)], *known).tolist() == [True] + [False] * 7


def test_a_trial_overrules_a_metric_that_only_looks_best(monkeypatch):
    target, rng = LogGammas(30.0), np.random.default_rng(0)
    state = run(target, 3, 64)
    slow = Metric(diagonal(state.metric.affine.centre, state.metric.affine.scales * [1, 1, 0.02]))
    monkeypatch.setattr(lengthening, "fit_metrics", lambda *known: [slow, state.metric])
    assert lengthened(target, state, 400, rng).metric is state.metric
    assert lengthened(target, state, 64, rng).metric is slow


@pytest.mark.parametrize("dimension", [5, 300])
def test_an_ill_conditioned_gaussian_takes_few_gradients_for_a_draw(dimension):
    target = Gaussian.with_one_factor(dimension, 100.0)
    state = run(target, dimension, 100)
    assert state.pace < 16 and not state.divergent.any()
    sds = np.sqrt(np.diag(np.linalg.inv(target.precision)))[:5]
    assert_means(state, lambda x: (x - target.mean)[:, :5] / sds, 0)
    assert_means(state, lambda x: ((x - target.mean)[:, :5] / sds) ** 2, 1)


class Effects:
    """Log scales l and non-centred effects x, each with an observation 0.3 of x exp(l) +- 0.05."""

    def gradients(self, points):
        logs, x = np.split(points, 2, axis=1)
        misses = (0.3 - x * np.exp(logs)) / 0.05
        pulls = misses * np.exp(logs) / 0.05
        return -(logs**2 + x**2 + misses**2).sum(axis=1) / 2, np.c_[pulls * x - logs, pulls - x]


def test_each_effect_finds_its_own_scale_and_loses_its_funnel():
    rng = np.random.default_rng(0)
    state = warmed_up(Effects(), dispersed(Effects(), 8, rng), rng, known=Structure(np.arange(4)))
    centring, state = state.metric.centring, lengthened(Effects(), state, 200, rng)
    assert centring.powers == pytest.approx(np.eye(4), abs=0.1)
    assert np.exp(-centring.offsets / 2) == pytest.approx(0.05, rel=0.5)
    assert state.pace < 12 and state.divergent.mean() < 0.01
    grid = np.linspace(-8, 6, 2001)
    masses = stats.norm.pdf(grid) * stats.norm.pdf(0.3, 0, np.hypot(0.05, np.exp(grid)))
    assert_means(state, lambda points: points[:, :4], masses @ grid / masses.sum())


def test_the_log_of_a_scale_loses_its_skew_and_a_normal_is_left_alone():
    rng = np.random.default_rng(0)
    points = np.c_[np.log(np.abs(rng.normal(size=2000))), rng.normal(size=2000)]
    found = fit_skewing(points, np.c_[1 - np.exp(2 * points[:, 0]), -points[:, 1]])
    straight = found.straightened(points)
    assert found.coordinates.tolist() == [0] and abs(stats.skew(straight[:, 0])) < 0.7
    found.bend(straight)
    assert stats.skew(points[:, 0]) < -1.2 and straight == pytest.approx(points)


def test_thinned_chains_keep_to_their_room():
    state = run(LogGammas(3.0), 3, 1000, most=2500)
    assert (state.thin, state.iterations <= 1000) == (8, True)
    assert_means(state, np.exp, 3.0)


@pytest.mark.parametrize(("mass", "kept"), [(0.01, True), (1e-30, False)])
def test_a_chain_is_restarted_only_where_there_is_no_mass(mass, kept):
    state = run(Mixture([1 - mass, mass], [[-1.5], [1.5]], [0.1, 0.1]), 1, 20)
    assert (state.kept.points > 0).any() == kept == (state.restarts == 0)


class FarLevel:
    """A level near 150, a log sd, and twenty non-centred effects that could take its place."""

    observed = 150 + 8 * stats.norm.ppf(np.linspace(0.025, 0.975, 20))

    def gradients(self, points):
        level, logs, x = points[:, :1], points[:, 1:2], points[:, 2:]
        pulls = (self.observed - level - np.exp(logs) * x) / 0.04
        densities = -(0.04 * pulls**2 + x**2).sum(axis=1) / 2 - logs[:, 0] ** 2 / 18
        of_effects = pulls * np.exp(logs)
        of_logs = (of_effects * x).sum(axis=1) - logs[:, 0] / 9
        return densities, np.c_[pulls.sum(axis=1), of_logs, of_effects - x]


@pytest.mark.parametrize("seed", range(4))
def test_a_level_far_from_the_starts_is_reached(seed):
    rng, target = np.random.default_rng(seed), FarLevel()
    state = warmed_up(target, dispersed(target, 22, rng), rng, known=Structure(np.r_[1]))
    assert_means(lengthened(target, state, 200, rng), lambda points: points[:, :1], 150)


@pytest.mark.parametrize("seed", range(6))
def test_a_score_that_is_constant_around_the_starts_gives_no_wild_scale(seed):
    class Laplace:
        def gradients(self, points):
            return -np.abs(points[:, 0] + 23.6) / 39.75, -np.sign(points + 23.6) / 39.75

    state = run(Laplace(), 1, 300, seed)
    assert state.gradients < 60_000
    assert_means(state, lambda points: np.abs(points + 23.6), 39.75)


def test_no_start_is_found_where_the_density_fails_everywhere():
    class Failing:
        def gradients(self, points):
            return np.full(len(points), np.nan), points

    assert dispersed(Failing(), 2, np.random.default_rng(0)) is None
