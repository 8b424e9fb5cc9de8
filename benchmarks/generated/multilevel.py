"""Multilevel families: a grid over the hubs, given which the effects are easy to integrate."""

import numpy as np
from scipy import interpolate, special, stats

from benchmarks import quadrature
from benchmarks.generated.laws import axis_law, mixture_law
from benchmarks.generated.model import Model, literal, log_uniform
from benchmarks.hierarchies import group_effects

_NODES = 110  # of a hub's axis
_NEGLIGIBLE = 1e-17
_MU = 3.0  # the prior sd of the overall mean, in units of the scales' prior sd


def _priors(scales, unit):
    return (
        "real mu; " + " ".join(f"real<lower=0> {name};" for name in scales),
        "",
        f"mu ~ normal(0, {literal(_MU * unit)}); "
        + " ".join(f"{name} ~ normal(0, {literal(unit)}) T[0, ];" for name in scales),
    )


def _log_half_normal(log_scale):
    return np.log(2 / np.pi) / 2 + log_scale - np.exp(2 * log_scale) / 2


def grid(log_density, limits, fineness):
    """Axes on the mass, their nodes, the nodes' weights, and the log of the integral."""
    axes = [quadrature.axis(0, 1, *ends, 40) for ends in limits]
    for count in (40, int(_NODES * fineness), None):
        points, volume = quadrature.nodes(axes)
        logs = log_density(points)
        weights = quadrature.masses(logs, volume)
        axes = quadrature.refined(axes, weights, count, _NEGLIGIBLE) if count else axes
    cell = sum(np.log(a.scale * (a.u[1] - a.u[0])) for a in axes)
    return axes, points, weights, special.logsumexp(logs + volume) + cell


def gaussian(rng, groups, fineness):
    """One scale; or a second, which is the noise's or that of a crossed factor."""
    second = (None, "sigma", "omega")[rng.integers(3)]
    centred, unit = rng.random() < 0.4, log_uniform(rng, 0.01, 100)
    g = np.repeat(np.arange(groups), rng.integers(2, 7, groups) if second else 1)
    levels = int(rng.integers(4, 9)) if second == "omega" else 0
    h = rng.integers(max(levels, 1), size=len(g))
    se = log_uniform(rng, 0.3, 1) * (np.ones(len(g)) if second else rng.uniform(0.5, 1.5, groups))
    tau = log_uniform(rng, 0.8 if centred else 0.2, 2)  # people centre what the data determine
    design = np.c_[np.ones(len(g)), np.eye(groups)[g], h[:, None] == np.arange(levels)]
    y = rng.normal(design @ rng.normal(0, np.repeat([1, tau, 0.7], [1, groups, levels])), se)
    known = np.ones(len(g)) if second == "sigma" else se
    x, r = design / known[:, None], y / known

    first = np.eye(design.shape[1])
    rows = {
        "mu": first[0],
        "a[1]": first[0] + first[1],
        "total": 2 * first[0] + first[1] + first[2],
    }
    loads = np.array(list(rows.values())).T

    def given(points):
        """The log density of the log scales, and the rows' means and variances there."""
        scales = np.exp(points)
        columns = np.c_[np.full(len(points), _MU), scales[:, 0], scales[:, -1]]
        sds = np.repeat(columns, [1, groups, levels], axis=1)
        noise = scales[:, 1] if second == "sigma" else np.ones(len(points))
        root = sds / noise[:, None]
        precision = first + root[:, :, None] * (x.T @ x) * root[:, None, :]
        pull, read = root * (r @ x) / noise[:, None], sds[:, :, None] * loads
        solved = np.linalg.solve(precision, np.dstack([pull, read]))
        fit = np.vecdot(pull, solved[..., 0]) - r @ r / noise**2 - np.linalg.slogdet(precision)[1]
        constant = np.log(known * np.sqrt(2 * np.pi)).sum() + len(y) * np.log(noise)
        logs = _log_half_normal(points).sum(axis=1) + fit / 2 - constant
        return logs, np.sum(read * solved[..., :1], axis=1), np.sum(read * solved[..., 1:], axis=1)

    scales = ["tau", second] if second else ["tau"]
    limits = [(-4 if name == "sigma" else -36, 2.3) for name in scales]
    axes, points, weights, log_evidence = grid(lambda p: given(p)[0], limits, fineness)
    _, means, variances = given(points)
    # The likelihood is bounded, so the prior's exponential moments are the posterior's.
    laws = {
        name: mixture_law(weights, unit * m, unit * np.sqrt(v), fineness, 0.5 / unit)
        for name, m, v in zip(rows, means.T, variances.T, strict=True)
    }
    for i, name in enumerate(scales):
        masses = quadrature.marginal(axes, weights, i)
        laws[name] = axis_law(axes[i], masses, fineness, lambda u: unit * np.exp(u), 1 / unit)

    pieces = [_priors(scales, unit), group_effects(centred, "a", groups, "mu", "tau")]
    data = {"g": g + 1, "y": unit * y} | ({} if second == "sigma" else {"se": unit * se})
    if levels:
        pieces.append(group_effects(centred, "c", levels, "0", "omega"))
        data["h"] = h + 1
    parameters, transformed, priors = map(" ".join, zip(*pieces, strict=True))
    fitted, noise = "a[g] + c[h]" if levels else "a[g]", "sigma" if second == "sigma" else "se"
    family = {None: "gaussian", "sigma": "gaussian_noise", "omega": "gaussian_crossed"}[second]
    return Model(
        family + "_centred" * centred,
        parameters,
        f"{priors} y ~ normal({fitted}, {noise});",
        laws,
        data,
        transformed,
        "real total = a[1] + a[2];",
        log_evidence=log_evidence - len(y) * np.log(unit),
    )


def counts(rng, groups, fineness):
    """Poisson or binomial. Given mu and tau, each group is one more integral."""
    binomial, centred = rng.random() < 0.5, rng.random() < 0.4
    a = rng.normal(rng.uniform(-1.5, 0.5), log_uniform(rng, 0.6 if centred else 0.2, 1), groups)
    n = rng.integers(1, 4, groups) * int(log_uniform(rng, 8 if centred else 2, 14))
    n = n if binomial else (n + 1) // 2
    y = rng.binomial(n, special.expit(a)) if binomial else rng.poisson(n * np.exp(a))
    fixed = np.log(special.comb(n, y)) if binomial else y * np.log(n) - special.gammaln(y + 1)
    z = np.linspace(-9, 9, int(300 * fineness))
    prior = special.softmax(-(z**2) / 2)

    def likelihoods(effect, chosen):
        cumulant = np.logaddexp(0, effect) if binomial else np.exp(np.minimum(effect, 30))
        return (
            np.exp(np.maximum(y[j] * effect - n[j] * cumulant + fixed[j], -600)) for j in chosen
        )

    def log_density(points, chosen=range(groups)):
        logs = stats.norm.logpdf(points[:, 0], 0, _MU) + _log_half_normal(points[:, 1])
        for rows in np.array_split(np.arange(len(points)), 1 + len(points) // 100):
            effect = points[rows, :1] + np.exp(points[rows, 1:]) * z
            logs[rows] += sum(np.log(each @ prior) for each in likelihoods(effect, chosen))
        return logs

    axes, points, weights, log_evidence = grid(log_density, [(-20, 20), (-36, 2.3)], fineness)
    mu, log_tau = axes
    others = (np.log(np.maximum(weights, 1e-300)) - quadrature.nodes(axes)[1]).reshape(
        len(mu.u), -1
    )
    effect = points[:, :1] + np.exp(points[:, 1:]) * z
    others -= np.log(next(likelihoods(effect, [0])) @ prior).reshape(others.shape)

    def first_group(axis):
        """Its masses. Integrating over z, with mu = a - tau z, stays smooth as tau vanishes."""
        masses = np.zeros(len(axis.u))
        for k, tau in enumerate(np.exp(log_tau.x)):
            held = weights.reshape(others.shape)[:, k] > 1e-60
            if held.sum() > 10:
                spline = interpolate.make_interp_spline(mu.x[held], others[held, k], k=9)
                logs = spline(axis.x[:, None] - tau * z, extrapolate=False)
                logs = np.minimum(logs, others[held, k].max() + 1)  # it rings where tau is huge
                masses += np.cosh(log_tau.u[k]) * np.nan_to_num(np.exp(logs)) @ prior
        masses *= next(likelihoods(axis.x, [0])) * np.cosh(axis.u)
        return masses / masses.sum()

    own = quadrature.axis(mu.centre, 1, -40, 40, 40)
    own = quadrature.refined([own], first_group(own), int(_NODES * fineness), _NEGLIGIBLE)[0]
    laws = {
        "mu": axis_law(mu, quadrature.marginal(axes, weights, 0), fineness, rate=2),
        "tau": axis_law(log_tau, quadrature.marginal(axes, weights, 1), fineness, np.exp, 1),
        "a[1]": axis_law(own, first_group(own), fineness, rate=1),
    }
    pieces = _priors(["tau"], 1), group_effects(centred, "a", groups, "mu", "tau")
    parameters, transformed, priors = map(" ".join, zip(*pieces, strict=True))
    outcome = "binomial_logit(n, a)" if binomial else "poisson_log(a + offsets)"
    return Model(
        ("binomial" if binomial else "poisson") + "_centred" * centred,
        parameters,
        f"{priors} y ~ {outcome};",
        laws,
        {"y": y} | ({"n": n} if binomial else {"offsets": np.log(n)}),
        transformed,
        log_evidence=log_evidence,
    )
