"""Every distribution of Stan's, with every shape of its arguments, against SciPy."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats
from support import ENGINE

from zerovar.errors import ZerovarError
from zerovar.stan.density.constants import DroppedConstant
from zerovar.stan.distributions import UNIVARIATE
from zerovar.stan.program import Program

SIZE = 3
POINTS = np.array([[0.0], [0.05]])


class Value:
    """An argument: `known` as data, or scaled by exp(u) if it may be a parameter."""

    def __init__(self, known, form, moves=False):
        self.known, self.form, self.moves = np.asarray(known), form, moves

    def declaration(self, name):
        shape = list(self.known.shape)
        if self.form in ("int", "real"):
            return f"{f'array{shape} ' if shape else ''}{self.form} {name};"
        rank = 2 if self.form == "matrix" else 1
        array = f"array{shape[:-rank]} " if shape[:-rank] else ""
        return f"{array}{self.form}{shape[-rank:]} {name};"

    def at(self, u):
        return self.known * np.exp(u) if self.moves else self.known


def errors(family, cases, exact, kind):
    """zerovar's full density less `exact`, for each case, written with `~` and with `target`."""
    data, declared, lines = {}, [], []
    for i, case in enumerate(cases):
        names = [f"x{i}_{j}" for j in range(len(case))]
        data |= {name: each.known for name, each in zip(names, case, strict=True)}
        declared += [each.declaration(name) for name, each in zip(names, case, strict=True)]
        y, *rest = [f"{n} * exp(u)" if x.moves else n for n, x in zip(names, case, strict=True)]
        given = ", ".join(rest)
        lines.append(f"{y} ~ {family}({given}); target += 2 * {family}_{kind}({y} | {given});")

    def error(chosen):
        model = "\n".join(lines[i] for i in chosen)
        code = f"data {{ {' '.join(declared)} }} parameters {{ real u; }} model {{ {model} }}"
        posterior = ENGINE.load(Program("m", code), data, 1)
        densities = posterior.gradients(POINTS)[0]
        full = densities + DroppedConstant(posterior, data, 1).at(POINTS, densities)[0]
        right = [
            3 * sum(np.sum(exact(*(x.at(u) for x in cases[i]))) for i in chosen) for (u,) in POINTS
        ]
        return np.abs(full - right).max()

    if error(range(len(cases))) < 1e-7:
        return {}
    found = {i: error([i]) for i in range(len(cases))}
    shapes = [str([(x.form, x.known.shape, x.moves) for x in case]) for case in cases]
    return {shapes[i]: each for i, each in found.items() if not each < 1e-8}


def scalars_and_vectors(values):
    """Each argument single or not; and the real ones all data, or all parameters."""
    for long in product((False, True), repeat=len(values)):
        for moves in {False, any(isinstance(x, float) for x in values)}:
            yield [
                Value(x + np.arange(SIZE) if many else x, "int")
                if isinstance(x, int)
                else Value(
                    x * np.linspace(1, 1.1, SIZE) if many else x,
                    "vector" if many else "real",
                    moves,
                )
                for x, many in zip(values, long, strict=True)
            ]


CONTINUOUS = {
    "beta_proportion": (0.4, 2.5),
    "pareto": (0.2, 2.5),
    "pareto_type_2": (0.2, 2.5, 1.7),
    "std_normal": (),
    "uniform": (0.2, 2.5),
    **dict.fromkeys(("chi_square", "exponential", "inv_chi_square", "rayleigh"), (2.5,)),
    **dict.fromkeys(
        ("exp_mod_normal", "skew_double_exponential", "skew_normal", "student_t"), (2.5, 1.7, 0.3)
    ),
}


@pytest.mark.parametrize("family", UNIVARIATE)
def test_continuous(family):
    cases = list(scalars_and_vectors((0.6, *CONTINUOUS.get(family, (1.7, 2.5)))))
    assert errors(family, cases, lambda *x: UNIVARIATE[family]("logpdf", *x), "lpdf") == {}


def negative_binomial(k, mean, shape):
    return stats.nbinom.logpmf(k, shape, shape / (shape + mean))


DISCRETE = {
    "binomial": ((2, 7, 0.3), stats.binom.logpmf),
    "binomial_logit": ((2, 7, 0.3), lambda k, n, a: stats.binom.logpmf(k, n, special.expit(a))),
    "beta_binomial": ((2, 7, 1.7, 2.5), stats.betabinom.logpmf),
    "beta_neg_binomial": (
        (3, 4.5, 1.7, 2.5),
        lambda k, r, a, b: (
            special.betaln(r + k, a + b) - special.betaln(r, a) - special.betaln(b, k) - np.log(k)
        ),
    ),
    "discrete_range": ((4, 1, 9), lambda k, a, b: stats.randint.logpmf(k, a, b + 1)),
    "neg_binomial": ((3, 1.7, 2.5), lambda k, a, b: stats.nbinom.logpmf(k, a, b / (1 + b))),
    "neg_binomial_2": ((3, 1.7, 2.5), negative_binomial),
    "neg_binomial_2_log": ((3, 0.7, 2.5), lambda k, a, b: negative_binomial(k, np.exp(a), b)),
    "poisson": ((3, 1.7), stats.poisson.logpmf),
    "poisson_log": ((3, 0.7), lambda k, a: stats.poisson.logpmf(k, np.exp(a))),
    "yule_simon": ((3, 1.7), stats.yulesimon.logpmf),
}


@pytest.mark.parametrize("family", DISCRETE)
def test_discrete(family):
    values, exact = DISCRETE[family]
    assert errors(family, list(scalars_and_vectors(values)), exact, "lpmf") == {}


def ints(*forms):
    return [Value(each, "int") for each in forms]


def reals(form, *forms):
    """Those that are single stay `real`. Each is data, and where it can be, a parameter."""
    values = [Value(each, form if np.ndim(each) else "real") for each in forms]
    plain = [x for x in values if x.known.ndim <= 1 + (form == "matrix")]
    return values + [Value(x.known, x.form, moves=True) for x in plain]


def fixed(form, *forms):
    return [Value(each, form) for each in forms]


def ordinal(cdf):
    def exact(k, eta, cuts):
        k, eta = np.broadcast_arrays(k, eta)
        cuts = np.broadcast_to(cuts, (k.size, np.shape(cuts)[-1]))
        return [
            np.log(np.diff(cdf(np.r_[-np.inf, c, np.inf] - e))[i - 1])
            for i, e, c in zip(k.ravel(), eta.ravel(), cuts, strict=True)
        ]

    return exact


def by_rows(density):
    """Of vectors, or arrays of them, and further arguments."""

    def exact(y, mean, *rest):
        rows = np.broadcast_arrays(np.atleast_2d(y), np.atleast_2d(mean))
        return [density(a, b, *rest) for a, b in zip(*rows, strict=True)]

    return exact


def categories(k, x, alpha, beta):
    logs = np.atleast_2d(special.log_softmax(alpha + x @ beta, axis=-1))
    k, rows = np.broadcast_arrays(k, np.arange(len(logs)))
    return logs[rows, k - 1]


def of_factor(distribution):
    """The density of L, where LL' has this distribution."""

    def exact(factor, n, scale):
        slope = len(factor) * np.log(2) + np.log(np.diag(factor)) @ np.arange(len(factor), 0, -1)
        return distribution.logpdf(factor @ factor.T, float(n), scale @ scale.T) + slope

    return exact


def lkj(matrix, eta):
    """By the betas of its partial correlations (Lewandowski, Kurowicka and Joe 2009)."""
    size = len(matrix)
    shapes = {k: eta + (size - 1 - k) / 2 for k in range(1, size)}
    volume = sum(
        (size - k) * ((2 * a - 1) * np.log(2) + special.betaln(a, a)) for k, a in shapes.items()
    )
    return (eta - 1) * np.linalg.slogdet(matrix)[1] - volume


def lkj_factor(factor, eta):
    return lkj(factor @ factor.T, eta) + np.log(np.diag(factor)) @ np.arange(len(factor))[::-1]


def wiener(y, gap, delay, start, drift):
    """The time of hitting the upper boundary, by the series for long times."""
    t, k = np.atleast_1d(y - delay), np.arange(1, 100)[:, None]
    series = k * np.exp(-((k * np.pi / gap) ** 2) * t / 2) * np.sin(k * np.pi * (1 - start))
    return np.log(np.pi / gap**2 * series.sum(axis=0)) + drift * (gap * (1 - start) - drift * t / 2)


def correlation(size):
    return 0.7 * np.eye(size) + 0.3


V, P = [0.5, 1.0, 2.5], [0.2, 0.3, 0.5]
S = np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
L = np.linalg.cholesky(S)
X = fixed("matrix", [[-1, 0.3], [0.5, 0.2], [0.1, 0.7]])
ALPHA, BETA, SCALE = reals("vector", 0.3, P), reals("vector", [0.4, 0.9]), reals("vector", 1.7, V)
COUNTS, BITS, CLASSES = ints(3, [3, 0, 5]), ints(1, [1, 0, 1]), ints(2, [1, 3, 2])
CUTS, ROWS = reals("vector", [0.2, 1.1]), reals("vector", V, [V, P])
ALL_CUTS = CUTS + fixed("vector", [[0.2, 1.1], [-1, 0], [0, 3]])
ETA = reals("real", 1.0, 2.5)
normal, student = stats.multivariate_normal.logpdf, stats.multivariate_t.logpdf
OTHERS = {
    "bernoulli": ([BITS, reals("vector", 0.3, P)], stats.bernoulli.logpmf),
    "bernoulli_logit": ([BITS, ALPHA], lambda k, a: stats.bernoulli.logpmf(k, special.expit(a))),
    "bernoulli_logit_glm": (
        [BITS, X, ALPHA, BETA],
        lambda k, x, a, b: stats.bernoulli.logpmf(k, special.expit(a + x @ b)),
    ),
    "binomial_logit_glm": (
        [COUNTS, ints(7, [5, 6, 9]), X, reals("real", 0.3), BETA],
        lambda k, n, x, a, b: stats.binom.logpmf(k, n, special.expit(a + x @ b)),
    ),
    "poisson_log_glm": (
        [COUNTS, X, ALPHA, BETA],
        lambda k, x, a, b: stats.poisson.logpmf(k, np.exp(a + x @ b)),
    ),
    "neg_binomial_2_log_glm": (
        [COUNTS, X, ALPHA, BETA, reals("real", 1.7)],
        lambda k, x, a, b, s: negative_binomial(k, np.exp(a + x @ b), s),
    ),
    "normal_id_glm": (
        [reals("vector", 0.6, V), X, ALPHA, BETA, SCALE],
        lambda y, x, a, b, s: stats.norm.logpdf(y, a + x @ b, s),
    ),
    "categorical_logit_glm": ([CLASSES, X, reals("vector", V), reals("matrix", S[:2])], categories),
    "ordered_logistic_glm": (
        [CLASSES, X, BETA, CUTS],
        lambda k, x, b, c: ordinal(special.expit)(k, x @ b, c),
    ),
    "ordered_logistic": ([CLASSES[1:], reals("vector", P), ALL_CUTS], ordinal(special.expit)),
    "ordered_probit": ([CLASSES[1:], reals("vector", P), ALL_CUTS], ordinal(special.ndtr)),
    "wiener": (
        [reals("vector", 0.9, V), *(reals("real", x) for x in (1.5, 0.2, 0.4, 0.3))],
        wiener,
    ),
    "categorical": ([CLASSES, fixed("vector", P)], lambda k, p: np.log(p[k - 1])),
    "categorical_logit": (
        [CLASSES, reals("vector", V)],
        lambda k, a: special.log_softmax(a)[k - 1],
    ),
    "hypergeometric": (
        [ints(2), ints(5), ints(6), ints(7)],
        lambda k, n, a, b: stats.hypergeom.logpmf(k, a + b, a, n),
    ),
    "multinomial": (
        [COUNTS[1:], fixed("vector", P)],
        lambda k, p: stats.multinomial.logpmf(k, 8, p),
    ),
    "multinomial_logit": (
        [COUNTS[1:], reals("vector", V)],
        lambda k, a: stats.multinomial.logpmf(k, 8, special.softmax(a)),
    ),
    "dirichlet_multinomial": (
        [COUNTS[1:], reals("vector", V)],
        lambda k, a: stats.dirichlet_multinomial.logpmf(k, a, 8),
    ),
    "dirichlet": ([fixed("vector", P, [P, P[::-1]]), ROWS], by_rows(stats.dirichlet.logpdf)),
    "multi_normal": ([ROWS, ROWS, reals("matrix", S)], by_rows(normal)),
    "multi_normal_cholesky": (
        [ROWS, ROWS, reals("matrix", L)],
        by_rows(lambda y, m, f: normal(y, m, f @ f.T)),
    ),
    "multi_normal_prec": (
        [ROWS, ROWS, reals("matrix", S)],
        by_rows(lambda y, m, q: normal(y, m, np.linalg.inv(q))),
    ),
    "multi_student_t": (
        [ROWS, ETA, ROWS, reals("matrix", S)],
        lambda y, n, m, s: by_rows(student)(y, m, s, n),
    ),
    "multi_student_t_cholesky": (
        [ROWS, ETA, ROWS, reals("matrix", L)],
        lambda y, n, m, f: by_rows(student)(y, m, f @ f.T, n),
    ),
    "multi_gp": (
        [reals("matrix", L), reals("matrix", S), reals("vector", V)],
        lambda y, s, w: [normal(row, None, s / each) for row, each in zip(y, w, strict=True)],
    ),
    "multi_gp_cholesky": (
        [reals("matrix", S), reals("matrix", L), reals("vector", V)],
        lambda y, f, w: [normal(row, None, f @ f.T / each) for row, each in zip(y, w, strict=True)],
    ),
    **{
        name: (
            [reals("matrix", matrix), reals("real", 5.5), reals("matrix", matrix * 1.3)],
            exact,
        )
        for name, matrix, exact in [
            ("wishart", S, lambda x, n, s: stats.wishart.logpdf(x, float(n), s)),
            ("inv_wishart", S, lambda x, n, s: stats.invwishart.logpdf(x, float(n), s)),
            ("wishart_cholesky", L, of_factor(stats.wishart)),
            ("inv_wishart_cholesky", L, of_factor(stats.invwishart)),
        ]
    },
    "lkj_corr": ([fixed("matrix", *map(correlation, range(1, 8))), ETA], lkj),
    "lkj_corr_cholesky": (
        [fixed("matrix", *(np.linalg.cholesky(correlation(k)) for k in range(1, 8))), ETA],
        lkj_factor,
    ),
}


@pytest.mark.parametrize("family", OTHERS)
def test_others(family):
    choices, exact = OTHERS[family]
    kind = "lpmf" if choices[0][0].form == "int" else "lpdf"
    cases = [case for case in product(*choices) if sum(x.moves for x in case) <= 1]
    assert errors(family, cases, exact, kind) == {}


def constant_of(model, functions="", library="embedded"):
    data = {"x": X[0].known, "k": 3, "classes": [1, 3, 2]}
    code = f"""functions {{ {functions} }} data {{ matrix[3, 2] x; int k; array[3] int classes; }}
    parameters {{ real u; }} model {{ {model} }}"""
    posterior = ENGINE.load(Program("m", code), data, 1)
    posterior.library = library
    densities = posterior.gradients(POINTS)[0]
    return densities + DroppedConstant(posterior, data, 1).at(POINTS, densities)[0]


@pytest.mark.parametrize("library", ["embedded", "bridgestan"])
def test_a_single_count_is_put_right_in_a_function_and_for_either_library(library):
    functions = (
        "real f(int n, matrix x, real u) { return poisson_log_glm_lpmf(n | x, u, [0, 0]'); }"
    )
    full = constant_of("target += f(k, x, u);", functions, library)
    assert full == pytest.approx(3 * stats.poisson.logpmf(3, np.exp(POINTS[:, 0])))


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        ("target += log_mix(0.5, poisson_log_glm_lpmf(k | x, u, [0, 0]'), -5);", "rep_array"),
        ("classes ~ ordered_probit(u, [0, 1]');", r"rep_vector\(u, size\(classes\)\)"),
    ],
)
def test_a_density_that_stan_gets_wrong_by_more_than_a_constant_is_refused(model, advice):
    with pytest.raises(ZerovarError, match=advice):
        constant_of(model)
