"""Families without a hierarchy. Each takes a generator, a dimension and the grids' fineness."""

import numpy as np
from scipy import special, stats

from benchmarks.generated.laws import Law, beta_law, mixture_law, positive_law, real_law
from benchmarks.generated.model import Model, literal, log_uniform

_LEAST_DEGREES = 5  # of a polynomial tail, so that fourth moments are finite


def _marginal(rng, fineness):
    """Bounds, Stan's distribution, and the law."""
    s, shape = log_uniform(rng, 0.01, 100), log_uniform(rng, 0.7, 12)
    m, degrees = s * rng.normal(0, 3), log_uniform(rng, _LEAST_DEGREES, 20)
    skew, other, spread = rng.uniform(-6, 6), log_uniform(rng, 0.7, 30), rng.uniform(0.1, 0.7)
    power = rng.uniform(1, 3)
    real = [
        ("normal", (m, s), stats.norm(m, s), np.inf),
        ("student_t", (degrees, m, s), stats.t(degrees, m, s), 0),
        ("skew_normal", (m, s, skew), stats.skewnorm(skew, m, s), np.inf),
        ("double_exponential", (m, s), stats.laplace(m, s), 1 / s),
        ("gumbel", (m, s), stats.gumbel_r(m, s), 1 / s),
    ]
    positive = [
        ("gamma", (shape, 1 / s), stats.gamma(shape, scale=s), 1 / s),
        ("lognormal", (np.log(s), spread), stats.lognorm(spread, scale=s), 0),
        ("inv_gamma", (degrees, s), stats.invgamma(degrees, scale=s), 0),
        ("weibull", (power, s), stats.weibull_min(power, scale=s), 1 / s),
    ]
    pick = rng.integers(len(real) + len(positive) + 2)
    if pick >= len(real) + len(positive):
        law = beta_law(shape, other, fineness, special.expit, np.inf)
        return "<lower=0, upper=1>", f"beta({literal(shape, other)})", law
    name, arguments, frozen, rate = (real + positive)[pick]
    bounds, make = ("", real_law) if pick < len(real) else ("<lower=0>", positive_law)
    return bounds, f"{name}({literal(*arguments)})", make(frozen, fineness, rate)


def independent(rng, size, fineness):
    bounds, priors, laws = zip(*(_marginal(rng, fineness) for _ in range(size)), strict=True)
    model = Model(
        "independent",
        " ".join(f"real{bound} x{i};" for i, bound in enumerate(bounds)),
        " ".join(f"x{i} ~ {prior};" for i, prior in enumerate(priors)),
        {f"x{i}": law for i, law in enumerate(laws)},
        log_evidence=0.0,
    )
    if size > 1:
        a, b = laws[:2]
        floor = b.mean**2 + b.sd**2
        mean, sd = b.moments(lambda v: 1 / (floor + v**2))
        model.generated = (
            f"real total = x0 + x1; real ratio = x0 / ({literal(floor)} + square(x1));"
        )
        model.moments = {
            "total": (a.mean + b.mean, np.hypot(a.sd, b.sd)),
            "ratio": (a.mean * mean, np.linalg.norm([a.sd * sd, a.sd * mean, a.mean * sd])),
        }
    return model


def _rows(rng, name, size):
    """Two elements of a vector and their sum, as rows that act on it; and the sum in Stan."""
    i, j = rng.choice(size, 2, replace=False)
    unit = np.eye(size)
    rows = {f"{name}[{i + 1}]": unit[i], f"{name}[{j + 1}]": unit[j], "total": unit[i] + unit[j]}
    return rows, f"real total = {name}[{i + 1}] + {name}[{j + 1}];"


def _mixing(rng, size):
    """A rotation between two random scalings."""
    rotation = stats.ortho_group.rvs(size, random_state=rng)
    scales = log_uniform(rng, 0.01, 100) * log_uniform(rng, 0.3, 3, (size, 1))
    return scales * rotation * log_uniform(rng, 0.15, 1, size)


def elliptical(rng, size, fineness):
    size = max(size, 2)
    mixing, degrees = _mixing(rng, size), log_uniform(rng, _LEAST_DEGREES, 30)
    centre, (rows, total) = mixing @ rng.normal(0, 3, size), _rows(rng, "x", size)
    normal, laws = rng.random() < 0.3, {}
    for name, row in rows.items():
        place = row @ centre, np.linalg.norm(row @ mixing)
        frozen = stats.norm(*place) if normal else stats.t(degrees, *place)
        laws[name] = real_law(frozen, fineness, np.inf if normal else 0)
    prior = "multi_normal(m, S)" if normal else f"multi_student_t({literal(degrees)}, m, S)"
    data, declared = {"m": centre, "S": mixing @ mixing.T}, f"vector[{size}] x;"
    return Model("elliptical", declared, f"x ~ {prior};", laws, data, "", total, log_evidence=0.0)


def banana(rng, size, fineness):
    s, bend, noise = log_uniform(rng, 0.01, 100), rng.uniform(0.1, 0.6), rng.uniform(0.6, 1.5)
    u = np.linspace(-9, 9, int(600 * fineness))
    laws = {
        "x": real_law(stats.norm(0, s), fineness, np.inf),
        "y": mixture_law(special.softmax(-(u**2) / 2), bend * u**2, noise, fineness, 0.5 / bend),
    }
    density = (
        f"x ~ normal(0, {literal(s)}); "
        f"y ~ normal({literal(bend)} * square(x / {literal(s)}), {literal(noise)});"
    )
    return Model("banana", "real x; real y;", density, laws, log_evidence=0.0)


def mixture(rng, size, fineness):
    """Of two normals that are near enough for a chain to cross."""
    s, share = log_uniform(rng, 0.01, 100), rng.uniform(0.15, 0.85)
    means, sds = s * np.array([0, rng.uniform(0, 3.5)]), s * np.array([1, rng.uniform(0.5, 2.5)])
    parts = ", ".join(f"normal_lpdf(x | {literal(*p)})" for p in zip(means, sds, strict=True))
    law = mixture_law(np.array([share, 1 - share]), means, sds, fineness, np.inf)
    return Model("mixture", "real x;", f"target += log_mix({literal(share)}, {parts});", {"x": law})


def ordered(rng, size, fineness):
    """The order statistics of normals."""
    size, s = max(size, 2), log_uniform(rng, 0.1, 10)

    def law(k):
        def density(x):
            return stats.beta.pdf(special.ndtr(x / s), k, size + 1 - k) * np.exp(
                -((x / s) ** 2) / 2
            )

        return Law(density, 0, s, fineness, rate=np.inf)

    laws = {f"x[{k}]": law(k) for k in range(1, size + 1)}
    return Model("ordered", f"ordered[{size}] x;", f"x ~ normal(0, {literal(s)});", laws)


def simplex(rng, size, fineness):
    size = max(size, 2) + 1
    prior = log_uniform(rng, 0.8, 4, size)
    counts = rng.multinomial(int(log_uniform(rng, 5, 300)), rng.dirichlet(prior))
    alpha, (rows, generated) = prior + counts, _rows(rng, "p", size)
    laws = {
        name: beta_law(row @ alpha, (1 - row) @ alpha, fineness, special.expit, np.inf)
        for name, row in rows.items()
    }
    i, j = rng.integers(size - 1), size - 1
    if alpha[j] >= _LEAST_DEGREES:  # the degree of the ratio's tail
        generated += f" real odds = p[{i + 1}] / p[{j + 1}];"
        laws["odds"] = beta_law(alpha[i], alpha[j], fineness, np.exp)
    return Model(
        "simplex",
        f"simplex[{size}] p;",
        "p ~ dirichlet(alpha); y ~ multinomial(p);",
        laws,
        {"alpha": prior, "y": counts},
        generated=generated,
        log_evidence=stats.dirichlet_multinomial.logpmf(counts, prior, counts.sum()),
    )


def regression(rng, size, fineness):
    """With the conjugate prior, so that coefficients and predictions are Student's t."""
    width = max(size - 1, 2)
    count = width + int(log_uniform(rng, 6, 100))
    x = rng.normal(size=(count + 1, width)) @ _mixing(rng, width).T
    x, new = x[1:], x[0]
    noise, slab = log_uniform(rng, 0.01, 100), log_uniform(rng, 0.5, 5) / x.std()
    y = noise * rng.normal(x @ rng.normal(0, slab, width))
    a, b = 2.0, 2 * noise**2
    covariance = np.linalg.inv(x.T @ x + np.eye(width) / slab**2)
    centre = covariance @ x.T @ y
    shape = a + count / 2
    scale = b + (np.sum((y - x @ centre) ** 2) + centre @ centre / slab**2) / 2

    def student(row, own=0):
        spread = np.sqrt(scale / shape * (row @ covariance @ row + own))
        return real_law(stats.t(2 * shape, row @ centre, spread), fineness)

    rows, total = _rows(rng, "b", width)
    laws = {name: student(row) for name, row in rows.items()}
    laws["v"] = positive_law(stats.invgamma(shape, scale=scale), fineness)
    laws["predicted"] = student(new, 1)
    spread = b / a * (np.eye(count) + slab**2 * x @ x.T)
    return Model(
        "regression",
        f"vector[{width}] b; real<lower=0> v;",
        f"v ~ inv_gamma({literal(a, b)}); b ~ normal(0, {literal(slab)} * sqrt(v)); "
        "y ~ normal(X * b, sqrt(v));",
        laws,
        {"X": x, "y": y, "x_new": new},
        generated=f"{total} real predicted = normal_rng(dot_product(x_new, b), sqrt(v));",
        log_evidence=stats.multivariate_t(shape=spread, df=2 * a).logpdf(y),
    )


def rotated(rng, size, fineness):
    """x = A u, where each u is the logit of a beta variable.

    A marginal of x comes from its characteristic function, a product of gamma functions.
    """
    mixing, (rows, total) = _mixing(rng, size), _rows(rng, "x", size)
    a, b = rng.permuted([log_uniform(rng, 1, 4, size), log_uniform(rng, 3, 30, size)], axis=0)

    def law(loads):
        mean = loads @ (special.digamma(a) - special.digamma(b))
        sd = np.sqrt(loads**2 @ (special.polygamma(1, a) + special.polygamma(1, b)))
        # The tails are exponential: under 1e-16 at 30 sds, with their aliases 100 sds apart.
        w = (np.arange(int(640 * fineness)) + 0.5) * 2 * np.pi / (100 * sd * np.sqrt(fineness))
        s = 1j * w[:, None] * loads
        logs = special.loggamma(a + s) + special.loggamma(b - s)
        transform = np.exp((logs - special.gammaln(a) - special.gammaln(b)).sum(axis=1))

        def density(x):
            return (np.exp(-1j * x[:, None] * w) @ transform).real

        return Law(density, mean, sd, fineness, limits=(mean - 30 * sd, mean + 30 * sd))

    laws = {name: law(row @ mixing) for name, row in rows.items()}
    laws["u[1]"] = beta_law(a[0], b[0], fineness, np.positive, b[0])
    return Model(
        "rotated",
        f"vector[{size}] x;",
        "target += dot_product(a, log_inv_logit(u)) + dot_product(b, log1m_inv_logit(u));",
        laws,
        {"B": np.linalg.inv(mixing), "a": a, "b": b},
        f"vector[{size}] u = B * x;",
        total,
    )
