"""Cross-validation against exact predictive densities, on two multilevel models.

    python -m benchmarks.held_out [--seeds 5]

Given its one scale, each model's evidence has a closed form, so a grid gives every density.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import zerovar
from zerovar.variants.folds import held_out_units

GAUSSIAN = """
data { int N; int J; array[N] int g; vector[N] y; real sigma; }
parameters { real mu; real<lower=0> tau; vector[J] z; }
model {
  mu ~ normal(0, 2); tau ~ lognormal(0, 0.5); z ~ std_normal();
  y ~ normal(mu + tau * z[g], sigma);
}
generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  for (n in 1:N) {
    real centre = mu + tau * z[g[n]];
    y_rep[n] = normal_rng(centre, sigma);
    log_lik[n] = normal_lpdf(y[n] | centre, sigma);
  }
}
"""
# As brms writes its programs, with no log_lik.
POISSON = """
data { int N; int J; array[N] int g; array[N] int Y; int prior_only; }
parameters { real<lower=0> rate; vector<lower=0>[J] level; }
model {
  if (!prior_only) {
    vector[N] mu = level[g];
    target += poisson_lpmf(Y | mu);
  }
  target += gamma_lpdf(rate | 4, 4) + gamma_lpdf(level | 3, rate);
}
"""
_GRID = np.linspace(-4, 4, 401)  # of the log of tau or the rate


def _by_group(data, variable, rows):
    groups, values = np.array(data["g"])[rows], np.array(data[variable])[rows]
    return [values[groups == group] for group in np.unique(groups)]


def gaussian_evidence(data, rows):
    """Its log, up to a constant. A group's mean and its spread about that are independent."""
    groups, noise = _by_group(data, "y", rows), data["sigma"] ** 2
    sizes, means, spreads = np.array([(len(y), y.mean(), len(y) * y.var()) for y in groups]).T
    within = (spreads / noise + (sizes - 1) * np.log(2 * np.pi * noise) + np.log(sizes)).sum()
    variances = np.exp(2 * _GRID)[:, None] + noise / sizes
    covariances = 4 + variances[:, :, None] * np.eye(len(sizes))
    between = np.linalg.inv(covariances) @ means @ means
    between += np.linalg.slogdet(2 * np.pi * covariances)[1]
    return special.logsumexp(stats.norm.logpdf(_GRID, 0, 0.5) - (within + between) / 2)


def poisson_evidence(data, rows):
    logs = stats.gamma.logpdf(np.exp(_GRID), 4, scale=1 / 4) + _GRID
    for y in _by_group(data, "Y", rows):
        logs += 3 * _GRID - (3 + y.sum()) * np.log(np.exp(_GRID) + len(y))
        logs += special.gammaln(3 + y.sum()) - special.gammaln(3) - special.gammaln(y + 1).sum()
    return special.logsumexp(logs)


def exact(evidence, data, folds=None, groups=None):
    """Each held-out row's or group's log predictive density."""
    units, found = held_out_units(list(map(str, range(data["N"]))), data, folds, groups), []
    for unit in units:
        kept = np.concatenate([other.rows for other in units if other.fold != unit.fold])
        found.append(evidence(data, np.r_[kept, unit.rows]) - evidence(data, kept))
    return np.array(found)


def simulated(rng, groups=12):
    g = np.repeat(np.arange(groups), rng.integers(2, 15, groups))
    y, counts = rng.normal(rng.normal(size=groups)[g], 0.5), rng.poisson(rng.gamma(3, 1, groups)[g])
    return {
        "N": len(g),
        "J": groups,
        "g": g + 1,
        "y": y,
        "sigma": 0.5,
        "Y": counts,
        "prior_only": 0,
    }


def measure(path, evidence, data, seed, held_out):
    start = time.process_time()
    found = zerovar.cross_validate(None, path, data, seed=seed, engine="embedded", **held_out)
    seconds, answers = time.process_time() - start, exact(evidence, data, **held_out)
    z = np.abs(found.pointwise["elpd"] - answers) / found.pointwise["mcse"]
    return {
        "densities": len(z),
        "covered": (z <= 1.96).sum(),
        "largest z": z.max(),
        "z of the total": abs(found.elpd - answers.sum()) / found.mcse,
        "mcse": found.mcse,
        "warned": len(found.warnings) > 0,
        "seconds": seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=5, help="how many data sets")
    models = {"Gaussian": (GAUSSIAN, gaussian_evidence), "Poisson": (POISSON, poisson_evidence)}
    kinds, rows = {"ten folds": {"folds": 10}, "groups": {"groups": "g"}}, []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(parser.parse_args().seeds):
            data = simulated(np.random.default_rng(seed))
            for name, (code, evidence) in models.items():
                (path := Path(folder, f"{name}.stan")).write_text(code)
                for kind, held_out in kinds.items():
                    found = measure(path, evidence, data, seed, held_out)
                    rows.append({"model": name, "held out": kind, **found})
    ways = dict.fromkeys(("densities", "covered", "warned"), "sum")
    ways |= {"largest z": "max", "z of the total": "max", "mcse": "median", "seconds": "median"}
    table = pd.DataFrame(rows).groupby(["model", "held out"]).agg(ways)
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
