"""The search for modes and their mixture, on densities in arrays."""

import numpy as np
import pytest
from scipy import stats
from support import assert_within
from targets import Coordinates, Gaussian, LogGammas, Mixture

from zerovar.core.answers.log_evidence import estimate_evidence
from zerovar.core.cautions import Concern, concerns
from zerovar.core.chains.climbing import climb
from zerovar.core.driver.algorithm import drive
from zerovar.core.driver.draws import Draws, Extension
from zerovar.core.driver.goal import Goal, Halt
from zerovar.core.driver.results import row_cautions
from zerovar.core.driver.state import Problem, State
from zerovar.core.modes.partition import OneMode, Partition
from zerovar.core.modes.search import GRADIENTS, find_modes
from zerovar.core.target import Counting, Model
from zerovar.core.weighted.pool import Request


class Density(Coordinates):
    def __init__(self, gradients):
        self.gradients = gradients


def stuck(target, homes, length=400, seed=0):
    """Exact draws of each chain's own mode."""
    noise = np.random.default_rng(seed).normal(size=(len(homes), length, target.centres.shape[1]))
    return target.sample(target.centres[homes, None] + target.sds[homes, None, None] * noise)


def on_a_line(masses, places, sds, dimension):
    return Mixture(masses, np.c_[places, np.zeros((len(places), dimension - 1))], sds)


def test_climbs_reach_the_top_and_keep_to_a_plane():
    target, scales = Gaussian.with_one_factor(8, 5), np.geomspace(0.05, 20, 8)
    starts = np.random.default_rng(0).uniform(-2, 2, (5, 8))
    ends, _, reached, _ = climb(target, starts, scales)
    assert reached.all() and np.abs((ends - target.mean) / scales).max() < 0.3
    ends, _, reached, _ = climb(target, starts, scales, across := np.ones_like(starts))
    assert reached.all() and ((ends - starts) * across).sum(axis=1) == pytest.approx(0, abs=1e-9)


def test_the_modes_add_up_to_the_density_and_have_their_own_scores():
    rng, target = np.random.default_rng(1), LogGammas(3.0)
    slopes, levels, points = (rng.normal(size=each) for each in ((3, 3, 2), (3, 3), (2000, 2)))
    partition = Partition(slopes - slopes.transpose(1, 0, 2), levels - levels.T)
    parts, step = [OneMode(target, partition, k) for k in range(3)], np.array([1e-6, 0])
    shares = np.exp([part.gradients(points)[0] - target.gradients(points)[0] for part in parts])
    assert shares.sum(axis=0) == pytest.approx(1)
    change = parts[1].gradients(points + step)[0] - parts[1].gradients(points - step)[0]
    assert change / 2e-6 == pytest.approx(parts[1].gradients(points)[1][:, 0], abs=1e-6)
    misses = (partition.labels(points) == np.arange(3)[:, None]) - shares
    assert_within(misses.mean(axis=1), misses.std(axis=1) / np.sqrt(len(points)), 0)


def ring(x):
    radii = np.linalg.norm(x, axis=1)
    return -50 * (radii - 1.5) ** 2, (-100 * (1 - 1.5 / radii))[:, None] * x


def funnel(x):
    h, z = x[:, :1], x[:, 1:]
    squares = (z**2).sum(axis=1, keepdims=True) * np.exp(-2 * h)
    densities = -(h**2 / 4 + squares) / 2 - z.shape[1] * h
    return densities[:, 0], np.c_[squares - h / 4 - z.shape[1], -z * np.exp(-2 * h)]


@pytest.mark.parametrize("shape", ["skewed", "ring", "funnel"])
def test_one_mode_is_not_split_though_its_chains_creep_apart(shape):
    rng = np.random.default_rng(2)
    normals = rng.normal(size=(4, 300, 10))
    slow = np.linspace(-2.5, 2, 4)[:, None, None] + 0.005 * normals[..., :1].cumsum(axis=1)
    target, chains = {
        "skewed": (LogGammas(0.5), LogGammas(0.5).of_normals(normals)),
        "ring": (Density(ring), (1.5 + normals[..., 1:2] / 10) * np.c_[np.cos(slow), np.sin(slow)]),
        "funnel": (Density(funnel), np.c_[slow, np.exp(slow) * normals[..., 1:]]),
    }[shape]
    counted = Counting(target)
    assert find_modes(counted, target.sample(chains), 0) is None
    assert shape == "ring" or counted.evaluations < 1.5 * GRADIENTS


def test_two_modes_are_not_joined_by_way_of_a_third_beside_them():
    target = Mixture([0.1, 0.1, 0.8], [[-1.0, 0.0], [1.0, 0.0], [0.0, 1.5]], [0.1, 0.1, 0.2])
    for homes in ([0, 1, 2, 2], [2, 2, 2, 2]):
        assert len(find_modes(target, stuck(target, homes), 0).gaussians) == 3


def test_chains_apart_are_modes_where_the_density_has_no_top():
    """Each is a kink, on which no climb ends."""

    def gradients(x):
        offsets = np.c_[np.abs(x[:, 0]) - 12, x[:, 1:]]
        return -np.abs(offsets).sum(axis=1), -np.sign(offsets * np.c_[x[:, 0], x[:, 1:] * 0 + 1])

    chains = np.random.default_rng(3).laplace(size=(4, 300, 3))
    chains[..., 0] += np.array([12, 12, 12, -12])[:, None]
    modes = find_modes(target := Density(gradients), target.sample(chains), 0)
    assert sorted(round(each.centre[0]) for each in modes.gaussians) == [-12, 12]


@pytest.mark.parametrize(
    ("dimension", "homes"), [(2, [0, 0, 0, 0]), (8, [0, 1, 1, 2]), (3, [2, 2, 2, 2])]
)
def test_each_mode_gets_its_mass_wherever_the_chains_sit(dimension, homes):
    masses, places, sds = np.array([[0.78, 0.2, 0.02], [-1.6, 0, 1.6], [0.12, 0.08, 0.15]])
    target = on_a_line(masses, places, sds, dimension)
    never = Extension(lambda factor: pytest.fail("longer chains cannot weigh modes"), 1, 1e-3, 100)
    draws = Draws(stuck(target, homes), Request([0.9]), extension=never)
    state, halt = drive(Problem(Model(target), Goal(10_000)), State(draws))
    found, mean = state.weighing.masses, masses @ places
    assert halt is Halt.REACHED and not any(row_cautions(state))
    assert_within(np.sort(found.value), found.error[np.argsort(found.value)], np.sort(masses))
    sd = np.sqrt(masses @ (places**2 + sds**2) - mean**2)
    exact = mean, sd, stats.norm.ppf((0.9 - masses[0]) / masses[1], 0, sds[1])
    assert_within(state.numbers.value[0], state.numbers.error[0], exact)


def test_a_chain_in_a_mode_without_mass_counts_for_nothing():
    target = on_a_line([1, 1e-20], [0, 5], [0.2, 0.2], 2)
    state, _ = drive(Problem(Model(target)), State(Draws(stuck(target, [0, 0, 0, 1]))))
    assert_within(state.numbers.value[0], state.numbers.error[0], [0, 0.2])
    assert state.numbers.error[0, 0] < 1e-3 and not any(row_cautions(state))
    assert find_modes(target, stuck(target, [0, 0]), 0) is None


def test_too_many_modes_are_warned_of():
    corners = np.stack(np.meshgrid(*[[-1.0, 1.0]] * 5), axis=-1).reshape(-1, 5)
    target = Mixture(np.full(32, 1 / 32), corners, np.full(32, 0.1))
    sample = stuck(target, [0, 0])
    state, _ = drive(Problem(Model(target)), State(Draws(sample)))
    assert all(Concern.MODES in concerns(row) for row in row_cautions(state))
    found = estimate_evidence(Model(target), sample, target.gradients(sample.draws)[0])
    assert "at least 9 separate modes" in found.warning


def test_the_evidence_adds_a_mode_that_no_chain_found():
    target = on_a_line([0.97, 0.03], [-1, 1], [0.1, 0.2], 3)
    sample = stuck(target, [0, 0])
    found = estimate_evidence(Model(target), sample, target.gradients(sample.draws)[0])
    assert found.modes == 2 and found.mcse < 1e-3 and not found.warning
    assert_within(found.log_evidence, found.mcse, 0)
