"""Every study's cells against their exact values, at a small scale."""

import numpy as np
import pytest
from scipy import special
from support import ROOT, downloaded

from zerovar.papers.catalogue import load_study
from zerovar.papers.recorded import Recorded
from zerovar.papers.study import Job
from zerovar.tables.canvas import png_bytes
from zerovar.transitions.batches import Batches


def is_off(cell):
    allowed = -cell.se * special.stdtrit(cell.df, 1e-5) * (cell.value if cell.log else 1)
    allowed += 1e-9 * max(1, abs(cell.value))
    return not cell.exact[0] - allowed <= cell.value <= cell.exact[1] + allowed


@pytest.mark.parametrize(
    ("name", "settings", "biased"),
    [
        ("exponential", {"replicates": 20}, {("independent", "degree2")}),
        ("gamma", {"replicates": 10}, set()),
        ("poisson_variates", {"steps": 40_000}, set()),
        ("toy_gaussian", {"steps": 200_000}, set()),
        (
            "discrete_walks",
            {"replicates": 20},
            {(walk, e) for walk in ("walk_3a", "walk_3b") for e in ("plain", "exact")},
        ),
        ("mixing", {"replicates": 10}, set()),
        ("pseudo_marginal", {"steps": 40_000}, {("mcwm", "plain")}),
        ("abc", {"steps": 40_000}, set()),
        ("annealing", {"replicates": 40}, set()),
        ("direct_sampling", {"replicates": 20}, set()),
    ],
)
def test_only_what_is_biased_by_design_misses(name, settings, biased):
    study = load_study(name)
    results = [study.simulate(Job(settings, 1))]
    known = [cell for cell in study.tabulate(results, settings).cells if cell.exact]
    assert known
    assert {(cell.sampler, cell.estimator) for cell in known if is_off(cell)} == biased
    assert png_bytes(study.draw(results, settings)).startswith(b"\x89PNG")


@pytest.mark.parametrize("stuck", [0, 1, 4])
def test_a_standard_deviations_interval_allows_for_a_chain_that_sticks(stuck):
    rng = np.random.default_rng(0)
    sums = rng.standard_normal((100, 1))
    sums[33 : 33 + stuck] = 12
    recorded = Recorded("s", [Batches(np.ones(100), sums, rng.standard_normal((100, 1, 5)))])
    plain, _ = recorded.deviation_cells(recorded.estimate(0), 0, "x", steps=1)
    low, high = plain.interval()
    assert low < 1 < high
    assert (high / low < 2) == (not stuck)


def test_the_galaxy_posterior_is_richardson_and_greens():
    study, settings = load_study("reversible_jump"), {"sweeps": 200_000, "fewest": 3, "most": 6}
    cells = study.tabulate(
        [study.simulate(Job(settings, 1, ROOT / "data" / "galaxy.csv"))], settings
    ).cells
    plain = [cell for cell in cells if cell.estimator == "plain"]
    for cell, published in zip(plain, (0.061, 0.128, 0.182, 0.199), strict=True):
        # Their run had half as many sweeps, so the difference has three times our variance.
        assert abs(cell.value - published) < 4.5 * 3**0.5 * cell.se


@pytest.mark.parametrize(
    ("file", "columns", "sums"),
    [
        ("Tokyo.txt", ("y", "n"), [192, 731]),
        ("enz.rda", (), [152.452]),
        ("implants.RData", ("dead", "survived"), [614, 6265]),
    ],
)
def test_the_downloaded_files_are_read_whole(file, columns, sums):
    from zerovar.files.datasets import read_dataset

    assert [column.sum() for column in read_dataset(downloaded(file), *columns)] == pytest.approx(
        sums
    )
