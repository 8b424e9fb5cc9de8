"""The contract of a transport map, on every kind that the driver may fit."""

from functools import partial
from unittest import mock

import numpy as np
import pytest
from support import assert_within
from targets import Gaussian, LogGammas

from zerovar.core.approximation.starts import STARTS, hubs_only_start
from zerovar.core.sample import Sample
from zerovar.core.target import Model

TARGET, DIMENSION = LogGammas(8.0), 6


def maps():
    rng = np.random.default_rng(0)
    sample = TARGET.sample(TARGET.of_normals(rng.normal(size=(2, 500, DIMENSION))))
    model = Model(TARGET, bounded=lambda draws: np.arange(1))

    def started(start):
        with mock.patch("zerovar.core.approximation.starts.is_dense") as is_dense:
            is_dense.return_value = "rotated" in start.__name__  # else it would decline
            return start(model, sample, TARGET.gradients(sample.draws)[0], 0)

    for start in STARTS:
        yield start.__name__, partial(started, start)


@pytest.fixture(scope="module", params=dict(maps()).values(), ids=dict(maps()))
def first(request):
    return request.param()


@pytest.fixture(params=["as started", "refitted", "refined", "defended"])
def q(first, request):
    if request.param == "refitted":
        _, points, ratios = drawn(first, 1000)
        return first.refitted(points, np.exp(ratios), 500.0)
    if request.param == "defended":
        return first.defended(TARGET)
    return (request.param == "refined" and first.refined()) or first


def drawn(q, rows, copies=1):
    rng, layout = np.random.default_rng(1), q.layout
    shapes = (len(layout.hubs), rows), (copies, len(layout.rest), rows)
    return q.forward(TARGET, *(rng.normal(size=shape) for shape in shapes))


def test_every_coordinate_has_one_normal(q):
    assert sorted([*q.layout.hubs, *q.layout.rest]) == list(range(DIMENSION))
    assert min(q.gradients(TARGET)) >= 0 and q.describe(list("abcdef")).endswith(".")


def test_the_inverse_gives_the_same_points_and_density(q):
    places, points, ratios = drawn(q, 50, copies=2)
    again = q.inverse(TARGET, places, *TARGET.gradients(places), places)
    for name in ("hubs", "white", "scores", "densities", "values", "hub_scores"):
        assert getattr(again, name) == pytest.approx(getattr(points, name), abs=1e-6)
    assert q.log_ratios(TARGET, again) == pytest.approx(ratios, abs=1e-5)


def test_the_density_is_that_of_the_points(q):
    """The target's integral is one, and the white scores have mean zero under it."""
    places, points, ratios = drawn(q, 20_000)
    series = np.c_[np.ones(len(places)), np.exp(places), points.scores.T] * np.exp(ratios)[:, None]
    exact = np.r_[1, np.full(DIMENSION, 8.0), np.zeros(len(points.scores))]
    assert_within(series.mean(axis=0), series.std(axis=0) / np.sqrt(len(places)), exact)
    assert np.exp(ratios).std() < 1.5


def test_refitting_keeps_the_white_coordinates(first):
    places, points, ratios = drawn(first, 1000)
    later = first.refitted(points, np.exp(ratios), 500.0)
    again = later.inverse(TARGET, places, *TARGET.gradients(places), places)
    assert again.white == pytest.approx(points.white, abs=1e-6)


@pytest.mark.parametrize(("distance", "moved"), [(30, 1), (1e6, np.inf)])
def test_a_refit_bears_one_point_far_beyond_the_hubs_law(distance, moved):
    """Rounding can give such a point a density. At worst that loses a round, and not the run."""
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(1000, 3))
    sample, densities = Sample(draws[:, :0], draws, -draws, (1000,)), -(draws**2).sum(axis=1) / 2
    q = hubs_only_start(Model(Gaussian(np.zeros(3), np.eye(3))), sample, densities, 0)
    draws[:2], weights = [[distance], [2 * distance]], np.r_[2, 0, np.ones(998)]
    points = q.inverse(None, draws, densities, -draws, draws[:, :0])
    law = q.refitted(points, weights, 1000).law
    assert np.abs(np.median(law.random(1000, rng), axis=1)).max() < moved
