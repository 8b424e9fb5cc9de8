"""Multilevel models with outliers, whose marginals and leave-one-out are known by quadrature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import integrate, interpolate, special, stats

_CODE = """
data {{ int N; int J; array[N] int g; array[N] {kind} y; }}
parameters {{ real mu; real<lower=0> tau; {sigma} vector[J] z; }}
transformed parameters {{ vector[J] theta = mu + tau * z; }}
model {{
  mu ~ normal(0, 2); tau ~ lognormal(0, 0.5); z ~ std_normal(); {prior}
  y ~ {law}(theta[g]{scale});
}}
generated quantities {{
  vector[N] log_lik;
  for (n in 1:N) log_lik[n] = {law}_{suffix}(y[n] | theta[g[n]]{scale});
}}
"""
GAUSSIAN = _CODE.format(
    kind="real", sigma="real<lower=0> sigma;", prior="sigma ~ lognormal(-1, 0.5);",
    law="normal", suffix="lpdf", scale=", sigma",
)  # fmt: skip
POISSON = _CODE.format(kind="int", sigma="", prior="", law="poisson_log", suffix="lpmf", scale="")
_THETA = np.linspace(-24, 14, 1521)
_FINE = 4001


@dataclass(frozen=True)
class Grouped:
    """The grid is of mu and log tau on one axis, and of log sigma on the other."""

    code: str
    groups: np.ndarray
    y: np.ndarray
    mu: np.ndarray
    log_tau: np.ndarray
    log_sigma: np.ndarray  # one point, if the model has no sigma

    @property
    def data(self):
        sizes = {"N": len(self.y), "J": int(self.groups.max()) + 1}
        return sizes | {"g": (self.groups + 1).tolist(), "y": self.y.tolist()}

    def elpd(self):
        """Of each observation: the log of the evidence with it, over the evidence without."""
        found = []
        for i, group in enumerate(self.groups):
            others = (self.groups == group) & (np.arange(len(self.y)) != i)
            without = np.log(self._effects @ self._likelihood(others) + 1e-300)
            found.append(-special.logsumexp(self._posterior - self._marginals[group] + without))
        return np.array(found)

    def laws(self):
        """By name: a fine grid of values, and the distribution function there."""
        masses = np.exp(self._posterior).reshape(len(self.mu), len(self.log_tau), -1)
        laws = {"mu": _law(self.mu, masses.sum(axis=(1, 2)))}
        scales = {"tau": (self.log_tau, (0, 2)), "sigma": (self.log_sigma, (0, 1))}
        for name, (grid, axes) in scales.items():
            if len(grid) > 1:
                logs, below = _law(grid, masses.sum(axis=axes))
                laws[name] = np.exp(logs), below
        for j, marginal in enumerate(self._marginals):
            given = self._effects.T @ np.exp(self._posterior - marginal)
            density = (given * self._likelihood(self.groups == j)).sum(axis=1)
            laws[f"theta[{j + 1}]"] = _law(_THETA, density)
        return laws

    def _likelihood(self, rows):
        """(theta, sigma)"""
        y, theta = self.y[rows, None, None], _THETA[:, None]
        if self.code == POISSON:
            return np.exp(stats.poisson.logpmf(y, np.exp(theta)).sum(axis=0))
        return np.exp(stats.norm.logpdf(y, theta, np.exp(self.log_sigma)).sum(axis=0))

    @cached_property
    def _effects(self):
        """(mu and tau, theta): the prior mass at each theta."""
        density = stats.norm.pdf(_THETA, self.mu[:, None, None], np.exp(self.log_tau)[:, None])
        return density.reshape(-1, len(_THETA)) * (_THETA[1] - _THETA[0])

    @cached_property
    def _marginals(self):
        likelihoods = (self._likelihood(self.groups == j) for j in range(self.data["J"]))
        return [np.log(self._effects @ each + 1e-300) for each in likelihoods]

    @cached_property
    def _posterior(self):
        prior = np.add.outer(-(self.mu**2) / 8, -2 * self.log_tau**2).reshape(-1, 1)
        logs = prior - 2 * (self.log_sigma + 1) ** 2 + sum(self._marginals)
        return logs - special.logsumexp(logs)


def _law(grid, masses):
    held = np.flatnonzero(masses > 1e-12 * masses.max())
    grid, masses = grid[held[0] : held[-1] + 1], masses[held[0] : held[-1] + 1]
    fine = np.linspace(grid[0], grid[-1], _FINE)
    density = np.exp(interpolate.CubicSpline(grid, np.log(masses))(fine))
    below = integrate.cumulative_trapezoid(density, initial=0)
    return fine, below / below[-1]


def gaussian(groups=12):
    """Groups of one, two and four; one observation lies far from its group, and one group too."""
    rng = np.random.default_rng(1)
    index = np.repeat(np.arange(groups), np.resize([1, 2, 4], groups))
    y = rng.normal(size=groups)[index] + 0.3 * rng.normal(size=len(index))
    y[0], y[3] = 5, y[3] + 2.5
    grids = np.linspace(-4, 4, 41), np.linspace(-1.5, 2, 41), np.linspace(-2.5, 1, 51)
    return Grouped(GAUSSIAN, index, y, *grids)


def poisson(groups=12):
    """Every other group has one count; one count is huge, and one lies far from its group's."""
    rng = np.random.default_rng(2)
    index = np.repeat(np.arange(groups), np.resize([1, 3], groups))
    y = rng.poisson(np.exp(1.5 + rng.normal(size=groups)[index]))
    y[0], y[1] = 200, y[1] + 25
    return Grouped(
        POISSON, index, y, np.linspace(-2, 5, 71), np.linspace(-1.5, 1.7, 65), np.zeros(1)
    )


def sparse_counts(groups=300):
    """One count for each group, and most are zero. q misses the skew of each, and that adds up."""
    rng = np.random.default_rng(3)
    y = rng.poisson(np.exp(np.minimum(-1.5 + 2.5 * rng.normal(size=groups), 5)))
    grids = np.linspace(-3.5, 0.5, 51), np.linspace(0, 1.7, 51), np.zeros(1)
    return Grouped(POISSON, np.arange(groups), y, *grids)
