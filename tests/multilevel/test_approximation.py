"""The parts of q, against dense linear algebra and known densities."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special, stats
from support import assert_within, stan_fit

from benchmarks.hierarchies import HIERARCHIES
from zerovar.core.approximation.averaged import averaged_surrogate
from zerovar.core.approximation.gaussians import factorise
from zerovar.core.approximation.hub_law import fit_hub_law, hub_terms, normal_log_density
from zerovar.core.approximation.hub_search import find_split, independent_split
from zerovar.core.approximation.laplace import Split, laplace
from zerovar.core.approximation.score_matching import match_scores
from zerovar.core.approximation.sparsity import elimination_forest
from zerovar.core.approximation.surrogate import fit_surrogate
from zerovar.core.approximation.warp import Warp, bent, first_warp
from zerovar.core.callables import CallableTarget
from zerovar.stan.scoring.evaluate import as_model

NO_HUBS = np.zeros(0, dtype=np.int64)


def forest_of(pattern, tallest=200):
    return elimination_forest(sparse.csr_array(pattern), NO_HUBS, tallest)


@settings(deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 30), st.floats(0, 0.5))
def test_one_gradient_a_depth_gives_a_sparse_gaussian_exactly(seed, size, density):
    rng = np.random.default_rng(seed)
    links = np.triu(rng.normal(size=(size, size)) * (rng.random((size, size)) < density), 1)
    matrix = links + links.T
    matrix += np.diag(np.abs(matrix).sum(axis=1) + rng.uniform(0.1, 2, size))
    mean, forest = rng.normal(size=size), forest_of(matrix != 0)

    def gradients(x):
        scores = (mean - x) @ matrix
        return np.c_[np.vecdot(x - mean, scores) / 2, scores]

    split = Split(NO_HUBS, forest, np.ones(size))
    found = laplace(CallableTarget(gradients), split, np.zeros((0, size)), np.eye(size), 0.01)
    inside, root = matrix[np.ix_(split.rest, split.rest)], found.colour(np.eye(size))
    assert found.means[:, 0] == pytest.approx(mean[split.rest], abs=1e-6)
    assert root @ root.T == pytest.approx(np.linalg.inv(inside), abs=1e-6)
    assert found.whiten(root) == pytest.approx(np.eye(size), abs=1e-9)
    assert found.white_scores(inside @ root) == pytest.approx(np.eye(size), abs=1e-6)


def test_a_long_chain_needs_few_gradients_and_a_full_matrix_is_refused():
    band = sparse.diags_array([1.0] * 5, offsets=range(-2, 3), shape=(4000, 4000))
    assert forest_of(band).height <= 3 * np.log2(4000)
    assert forest_of(np.ones((30, 30)), tallest=29) is None


def test_a_matrix_that_is_not_positive_definite_spoils_no_other():
    entries = np.array([[2, 2, 1], [1, 1, 9], [np.nan, 1, 0], [1, 1, 1], [-1, 0, 0]]).T
    found = factorise(forest_of(np.ones((2, 2))), np.zeros((2, 5)), entries, np.ones(2))
    assert np.isfinite(found.parameters).all()
    assert found.colour(found.white_scores(np.ones((2, 5))))[:, 0] == pytest.approx([1 / 3] * 2)


def test_the_hubs_density_is_that_of_their_draws():
    rng = np.random.default_rng(0)
    first = np.log(rng.exponential(size=1000))
    law = fit_hub_law(
        np.array([np.exp(first / 2) * rng.normal(size=1000), first]), np.ones(1000), 1000
    )
    hubs = law.place(normals := rng.normal(size=(2, 40_000)))
    found, log_density = law.locate(hubs)
    assert found == pytest.approx(normals, abs=1e-6)
    weights = np.exp(stats.norm.logpdf(hubs, 0, 0.4).sum(axis=0) - log_density)
    assert_within(weights.mean(), weights.std() / 200, 1)


def ridge(seed, slope=0.3, rows=400):
    """A Student hub, and another that is normal about a line in it; with their scores."""
    rng = np.random.default_rng(seed)
    first, noise = rng.standard_t(3, rows), rng.normal(size=rows)
    scores = np.array([-noise, slope * noise - 4 * first / (3 + first**2)])
    return np.array([slope * first + noise, first]), scores


@pytest.mark.parametrize("seed", range(8))
def test_scores_let_the_hubs_follow_a_ridge_far_beyond_the_sample(seed):
    hubs, scores = ridge(seed)
    law = fit_hub_law(hubs, np.ones(400), 400, scores)
    assert law.order.tolist() == [1, 0]
    follower, leader = law.place(np.array([[-4.0, 4.0], [0.0, 0.0]]))
    assert np.abs(leader).min() > 10
    # Half the error that the draws alone would give the slope.
    assert np.diff(follower) / np.diff(leader) == pytest.approx(0.3, abs=0.5 / np.sqrt(3 * 400))


def test_the_gaussian_of_the_rest_follows_a_hub_past_the_bound_of_its_scaling():
    def gradients(points):
        hub, left = points[:, 0], points[:, 1] - points[:, 0]
        densities = hub - np.exp(hub) - left**2 / 2
        return np.c_[densities, 1 - np.exp(hub) + left, -left]

    rng, target = np.random.default_rng(0), CallableTarget(gradients)
    hub = np.log(rng.exponential(size=1000))
    draws = np.c_[hub, hub + rng.normal(size=1000)]
    split = independent_split(draws, np.array([0]))
    law = fit_hub_law(hub[None], np.ones(1000), 1000)
    surrogate = replace(fit_surrogate(target, split, law, draws, rng), safe_leverage=np.inf)
    far = np.array([[-30.0, -300.0]])
    assert surrogate.at(target, far).means == pytest.approx(far, abs=0.5)


@pytest.mark.parametrize("seed", range(4))
def test_a_warp_has_the_inverse_and_the_determinant_that_it_claims(seed):
    rng, forest, step = np.random.default_rng(seed), forest_of(np.ones((3, 3))), 1e-6
    warp = Warp(rng.normal(0, 0.5, (4, 3, 1)), rng.normal(0, 0.1, (4, 3)))
    normals, terms = rng.uniform(-3, 3, (3, 50)), np.ones((1, 50))
    white, log_determinant = warp.place(forest, terms, normals)
    assert np.vstack(warp.locate(forest, terms, white)) == pytest.approx(
        np.vstack([normals, log_determinant]), abs=1e-7
    )
    slopes = [
        (warp.place(forest, terms, normals + step * axis)[0] - white) / step
        for axis in np.eye(3)[..., None]
    ]
    assert np.linalg.slogdet(np.transpose(slopes))[1] == pytest.approx(log_determinant, abs=1e-3)


def test_matching_scores_takes_up_the_skew_of_many_groups():
    """The log of a gamma variable, in the units of its Laplace approximation."""
    rng, shape, forest = np.random.default_rng(1), 4, forest_of(np.eye(100))
    white = np.log(rng.gamma(shape, 1 / shape, (100, 2000))) * np.sqrt(shape)
    scores, terms = -np.sqrt(shape) * np.expm1(white / np.sqrt(shape)), np.ones((1, 2000))
    densities = (np.sqrt(shape) * white - shape * np.exp(white / np.sqrt(shape))).sum(axis=0)
    plain = first_warp(forest, 1, np.zeros((100, 1)))

    def spread(warp):
        normals, stretch = warp.locate(forest, terms, white)
        return np.var(densities - normal_log_density(normals) + stretch)

    fitted = match_scores(plain, forest, terms[:0], white, scores, terms[0])
    assert spread(fitted) < spread(plain) / 50


def test_a_warp_of_many_terms_adds_none_where_the_hubs_do_not_matter():
    """Student's t is outside the warp's family, so its fit has noise to follow."""
    rng, forest, weights = np.random.default_rng(2), forest_of(np.eye(50)), np.ones(300)
    white = rng.standard_t(4, (50, 300))
    scores, terms = -5 * white / (4 + white**2), hub_terms(2 * rng.normal(size=(3, 100)))
    start = first_warp(forest, len(terms), white + scores)
    fitted = match_scores(start, forest, rng.normal(size=(3, 300)), white, scores, weights)
    far = fitted.place(forest, terms, np.full((50, 100), 2.0))[0]
    assert far.mean() == pytest.approx(stats.t.ppf(special.ndtr(2), 4), rel=0.1)
    assert far.std(axis=1).mean() < 0.75  # twice that without the prior


def test_a_mode_that_lies_far_from_the_mass_is_made_up_for():
    rng, forest, terms = np.random.default_rng(3), forest_of(np.eye(2)), np.ones((1, 500))
    normals = rng.normal(size=(2, 500))
    white = normals + np.array([[-20], [0]])
    start = first_warp(forest, 1, white - normals)
    fitted = match_scores(start, forest, terms[:0], white, -normals, terms[0])
    assert fitted.place(forest, terms, normals / 2)[0] == pytest.approx(
        white - normals / 2, abs=0.01
    )


def test_newtons_method_gets_past_a_point_of_inflection():
    """There the Cauchy's curvature vanishes, and a whole step is thousands of times too long."""
    target = CallableTarget(lambda x: np.c_[-np.log1p(x**2), -2 * x / (1 + x**2)])
    start = 1 - np.logspace(-3.5, -1, 20)[None]
    split = Split(NO_HUBS, forest_of(np.eye(1)), np.ones(1))
    found = laplace(target, split, start[:0], start, 0.01)
    assert found.means == pytest.approx(0, abs=0.01)
    assert found.sds == pytest.approx(np.sqrt(1 / 2), abs=0.01)


@pytest.mark.parametrize("t", [-2.6, 0.0, 0.8])
def test_a_node_is_bent_as_the_warp_bends_it(t):
    rng, forest, step = np.random.default_rng(0), forest_of(np.eye(9)), 1e-3
    warp = Warp(rng.normal(0, 0.5, (4, 9, 1)), np.zeros((4, 0)))
    normals = np.tile(t + step * np.arange(-1, 2), (9, 1))
    white, shapes = warp.shapes(forest, np.ones((1, 3)), normals)
    expected = (
        white[:, 1],
        (white[:, 2] - white[:, 0]) / 2 / step,
        np.diff(white, 2)[:, 0] / step**2,
    )
    assert bent(shapes[..., 0], t) == pytest.approx(np.array(expected), abs=1e-5)


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(
    ("name", "hubs"),
    [
        ("intercepts_centred", {"tau"}),
        ("crossed", {"ta", "tc"}),
        ("slopes", {"tau[1]", "tau[2]", "L[1]"}),
        ("gaussian_process", {"rho", "alpha"}),
    ],
)
def test_the_scales_are_found_from_their_bounds_or_from_behaviour(name, hubs, declared):
    built = HIERARCHIES[name](np.random.default_rng(1))
    posterior, fit = stan_fit(built.program.code, built.data, warmup=150, draws=100)
    draws = posterior.unconstrain(fit.values[:, : len(posterior.parameter_names)])
    model = as_model(posterior, ())
    bounded = model.bounded(draws) if declared else NO_HUBS
    split = find_split(model.target, draws, posterior.gradients(draws)[1], bounded).split
    assert hubs <= {posterior.coordinate_names[j] for j in split.hubs} <= hubs | {"sigma"}


def test_newtons_method_crosses_a_stretch_that_is_not_log_concave():
    """There its steps are damped, and so look short."""

    def student(x):
        return np.c_[-2 * np.log1p(x**2 / 3).sum(axis=1), -4 * x / (3 + x**2)]

    split = Split(NO_HUBS, forest_of(np.eye(2)), np.full(2, 0.1))
    found = laplace(CallableTarget(student), split, np.zeros((0, 1)), np.full((2, 1), 1.8), 0.5)
    assert found.means == pytest.approx(0, abs=0.5)
    assert found.sds == pytest.approx(np.sqrt(3 / 4), rel=0.5)


def test_the_averaged_gaussian_has_the_mean_hessian_and_the_draws_means():
    """The log of a gamma variable has a mean curvature of its shape, and a mean below its mode."""
    shape, rng = 2, np.random.default_rng(0)
    draws = np.c_[rng.normal(size=4000), np.log(rng.gamma(shape, size=4000))]

    def gradients(x):
        hub, z = x.T
        return np.c_[shape * z - np.exp(z) - hub**2 / 2, -hub, shape - np.exp(z)]

    split = independent_split(draws, np.array([0]))
    surrogate = averaged_surrogate(CallableTarget(gradients), split, draws, gradients(draws)[:, 1:])
    found = surrogate.at(CallableTarget(gradients), np.zeros((1, 1)))
    assert_within(found.means[0], np.sqrt(2 * special.polygamma(1, shape) / 4000), special.psi(2))
    assert_within(found.sds[0] ** -2, np.sqrt(2 * shape / 200), shape)
