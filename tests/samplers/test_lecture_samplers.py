import numpy as np
import pytest
from scipy import special, stats
from support import ROOT, assert_chain_mean, assert_within

import zerovar
from zerovar import finite
from zerovar import samplers as s
from zerovar.papers.lecture import cooling, direct_sampling, likelihood_free
from zerovar.papers.lecture import noisy_likelihood as latent

STEP = s.Proposal(lambda rng, x: x + 1.5 * rng.standard_normal(len(x)))


def normal(x):
    return -x @ x / 2


def assert_recorded(chain, exact):
    """The record describes the chain, and gives `estimate_mh` the right mean."""
    steps = chain.proposals
    following = np.where(steps.accepted[:, None], steps.proposed, steps.current)
    assert (following[:-1] == steps.current[1:]).all()
    result = zerovar.estimate_mh(
        steps.current,
        steps.proposed,
        steps.log_ratio,
        steps.accepted,
        move=steps.move,
        variates=(0, 3),
    )
    assert_within(result.mean, result.mcse, exact)
    assert_chain_mean(chain.draws, exact)


def test_metropolis_hastings_with_an_asymmetric_discrete_proposal():
    weights, q = (
        np.array([1.0, 5, 2]),
        np.array([[0.1, 0.2, 0.7], [0.6, 0.1, 0.3], [0.3, 0.6, 0.1]]),
    )
    proposal = s.Proposal(
        lambda rng, x: rng.choice(3, p=q[int(x[0])]), lambda y, x: np.log(q[int(x[0]), int(y[0])])
    )
    chain = s.metropolis_hastings(
        lambda x: np.log(weights[int(x[0])]), proposal, 0, draws=15_000, seed=1
    )
    assert_recorded(chain, 9 / 8)
    path = chain.draws[:, 0].astype(int)
    from_one = path[1:][path[:-1] == 1]
    assert_chain_mean(np.eye(3)[from_one], finite.metropolis_matrix(weights, q)[1])


@pytest.mark.parametrize("sampler", [s.random_walk, s.langevin])
def test_samplers_with_a_matrix_scale(sampler):
    def gradient(x):
        return -(x - 1) @ (x - 1) / 2, 1 - x

    target = gradient if sampler is s.langevin else lambda x: gradient(x)[0]
    chain = sampler(target, [0, 0], scale=[[1.2, 0], [0.8, 0.9]], draws=20_000, warmup=100, seed=2)
    assert_recorded(chain, 1)
    assert_chain_mean((chain.draws - 1) ** 2, 1)


@pytest.mark.parametrize("scan", ["systematic", "random"])
def test_gibbs_with_a_block_and_a_metropolis_step(scan):
    def joint(x):
        return normal(x[:2] - x[2]) - (x[2] - 1) ** 2 / 2

    blocks = [
        s.Conditional([0, 1], lambda rng, x: x[2] + rng.standard_normal(2)),
        s.MetropolisBlock([2], joint, STEP),
    ]
    chain = s.gibbs(blocks, [0, 0, 0], draws=15_000, warmup=100, scan=scan, seed=3)
    assert len(chain.draws) == 15_000
    assert_recorded(chain, 1)
    assert_chain_mean(chain.draws[:, 0] * chain.draws[:, 1], 2)


def test_pseudo_marginal_is_exact_and_its_look_alike_is_not():
    exact, biased = (
        s.pseudo_marginal(latent.log_estimate, STEP, [0], draws=30_000, seed=4, refresh=r)
        for r in (False, True)
    )
    assert_recorded(exact, latent.MEAN)
    assert_chain_mean(exact.draws**2, latent.VARIANCE + latent.MEAN**2)
    with pytest.raises(AssertionError):
        assert_chain_mean(biased.draws**2, latent.VARIANCE + latent.MEAN**2)


def test_abc_includes_the_prior_ratio():
    chain = s.abc_mcmc(
        normal,
        lambda rng, x: x + rng.standard_normal(),
        likelihood_free.Y,
        STEP,
        [1],
        tolerance=likelihood_free.TOLERANCE,
        draws=30_000,
        seed=5,
    )
    mean, variance = likelihood_free.exact_moments()
    assert_recorded(chain, mean)
    assert_chain_mean((chain.draws - mean) ** 2, variance)


def test_annealing_finds_the_higher_mode():
    def two_modes(x):
        return np.logaddexp(normal(2 * (x + 4)), 2 + normal(3 * (x - 4)))

    def best(hottest, seed):
        cooling = np.geomspace(hottest, 0.01, 3000)
        return s.simulated_annealing(two_modes, STEP, [-4], temperatures=cooling, seed=seed).best[0]

    # The valley is about 45 deep, so only a start about that hot crosses it reliably.
    misses = np.abs([best(50, seed) - 4 for seed in range(9)])
    # One run in 40 misses by 0.1 or more, so five of nine do about once in a million.
    assert np.median(misses) < 0.1
    assert best(1, seed=0) == pytest.approx(-4, abs=0.02)
    assert cooling.exact_success(cooling.SCHEDULES["slow"]) > 2 * cooling.exact_success(
        cooling.SCHEDULES["fast"]
    )


def test_inverting_a_cdf_matches_its_quantile_function():
    for law in (stats.norm(-300, 2), stats.expon(), stats.poisson(3)):
        by_quantile, by_cdf = (
            s.inverse_transform(law.ppf, draws=200, seed=7),
            s.inverse_transform(cdf=law.cdf, draws=200, seed=7),
        )
        assert by_cdf.draws == pytest.approx(by_quantile.draws, rel=1e-9, abs=1e-12)
    assert (
        stats.kstest(
            s.inverse_transform(special.logit, draws=2000, seed=7).draws[:, 0], "logistic"
        ).pvalue
        > 1e-4
    )


def test_rejection_sampling():
    target, source = direct_sampling.log_logistic, direct_sampling.LAPLACE
    chain = s.rejection_sampling(target, source, log_bound=np.log(2), draws=4000, seed=8)
    assert stats.kstest(chain.draws[:, 0], "logistic").pvalue > 1e-4
    assert_within(chain.acceptance_rate, 0.5 / np.sqrt(8000), 0.5)
    with pytest.raises(ValueError, match="envelope is violated"):
        s.rejection_sampling(target, source, log_bound=0.5, draws=100, seed=8)


@pytest.mark.filterwarnings("error")
def test_importance_sampling():
    weighted = s.importance_sampling(
        direct_sampling.log_logistic, direct_sampling.LAPLACE, draws=8000, seed=9
    )
    for self_normalised in (True, False):
        result = weighted.average(weighted.draws**2, self_normalised=self_normalised)
        assert_within(result.mean, result.mcse, np.pi**2 / 3)
    # The share's standard deviation is 0.003 at 2,000 draws.
    assert_within(weighted.effective_sample_size / 8000, 0.0015, 6 / 7)


def test_heavy_tailed_weights_are_flagged():
    narrow = s.Source(lambda rng, n: rng.normal(0, 0.2, n), lambda x: -((x / 0.2) ** 2) / 2)
    with pytest.warns(zerovar.ZerovarWarning, match="heavy-tailed"):
        s.importance_sampling(normal, narrow, draws=20_000, seed=10)


def test_samplers_take_a_stan_model():
    data = {"J": 1, "y": [0], "sigma": [1e6]}  # which leaves the prior
    model = zerovar.load_model(ROOT / "examples" / "schools.stan", data, engine="embedded")
    start, exact = np.zeros(3), [0, 5 * np.sqrt(2 / np.pi), 0]
    wide = s.Proposal(lambda rng, x: x + [6, 1.2, 1.2] * rng.standard_normal(3))
    for chain in (
        s.metropolis_hastings(model, wide, start, draws=15_000, seed=11),
        s.langevin(model, start, scale=[4, 0.6, 0.8], draws=15_000, seed=11),
    ):
        assert_chain_mean(model.constrain(chain.draws), exact)
    best = s.simulated_annealing(
        model, STEP, start, temperatures=np.geomspace(1, 0.01, 5000), seed=11
    )
    assert best.log_density == pytest.approx(np.log(5) - 0.5, abs=0.05)
    source = s.Source(lambda rng, n: rng.normal(0, 6, (n, 3)), lambda x: -(x**2).sum(axis=1) / 72)
    weighted = s.importance_sampling(model, source, draws=20_000, seed=11)
    result = weighted.average(model.constrain(weighted.draws))
    assert_within(result.mean, result.mcse, exact)


def test_a_seed_repeats_its_chain():
    first, again, other = (
        s.metropolis_hastings(normal, STEP, [0], draws=50, seed=k).draws for k in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda: s.metropolis_hastings(lambda x: -np.inf, STEP, [0], draws=9, seed=1),
            "inside the support",
        ),
        (lambda: s.metropolis_hastings(lambda x: x, STEP, [0, 0], draws=9, seed=1), "one number"),
        (lambda: s.metropolis_hastings(normal, STEP, [0], draws=0, seed=1), "draws must be"),
        (
            lambda: s.random_walk(normal, [0, 0], scale=[1, 1, 1], draws=9, seed=1),
            "scale has shape",
        ),
        (lambda: s.gibbs([s.Conditional([3], None)], [0], draws=9, seed=1), "indices"),
        (lambda: s.simulated_annealing(normal, STEP, [0], temperatures=[1, 0], seed=1), "positive"),
        (lambda: s.inverse_transform(cdf=np.zeros_like, draws=9, seed=1), "rise from 0 to 1"),
        (
            lambda: s.abc_mcmc(normal, lambda r, x: x, 99, STEP, [0], tolerance=1, draws=9, seed=1),
            "no simulation",
        ),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
