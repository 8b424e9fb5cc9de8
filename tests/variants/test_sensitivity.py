"""Power scaling of a normal mean, where every power has a closed form."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import special, stats
from support import assert_within, zerovar_command

import zerovar
from zerovar.resampling.power_scaling import sensitivities
from zerovar.variants.scaling import CONFLICT, DOMINANT

pytestmark = pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")

# Each mean has a prior normal(0, s), and one observation y with the error e.
S, Y, E = np.array([1, 0.1, 20]), np.array([6, 0, 1]), np.array([1, 10, 1])
START = """
data { vector[3] s; vector[3] y; vector[3] e; int prior_only; }
parameters { vector[3] mu; }
transformed parameters { real lprior = normal_lpdf(mu | 0, s); }
"""
NAMED = f"""{START} model {{ target += lprior; y ~ normal(mu, e); }}
generated quantities {{
  vector[3] log_lik; for (n in 1:3) log_lik[n] = normal_lpdf(y[n] | mu[n], e[n]);
}}"""
SWITCHED = f"{START} model {{ if (!prior_only) {{ y ~ normal(mu, e); }} target += lprior; }}"
DATA = {"s": S.tolist(), "y": Y.tolist(), "e": E.tolist(), "prior_only": 0}


def normal(prior=1.0, likelihood=1.0):
    precision = prior / S**2 + likelihood / E**2
    return likelihood * Y / E**2 / precision, precision**-0.5


def by_definition(cdf_at, widths):
    """The paper's difference of two distances, from the distribution function at each power."""

    def distance(p, q):
        counts = widths * (1 - p**4000 - (1 - p) ** 4000)
        terms = p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))
        return np.sqrt(terms @ counts / ((p + q) @ counts))

    base, near = cdf_at(1.0), (cdf_at(1.001), cdf_at(1 / 1.001))
    both = sum(max(distance(base, q), distance(1 - base, 1 - q)) for q in near)
    return both / (2 * np.log2(1.001))


def exact(part, j):
    x = normal()[0][j] + normal()[1][j] * np.linspace(-6, 6, 2001)
    return by_definition(lambda a: stats.norm.cdf(x, *np.array(normal(**{part: a}))[:, j]), 1)


@pytest.mark.parametrize("code", [NAMED, SWITCHED], ids=["log_lik", "prior_only"])
def test_sensitivities_diagnoses_and_shifts_are_exact(tmp_path, code):
    (model := tmp_path / "model.stan").write_text(code)
    found = zerovar.sensitivity(None, model, DATA, powers=[0.25, 3], vars="mu")
    table = found.sensitivity
    assert list(table["diagnosis"]) == [CONFLICT, DOMINANT, ""]
    for part in ("prior", "likelihood"):
        assert_within(table[part], table[f"{part}_mcse"], [exact(part, j) for j in range(3)])
        for power in (0.25, 3):
            own, (mean, sd) = found.tables[f"{part}-{power}"], normal(**{part: power})
            assert_within(own["mean"], own["mcse"], mean)
            assert_within(own["sd"], own["sd_mcse"], sd)


def test_noise_in_the_term_adds_no_bias_and_the_errors_cover():
    """Of a count, under a term that tilts it, beside noise such as many other parameters bring."""
    answer = by_definition(lambda a: stats.binom.cdf(np.arange(8), 8, 1 / (1 + 2 ** (1 - a))), 1)
    rng, found = np.random.default_rng(1), []
    for _ in range(200):
        x = rng.binomial(8, 0.5, 8192).astype(float)
        found.append(sensitivities(x, np.array([x * np.log(2) + 10 * rng.normal(size=len(x))])))
    sizes, errors = np.array(found)[..., 0].T
    assert_within(np.mean(sizes**2), np.std(sizes**2) / np.sqrt(200), answer**2)
    assert np.sum(np.abs(sizes - answer) > 1.96 * errors) <= stats.binom.isf(1e-5, 200, 0.05)


def test_the_measure_is_that_of_arviz():
    """Whose function follows priorsense. Its noise is averaged over many runs of 4,000 draws."""
    rng, theirs = np.random.default_rng(1), []
    x = rng.gamma(3, size=(50, 4000))
    terms = -x  # of an exponential prior
    for draws, term in zip(x, terms, strict=True):
        weights = (special.softmax((power - 1) * term)[None] for power in (0.99, 1.01))
        theirs.append(array_stats.power_scale_sense(draws[None], *weights, 0.99, 1.01))
    size, error = np.ravel(sensitivities(x.ravel(), terms.ravel()[None]))
    assert_within(size, np.hypot(error, stats.sem(theirs)), np.mean(theirs))


def test_the_command_writes_its_table_and_names_the_conflict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.stan").write_text(SWITCHED)
    pd.Series(DATA).to_json("data.json")
    shared = "sensitivity", "model.stan", "--data", "data.json", "--out", "out", "--cores", 1
    assert zerovar_command(*shared, "--powers", "0") == 1
    assert "a power must be a positive number" in capsys.readouterr().err
    assert zerovar_command(*shared, "--prior", "log_prior") == 1
    assert "for the prior, the model has no" in capsys.readouterr().err
    assert zerovar_command(*shared, "--derived", "twice = 2 * mu[1]", "--powers") == 0
    assert "may be in conflict over" in capsys.readouterr().out
    table = pd.read_csv("out/sensitivity.csv", index_col="name")
    assert list(table.index) == ["mu[1]", "mu[2]", "mu[3]", "twice"]
    assert_within(table["prior"]["twice"], table["prior_mcse"]["twice"], exact("prior", 0))
    assert "dominates the data for mu[2]" in (tmp_path / "out/report.html").read_text()
