"""Power laws, shelves and failing quantities: every number is right, or its row says why not."""

import numpy as np
import pytest
from scipy import special, stats
from support import assert_within, stan_fit

from benchmarks.generated.laws import Law
from zerovar.core.regression.method import Method
from zerovar.summary.fit_summary import summarize_fit

pytestmark = pytest.mark.parametrize("seed", range(1, 4))


def table_of(parameters, model, seed, generated=""):
    code = f"parameters {{ {parameters} }} model {{ {model} }} generated quantities {{{generated}}}"
    posterior, fit = stan_fit(code, seed=seed, warmup=300, draws=500)
    return summarize_fit(posterior, fit, Method(), None).table.set_index("name")


def assert_moments(rows, mean, sd):
    assert_within(rows["mean"], rows["mcse"], mean)
    assert_within(rows["sd"], rows["sd_mcse"], sd)


@pytest.mark.parametrize(
    ("copies", "model", "log_density"),
    [
        (
            2,
            "x[j] ~ student_t(3, 0, 2.5); 0 ~ binomial_logit(12, x[j]);",
            lambda x: stats.t.logpdf(x, 3, 0, 2.5) + 12 * special.log_expit(-x),
        ),
        (
            5,
            "x[j] ~ normal(0, 3); 0.6 ~ normal(1 - exp(-exp(x[j])), 0.09);",
            lambda x: -(x**2) / 18 - ((0.6 + np.expm1(-np.exp(x))) / 0.09) ** 2 / 2,
        ),
        (
            12,
            "x[j] ~ normal(0, 3); 13 ~ poisson(2 + exp(x[j]));",
            lambda x: stats.poisson.logpmf(13, 2 + np.exp(x)) - x**2 / 18,
        ),
    ],
    ids=["an empty cell", "a saturating rate", "a signal over a background"],
)
def test_a_tail_that_only_the_prior_bounds(seed, copies, model, log_density):
    law = Law(lambda x: np.exp(log_density(x)), 0, 0.3, 2, reach=40)
    declared = f"vector[{copies}] x; vector[4] z;"
    table = table_of(declared, f"for (j in 1:{copies}) {{ {model} }} z ~ normal(0, 1);", seed)
    assert_moments(rows := table[:copies], law.mean, law.sd)
    assert (rows["sd_mcse"] < law.sd / 50).all()
    assert not rows["warning"].str.contains("exist").any()


def test_five_observations_of_a_normal(seed):
    """The mean has a t with four degrees, and the variance an inverse gamma of shape two."""
    model = "target += -log(sigma); [-2, -1, 0, 1, 2] ~ normal(mu, sigma);"
    table = table_of("real mu; real<lower=0> sigma;", model, seed, "real variance = sigma^2;")
    of_sigma = np.sqrt(5) * special.gamma(1.5)
    assert_moments(table[:2], [0, of_sigma], [1, np.sqrt(5 - of_sigma**2)])
    assert "sd may not exist" in table["warning"]["variance"]


def test_moments_that_do_not_exist_are_told_and_no_others(seed):
    table = table_of(
        "real x; real t; real<lower=0> v;",
        "x ~ normal(3, 1); t ~ student_t(2, 0, 1); v ~ inv_gamma(2, 1);",
        seed,
        "real ratio = 1 / x; real rare = x > 6; real skewed = exp(x / 2); real bounded = atan(t);",
    )
    assert list(table.index[table["warning"].str.contains("not exist")]) == ["t", "v", "ratio"]
    assert "the mean and" not in table["warning"]["t"]


@pytest.mark.parametrize("throws", ["real<lower=-4.3> g = y;", "real g = normal_rng(0, y + 4.3);"])
def test_a_rare_exception_is_charged_to_its_own_quantity(seed, throws):
    model, generated = "x ~ normal(0, 1); y ~ normal(0, 1);", f"{throws} real e = exp(x / 2);"
    table = table_of("real x; real y;", model, seed, generated)
    assert_moments(e := table.loc["e"], *np.sqrt([np.exp(1 / 4), np.exp(1 / 2) - np.exp(1 / 4)]))
    assert e["sd_mcse"] < e["sd"] / 200 and not e["warning"]


def test_a_smooth_density_that_bends_sharply_gets_no_advice_to_smooth_it(seed):
    shapes = np.array([0.1, 0.05, 0.2, 2, 10, 0.03])
    table = table_of("simplex[6] p;", f"p ~ dirichlet({shapes.tolist()}');", seed)
    exact = stats.beta(shapes, shapes.sum() - shapes)
    assert_moments(table, exact.mean(), exact.std())
    assert not table["warning"].str.contains("kink|feature").any()


def test_the_sd_of_a_fair_coin_has_the_error_of_its_squared_mean(seed):
    coin = table_of("real x;", "x ~ normal(0, 1);", seed, "int coin = bernoulli_rng(0.5);").iloc[1]
    assert_moments(coin, 0.5, 0.5)
    assert coin["sd_mcse"] > coin["mcse"] ** 2
