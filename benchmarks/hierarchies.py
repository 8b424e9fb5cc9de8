"""Multilevel models with simulated data, whose posterior summaries are known by quadrature.

Each builder takes a random generator, so another seed gives another target of the same kind.
`exact(count)` maps a quantity's name to its mean, sd and quantiles, from `count` nodes an axis.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from benchmarks import quadrature as q
from zerovar.stan.program import Program


@dataclass(frozen=True)
class Hierarchy:
    program: Program
    data: dict
    exact: Callable[[int], dict]
    nodes: int  # enough for an error far below any estimate's


def _program(name, data, parameters, transformed, model, generated=""):
    def declared(key, value):
        whole = np.asarray(value).dtype.kind == "i"
        if np.ndim(value) == 0:
            return f"int {key};"
        return f"array[{len(value)}] int {key};" if whole else f"vector[{len(value)}] {key};"

    blocks = {
        "data": " ".join(declared(*item) for item in data.items()),
        "parameters": parameters,
        "transformed parameters": transformed,
        "model": model,
        "generated quantities": generated,
    }
    return Program(name, "\n".join(f"{key} {{ {text} }}" for key, text in blocks.items()))


def _half_normal(log_scale, sd):
    return log_scale - np.exp(2 * log_scale) / (2 * sd**2)


def _linear(design, y, given, hubs, effects):
    """y = design L e + noise, with e standard normal.

    `given(h)` returns the log prior of h, L (node, effect, effect) and the noise's sd. `hubs` maps
    a name to the function of its own axis that it is, and `effects` to a row that acts on L e.
    """
    gram, projected, rows = design.T @ design, design.T @ y, np.array(list(effects.values()))

    def at(h):
        prior, root, noise = given(h)
        root = root / noise[:, None, None]
        precision = np.eye(len(gram)) + root.swapaxes(1, 2) @ gram @ root
        pull = projected @ root / noise[:, None]
        loads = rows @ root * noise[:, None, None]
        solved = np.linalg.solve(precision, np.dstack([pull, loads.swapaxes(1, 2)]))
        fit = np.vecdot(pull, solved[..., 0]) - y @ y / noise**2 - np.linalg.slogdet(precision)[1]
        mean = (loads @ solved[..., :1])[..., 0]
        variance = np.vecdot(loads, solved[..., 1:].swapaxes(1, 2))
        return prior + fit / 2 - len(y) * np.log(noise), mean, variance

    def evaluated(axes):
        h, volume = q.nodes(axes)
        parts = [at(piece) for piece in np.array_split(h, 1 + len(h) // 2000)]
        density, mean, variance = map(np.concatenate, zip(*parts, strict=True))
        return h, q.masses(density, volume), mean, variance

    def exact(count):
        axes = [q.axis(0, 1, *limits, 24) for _, limits in hubs.values()]
        for size in (24, count):
            axes = q.refined(axes, evaluated(axes)[1], size)
        h, weights, mean, variance = evaluated(axes)
        found = {
            name: q.summary(
                weights, f(h[:, i]), 0, f(axes[i].quantiles(q.marginal(axes, weights, i)))
            )
            for i, (name, (f, _)) in enumerate(hubs.items())
        }
        for name, m, v in zip(effects, mean.T, variance.T, strict=True):
            found[name] = q.summary(weights, m, v, q.normal_mixture_quantiles(weights, m, v))
        return found

    return exact


_SCALE, _NOISE, _CORRELATION = (np.exp, (-32, 4)), (np.exp, (-3, 3)), (np.tanh, (-9, 9))


def _diagonal(*blocks):
    """From pairs of a size and a scale at each node."""
    scales = np.broadcast_arrays(*(scale for _, scale in blocks))
    entries = np.repeat(np.array(scales).T, [size for size, _ in blocks], axis=1)
    return entries[:, :, None] * np.eye(entries.shape[1])


def group_effects(centred, name, size, mean, scale):
    """The declaration, the transform and the prior of one vector of group effects."""
    if centred:
        return f"vector[{size}] {name};", "", f"{name} ~ normal({mean}, {scale});"
    transform = f"vector[{size}] {name} = {mean} + {scale} * z_{name};"
    return f"vector[{size}] z_{name};", transform, f"z_{name} ~ std_normal();"


def meta_analysis(rng, centred):
    """Ten noisy estimates with known errors: the centred form is a funnel."""
    error = rng.uniform(0.7, 1.5, 10)
    data = {"y": rng.normal(1, np.hypot(0.8, error)), "s": error}
    declared, transform, prior = group_effects(centred, "theta", 10, "mu", "tau")
    model = f"mu ~ normal(0, 5); tau ~ normal(0, 2); {prior} y ~ normal(theta, s);"
    program = _program("m", data, f"real mu; real<lower=0> tau; {declared}", transform, model)
    design = np.c_[np.ones(10), np.eye(10)]

    def given(h):
        return _half_normal(h[:, 0], 2), _diagonal((1, 5), (10, np.exp(h[:, 0]))), np.ones(len(h))

    effects = {"mu": np.eye(11)[0], "theta[1]": design[0], "theta[2]": design[1]}
    exact = _linear(design / error[:, None], data["y"] / error, given, {"tau": _SCALE}, effects)
    return Hierarchy(program, data, exact, 400)


def intercepts(rng, centred, groups=15):
    g = np.r_[np.arange(groups), rng.integers(groups, size=3 * groups)]
    x = rng.normal(size=len(g))
    data = {"g": g + 1, "x": x, "y": rng.normal(rng.normal(1, 0.8, groups)[g] + x / 2)}
    declared, transform, prior = group_effects(centred, "a", groups, "mu", "tau")
    program = _program(
        "m",
        data,
        f"real mu; real b; real<lower=0> tau; real<lower=0> sigma; {declared}",
        transform,
        f"mu ~ normal(0, 5); b ~ normal(0, 5); tau ~ normal(0, 2); sigma ~ normal(0, 2); {prior} "
        "y ~ normal(a[g] + b * x, sigma);",
        "real contrast = a[1] - a[2];",
    )
    exact = intercepts_exact(g, x, data["y"], ("mu", "b", "a[1]", "contrast", "tau", "sigma"))
    return Hierarchy(program, data, exact, 160)


def intercepts_exact(g, x, y, names):
    """`names` are of the mean, the slope, group 1, its lead over group 2, and the two scales."""
    groups = g.max() + 1
    unit = np.eye(groups + 2)

    def given(h):
        return (
            _half_normal(h, 2).sum(1),
            _diagonal((2, 5), (groups, np.exp(h[:, 0]))),
            np.exp(h[:, 1]),
        )

    rows = unit[0], unit[1], unit[0] + unit[2], unit[2] - unit[3]
    hubs, design = (
        {names[4]: _SCALE, names[5]: _NOISE},
        np.c_[np.ones(len(g)), x, np.eye(groups)[g]],
    )
    return _linear(design, y, given, hubs, dict(zip(names, rows, strict=False)))


def classes_data():
    """The simulated data of examples/classes.json."""
    rng = np.random.default_rng(2010)
    g = np.repeat(np.arange(30), rng.integers(8, 25, 30))
    x = rng.normal(rng.normal(0, 0.5, 30)[g]).round(2)
    y = rng.normal(rng.normal(0.5, 0.8, 30)[g] + 0.4 * x, 0.6).round(2)
    return {
        "N": len(g),
        "J": 30,
        "group": (g + 1).tolist(),
        "pretest": x.tolist(),
        "score": y.tolist(),
    }


def classes_exact(data, count=120):
    g, x, y = (np.array(data[key]) for key in ("group", "pretest", "score"))
    return intercepts_exact(g - 1, x, y, ("mu", "slope", "level[1]", "lead", "tau", "sigma"))(count)


def two_factors(rng, centred, nested):
    first = np.repeat(np.arange(5), 10)
    second = 2 * first + np.arange(50) % 2 if nested else np.arange(50) % 10
    y = rng.normal(1 + rng.normal(0, 1, 5)[first] + rng.normal(0, 0.8, 10)[second], 0.7)
    data = {"g": first + 1, "k": second + 1, "y": y}
    parts = zip(
        group_effects(centred, "a", 5, 0, "ta"),
        group_effects(centred, "c", 10, 0, "tc"),
        strict=True,
    )
    declared, transform, prior = map(" ".join, parts)
    program = _program(
        "m",
        data,
        f"real mu; real<lower=0> ta; real<lower=0> tc; real<lower=0> sigma; {declared}",
        transform,
        f"mu ~ normal(0, 5); ta ~ normal(0, 2); tc ~ normal(0, 2); sigma ~ normal(0, 2); {prior} "
        "y ~ normal(mu + a[g] + c[k], sigma);",
    )

    def given(h):
        scales = np.exp(h.T)
        return (
            _half_normal(h, 2).sum(1),
            _diagonal((1, 5), (5, scales[0]), (10, scales[1])),
            scales[2],
        )

    design = np.c_[np.ones(50), np.eye(5)[first], np.eye(10)[second]]
    effects = dict(zip(("mu", "a[1]", "c[1]"), np.eye(16)[[0, 1, 6]], strict=True))
    exact = _linear(design, y, given, {"ta": _SCALE, "tc": _SCALE, "sigma": _NOISE}, effects)
    return Hierarchy(program, data, exact, 64)


def slopes(rng):
    """Correlated intercepts and slopes, with a known residual sd."""
    g, x = np.repeat(np.arange(8), 5), np.tile(np.linspace(-1.5, 1.5, 5), 8)
    own = rng.multivariate_normal([1, 0.5], [[1, 0.3], [0.3, 0.6]], 8)
    data = {"g": g + 1, "x": x, "y": rng.normal(own[g, 0] + own[g, 1] * x)}
    program = _program(
        "m",
        data,
        "vector[2] b; vector<lower=0>[2] tau; cholesky_factor_corr[2] L; matrix[2, 8] z;",
        "matrix[8, 2] r = (diag_pre_multiply(tau, L) * z)';",
        "b ~ normal(0, 5); tau ~ normal(0, 2); L ~ lkj_corr_cholesky(2); "
        "to_vector(z) ~ std_normal(); y ~ normal(b[1] + r[g, 1] + (b[2] + r[g, 2]) .* x, 1);",
    )

    def given(h):
        first, second, rho = np.exp(h[:, 0]), np.exp(h[:, 1]), np.tanh(h[:, 2])
        root = _diagonal((2, 5), (8, first), (8, second / np.cosh(h[:, 2])))
        root[:, np.arange(10, 18), np.arange(2, 10)] = (second * rho)[:, None]
        return (
            _half_normal(h[:, :2], 2).sum(1) - 4 * np.log(np.cosh(h[:, 2])),
            root,
            np.ones(len(h)),
        )

    design = np.c_[np.ones(40), x, np.eye(8)[g], np.eye(8)[g] * x[:, None]]
    effects = dict(zip(("b[2]", "r[1,1]", "r[1,2]"), np.eye(18)[[1, 2, 10]], strict=True))
    hubs = {"tau[1]": _SCALE, "tau[2]": _SCALE, "L[2,1]": _CORRELATION}
    return Hierarchy(program, data, _linear(design, data["y"], given, hubs, effects), 64)


def smooth(rng):
    """A random walk through 30 noisy points: a penalised spline of degree 0."""
    data = {"y": rng.normal(np.sin(np.arange(30) / 4) * 2, 0.6)}
    program = _program(
        "m",
        data,
        "real<lower=0> tau; real<lower=0> sigma; vector[30] f;",
        "",
        "tau ~ normal(0, 1); sigma ~ lognormal(-0.5, 0.3); f[1] ~ normal(0, 5); "
        "f[2:] ~ normal(f[:29], tau); y ~ normal(f, sigma);",
    )
    design = np.tri(30)

    def given(h):
        prior = _half_normal(h[:, 0], 1) - ((h[:, 1] + 0.5) / 0.3) ** 2 / 2
        return prior, _diagonal((1, 5), (29, np.exp(h[:, 0]))), np.exp(h[:, 1])

    effects = {"f[1]": design[0], "f[15]": design[14]}
    exact = _linear(design, data["y"], given, {"tau": _SCALE, "sigma": _NOISE}, effects)
    return Hierarchy(program, data, exact, 160)


def gaussian_process(rng):
    x = np.sort(rng.uniform(0, 6, 10))
    data = {"x": x, "y": rng.normal(1.5 * np.sin(1.5 * x), 0.4)}
    program = _program(
        "m",
        data,
        "real<lower=0> rho; real<lower=0> alpha; vector[10] z;",
        "vector[10] f = alpha * cholesky_decompose(add_diag("
        "gp_exp_quad_cov(to_array_1d(x), 1.0, rho), 1e-6)) * z;",
        "rho ~ lognormal(0, 0.4); alpha ~ normal(0, 2); z ~ std_normal(); y ~ normal(f, 0.4);",
    )

    def given(h):
        rho, alpha = np.exp(h.T)[:, :, None, None]
        root = alpha * np.linalg.cholesky(
            np.exp(-(((x[:, None] - x) / rho) ** 2) / 2) + 1e-6 * np.eye(10)
        )
        return _half_normal(h[:, 1], 2) - (h[:, 0] / 0.4) ** 2 / 2, root, np.full(len(h), 0.4)

    effects = {"f[1]": np.eye(10)[0], "f[5]": np.eye(10)[4]}
    hubs = {"rho": (np.exp, (-4, 4)), "alpha": _SCALE}
    return Hierarchy(program, data, _linear(np.eye(10), data["y"], given, hubs, effects), 160)


def counts(rng, centred, binomial, groups=12):
    """Given mu and tau the groups are independent, and each is one more integral."""
    eta, n = rng.normal(-1 if binomial else 1.3, 0.6, groups), rng.integers(15, 60, groups)
    y = rng.binomial(n, special.expit(eta)) if binomial else rng.poisson(np.exp(eta))
    declared, transform, prior = group_effects(centred, "eta", groups, "mu", "tau")
    likelihood = "binomial_logit(n, eta)" if binomial else "poisson_log(eta)"
    link, inverse = ("inv_logit", special.expit) if binomial else ("exp", np.exp)
    program = _program(
        "m",
        {"n": n, "y": y},
        f"real mu; real<lower=0> tau; {declared}",
        transform,
        f"mu ~ normal(0, 3); tau ~ normal(0, 1); {prior} y ~ {likelihood};",
        f"real rate = {link}(eta[1]); real typical = {link}(mu);",
    )

    def evaluated(axes, z):
        h, volume = q.nodes(axes)
        eta = np.minimum(h[:, :1] + np.exp(h[:, 1:]) * z.x, 30)
        density = _half_normal(h[:, 1], 1) - h[:, 0] ** 2 / 18
        cumulant = np.logaddexp(0, eta) if binomial else np.exp(eta)
        for j in reversed(range(groups)):
            logs = y[j] * eta - (n[j] if binomial else 1) * cumulant - z.x**2 / 2
            logs += np.log(np.cosh(z.u))
            density += special.logsumexp(logs, axis=1)
        return h, q.masses(density, volume), eta, special.softmax(logs, axis=1)

    def exact(count):
        axes, z = (
            [q.axis(0, 1, -9, 9, 40), q.axis(0, 1, -32, 2.5, 40)],
            q.axis(0, 2, -9, 9, 2 * count),
        )
        for size in (40, count):
            axes = q.refined(axes, evaluated(axes, z)[1], size)
        h, weights, eta, first = evaluated(axes, z)
        mu, tau = (each.quantiles(q.marginal(axes, weights, i)) for i, each in enumerate(axes))
        joint = (weights[:, None] * first).ravel()
        found = {
            "mu": q.summary(weights, h[:, 0], 0, mu),
            "typical": q.summary(weights, inverse(h[:, 0]), 0, inverse(mu)),
            "tau": q.summary(weights, np.exp(h[:, 1]), 0, np.exp(tau)),
            "eta[1]": q.summary(joint, eta.ravel()),
            "rate": q.summary(joint, inverse(eta).ravel()),
        }
        if not centred:
            found["z_eta[1]"] = q.summary(weights @ first, z.x, 0, z.quantiles(weights @ first))
        return found

    return Hierarchy(program, {"n": n, "y": y}, exact, 100)


HIERARCHIES = {
    "meta_centred": lambda rng: meta_analysis(rng, centred=True),
    "intercepts": lambda rng: intercepts(rng, centred=False),
    "intercepts_centred": lambda rng: intercepts(rng, centred=True),
    "crossed": lambda rng: two_factors(rng, centred=False, nested=False),
    "nested_centred": lambda rng: two_factors(rng, centred=True, nested=True),
    "slopes": slopes,
    "smooth_centred": smooth,
    "gaussian_process": gaussian_process,
    "poisson": lambda rng: counts(rng, centred=False, binomial=False),
    "poisson_centred": lambda rng: counts(rng, centred=True, binomial=False),
    "binomial": lambda rng: counts(rng, centred=False, binomial=True),
    "binomial_centred": lambda rng: counts(rng, centred=True, binomial=True),
}
