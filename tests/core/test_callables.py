"""`estimate(target=)`: the weighted sample, for plain functions."""

import numpy as np
import pytest
from scipy import stats
from support import assert_within

import zerovar
from zerovar.core.approximation.hub_search import MAX_HEIGHT

pytestmark = pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")


def normal(x):
    return -(x**2).sum(axis=-1) / 2, -x


def log_gamma(u):
    return (3 * u - np.exp(u)).sum(axis=-1), 3 - np.exp(u)


def funnel(x):
    v, z = x[..., :1], x[..., 1:]
    squares = (z**2 * np.exp(-v)).sum(axis=-1, keepdims=True)
    density = -(v**2) / 2 - z.shape[-1] * v / 2 - squares / 2
    return density[..., 0], np.concatenate(
        [-v - z.shape[-1] / 2 + squares / 2, -z * np.exp(-v)], -1
    )


def funnel_draws(rng, count=1500, groups=30):
    v = rng.normal(size=(count, 1))
    return np.c_[v, np.exp(v / 2) * rng.normal(size=(count, groups))]


def test_a_funnel_is_weighed_with_and_without_a_pilot():
    rng = np.random.default_rng(1)

    def values(x):
        return np.c_[np.exp(x[:, 0] / 2), x[:, 1] ** 2]

    for options in ({}, {"pilot": (values, funnel_draws(rng), None)}):
        result = zerovar.estimate(values, funnel_draws(rng), target=funnel, **options)
        assert_within(result.mean, result.mcse, np.exp([1 / 8, 1 / 2]))
        assert all(basis.startswith("weighted") for basis in result.basis)
        # A square has no linear part for a variate to cancel, and gains by the points alone.
        assert (result.variance_ratio > [500, 4]).all()


def test_a_pilots_approximation_serves_other_draws():
    pilot, draws = np.random.default_rng(2).normal(size=(2, 2000, 2))
    result = zerovar.estimate(np.cos, draws, target=normal, degree=5, pilot=(np.cos, pilot, -pilot))
    assert_within(result.mean, result.mcse, np.exp(-0.5))
    assert result.variance_ratio.min() > 20


@pytest.mark.parametrize(
    "target",
    [normal, lambda x: (-x @ x / 2, -x), (lambda x: -x @ x / 2, np.negative)],
    ids=["rows", "point", "pair"],
)
@pytest.mark.parametrize("values", [lambda x: np.exp(x[:, 0]), lambda x: np.exp(x[0])])
def test_functions_of_a_point_and_of_rows_give_one_answer(target, values):
    x = np.random.default_rng(3).normal(size=(2, 200, 3))
    result = zerovar.estimate(values, x, target=target)
    expected = zerovar.estimate(lambda x: np.exp(x[:, :1]), x, -x, target=normal)
    assert_within(result.mean, expected.mcse / 10, expected.mean)
    assert_within(result.mean, result.mcse, np.exp(0.5))


def test_an_array_of_values_gains_where_it_repeats_the_draws():
    x = funnel_draws(np.random.default_rng(4))
    result = zerovar.estimate(np.c_[x[:, 0], x[:, 0] ** 2], x, target=funnel)
    assert [basis.startswith("weighted") for basis in result.basis] == [True, False]
    assert_within(result.mean, result.mcse, [0, 1])


def test_a_function_that_fails_far_from_the_draws_is_no_crash_and_no_bias():
    def fragile(x):
        if np.abs(x).max() > 7:
            raise RuntimeError("overflow")
        return normal(x)

    def partial(x):
        return np.c_[np.exp(x[:, 0]), np.where(x[:, 1] < 4.5, np.exp(x[:, 1]), np.nan)]

    x = np.random.default_rng(5).normal(size=(1500, 2))
    result = zerovar.estimate(partial, x, target=fragile)
    assert_within(result.mean, result.mcse, np.exp(0.5))
    assert result.variance_ratio.min() > 10


@pytest.mark.parametrize("seed", range(3))
def test_importance_weights_with_a_target_and_a_pilot_add_no_bias(seed):
    def values(x):
        return np.c_[np.exp(x[:, 0]), np.cos(x[:, 1])]

    pilot, x = 0.5 + 1.5 * np.random.default_rng(seed).normal(size=(2, 3000, 2))
    first, second = (normal(each)[0] - normal((each - 0.5) / 1.5)[0] for each in (pilot, x))
    result = zerovar.estimate(
        values, x, target=normal, log_weights=second, pilot=(values, pilot, None, first)
    )
    assert_within(result.mean, result.mcse, np.exp([0.5, -0.5]))
    assert result.variance_ratio.min() > 3


def test_the_density_is_audited():
    x = stats.truncnorm(-2.7, np.inf).rvs((2000, 1), random_state=6)
    result = zerovar.estimate(x, x, target=lambda x: (-x @ x / 2 if x[0] > -2.7 else -np.inf, -x))
    assert_within(result.mean, result.mcse, stats.truncnorm(-2.7, np.inf).mean())
    assert "bound" in result.warning[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "without a target"),
        ({"target": 3}, "must be a function"),
        ({"target": lambda x: -x @ x}, "must return a pair"),
        ({"target": lambda x: (0.0, x[:1])}, "a gradient of 2 numbers"),
        ({"target": lambda x: normal(x.astype(np.float32))}, "single-precision"),
        ({"target": lambda x: (np.nan, -x)}, "log density holds NaN"),
        ({"target": normal, "scores": np.ones((50, 2))}, "differ from the target's gradient"),
    ],
)
def test_a_bad_target_is_named(arguments, message):
    x = np.random.default_rng(7).normal(size=(50, 2))
    with pytest.raises(zerovar.ZerovarError, match=message):
        zerovar.estimate(np.exp, x, **arguments)


def test_a_pilot_lends_what_the_draws_are_too_few_to_fit():
    """Too dense for a sparse Gaussian, and too wide for a fit on the 200 draws themselves."""
    rng, size = np.random.default_rng(0), MAX_HEIGHT + 10
    root = np.linalg.qr(rng.normal(size=(size, size)))[0] * np.geomspace(0.1, 1, size)
    precision = np.linalg.inv(root @ root.T)

    def target(x):
        return -np.vecdot(x, x @ precision) / 2, -x @ precision

    def first(x):
        return x[:, 0]

    pilot, draws = (rng.normal(size=(count, size)) @ root.T for count in (1000, 200))
    result = zerovar.estimate(first, draws, target=target, pilot=(first, pilot, -pilot @ precision))
    assert result.variance_ratio > 100
    assert_within(result.mean, result.mcse, 0)
