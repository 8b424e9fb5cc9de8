"""Variates along the hubs have mean zero, and sharpen the hubs' own numbers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import assert_within, stan_fit
from targets import Coordinates

from zerovar.core.approximation.starts import conditional_start
from zerovar.core.regression.method import Method
from zerovar.core.target import Model
from zerovar.core.weighted import pool
from zerovar.core.weighted.hub_index import HubIndex
from zerovar.summary.fit_summary import summarize_fit


class Walk(Coordinates):
    """A normal hub h sets the level, the steps' size and the memory of an autoregression."""

    def gradients(self, points):
        h, x = points[:, :1], points[:, 1:] - 3 * points[:, :1]
        before, memory, precision = np.c_[0 * h, x[:, :-1]], np.tanh(h) / 2, np.exp(-h)
        steps = x - memory * before
        along = -precision * (steps - memory * np.c_[steps[:, 1:], 0 * h])
        each = (precision * steps * (steps + before / np.cosh(h) ** 2) - 1) / 2 - 3 * along
        densities = -(precision * steps**2 + h).sum(axis=1) / 2 - h[:, 0] ** 2 / 2
        return densities, np.c_[each.sum(axis=1) - h[:, 0], along]

    def of_normals(self, normals):
        h, x = normals[..., :1], normals[..., 1:] * np.exp(normals[..., :1] / 2)
        for j in range(1, x.shape[-1]):
            x[..., j] += np.tanh(h[..., 0]) / 2 * x[..., j - 1]
        return np.concatenate([h, x + 3 * h], axis=-1)


@pytest.mark.parametrize("spoilt", [False, True])
def test_a_hubs_score_is_its_marginal_one_and_has_that_mean_if_the_regression_is_off(spoilt):
    target, rng = Walk(), np.random.default_rng(0)
    sample = target.sample(target.of_normals(rng.normal(size=(2, 1000, 13))))
    known = sample.draws, *target.gradients(sample.draws), sample.values
    q = conditional_start(Model(target, bounded=lambda draws: np.arange(1)), sample, known[1], 0)
    if spoilt:  # Newton's method then takes over
        coefficients = q.surrogate.coefficients * rng.normal(1, 0.3, q.surrogate.coefficients.shape)
        q = replace(q, surrogate=replace(q.surrogate, coefficients=coefficients, safe_leverage=0))
    points = q.inverse(target, *known)
    miss = points.hub_scores[0] + points.hubs[0]
    series = miss * (points.hubs[0] > np.array([[-np.inf], [0], [1]]))
    assert_within(series.mean(axis=1), series.std(axis=1) / np.sqrt(len(miss)), 0)
    assert (np.median(np.abs(miss)) > 0.2) == spoilt
    assert np.median(np.abs(sample.scores[:, 0] + sample.draws[:, 0])) > 2


@pytest.mark.parametrize("groups", [1, 30])
def test_the_hubs_numbers_are_right_and_gain(groups, monkeypatch):
    """With no data on the groups, the hubs keep their priors. One group makes all of them hubs."""
    posterior, fit = stan_fit(
        f"parameters {{ real<lower=0> a; real<lower=0> b; vector[{groups}] z; }} "
        "model { a ~ gamma(6, 6); b ~ gamma(9, 3); z ~ logistic(b, sqrt(a)); }",
        warmup=500,
    )
    tables = [summarize_fit(posterior, fit, Method()).table[:2]]
    monkeypatch.setattr(pool, "fit_hub_index", lambda *given: (HubIndex(), given[-1]))
    tables.append(summarize_fit(posterior, fit, Method()).table[:2])
    exact, errors = (
        stats.gamma([6, 9], scale=[1 / 6, 1 / 3]),
        ["mcse", "sd_mcse", "q5_mcse", "q95_mcse"],
    )
    truth = np.c_[exact.mean(), exact.std(), exact.ppf(0.05), exact.ppf(0.95)]
    assert_within(tables[0][["mean", "sd", "q5", "q95"]], tables[0][errors], truth)
    assert stats.gmean((tables[1][errors] / tables[0][errors]) ** 2, axis=None) > 1.5
