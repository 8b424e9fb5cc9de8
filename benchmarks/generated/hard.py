"""Families with far tails, shelves or several modes, beside ordinary coordinates."""

from functools import wraps

import numpy as np
from scipy import special, stats

from benchmarks import quadrature
from benchmarks.generated.laws import Law, axis_law, mixture_law, real_law
from benchmarks.generated.model import Model, literal, log_uniform
from benchmarks.generated.multilevel import grid

_MOST_COPIES = 20


def _beside_others(family):
    """Fills the dimension with normals. The first may follow x, so that no tail is on an axis."""

    @wraps(family)
    def filled(rng, size, fineness):
        copies = min(int(log_uniform(rng, 1, _MOST_COPIES + 1)), size - 1)
        parameters, density, laws, used, log_evidence = family(rng, copies, fineness)
        sds = log_uniform(rng, 0.1, 10, max(size - used, 1))
        means, slopes = sds * rng.normal(size=len(sds)), np.zeros(len(sds))
        if len(sds) > 1:
            laws[f"z[{len(sds)}]"] = real_law(stats.norm(means[-1], sds[-1]), fineness, np.inf)
        if follows := rng.random() < 0.3:
            slopes[0] = sds[0] / laws["x[1]"].sd * rng.uniform(0.3, 2)
        return Model(
            family.__name__ + "_sheared" * follows,
            f"{parameters} vector[{len(sds)}] z;",
            f"{density} z ~ normal(m + slopes * x[1], s);",
            laws,
            {"m": means, "s": sds, "slopes": slopes},
            log_evidence=log_evidence,
        )

    return filled


def _copies(copies, statement, law, bounds=""):
    """Independent ones. The statement is of x[j], and the law's density has all its constants."""
    return (
        f"vector{bounds}[{copies}] x;",
        f"for (j in 1:{copies}) {{ {statement} }}",
        {"x[1]": law, f"x[{copies}]": law},
        copies,
        copies * law.log_integral,
    )


def _found_law(log_density, fineness, **more):
    """About the highest point between -20 and 20."""
    x = np.linspace(-20, 20, 4001)
    centre = x[log_density(x).argmax()]
    return Law(lambda v: np.exp(log_density(v)), centre, 0.2, 2 * fineness, **more)


@_beside_others
def weak_data(rng, copies, fineness):
    """A Student or Cauchy prior, and one observation with Student or Cauchy noise."""
    prior, noise = rng.choice([1.0, 3.0]), rng.choice([1.0, 2.0, 4.0])
    y, scale = rng.normal(), log_uniform(rng, 1, 30)
    law = _found_law(
        lambda x: stats.t.logpdf(x, prior) + stats.t.logpdf(y, noise, x, scale),
        fineness,
        degree=prior + noise + 1,
    )
    statement = (
        f"x[j] ~ student_t({literal(prior)}, 0, 1); "
        f"{literal(y)} ~ student_t({literal(noise)}, x[j], {literal(scale)});"
    )
    return _copies(copies, statement, law)


@_beside_others
def separation(rng, copies, fineness):
    """Cells without a success, in which one tail is the prior's."""
    degree, trials = rng.choice([1.0, 3.0, 3.0, 4.0, 7.0]), int(log_uniform(rng, 3, 50))
    law = _found_law(
        lambda x: stats.t.logpdf(x, degree, 0, 2.5) - trials * np.logaddexp(0, x),
        fineness,
        degree=degree,
    )
    statement = f"x[j] ~ student_t({literal(degree)}, 0, 2.5); 0 ~ binomial_logit({trials}, x[j]);"
    return _copies(copies, statement, law)


@_beside_others
def few_observations(rng, copies, fineness):
    """Of a normal, under Jeffreys's prior. The sum of squares stands for them."""
    count, unit = int(rng.integers(3, 9)), log_uniform(rng, 0.1, 10)
    degree, squares = count - 1, (count - 1) * unit**2
    mean = Law(stats.t(degree, 0, unit / np.sqrt(count)).pdf, 0, unit, fineness, degree=degree)
    sigma = Law(
        lambda u: np.exp(-degree * (u - np.log(unit)) - squares / 2 * np.exp(-2 * u)),
        np.log(unit),
        0.5,
        fineness,
        np.exp,
        limits=(np.log(unit) - 4, np.log(unit) + 40),
        degree=degree,
    )
    density = (
        f"target += -{count + 1} * log(sigma) "
        f"- ({literal(squares)} + {count} * square(x[1])) / (2 * square(sigma));"
    )
    return "vector[1] x; real<lower=0> sigma;", density, {"x[1]": mean, "sigma": sigma}, 2, None


@_beside_others
def saturating(rng, copies, fineness):
    """The data bound a log rate on one side only faintly, which leaves a shelf of the prior."""
    depth = rng.uniform(2.5, 5.5)  # of the shelf, in the noise's sds
    if rng.random() < 0.5:
        y = rng.uniform(0.4, 0.7)
        noise = (1 - y) / depth
        outcome = f"{literal(y)} ~ normal(1 - exp(-exp(x[j])), {literal(noise)});"

        def likelihood(x):
            return stats.norm.logpdf(y, -np.expm1(-np.exp(x)), noise)
    else:
        background = log_uniform(rng, 1, 20)
        y = round((np.sqrt(background) + depth / 2) ** 2)
        outcome = f"{y} ~ poisson({literal(background)} + exp(x[j]));"

        def likelihood(x):
            return stats.poisson.logpmf(y, background + np.exp(x))

    law = _found_law(lambda x: stats.norm.logpdf(x, 0, 3) + likelihood(x), fineness)
    return _copies(copies, f"x[j] ~ normal(0, 3); {outcome}", law)


@_beside_others
def angle(rng, copies, fineness):
    """Its mass wraps round from one bound to the other."""
    kappa = log_uniform(rng, 3, 100)
    centre = np.pi - rng.uniform(0.3, 2.5) / np.sqrt(kappa)
    law = Law(stats.vonmises(kappa, centre).pdf, 0, 1, 8 * fineness, limits=(-np.pi, np.pi))
    statement = f"target += {literal(kappa)} * cos(x[j] - {literal(centre)});"
    return *_copies(1, statement, law, "<lower=-pi(), upper=pi()>")[:-1], None


@_beside_others
def modes(rng, copies, fineness):
    """Two or three, of unequal mass and width, among the places where Stan starts its chains."""
    count, width = int(rng.integers(2, 4)), min(copies, 3)
    minor = log_uniform(rng, 0.01, 0.4, count - 1)
    masses = rng.permutation(np.r_[minor, 1 - minor.sum()])
    means = rng.uniform(-1.5, 1.5, (width, count))
    means[0] = np.linspace(-1, 1, count) * rng.uniform(1, 2.5)
    sds = log_uniform(rng, 0.05, 0.25, count)
    parts = ", ".join(
        f"{literal(np.log(mass))} + normal_lpdf(x | [{literal(*mean)}]', {literal(sd)})"
        for mass, mean, sd in zip(masses, means.T, sds, strict=True)
    )
    laws = {f"x[{j + 1}]": mixture_law(masses, means[j], sds, 8 * fineness) for j in {0, width - 1}}
    return f"vector[{width}] x;", f"target += log_sum_exp([{parts}]);", laws, width, 0.0


def funnel(rng, size, fineness):
    """Neal's, in which a log variance v has no data."""
    spread, u = rng.uniform(0.7, 3), np.linspace(-9, 12, int(200 * fineness))
    shares, sds = special.softmax(-(u**2) / 2), np.exp(spread * u / 2)
    effect = Law(lambda x: stats.norm.pdf(x[:, None], 0, sds) @ shares, 0, 1e-4, fineness, reach=30)
    return Model(
        "funnel",
        f"real v; vector[{size - 1}] x;",
        f"v ~ normal(0, {literal(spread)}); x ~ normal(0, exp(v / 2));",
        {"v": real_law(stats.norm(0, spread), fineness, np.inf), "x[1]": effect},
        log_evidence=0.0,
    )


def field(rng, size, fineness):
    """A non-centred Gaussian process of unknown scale, in which all coordinates interact."""
    size = max(size, 10)
    places, noise = np.sort(rng.uniform(0, 1, size)), log_uniform(rng, 0.2, 1)
    apart = np.abs(places - places[:, None]) / log_uniform(rng, 0.05, 0.5)
    kernel = np.exp(-(apart ** rng.choice([1, 2]))) + 1e-6 * np.eye(size)
    root, (sizes, turn) = np.linalg.cholesky(kernel), np.linalg.eigh(kernel)
    y = rng.normal(log_uniform(rng, 0.3, 2) * root @ rng.normal(size=size), noise)

    def log_density(points):
        sds = np.sqrt(np.exp(2 * points) * sizes + noise**2)
        return stats.norm.logpdf(points[:, 0], 0, 0.6) + stats.norm.logpdf(y @ turn, 0, sds).sum(1)

    axes, points, weights, log_evidence = grid(log_density, [(-6, 6)], fineness)
    kept = 1 / (1 + noise**2 / (np.exp(2 * points) * sizes))
    laws = {"tau": axis_law(axes[0], quadrature.marginal(axes, weights, 0), fineness, np.exp)}
    for i in rng.choice(size, 2, replace=False):
        means, sds = kept * (y @ turn) @ turn[i], noise * np.sqrt(kept @ turn[i] ** 2)
        laws[f"f[{i + 1}]"] = mixture_law(weights, means, sds, 2 * fineness)
    return Model(
        "field",
        f"real<lower=0> tau; vector[{size}] z;",
        f"tau ~ lognormal(0, 0.6); z ~ std_normal(); y ~ normal(f, {literal(noise)});",
        laws,
        {"L": root, "y": y},
        f"vector[{size}] f = tau * (L * z);",
        log_evidence=log_evidence,
    )
