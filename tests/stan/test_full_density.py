"""The constants that Stan drops, against SciPy's densities, and the reading of priors."""

import numpy as np
import pytest
from scipy import special, stats
from support import ENGINE

from zerovar.errors import ZerovarError
from zerovar.stan.density.constants import DroppedConstant
from zerovar.stan.density.priors import check_priors
from zerovar.stan.program import Program

Y, K = np.array([0.5, 1.0, 2.5]), np.array([1, 2, 4])
DATA = {"y": Y, "k": K}
POINTS = np.random.default_rng(0).uniform(0.2, 0.9, (5, 4))


def program(model, functions="", parameters="vector[3] v; real s;", transformed=""):
    return Program(
        "test",
        f"functions {{ {functions} }}\ndata {{ vector[3] y; array[3] int k; }}\n"
        f"parameters {{ {parameters} }} transformed parameters {{ {transformed} }}\n"
        f"model {{ {model} }}",
    )


def full_density(program):
    posterior = ENGINE.load(program, DATA, 1)
    densities = posterior.gradients(POINTS)[0]
    return densities + DroppedConstant(posterior, DATA, 1).at(POINTS, densities)[0]


def cut(distribution, x, low=-np.inf, high=np.inf):
    density = getattr(distribution, "logpdf", None) or distribution.logpmf
    return np.sum(density(x) - np.log(distribution.cdf(high) - distribution.cdf(low)))


def normal(x, mean=0, sd=1, low=-np.inf, high=np.inf):
    return cut(stats.norm(mean, sd), x, low, high)


OWN = """
real own_lpdf(vector x, real m) { return normal_lupdf(x | m, 2); }
real count_lpmf(array[] int n, real m) { return poisson_lupmf(n | m); }
real part_lpmf(array[] int n, int a, int b, real m) { return poisson_lupmf(n | m); }
void prior_lp(real x) { x ~ normal(0, 3) T[0, ]; }
real one_lpdf(real x, real m) { return normal_lupdf(x | m, 2); }
real one_lccdf(real x, real m) { return normal_lccdf(x | m, 2); }
real one_lcdf(real x, real m) { return normal_lcdf(x | m, 2); }
"""
STATEMENTS = {
    "v ~ std_normal(); y ~ normal(v, s);": lambda v, s: normal(v) + normal(Y, v, s),
    "k ~ poisson(v); k ~ binomial(9, s); k ~ neg_binomial_2(s, 3);": lambda v, s: (
        cut(stats.poisson(v), K) + cut(stats.binom(9, s), K) + cut(stats.nbinom(3, 3 / (3 + s)), K)
    ),
    "s ~ uniform(0, 50); 2 ~ poisson(3); y ~ gamma(2, 3);": lambda v, s: (
        -np.log(50) + cut(stats.poisson(3), 2) + cut(stats.gamma(2, scale=1 / 3), Y)
    ),
    "k ~ poisson_log_glm(to_matrix(y), v, [s]'); y ~ normal_id_glm(to_matrix(y), v, [s]', 2);": (
        lambda v, s: cut(stats.poisson(np.exp(v + s * Y)), K) + normal(Y, v + s * Y, 2)
    ),
    "y ~ multi_normal(v, diag_matrix(y)); k ~ multinomial_logit(v);": lambda v, s: (
        normal(Y, v, Y**0.5) + stats.multinomial.logpmf(K, 7, special.softmax(v))
    ),
    "target += student_t_lupdf(v | 3, 0, 2) + cauchy_lpdf(s | 0, 1);": lambda v, s: (
        cut(stats.t(3, 0, 2), v) + cut(stats.cauchy(), s)
    ),
    "v ~ own(s); k ~ count(s); target += own_lupdf(y | s);": lambda v, s: (
        normal(v, s, 2) + cut(stats.poisson(s), K) + normal(Y, s, 2)
    ),
    "target += reduce_sum(part_lupmf, k, 1, s);": lambda v, s: cut(stats.poisson(s), K),
    "prior_lp(s); v[1] ~ one(s) T[0, ];": lambda v, s: normal(s, 0, 3, 0) + normal(v[0], s, 2, 0),
    "v ~ normal(0, 4) T[0, ]; s ~ normal(1, 2) T[, 3];": lambda v, s: (
        normal(v, 0, 4, 0) + normal(s, 1, 2, high=3)
    ),
    "y ~ normal(v, s) T[0, 3]; v ~ normal(1, 2) T[-1, 2]; y ~ normal(s, y) T[0, ];": lambda v, s: (
        normal(Y, v, s, 0, 3) + normal(v, 1, 2, -1, 2) + normal(Y, s, Y, 0)
    ),
    "k ~ poisson(s) T[1, ]; k ~ binomial({5, 6, 7}, s) T[1, 4];": lambda v, s: (
        cut(stats.poisson(s), K, 0) + cut(stats.binom([5, 6, 7], s), K, 0, 4)
    ),
    'if (k[1] > 1) s ~ cauchy(0, 1); else for (x in v) x /* ~ */\n~ normal(0, 2); print("~");'
    "{s, 2 * s} ~ normal(0, 1); // y ~ normal(0, 1);\n": lambda v, s: (
        normal(v, 0, 2) + normal(np.array([s, 2 * s]))
    ),
}


@pytest.mark.parametrize("model", STATEMENTS)
def test_the_full_density_is_scipys(model):
    exact = [STATEMENTS[model](point[:3], point[3]) for point in POINTS]
    assert full_density(program(model, OWN)) == pytest.approx(exact, abs=1e-8)


def test_a_constant_that_differs_between_branches_is_refused():
    model = "v ~ std_normal();\nif (s > 0.5) s ~ normal(0, 1); else s ~ cauchy(0, 1);"
    with pytest.raises(ZerovarError, match=r"from `s ~ normal\(0, 1\)` \(line 5\) or `s ~ cauchy"):
        full_density(program(model))


def test_data_that_only_the_dropped_term_rules_out_are_refused():
    with pytest.raises(ZerovarError, match=r"zero or undefined once `y ~ uniform"):
        posterior = ENGINE.load(program("v ~ std_normal(); y ~ uniform(0, 1);"), DATA, 1)
        DroppedConstant(posterior, DATA, 1).at(POINTS, -(POINTS[:, :3] ** 2).sum(axis=1) / 2)


def own_with_tails(mean):
    return "".join(
        f"real own_{f}({variate} x, {mean} m) {{ return normal_{f}(x | m, 2); }}"
        for f, variate in (("lpdf", "vector"), ("lcdf", "real"), ("lccdf", "real"))
    )


@pytest.mark.parametrize(("form", "ends"), [("T[0, ]", (0, np.inf)), ("T[0, 3]", (0, 3))])
def test_a_vector_with_the_programs_own_truncated_distribution(form, ends):
    model = f"v ~ own(s) {form}; y ~ own(s) {form};"
    exact = [normal(np.r_[point[:3], Y], point[3], 2, *ends) for point in POINTS]
    assert full_density(program(model, own_with_tails("real"))) == pytest.approx(exact, abs=1e-8)


def test_a_statement_that_cannot_be_rewritten_is_named():
    with pytest.raises(ZerovarError, match=r"drops from `v ~ own\(y\) T\[0, \]` \(line \d+\)\. W"):
        full_density(program("s ~ normal(0, 1); v ~ own(y) T[0, ];", own_with_tails("vector")))


def test_a_vector_of_parameters_keeps_its_truncation():
    kept = "v ~ normal(y, s) T[0, ]; s ~ normal(0, 1) T[0, ]; y ~ normal(s, 1) T[0, ];"
    code = program(f"v ~ normal(s, 2) T[0, ]; {kept}").code
    exact = [
        normal(v, s, 2, 0) + normal(v, Y, s, 0) + normal(s, low=0) + normal(Y, s, 1, 0)
        for v, s in zip(POINTS[:, :3], POINTS[:, 3], strict=True)
    ]
    assert np.ptp(ENGINE.load(Program("test", code), DATA, 1).gradients(POINTS)[0] - exact) < 1e-8


def warnings_of(parameters, model, **blocks):
    checked = program(model, parameters=parameters, **blocks)
    return list(map(str, check_priors(checked, ENGINE.load(checked, DATA, 1).parameter_names)))


@pytest.mark.parametrize(
    ("parameters", "model", "blocks", "named"),
    [
        ("real m;", "y ~ normal(m, 1);", {}, "none for m\\."),
        ("real m, unused;", "m ~ std_normal();", {}, "none for unused\\."),
        ("real<lower=0, upper=9> s;", "y ~ normal(0, s);", {}, "s ~ uniform\\(0, 9\\)"),
        ("simplex[3] p;", "k ~ multinomial(p);", {}, "use dirichlet"),
        ("vector[3] x;", "for (t in 2:3) x[t] ~ normal(x[t - 1], 1);", {}, "none for x\\[1\\]"),
        ("vector[3] x;", "x[1:2] ~ std_normal();", {}, "none for x\\[3\\]"),
        ("real m;", "target += normal_lpdf(y | t, 1);", {"transformed": "real t = m;"}, "for m"),
        ("real m;", "target += reduce_sum(part_lpmf, k, 1, m);", {"functions": OWN}, "for m"),
        ("real m;", "y ~ own(m);", {"functions": OWN}, "for m"),
        ("real m;", "", {"transformed": "real never = normal_lpdf(m | 0, 1);"}, "for m"),
    ],
)
def test_a_parameter_without_a_prior_is_refused(parameters, model, blocks, named):
    with pytest.raises(ZerovarError, match=named):
        warnings_of(parameters, model, **blocks)


@pytest.mark.parametrize(
    ("parameters", "model", "said"),
    [
        ("real<lower=0> s;", "s ~ normal(0, 5);", "`s ~ normal(0, 5)` (line 4) is not normalised"),
        ("real<lower=1> s;", "target += gamma_lpdf(s | 2, 1);", "`T[1, ]`"),
        ("real<lower=0, upper=y[3]> s;", "s ~ normal(0, 5) T[0, ];", "`T[0, y[3]]`"),
        ("real<lower=0> s;", "s ~ normal(0, 5); target += normal_lccdf(2 | 0, s);", "`T[0, ]`"),
        ("ordered[3] c;", "c ~ normal(0, 5);", "lgamma(K + 1)"),
        ("sum_to_zero_vector[3] z;", "z ~ std_normal();", "sum_to_zero_vector constraint"),
        ("real<lower=0> s;", "log(s) ~ std_normal();", "proper and normalised"),
        ("real m;", "target += -m ^ 2;", "proper and normalised"),
        ("real m;", "m ~ std_normal(); m ~ cauchy(0, 1);", "proper and normalised"),
        ("real m;", "real t; t = 2 * m; t ~ std_normal();", "proper and normalised"),
    ],
)
def test_a_doubtful_prior_is_named(parameters, model, said):
    (warning,) = warnings_of(parameters, model)
    assert said in warning


def test_sound_priors_pass_without_a_word():
    parameters = """
        real<lower=0> a, b, c; real<lower=0, upper=1> flat; real<lower=0, upper=y[3]> u;
        vector<offset=a, multiplier=b>[3] x; matrix[2, 2] z; array[2] simplex[3] p; vector[0] none;
        cholesky_factor_corr[2] L;
    """
    transformed = """
        real lprior = 0;
        lprior += student_t_lpdf(a | 3, 0, 2) - 1 * student_t_lccdf(0 | 3, 0, 2);
    """
    model = """
        target += lprior; b ~ exponential(1); c ~ cauchy(0, 1) T[0, ]; u ~ uniform(0, y[3]);
        x[1] ~ normal(0, 1); for (t in 2:3) x[t] ~ normal(x[t - 1], a);
        target += std_normal_lpdf(to_vector(z)); L ~ lkj_corr_cholesky(1);
        for (each in p) each ~ dirichlet(y);
        k ~ binomial(9, flat);
        target += log_mix(inv_logit(a), normal_lpdf(y | x, b), normal_lpdf(y | 0, c));
    """
    assert warnings_of(parameters, model, transformed=transformed) == []
