"""The stretch of q's normals: its density, and where it sends points."""

import numpy as np
import pytest
from scipy import stats
from support import assert_within
from targets import Coordinates, Gaussian

from zerovar.core.approximation.starts import affine_start, conditional_start, hubs_only_start
from zerovar.core.target import Model


class Students(Coordinates):
    """The `heavy` coordinates share the scale of one t with three degrees. The rest are normal."""

    def __init__(self, dimension, heavy):
        self.heavy = np.isin(np.arange(dimension), heavy)

    def gradients(self, points):
        far, near = points[:, self.heavy], points[:, ~self.heavy]
        densities = stats.multivariate_t(np.zeros(far.shape[1]), df=3).logpdf(far)
        pulls = (3 + far.shape[1]) / (3 + (far**2).sum(axis=1, keepdims=True))
        scores = -points * np.where(self.heavy, pulls, 1)
        return densities + stats.norm.logpdf(near).sum(axis=1), scores

    def of_normals(self, normals):
        scales = np.sqrt(3 / np.random.default_rng(1).chisquare(3, (*normals.shape[:-1], 1)))
        return normals * np.where(self.heavy, scales, 1)


def defended(start, target, dimension):
    sample = target.sample(
        target.of_normals(np.random.default_rng(0).normal(size=(2, 999, dimension)))
    )
    q = start(Model(target), sample, target.gradients(sample.draws)[0], 0)
    return q.defended(target)


@np.errstate(all="ignore")
def drawn(q, target, rows):
    rng, layout = np.random.default_rng(2), q.layout
    shapes = (len(layout.hubs), rows), (1, len(layout.rest), rows)
    return q.forward(target, *(rng.normal(size=shape) for shape in shapes))


@pytest.mark.parametrize("start", [conditional_start, hubs_only_start, affine_start])
@pytest.mark.parametrize(("dimension", "heavy"), [(1, [0]), (8, [5])])
def test_every_map_reaches_far_along_a_power_law(start, dimension, heavy):
    target = Students(dimension, heavy)
    places, points, ratios = drawn(q := defended(start, target, dimension), target, 20_000)
    assert q.log_ratios(target, points) == pytest.approx(ratios, abs=1e-5)
    series = np.exp(ratios)[:, None] * (np.abs(places[:, heavy]) > [0, 30])
    errors = series.std(axis=0) / np.sqrt(len(series))
    assert_within(series.mean(axis=0), errors, exact := 2 * stats.t.sf([0, 30], 3))
    assert errors[1] < exact[1] / 5  # independent draws would have one or two points there


def test_hubs_that_are_far_out_together_get_points():
    target = Students(3, [0, 1, 2])
    places, points, ratios = drawn(q := defended(conditional_start, target, 3), target, 40_000)
    assert q.log_ratios(target, points) == pytest.approx(ratios, abs=1e-5)
    series = np.exp(ratios)[:, None] * (np.linalg.norm(places, axis=1)[:, None] > [0, 50])
    errors = series.std(axis=0) / np.sqrt(len(series))
    assert_within(series.mean(axis=0), errors, exact := stats.f.sf([0, 50**2 / 3], 3, 3))
    assert errors[1] < exact[1] / 4  # independent draws would have two points there


def test_among_many_axes_only_the_heavy_one_is_stretched():
    q = defended(conditional_start, Students(150, [77]), 150)
    assert np.r_[q.layout.hubs, q.layout.rest][q.defence.sides // 2].tolist() in ([77], [77, 77])


@pytest.mark.parametrize("dimension", [3, 30])
def test_a_gaussian_is_left_alone(dimension):
    defence = defended(conditional_start, Gaussian.with_one_factor(dimension, 3), dimension).defence
    assert not len(defence.sides) and not len(defence.radial)
