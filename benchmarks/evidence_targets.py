"""Stan programs with simulated data, whose evidence is known in closed form or by quadrature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from zerovar.seeds import derive_seed
from zerovar.stan.program import Program


@dataclass(frozen=True)
class Case:
    program: Program
    data: dict
    exact: Callable[[], float]
    marginal: Callable | None = None  # the log density of rows of (mu, log tau)


def case(name, declared, parameters, model, data, exact, marginal=None):
    code = f"data {{ {declared} }}\nparameters {{ {parameters} }}\nmodel {{ {model} }}"
    return Case(Program(name, code), data, exact, marginal)


def grid_integral(log_density, start, points):
    """The log of an integral over a few coordinates, of a function of rows.

    The trapezoid rule in asinh of the standardised coordinates converges geometrically.
    """

    def at(x):
        return log_density(np.atleast_2d(x))[0]

    mode = optimize.minimize(lambda x: -at(x), start, method="Nelder-Mead").x
    steps = 0.01 * np.eye(len(mode))
    scales = [0.01 / np.sqrt(2 * at(mode) - at(mode + s) - at(mode - s)) for s in steps]
    u = np.linspace(-3, 3, points)
    nodes = np.stack(np.meshgrid(*[u] * len(mode)), axis=-1).reshape(-1, len(mode))
    with np.errstate(all="ignore"):
        chunks = np.array_split(mode + 2 * np.sinh(nodes) * scales, 1 + len(nodes) // 2000)
        values = np.nan_to_num(np.concatenate([log_density(x) for x in chunks]), nan=-np.inf)
    weights = np.log(2 * np.cosh(nodes) * scales * (u[1] - u[0])).sum(axis=1)
    return float(special.logsumexp(values + weights))


def log_half_normal(log_scale, width):
    """With the Jacobian of the logarithm."""
    return stats.halfnorm.logpdf(np.exp(log_scale), scale=width) + log_scale


def regression(rng, n=40, k=5):
    x = rng.normal(size=(n, k)) + 0.5
    y = x @ rng.normal(size=k) + rng.normal(size=n)
    return case(
        "regression",
        f"matrix[{n}, {k}] x; vector[{n}] y;",
        f"vector[{k}] b; real<lower=0> v;",
        "v ~ inv_gamma(3, 2); b ~ normal(0, 2 * sqrt(v)); y ~ normal(x * b, sqrt(v));",
        {"x": x, "y": y},
        lambda: stats.multivariate_t(shape=2 / 3 * (np.eye(n) + 4 * x @ x.T), df=6).logpdf(y),
    )


def beta_binomial(rng):
    y = int(rng.integers(0, 4))
    return case(
        "beta_binomial",
        "int y;",
        "real<lower=0, upper=1> p;",
        "p ~ beta(0.5, 2); y ~ binomial(20, p);",
        {"y": y},
        lambda: stats.betabinom.logpmf(y, 20, 0.5, 2),
    )


def gamma_poisson(rng, n=10):
    y = rng.poisson(3, n)
    return case(
        "gamma_poisson",
        f"array[{n}] int y;",
        f"vector<lower=0>[{n}] rate;",
        "rate ~ gamma(2, 0.5); y ~ poisson(rate);",
        {"y": y},
        lambda: stats.nbinom.logpmf(y, 2, 1 / 3).sum(),
    )


def truncated(rng, n=8):
    y = rng.normal(0.1, 1, n)

    def exact():
        whole = stats.multivariate_normal(np.full(n, 0.5), np.eye(n) + 4).logpdf(y)
        posterior = stats.norm((y.sum() + 0.125) / (n + 0.25), (n + 0.25) ** -0.5)
        inside = [np.diff(each.cdf([0, 3]))[0] for each in (posterior, stats.norm(0.5, 2))]
        return whole + np.log(inside[0] / inside[1])

    model = "mu ~ normal(0.5, 2) T[0, 3]; y ~ normal(mu, 1);"
    return case(
        "truncated", f"vector[{n}] y;", "real<lower=0, upper=3> mu;", model, {"y": y}, exact
    )


def simplex(rng, k=7):
    y = rng.multinomial(40, rng.dirichlet(np.ones(k)))
    return case(
        "simplex",
        f"array[{k}] int y;",
        f"simplex[{k}] p;",
        f"p ~ dirichlet(rep_vector(1.5, {k})); y ~ multinomial(p);",
        {"y": y},
        lambda: stats.dirichlet_multinomial.logpmf(y, np.full(k, 1.5), 40),
    )


def covariance(rng, n=25, k=3):
    y = rng.normal(size=(n, k)) @ (np.eye(k) + 0.4 * rng.normal(size=(k, k)))
    prior, after = k + 2, k + 2 + n

    def exact():
        gammas = special.multigammaln(after / 2, k) - special.multigammaln(prior / 2, k)
        determinant = np.linalg.slogdet(np.eye(k) + y.T @ y)[1]
        return gammas - n * k / 2 * np.log(np.pi) - after / 2 * determinant

    model = (
        f"S ~ inv_wishart({prior}, identity_matrix({k})); y ~ multi_normal(zeros_vector({k}), S);"
    )
    return case(
        "covariance", f"array[{n}] vector[{k}] y;", f"cov_matrix[{k}] S;", model, {"y": y}, exact
    )


def schools(_):
    y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    sigma = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])

    def log_density(x):
        spread = np.sqrt(sigma**2 + np.exp(2 * x[:, 1:]))
        prior = stats.norm.logpdf(x[:, 0], 0, 5) + stats.halfcauchy.logpdf(np.exp(x[:, 1]), 0, 5)
        return prior + x[:, 1] + stats.norm.logpdf(y, x[:, :1], spread).sum(axis=1)

    return case(
        "schools",
        "vector[8] y; vector[8] sigma;",
        "real mu; real<lower=0> tau; vector[8] z;",
        "mu ~ normal(0, 5); tau ~ cauchy(0, 5) T[0, ]; z ~ std_normal();"
        "y ~ normal(mu + tau * z, sigma);",
        {"y": y, "sigma": sigma},
        lambda: grid_integral(log_density, [4, 1], 161),
        log_density,
    )


def crossed(rng, rows=20, columns=8):
    """Two crossed factors, centred. The covariance has four eigenspaces."""
    y = 1 + rng.normal(size=(rows, 1)) + rng.normal(size=columns)
    y += 0.7 * rng.normal(size=y.shape)
    a, b = y.mean(axis=1, keepdims=True) - y.mean(), y.mean(axis=0) - y.mean()
    squares = [((y - y.mean() - a - b) ** 2).sum(), columns * (a**2).sum(), rows * (b**2).sum()]
    squares = np.array([*squares, y.size * y.mean() ** 2])
    counts = np.array([(rows - 1) * (columns - 1), rows - 1, columns - 1, 1])

    def log_density(x):
        s, r, c = (np.exp(2 * x) * [1, columns, rows]).T
        values = np.c_[s, s + r, s + c, s + r + c + 25 * y.size]
        terms = counts * np.log(2 * np.pi * values) + squares / values
        return log_half_normal(x, 2).sum(axis=1) - terms.sum(axis=1) / 2

    return case(
        "crossed",
        f"matrix[{rows}, {columns}] y;",
        f"real mu; vector<lower=0>[3] s; vector[{rows}] a; vector[{columns}] b;",
        "mu ~ normal(0, 5); s ~ normal(0, 2) T[0, ]; a ~ normal(mu, s[2]); b ~ normal(0, s[3]);"
        f"for (j in 1:{columns}) y[, j] ~ normal(a + b[j], s[1]);",
        {"y": y},
        lambda: grid_integral(log_density, np.zeros(3), 71),
    )


def slopes(rng, groups=18, times=10):
    """Correlated intercepts and slopes, non-centred, on a design with orthonormal columns."""
    t = np.arange(times) - (times - 1) / 2
    x = np.c_[np.ones(times), t] / np.sqrt([times, t @ t])
    y = ([3, 1] + rng.normal(size=(groups, 2)) @ [[3, 0.7], [0, 2]]) @ x.T
    y += rng.normal(size=y.shape)
    fitted = y @ x
    left, mean = ((y - fitted @ x.T) ** 2).sum(), fitted.mean(axis=0)
    scatter, outer = groups * np.cov(fitted.T, bias=True), groups * np.outer(mean, mean)

    def normal(first, second, both, count, squares):
        determinant = first * second - both**2
        trace = second * squares[0, 0] + first * squares[1, 1] - 2 * both * squares[0, 1]
        return -count * (np.log(2 * np.pi) + np.log(determinant) / 2) - trace / determinant / 2

    def log_density(h):
        (s, a, b), rho = np.exp(h[:, :3].T), np.tanh(h[:, 3])
        result = log_half_normal(h[:, :3], 4).sum(axis=1) + np.log(0.75 * (1 - rho**2) ** 2)
        result -= (groups * (times - 2) * np.log(2 * np.pi * s**2) + left / s**2) / 2
        first, second, both, wide = s**2 + a**2, s**2 + b**2, rho * a * b, 25 * groups
        result += normal(first, second, both, groups - 1, scatter)
        return result + normal(first + wide, second + wide, both, 1, outer)

    return case(
        "slopes",
        f"matrix[{times}, 2] x; matrix[{groups}, {times}] y;",
        "vector[2] b; real<lower=0> s; vector<lower=0>[2] tau; cholesky_factor_corr[2] L;"
        f"matrix[2, {groups}] z;",
        "b ~ normal(0, 5); s ~ normal(0, 4) T[0, ]; tau ~ normal(0, 4) T[0, ];"
        "L ~ lkj_corr_cholesky(2); to_vector(z) ~ std_normal();"
        f"matrix[2, {groups}] r = rep_matrix(b, {groups}) + diag_pre_multiply(tau, L) * z;"
        "to_vector(y') ~ normal(to_vector(x * r), s);",
        {"x": x, "y": y},
        lambda: grid_integral(log_density, [0, 1, 1, 0], 49),
    )


def counts(name, rng, groups, family, centred, level, spread):
    """One random intercept for each count. Equal counts share their inner integral."""
    effects = rng.normal(level, spread, groups)
    if family == "poisson":
        y, statement = rng.poisson(np.exp(effects)), "poisson_log({})"
    else:
        y, statement = rng.binomial(20, special.expit(effects)), "binomial_logit(20, {})"
    values, repeats = np.unique(y, return_counts=True)
    z = np.linspace(-8, 8, 801)
    weights = stats.norm.pdf(z) * (z[1] - z[0])

    def likelihood(eta):
        if family == "poisson":
            return (np.exp(v * eta - np.exp(eta) - special.gammaln(v + 1)) for v in values)
        total = 20 * np.logaddexp(0, eta)
        return (special.comb(20, v) * np.exp(v * eta - total) for v in values)

    def log_density(x):
        inner = [each @ weights for each in likelihood(x[:, :1] + np.exp(x[:, 1:]) * z)]
        prior = stats.norm.logpdf(x[:, 0], 0, 3) + log_half_normal(x[:, 1], 1)
        return prior + repeats @ np.log(inner)

    prior, eta = ("normal(mu, tau)", "z") if centred else ("std_normal()", "mu + tau * z")
    return case(
        name,
        f"array[{groups}] int y;",
        f"real mu; real<lower=0> tau; vector[{groups}] z;",
        f"mu ~ normal(0, 3); tau ~ normal(0, 1) T[0, ]; z ~ {prior}; y ~ {statement.format(eta)};",
        {"y": y},
        lambda: grid_integral(log_density, [level, 0], 81),
        log_density,
    )


def _counts(name, *settings):
    return name, lambda rng: counts(name, rng, *settings)


_PLAIN = regression, beta_binomial, gamma_poisson, truncated, simplex, covariance
_BUILDERS = dict(
    [
        *((each.__name__, each) for each in (*_PLAIN, schools, crossed, slopes)),
        _counts("poisson", 40, "poisson", False, 1.5, 0.7),
        _counts("poisson_centred", 100, "poisson", True, 2.0, 0.8),
        _counts("binomial", 60, "binomial", False, -1.5, 0.8),
        _counts("binomial_centred", 25, "binomial", True, 0.0, 1.2),
        _counts("poisson_2000", 2000, "poisson", False, 1.0, 0.7),
    ]
)
NAMES = tuple(_BUILDERS)


def make_case(name, seed=0):
    return _BUILDERS[name](np.random.default_rng(derive_seed(seed, name)))
