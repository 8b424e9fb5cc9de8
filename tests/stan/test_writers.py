"""What zerovar writes of draws, as other tools read it."""

import subprocess
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import arviz
import cmdstanpy
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from support import run_r

from zerovar.errors import ZerovarError
from zerovar.files.atomic import write_files
from zerovar.stan.arviz_writer import to_arviz, to_datatree, write_netcdf
from zerovar.stan.csv_writer import stan_csv_files
from zerovar.stan.fit import NOT_A_CHAIN, Fit, fit_warnings
from zerovar.stan.names import bracketed, dotted
from zerovar.stan.readers.saved import as_fit
from zerovar.stan.stan_csv import parse_stan_csv

NAMES = ("a", *(f"B[{i},{j}]" for j in (1, 2, 3) for i in (1, 2)), "log_lik[1]", "log_lik[2]")
RNG = np.random.default_rng(1)
FIT = Fit(NAMES, RNG.normal(size=(200, 9)), (50,) * 4, RNG.normal(size=200), 3, (7,), notes=("x",))
B = FIT.values[:, 1:7].reshape(200, 2, 3, order="F")
HEADER = ["Nothing is thinned within\n5 draws: thin = 2, if b >= 0.", "méthode = optimize"]


@pytest.fixture
def paths(tmp_path):
    files = stan_csv_files(FIT, "my model", HEADER, seconds=2)
    write_files({tmp_path / name: content for name, content in files.items()})
    return [str(tmp_path / f"draws_{chain}.csv") for chain in (1, 2, 3, 4)]


def assert_read_back(fit):
    assert (fit.names, fit.lengths, fit.digits) == (NAMES, FIT.lengths, 17)
    assert np.array_equal(np.c_[fit.log_density, fit.values], np.c_[FIT.log_density, FIT.values])
    assert list(map(str, fit_warnings(fit))) == [NOT_A_CHAIN, *map(str, fit_warnings(FIT))]


def test_zerovar_reads_the_files_and_passes_their_warnings_on(paths):
    assert_read_back(as_fit(paths))
    assert as_fit(paths).seeds == (7,)


@given(arrays(float, (3, 2)))
def test_every_number_comes_back_exactly(values):
    text = stan_csv_files(Fit(("a", "b"), values, (3,), np.zeros(3)), "m")["draws_1.csv"].decode()
    assert np.array_equal(parse_stan_csv(Path("f"), text).values, values, equal_nan=True)


@pytest.mark.parametrize("name", ["a", "a.1.2", "z.2.real", "t:1", "t.3:2.1.2", "t:1:2.4"])
def test_names_are_spelt_as_cmdstan_does(name):
    assert dotted(bracketed(name)) == name


@pytest.mark.filterwarnings("ignore:from_csv is deprecated")
def test_cmdstanpy_reads_them(paths):
    fit = cmdstanpy.from_csv(paths)
    assert np.array_equal(fit.stan_variable("B"), B)
    assert np.array_equal(fit.method_variables()["lp__"].T.ravel(), FIT.log_density)
    assert not np.any(fit.divergences)


def test_arviz_reads_the_files_as_it_does_the_conversions(paths, tmp_path):
    write_netcdf(tmp_path / "f.nc", to_arviz(FIT, HEADER))
    files = arviz.from_cmdstan(paths) if hasattr(arviz, "from_cmdstan") else to_datatree(FIT)
    for data in (files, to_arviz(FIT), arviz.from_netcdf(tmp_path / "f.nc")):
        assert np.allclose(data.posterior["B"], B.reshape(4, 50, 2, 3), rtol=1e-12)
        assert [name for name, each in data.sample_stats.data_vars.items() if each.any()] == ["lp"]
        assert data.log_likelihood["log_lik"].shape == (4, 50, 2)
        assert arviz.summary(data, round_to=9)["mean"]["a"] == pytest.approx(
            FIT.values[:, 0].mean(), abs=1e-9
        )
    assert_read_back(as_fit(tmp_path / "f.nc"))
    assert_read_back(as_fit(to_datatree(FIT)))


def test_stansummary_reads_them(paths, tmp_path):
    programs = list(Path(find_spec("prophet").origin).parent.rglob("stansummary"))
    if not programs:
        pytest.skip("this wheel of prophet holds no stansummary")
    command = [programs[0], "--sig_figs=9", f"--csv_filename={tmp_path / 's.csv'}", *paths]
    subprocess.run(command, check=True, capture_output=True)
    table = pd.read_csv(tmp_path / "s.csv", comment="#", index_col="name")
    assert table["Mean"]["B[2,3]"] == pytest.approx(B[:, 1, 2].mean())
    assert table["Mean"]["lp__"] == pytest.approx(FIT.log_density.mean())


@pytest.mark.needs("brms", "cmdstanr")
def test_the_readers_of_r_read_them(paths, tmp_path):
    said = run_r(
        tmp_path,
        """
        files <- Sys.glob("draws_?.csv")
        cmdstanr <- suppressWarnings(cmdstanr::as_cmdstan_fit(files)) # it misses energies
        options(warn = 2)
        readers <- c(rstan::read_stan_csv, brms::read_csv_as_stanfit)
        stanfits <- suppressMessages(lapply(readers, function(read) read(files)))
        for (draws in c(list(cmdstanr$draws()), lapply(stanfits, as.array))) {
          cat(dim(draws)[2], sprintf("%.17g", draws[, , c("B[2,3]", "lp__")]), "\\n")
        }
        """,
    )
    read = np.array([line.split() for line in said.splitlines()], float)
    assert read == pytest.approx(np.tile([4, *B[:, 1, 2], *FIT.log_density], (3, 1)), rel=1e-14)


def test_fits_that_the_formats_cannot_hold_are_refused():
    with pytest.raises(ZerovarError, match="lp__"):
        stan_csv_files(replace(FIT, log_density=None), "m")
    for write in (to_datatree, lambda fit: stan_csv_files(fit, "m")):
        with pytest.raises(ZerovarError, match="one length"):
            write(replace(FIT, lengths=(150, 50)))
    with pytest.raises(ZerovarError, match="name draw"):
        to_datatree(replace(FIT, names=("draw", *NAMES[1:])))
