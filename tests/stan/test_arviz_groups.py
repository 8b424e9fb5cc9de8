"""Refined draws as a whole ArviZ object."""

import re

import arviz
import numpy as np
import pytest
from support import assert_within

import zerovar

CODE = """data { int N; array[N] int y; vector[N] exposure; array[N] int g; }
parameters { vector<lower=0>[2] rate; }
model { rate ~ gamma(2, 1); for (n in 1:N) y[n] ~ poisson(rate[g[n]] * exposure[n]); }
generated quantities {
  array[N] int y_rep = poisson_rng(rate[g] .* exposure); real whole = 2; int next = poisson_rng(1);
  vector[N] log_lik; for (n in 1:N) log_lik[n] = poisson_lpmf(y[n] | rate[g[n]] * exposure[n]);
}"""
DATA = {"N": 3, "y": [3, 5, 1], "exposure": [1, 2, 1], "g": [1, 1, 2]}


@pytest.fixture(scope="module")
def draws(tmp_path_factory):
    (model := tmp_path_factory.mktemp("model") / "m.stan").write_text(CODE)
    return zerovar.refine(None, model, DATA, size=2000, engine="embedded", vars="rate")


def test_the_groups_are_found_and_integers_stay_so(draws, tmp_path):
    draws.to_netcdf(tmp_path / "draws.nc")
    for each in (draws.to_arviz(), arviz.from_netcdf(tmp_path / "draws.nc")):
        assert list(each.observed_data.data_vars) == ["y"]
        observed, replicates = each.observed_data["y"], each.posterior_predictive["y"]
        assert observed.to_numpy().tolist() == DATA["y"]
        assert replicates.dims == ("chain", "draw", *observed.dims)
        error = replicates.std(["chain", "draw"]) / np.sqrt(draws.ess.min())
        assert_within(replicates.mean(["chain", "draw"]), error, [2.5, 5, 1.5])
        kinds = [each.posterior[name].dtype.kind for name in ("y_rep", "next", "whole")]
        assert [*kinds, observed.dtype.kind, replicates.dtype.kind] == list("iifii")
        assert "log_lik" in each.log_likelihood.data_vars
        assert "created_at" in each.posterior.attrs


def test_the_users_names_and_labels_reach_every_group(draws, tmp_path):
    coords = {"site": ["north", "south"], "day": [10, 20, 30]}
    chosen = {"coords": coords, "dims": {"rate": ["site"], "y": "day"}}
    draws.to_netcdf(tmp_path / "draws.nc", **chosen)
    found, frame = arviz.from_netcdf(tmp_path / "draws.nc"), draws.to_frame()
    for variable, label, column in (
        (found.posterior["rate"], {"site": "south"}, "rate[2]"),
        (found.posterior_predictive["y"], {"day": 20}, "y_rep[2]"),
        (found.log_likelihood["log_lik"], {"day": 30}, "log_lik[3]"),
    ):
        assert np.array_equal(variable.sel(label).to_numpy().ravel(), frame[column])
    assert found.observed_data["y"].sel(day=20) == 5
    other = draws.to_arviz(
        posterior_predictive="next", log_likelihood={"y": "log_lik"}, observed_data=["y", "g"]
    )
    assert list(other.posterior_predictive.data_vars) == ["next"]
    assert other.log_likelihood["y"].dims[2:] == other.observed_data["y"].dims


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        ({"posterior_predictive": "yrep"}, "no 'yrep' (did you mean 'y_rep'?)"),
        ({"observed_data": "rate"}, "the data have no 'rate'"),
        ({"observed_data": 3}, "must be a variable's name"),
        ({"dims": {"rates": ["site"]}}, "did you mean 'rate'"),
        ({"dims": {"rate": ["a", "b"]}}, "must give rate 1"),
        ({"dims": {"rate": ["a"]}, "coords": {"a": [1, 2, 3]}}, "3 labels, but rate has 2"),
        ({"dims": ["site"]}, "must be dicts"),
    ],
)
def test_a_choice_that_does_not_fit_is_refused(draws, chosen, cause):
    with pytest.raises(zerovar.ZerovarError, match=re.escape(cause)):
        draws.to_arviz(**chosen)
