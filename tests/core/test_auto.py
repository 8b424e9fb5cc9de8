import numpy as np
import pytest
from scipy import stats
from support import ar1, assert_within

import zerovar
from zerovar.core.estimators.gradient import apply_fitted, estimate_sample
from zerovar.core.regression.method import Method, fit_pilot
from zerovar.core.sample import Constrained, Sample
from zerovar.files.nested import load_tree, save_tree


def log_gamma_sample(seed, count=2000):
    """Gamma(3) draws in log coordinates, with the constrained parameter and its derivative."""
    x = np.random.default_rng(seed).gamma(3, size=(count, 1))
    first = np.zeros(1, dtype=np.int64)
    return Sample(x**2, np.log(x), 3 - x, (count,), Constrained(x, first, first, x))


def funnel(seed, dimension, count):
    rng = np.random.default_rng(seed)
    v = 0.5 * rng.standard_normal((count, 1))
    x = np.exp(v / 2) * rng.standard_normal((count, dimension - 1))
    of_v = -4 * v + ((x**2 * np.exp(-v)).sum(axis=1, keepdims=True) - dimension + 1) / 2
    draws = np.hstack([v, x])
    return Sample(draws[:, :6], draws, np.hstack([of_v, -x * np.exp(-v)]), (count,))


def test_fields_in_the_constrained_parameter_are_chosen_where_they_are_exact():
    result = estimate_sample(log_gamma_sample(1), Method())
    assert result.basis[0].startswith("fields")
    assert result.mean == pytest.approx(12, abs=1e-9)


def test_each_quantity_gets_its_own_basis():
    x, noise = np.random.default_rng(2).standard_normal((2, 2000, 1))
    result = zerovar.estimate(np.c_[x, x**3 - 3 * x, noise], x, -x)
    assert result.basis == ("degree1", "degree3", "none")
    assert (result.mean[2], result.mcse[2]) == (result.plain_mean[2], result.plain_mcse[2])


def test_the_degree_can_be_capped():
    x = np.random.default_rng(2).standard_normal((2000, 1))
    assert zerovar.estimate(x + x**2 / 5, x, -x, degree=1).basis == ("degree1",)


@pytest.mark.parametrize("density", ["half_normal", "exponential", "uniform"])
def test_no_variates_are_used_across_a_bound(density):
    rng = np.random.default_rng(3)
    x = {
        "half_normal": np.abs(rng.normal(size=2000)),
        "exponential": rng.exponential(size=2000),
        "uniform": rng.random(2000),
    }[density]
    score = {"half_normal": -x, "exponential": -np.ones(2000), "uniform": np.zeros(2000)}[density]
    free = rng.standard_normal(2000)
    with pytest.warns(zerovar.ZerovarWarning, match="score's mean is not zero for column 0"):
        result = zerovar.estimate(np.c_[x, free], np.c_[x, free], np.c_[score, -free])
    assert result.basis == ("none", "degree1")
    assert result.mean[1] == pytest.approx(0, abs=1e-10)


def test_chains_in_different_modes_get_no_small_error():
    noise = np.random.default_rng(4).standard_normal((4, 500, 1))
    x = noise + np.array([-8, -8, 8, 8])[:, None, None]
    with pytest.warns(zerovar.ZerovarWarning, match="R-hat"):
        result = zerovar.estimate(x, x, -noise)
    assert result.basis == ("none",)
    assert result.mcse > 2


@pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")
def test_a_short_sticky_chain_is_no_worse_than_its_plain_mean():
    rng, errors = np.random.default_rng(5), []
    for _ in range(60):
        x = np.repeat(ar1(rng, 0.7, (60, 5)), 8, axis=0)
        result = zerovar.estimate(np.sign(x[:, :1] * x[:, 1:2] * x[:, 2:3]), x, -x)
        errors.append(result.mean[0] ** 2 - 1.1 * result.plain_mean[0] ** 2)
    assert np.mean(errors) < 2 * stats.sem(errors)


@pytest.mark.parametrize(("dimension", "count"), [(40, 2000), (400, 1200), (700, 600)])
def test_many_dimensions_beat_degree_one(dimension, count):
    sample = funnel(6, dimension, count)
    result = estimate_sample(sample, Method())
    assert_within(result.mean, result.mcse, 0)
    # Degree 1 can reach 1 / (1 - exp(-1/4)) = 4.5 at most.
    assert np.median(result.variance_ratio) > 3 * 4.5


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (log_gamma_sample, Method()),
        (log_gamma_sample, Method("secf")),
        (log_gamma_sample, Method("polynomial", 3)),
        (lambda seed: funnel(seed, 70, 1500), Method()),
    ],
)
def test_stored_pilot_coefficients_serve_other_draws(tmp_path, make, method):
    fitted, production = fit_pilot(make(7), method), make(8)
    save_tree(tmp_path / "c.npz", "coefficients", fitted)
    stored = load_tree(tmp_path / "c.npz", "coefficients")
    result = apply_fitted(production, stored)
    assert (result.mean == apply_fitted(production, fitted).mean).all()
    assert_within(result.mean, result.mcse, 12 if make is log_gamma_sample else 0)
    assert np.median(result.variance_ratio) > 10


def test_on_bare_draws_the_error_allows_for_what_lies_beyond_them(monkeypatch):
    def standardised_errors():
        for x in np.random.default_rng(3).exponential(size=(20, 2000, 1)):
            one = np.zeros(1, dtype=np.int64)
            sample = Sample(np.sin(x), np.log(x), 1 - x, (2000,), Constrained(x, one, one, x))
            result = estimate_sample(sample, Method())
            yield abs(result.mean[0] - 0.5) / result.mcse[0]

    with_term = np.median(list(standardised_errors()))
    monkeypatch.setattr("zerovar.core.uncertainty.tails._SHARE", 0)
    assert with_term < 1.96 < np.median(list(standardised_errors()))


def test_a_quantity_without_a_variance_is_flagged():
    x = np.random.default_rng(9).standard_normal((4000, 1))
    with pytest.warns(zerovar.ZerovarWarning, match="may be infinite"):
        result = zerovar.estimate(np.c_[1 / x**2, x], x, -x)
    assert not result.warning[1]
