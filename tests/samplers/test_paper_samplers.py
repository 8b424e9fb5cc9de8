"""Each paper's sampler against Stan, quadrature, or a prior that it must recover."""

import numpy as np
import pytest
from scipy import optimize
from support import ENGINE, ROOT, assert_chain_mean, assert_within

from zerovar.core.uncertainty.autocorrelation import standard_error
from zerovar.papers.hammer import litters, rue_held
from zerovar.papers.hammer.gaussian_steps import gaussian_steps
from zerovar.papers.hammer.mode_jumping import DIVIDE, smaller_mode_mass
from zerovar.papers.hammer.richardson_green import MAX_COMPONENTS, RichardsonGreen
from zerovar.papers.mira.garch_mle import maximum_likelihood
from zerovar.papers.mira.kernels import KERNELS, run_kernel
from zerovar.pipeline.config import load_config
from zerovar.stan.data import read_data
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.program import read_program
from zerovar.stan.sampling import StanTarget, run_sampler
from zerovar.stan.scoring.rescoring import score_fit


def stan_target(name):
    own = load_config(ROOT / "config.yaml", {})["experiments"][name]
    data = read_data(ROOT / own["data"], own["columns"], own.get("rows")) | own["constants"]
    return StanTarget(ENGINE, ENGINE.load(read_program(ROOT / own["model"]), data, 0), data)


def assert_same_posterior(first, second):
    """In means and in variances."""
    centre = second.mean(axis=0)
    first, second = (np.c_[rows, (rows - centre) ** 2] for rows in (first, second))
    error = np.hypot(standard_error(first), standard_error(second))
    assert_within(first.mean(axis=0), error, second.mean(axis=0))


@pytest.mark.parametrize(
    ("model", "sampler"),
    [("probit", "albert_chib"), ("logit", "rwm"), ("logit", "mala"), ("garch", "ardia")],
)
def test_the_posterior_is_the_one_nuts_samples(model, sampler):
    target = stan_target(model)
    theirs, nuts = (
        (run_kernel if name in KERNELS else run_sampler)(
            name, target, SamplerSettings(chains=1, draws=draws, metric="dense_e"), 1
        )
        for name, draws in ((sampler, 30_000), ("nuts", 4000))
    )
    assert_same_posterior(theirs.fit.values, nuts.fit.values)
    # Far sharper: only draws from Stan's own density give its scores a zero mean.
    assert_chain_mean(score_fit(target.posterior, theirs.fit).scores, 0)
    if theirs.proposals is not None:
        assert theirs.proposals.accepted.mean() == pytest.approx(
            {"rwm": 0.234, "mala": 0.574}[sampler], abs=0.08
        )


def test_the_garch_mle_is_where_stans_likelihood_peaks():
    target = stan_target("garch")

    def minus_log_likelihood(u):
        return -(target.posterior.log_density(u) - u.sum() + np.exp(2 * u).sum() / 2000)

    found = optimize.minimize(
        minus_log_likelihood, np.log([0.05, 0.2, 0.6]), method="Nelder-Mead", tol=1e-10
    )
    assert maximum_likelihood(np.array(target.data["r"])) == pytest.approx(
        np.exp(found.x), rel=1e-5
    )


@pytest.mark.parametrize("drift", [False, True])
def test_the_toy_samplers_keep_the_normal(drift):
    rng = np.random.default_rng(1)
    current = gaussian_steps(rng.standard_normal(10), 1.0, drift, 300_000, rng)[0]
    assert_chain_mean(np.c_[current, current**2], [0, 1])


@pytest.mark.parametrize("order", [1, 2])
def test_rue_and_held_agree_with_stan(order):
    rng, days = np.random.default_rng(order), 31
    trials = np.full(days, 20)
    successes = rng.binomial(trials, 0.4 + 0.25 * np.sin(2 * np.pi * np.arange(days) / days))
    sampler = rue_held.RueHeld(successes.astype(float), trials.astype(float), order, rng)
    sampler.run(500)
    data = {"N": days, "n": trials, "y": successes, "order": order}
    settings = SamplerSettings(chains=1, draws=6000, adapt_delta=0.95)
    fit = ENGINE.sample(read_program(ROOT / "stan" / "tokyo.stan"), data, settings, 1)
    assert_same_posterior(sampler.run(30_000)[0][:, ::6], fit.values[:, -days::6])


def test_mode_jumping_agrees_with_quadrature():
    rng = np.random.default_rng(3)
    sizes = rng.integers(6, 14, 30)
    dead = np.r_[rng.binomial(sizes[:-1], rng.beta(1.5, 14, 29)), sizes[-1] // 2]
    data = litters.count_litters(dead, sizes - dead)
    point = np.array([0.3, -2.0, -1.5, -1.0])
    slopes = optimize.approx_fprime(point, lambda x: litters.log_posterior(x, data)[0], 1e-7)
    assert litters.log_posterior(point, data)[1] == pytest.approx(slopes, abs=1e-4)
    current = litters.jump_steps(point, data, 4000, rng)[0]
    assert_chain_mean(current[:, 3] > DIVIDE, smaller_mode_mass(*data, 24))


@pytest.mark.parametrize("observations", [2, 8])
def test_reversible_jump_recovers_the_prior_on_k(observations):
    rng = np.random.default_rng(observations)
    k, _, _, accepted = RichardsonGreen(rng.normal(size=observations), rng, likelihood=False).run(
        600_000
    )
    assert min(accepted[::2].mean(), accepted[1::2].mean()) > 0.05
    thirds = np.eye(3)[(k[::10] - 1) // 10]
    assert_chain_mean(
        np.c_[thirds, k[::10] == 1, k[::10] == MAX_COMPONENTS], [1 / 3] * 3 + [1 / 30] * 2
    )
