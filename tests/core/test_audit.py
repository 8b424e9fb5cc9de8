"""The audit on plain functions, whose faults and exact means are known."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special
from support import assert_within

from zerovar.core.audit.bound import bias_bound
from zerovar.core.audit.repair import repaired_target
from zerovar.core.audit.verdict import audit, evaluation_budget
from zerovar.core.callables import callable_target
from zerovar.core.estimators.gradient import apply_fitted, estimate_sample
from zerovar.core.regression.method import Method, fit_pilot
from zerovar.core.sample import Sample
from zerovar.files.nested import load_tree, save_tree

CASES = int(os.environ.get("ZEROVAR_TEST_CASES", "12"))  # of each kind
DRAWS = 2000
BASES = {
    "normal": (lambda u: -(u**2) / 2, lambda u: -u),
    "log_gamma": (lambda u: 2 * u - 4 * np.exp(u / 2), lambda u: 2 - 2 * np.exp(u / 2)),
    "logistic": (lambda u: -2 * np.logaddexp(u, -u), lambda u: -2 * np.tanh(u)),
}


def nothing(u):
    return np.zeros_like(u)


@dataclass
class Tilted:
    """Independent coordinates u, the first with a fault, seen as x = u @ mixing."""

    term: object = nothing  # added to the log density
    slope: object = nothing  # added to the score
    edges: tuple = ()
    mixing: object = None
    base: str = "normal"
    evaluations: int = 0

    def __post_init__(self):
        self.mixing = np.eye(2) if self.mixing is None else self.mixing
        self.inverse = np.linalg.inv(self.mixing)

    def gradients(self, points):
        self.evaluations += len(points)
        u, (density, score) = points @ self.inverse, BASES[self.base]
        scores = -u
        scores[:, 0] = score(u[:, 0]) + self.slope(u[:, 0])
        first = density(u[:, 0]) + self.term(u[:, 0])
        return first - (u[:, 1:] ** 2).sum(axis=1) / 2, scores @ self.inverse.T

    def sample(self, rng):
        """Independent draws, and the exact mean of each coordinate."""
        close = [edge + np.linspace(-0.02, 0.02, 401) for edge in self.edges]
        grid = np.unique(np.concatenate([np.linspace(-20, 20, 8001), self.edges, *close]))
        nodes, weights = np.polynomial.legendre.leggauss(4)
        u = grid[:-1, None] + np.diff(grid)[:, None] * (nodes + 1) / 2
        mass = np.exp(BASES[self.base][0](u) + self.term(u)) * np.diff(grid)[:, None] * weights
        cumulative = np.r_[0, mass.sum(axis=1).cumsum()] / mass.sum()
        draws = rng.standard_normal((DRAWS, len(self.mixing)))
        draws[:, 0] = np.interp(rng.random(DRAWS), cumulative, grid)
        x = draws @ self.mixing
        sample = Sample(x, x, self.gradients(x)[1], (DRAWS // 4,) * 4)
        return sample, (mass * u).sum() / mass.sum() * self.mixing[0]


RIPPLE = {"term": lambda u: np.sin(40 * u), "slope": lambda u: 40 * np.cos(40 * u)}


def jump(place, size):
    return {"term": lambda u: size * (u > place), "edges": (place,)}


def wall(place):
    return {"term": lambda u: np.where(u > place, -np.inf, 0), "edges": (place,)}


def window(place, width, size):
    return {
        "term": lambda u: size * (np.abs(u - place) < width / 2),
        "edges": (place - width / 2, place + width / 2),
    }


def sigmoid(place, rate, size):
    def rise(u):
        return special.expit(rate * (u - place))

    return {
        "term": lambda u: size * rise(u),
        "slope": lambda u: size * rate * rise(u) * (1 - rise(u)),
        "edges": (place,),
    }


def kink(place, slope):
    return {
        "term": lambda u: slope * np.maximum(u - place, 0),
        "slope": lambda u: slope * (u > place),
        "edges": (place,),
    }


def rounded_kink(place, slope, rate):
    return {
        "term": lambda u: slope / rate * np.logaddexp(0, rate * (u - place)),
        "slope": lambda u: slope * special.expit(rate * (u - place)),
        "edges": (place,),
    }


def stairs(rate, slope):
    return {
        "term": lambda u: slope / rate * np.floor(rate * u),
        "edges": np.arange(-8 * rate, 8 * rate) / rate,
    }


def random_fault(kind, rng):
    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    sign = rng.choice([-1, 1])
    size, place, phase = sign * between(1e-7, 2), rng.uniform(-4.5, 4.5), rng.uniform(0, 6)
    return {
        "jump": lambda: jump(place, size),
        "wall": lambda: wall(abs(place)),
        "window": lambda: window(place / 2, between(0.03, 1), size),
        "sigmoid": lambda: sigmoid(place, between(30, 3000), sign * between(1e-3, 1)),
        "kink": lambda: kink(abs(place), -between(0.01, 100)),
        "rounded_kink": lambda: rounded_kink(abs(place), -between(0.5, 100), between(30, 3000)),
        "stairs": lambda: stairs(int(between(2, 30)), size / 4),
        "gradient": lambda: {"slope": lambda u: size / 4 * np.cos(u + phase)},
        "gradient_in_a_tail": lambda: {"slope": lambda u: size * (u > abs(place) * 0.7)},
    }[kind]()


def audited(target, seed=0):
    sample, exact = target.sample(np.random.default_rng(seed))
    return audit(target, sample, [f"x{j}" for j in range(len(exact))]), exact


KINDS = [
    "jump",
    "wall",
    "window",
    "sigmoid",
    "kink",
    "stairs",
    "gradient",
    "gradient_in_a_tail",
    "rounded_kink",
]


def random_case(kind, case):
    rng = np.random.default_rng([KINDS.index(kind), case])
    dimension = rng.choice([1, 2, 5, 20])
    mixing = np.eye(dimension) + rng.choice([0, 0.7]) * rng.normal(
        size=(dimension, dimension)
    ) / np.sqrt(dimension)
    mixing = mixing * 10 ** rng.uniform(-2, 2, dimension)
    base = rng.choice(["normal", "normal", "log_gamma", "logistic"])
    target = Tilted(**random_fault(kind, rng), mixing=mixing, base=base)
    return target, *audited(target, rng)


@pytest.mark.parametrize("kind", KINDS)
def test_random_faults_leave_no_mean_five_errors_off(kind):
    caught = 0
    for case in range(CASES):
        target, sample, exact = random_case(kind, case)
        method = Method("polynomial", 1) if case % 2 else Method(degree=2 - (len(exact) > 5))
        result = estimate_sample(sample, method)
        assert (
            np.abs(result.mean - exact) < 5 * result.mcse + 1e-11 * sample.draws.std(axis=0)
        ).all(), case
        unaudited = Sample(
            sample.values, sample.draws, target.gradients(sample.draws)[1], sample.lengths
        )
        blind = estimate_sample(unaudited, method)
        caught += (np.abs(blind.mean - exact) > 5 * blind.mcse).any()
    assert caught  # without the audit, some of these are wrong


@pytest.mark.parametrize("fault", [{}, kink(0.3, -5), sigmoid(0.5, 4, 1), RIPPLE])
@pytest.mark.parametrize("base", BASES)
def test_a_smooth_density_or_a_kink_costs_nothing(base, fault):
    sample, _ = audited(Tilted(**fault, base=base))
    assert (sample.dropped().any(), sample.audit_notes) == (False, ())
    assert not bias_bound(sample, sample.values).any()


@pytest.mark.parametrize("size", [1e-8, 1e-5, 1e-3])
def test_a_small_jump_is_bounded_closely_and_named(size):
    sample, exact = audited(Tilted(**jump(0.5, size)))
    result = estimate_sample(sample, Method(degree=1))
    assert exact[0] < result.mcse[0] < 3 * exact[0]
    assert f"jumps by {size:.2g} along x0," in result.warning[0]


@pytest.mark.parametrize(
    "fault", [sigmoid(2, 200, 0.3), wall(2), window(1, 0.1, 1), stairs(20, 0.1)]
)
def test_the_other_coordinates_keep_their_gain(fault):
    sample, _ = audited(Tilted(**fault, mixing=np.eye(4)))
    assert sample.dropped().tolist() == [True, False, False, False]
    assert estimate_sample(sample, Method(degree=1)).variance_ratio[1:].min() > 1e12


def test_a_bound_far_out_keeps_the_gain():
    sample, _ = audited(Tilted(**wall(6.5)))
    assert 0 < sample.mismatch < 1e-4
    assert not sample.dropped().any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("region", "concerned"),
    [
        (lambda x: (x[1] > 1.5) & (x[3] > 1.5), [1, 3]),
        (lambda x: x[0] - x[4] > 2, [0, 4]),
        (lambda x: np.sum(x[2:] > 1), [2, 3, 4]),
    ],
)
def test_every_coordinate_of_a_corner_or_a_slope_is_dropped(region, concerned, seed):
    x = np.random.default_rng(seed).standard_normal((DRAWS, 5))
    target = callable_target(lambda x: (0.5 * region(x) - x @ x / 2, -x), x)
    assert np.flatnonzero(audit(target, Sample(x, x, -x, (DRAWS,))).dropped()).tolist() == concerned


def test_a_wrong_gradient_is_repaired_at_the_draws_and_elsewhere():
    target = Tilted(slope=lambda u: 0.05 * u**2)
    sample, exact = audited(target)
    far = 3 * sample.draws[:9]
    assert repaired_target(target, sample).gradients(far)[1] == pytest.approx(-far, abs=1e-8)
    result = estimate_sample(sample, Method(degree=1))
    assert_within(result.mean, result.mcse, exact)
    assert result.variance_ratio.min() > 1e6
    assert "gradient along x0 does not match" in result.warning[0]


def test_a_repair_holds_where_correlation_makes_each_axis_narrow():
    mixing = np.array([[0.002, -0.002, 0], [1, 1, 1], [0, 0.002, -0.002]])
    target = Tilted(slope=lambda u: 0.05 * u**2, mixing=mixing, base="log_gamma")
    sample, _ = audited(target)
    assert not sample.dropped().any()
    right = replace(target, slope=nothing).gradients(sample.draws)[1]
    assert sample.scores @ mixing.T == pytest.approx(right @ mixing.T, abs=1e-4)


def test_single_precision_widens_the_error_without_a_warning():
    def single(x):
        x = x.astype(np.float32)
        return -x @ x / 2, -x.astype(float)

    x = np.random.default_rng(0).standard_normal((DRAWS, 3))
    target = callable_target(single, x)
    sample = audit(target, Sample(x, x, target.gradients(x)[1], (DRAWS,)))
    assert 0 < sample.mismatch < 1e-5
    assert not any(estimate_sample(sample, Method(degree=1)).warning)


@pytest.mark.parametrize("method", [Method(degree=1), Method("polynomial", 2)])
def test_pilot_coefficients_heed_the_audit_of_either_sample(tmp_path, method):
    target = Tilted(**jump(2, 0.5))
    (pilot, exact), (production, _) = audited(target, 1), audited(target, 2)
    save_tree(tmp_path / "scores.npz", "scores", production)
    stored = load_tree(tmp_path / "scores.npz", "scores")
    for each, gains in ((pilot, True), (replace(pilot, walled=None), False)):
        result = apply_fitted(stored, fit_pilot(each, method))
        assert_within(result.mean, result.mcse, exact)
        assert (result.variance_ratio[1] > 1e6) == gains
        assert "jumps by 0.5 along x0" in result.warning[0]


@pytest.mark.parametrize("size", [0, 0.5])
def test_one_jump_among_two_thousand_coordinates_within_the_budget(size):
    class Wide:
        evaluations = 0

        def gradients(self, points):
            self.evaluations += len(points)
            return size * (points[:, 1234] > 2) - np.vecdot(points, points) / 2, -points

    x, target = np.random.default_rng(0).standard_normal((500, 2000)), Wide()
    sample = audit(target, Sample(x, x, -x, (500,)))
    assert np.flatnonzero(sample.dropped()).tolist() == [1234] * (size > 0)
    assert target.evaluations < evaluation_budget(500, 2000) * (2.5 if size else 1)
