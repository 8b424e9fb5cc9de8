"""The pipeline's `auto`: one transport map from the pilot, and fresh points up to `ess`."""

from dataclasses import replace

import numpy as np
import pytest
from batches import replicates, run_step
from scipy import special
from support import assert_within
from targets import LogGammas

from zerovar.core.affine import diagonal
from zerovar.core.answers.pilot import Piloted
from zerovar.core.approximation.affine_map import AffineMap
from zerovar.files.nested import load_tree, save_tree
from zerovar.pipeline import estimate_steps, model_steps

# The log of a gamma variable: skewed, with known moments.
CODE = "parameters { vector[3] x; } model { target += 8 * x - exp(x); }"
MEAN, VARIANCE, DRAWS = special.digamma(8), special.polygamma(1, 8), 400


@pytest.fixture
def piloted(tmp_path):
    """A pilot's stored map, and the scores of another chain."""
    replicates(tmp_path, CODE, estimators=["auto"])
    run_step(tmp_path, model_steps.run_chains, "chains", seeds=[2])
    run_step(tmp_path, model_steps.score_chains, "scores")
    return tmp_path


def applied(folder, **settings):
    run_step(folder, estimate_steps.apply_coefficients, "estimates", **settings)
    return load_tree(folder / "estimates", "estimates")[0].estimators["auto"]


@pytest.mark.parametrize("kind", ["the pilot's", "affine"])
def test_a_production_chain_is_weighed_with_the_stored_map_as_it_is(piloted, monkeypatch, kind):
    if kind == "affine":
        frame, unit = diagonal(np.full(3, 2.0), np.full(3, 0.4)), diagonal(np.zeros(3), np.ones(3))
        stored = [{"auto": Piloted(AffineMap(frame, unit))}]
        save_tree(piloted / "coefficients", "coefficients", stored)
    q = load_tree(piloted / "coefficients", "coefficients")[0]["auto"].approximation
    used, forward = [], type(q).forward
    monkeypatch.setattr(type(q), "forward", lambda m, *rest: used.append(m) or forward(m, *rest))
    auto = applied(piloted, ess=5000)
    normals = np.ones((len(q.layout.hubs), 1)), np.ones((1, len(q.layout.rest), 1))
    bodies = (replace(each, defence=q.defence) for each in used)  # the tails are probed again
    places = [forward(each, LogGammas(8.0), *normals)[0] for each in (q, *bodies)]
    assert used and (places == places[0]).all()
    assert_within(auto.mean, np.sqrt(auto.variance / DRAWS), MEAN)
    assert (auto.variance < VARIANCE / 10).all()


def test_ess_sets_the_precision(piloted):
    errors = []
    for ess in (2_000, 200_000):
        auto = applied(piloted, ess=ess, quantiles=[0.05])
        errors.append(np.sqrt(auto.variance / DRAWS))
        assert (errors[-1] < np.sqrt(VARIANCE / ess)).all() and not auto.warnings
        assert_within(auto.mean, errors[-1], MEAN)
    assert errors[1].mean() < errors[0].mean() / 2


def test_an_ess_that_the_chain_alone_cannot_reach_is_told(piloted):
    """As where no map fits, and the pilot gives coefficients for the draws."""
    run_step(piloted, estimate_steps.fit_pilots, "coefficients", estimators=["degree1"])
    (fits,) = load_tree(piloted / "coefficients", "coefficients")
    save_tree(piloted / "coefficients", "coefficients", [{"auto": fits["degree1"]}])
    assert "short of ess" in str(applied(piloted, ess=1e6).warnings[-1])
    assert not any("short of ess" in str(each) for each in applied(piloted, ess=100).warnings)


def test_a_mode_that_the_pilot_never_visited_is_weighed(tmp_path):
    code = """parameters { real x; }
    model { target += log_mix(0.3, normal_lpdf(x | -1.5, 0.1), normal_lpdf(x | 1.5, 0.1)); }"""
    (found,) = replicates(tmp_path, code, estimators=["auto"])
    plain, auto = found.estimators["plain"], found.estimators["auto"]
    assert abs(plain.mean) > 1.4
    assert_within(auto.mean, np.sqrt(auto.variance / DRAWS), 0.4 * 1.5)
    assert auto.variance / DRAWS < 0.01**2
