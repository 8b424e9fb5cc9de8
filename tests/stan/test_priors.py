"""Which priors are shown to integrate to one, and what is said of the others."""

import json
import math
import re

import numpy as np
import pytest
from support import ENGINE, shared

from zerovar.errors import ZerovarError
from zerovar.stan.density.priors import check_priors
from zerovar.stan.program import Program, read_program

DATA = {
    "N": 4,
    "y": [0.5, 0.0, 0.2, 0.9],
    "earlier": [1.2, 0.4, 0.8],
    "k": [0, 2, 1, 2],
    "g": [1, 2, 2, 3],
    "X": [[1, 0.5], [1, -1], [1, 0], [1, 2]],
    "off": 0,
    "half": 0.5,
    "limit": 1.0,
}
HEAD = """data { int N; vector[N] y; vector[3] earlier; array[N] int k, g; matrix[N, 2] X;
int off; real half, limit; }"""
FUNCTIONS = """
void prior_lp(real x) { x ~ normal(0, 2); }
real wide_lpdf(vector x, real s) { return normal_lpdf(x | 0, 2 * s); }
real kernel_lpdf(real x) { return -x ^ 2 / 2; }
real bell_lpdf(real x, real s) { return -square(x / s) / 2 - log(s) - log(2 * pi()) / 2; }
real bell_lccdf(real x, real s) { return normal_lccdf(x | 0, s); }
real bell_lcdf(real x, real s) { return normal_lcdf(x | 0, s); }
real power_lpdf(vector x, real m, real a) { return a * normal_lpdf(x | m, 1); }
real part_lpmf(array[] int n, int a, int b, real m) { return poisson_log_lupmf(n | m); }
real slice_lpdf(array[] real x, int a, int b, real m) { return normal_lpdf(x | m, 1); }
real hurdle_lpmf(int n, real p, real m) {
  if (m <= 0) reject("m"); if (n == 0) return log(p);
  return log1m(p) + poisson_lpmf(n | m) - log1m_exp(-m); }
real halved(real x) { if (x > 0) return x / 2; return -x / 2; }
real checked(real x) { if (x < 0) reject("negative"); return sqrt(x); }
int count(array[] int n) { int c = 0; for (i in n) { if (i == 0) continue; c += 1; } return c; }
real newton(real x) { real r = x; while (abs(r * r - x) > 1e-9) r = (r + x / r) / 2; return r; }
real doubled(real x) { real r = x; while (1) { if (r > 1) return r; r *= 2; } }
real wrapped(real x) { return x < 1 ? x : wrapped(x - 1); }
vector decay(real t, vector x, real rate) { return -rate * x; }
"""


def warnings_of(case, **changed):
    """A case is `parameters # model`, or `parameters # transformed parameters # model`."""
    parameters, *transformed, model = case.split("#")
    program = Program(
        "m",
        f"functions {{ {FUNCTIONS} }} {HEAD} parameters {{ {parameters} }} "
        f"transformed parameters {{ {''.join(transformed)} }} model {{ {model} }}",
    )
    data = DATA | changed
    names = ENGINE.load(program.parameters_only(), data, 1).parameter_names
    return list(map(str, check_priors(program, names, data)))


M = "real m; # m ~ normal(0, 2); "
MS = "real m; real<lower=0> s; # m ~ normal(0, 2); s ~ exponential(1); "
GROUPS = "real m; real<lower=0> s; vector<lower=0>[N] t; # m ~ normal(0, 2); s ~ exponential(1); "
A = "vector[N] a; # "
SOUND = [
    # each element once
    A + "a[1:2] ~ normal(0, 2); a[3:] ~ normal(1, 0.5); y ~ normal(a, 1);",
    A + "for (n in 1:N) if (k[n] > 1) a[n] ~ normal(0, 1); else a[n] ~ cauchy(0, 1);",
    A + "a[{4, 1}] ~ std_normal(); segment(a, 2, count(k) - 1) ~ logistic(0, 1);",
    A + "a[sort_indices_asc(y)] ~ normal(y, 1);",
    A + "int n = 0; while (1) { n += 1; if (n > N) break; prior_lp(a[n]); }",
    A + "a ~ wide(half); target += off * normal_lpdf(a | 0, 1);",
    A + "target += reduce_sum(slice_lpdf, to_array_1d(a), 1, 0);",
    A + "vector[N] lp; for (n in 1:N) lp[n] = normal_lpdf(a[n] | 0, 1); target += sum(lp);",
    A + "a ~ multi_normal_cholesky(y, cholesky_decompose(add_diag(X * X', 1)));",
    "matrix[2, 3] z; # for (j in 1:3) z[, j] ~ normal(j, 1);",
    "array[3] vector[2] z; vector[2] m; cov_matrix[2] S; # m ~ std_normal();"
    "S ~ inv_wishart(4, identity_matrix(2)); z ~ multi_normal(m, S);",
    "real m; # if (!off) m ~ normal(0, 2); if (off) m ~ cauchy(0, 1); y ~ normal(m, 1);",
    "real m; # for (n in 1:N) { if (n == 1) m ~ normal(0, 2); y[n] ~ normal(m, 1); }",
    "real m; # for (n in 1:N) target += normal_lpdf(m | 0, 2) / N;",
    "real m; vector[off] none; simplex[1] p; cholesky_factor_corr[1] L; # [m] ~ std_normal();"
    "L ~ lkj_corr_cholesky(2);",
    # in an order without circles
    A + "a[1] ~ normal(0, 5); a[2:N] ~ normal(a[1:N - 1], 1);",
    A + "a[N] ~ normal(0, 5); head(a, N - 1) ~ normal(0.5 * tail(a, N - 1), 1);",
    A + "a ~ normal(append_row(0, a[:N - 1]), 1);",
    A + "a[1] ~ normal(0, 5); a[2:] - a[:N - 1] ~ student_t(3, 0, 1);",
    A + "a[1:2] ~ normal(0, 5); for (t in 3:N) a[t] - 2 * a[t - 1] + a[t - 2] ~ normal(0, 1);",
    A + "cumulative_sum(a) ~ std_normal();",
    "real a; real<lower=a> b; # b ~ normal(0, 1) T[a, ]; a ~ normal(0, 1);",
    "real<lower=0> a; real<lower=0, upper=a> b; # a ~ gamma(2, 1); b ~ uniform(0, a);",
    "real<lower=0> a; real<lower=0, upper=a> b; # a ~ gamma(2, 1); target += -log(a);",
    # bounds
    "real<lower=0> s, t; # s ~ normal(0, 1); t ~ cauchy(0, 5); target += 2 * log2();",
    "vector<lower=0>[N] s; # target += normal_lpdf(s | 1, half) - N * normal_lccdf(0 | 1, half);",
    "real<lower=0> s; # s ~ normal(0, half); target += -log(half); log(y + 1) ~ normal(0, s);",
    "real<lower=-1, upper=1> r; # target += normal_lpdf(r | 0, 1)"
    "- log_diff_exp(normal_lcdf(1 | 0, 1), normal_lcdf(-1 | 0, 1));",
    "real<lower=0, upper=9> s; # target += -log(9); y ~ normal(0, s);",
    "real<lower=0> s; real p; # s ~ uniform(1, 3); p ~ beta(2, 2); k ~ binomial(2, p);",
    "real<lower=-pi(), upper=pi()> a; # a ~ von_mises(1, 3);",
    GROUPS + "t ~ normal(m, s) T[0, ]; y ~ normal(t, 1);",
    GROUPS + "t ~ normal(m, s); target += -N * normal_lccdf(0 | m, s); y ~ normal(t, 1);",
    GROUPS + "t ~ lognormal(m, s); k ~ poisson(t);",
    "ordered[3] c; # c ~ normal(0, 5); target += lgamma(4); k[2] ~ ordered_logistic(0, c);",
    "sum_to_zero_vector[3] z; # z ~ normal(0, 2); target += log(2 * sqrt(2 * pi()));",
    # measured
    "real<lower=0> s; # log(s) ~ normal(1, 2); target += -log(s);",
    "real<lower=0> s; # square(s) ~ inv_gamma(2, 3); target += log(2 * s);",
    "real<lower=0, upper=1> p; # logit(p) ~ normal(0, 1); target += -log(p) - log1m(p);",
    "real u; # real s = exp(u); jacobian += u; # s ~ gamma(3, 2);",
    "real u; # real s = lower_bound_jacobian(u, 1); # s ~ pareto(1, 2);",
    "real m; # target += -abs(m - 1000) / 0.001 - log(0.002);",
    "real m; # target += log_mix(0.3, normal_lpdf(m | -1, 0.1), cauchy_lpdf(m | 2, 1));",
    "real<lower=0> s, t; # s ~ gamma(3, 1); t ~ bell(s) T[0, ];",
    A + "target += -dot_self(a) / 2 - N * log(2 * pi()) / 2;",
    # likelihoods
    MS + "y - m ~ normal(0, s);",
    MS + "log(y + 1) ~ normal(m, s); target += -sum(log(y + 1));",
    MS + "y ~ normal(m, s); target += 3 * normal_lccdf(limit | m, s);",
    MS + "target += normal_lpdf(y | m, s) - N * normal_lccdf(-1 | m, s);",
    MS + "target += -dot_self((y - m) / s) / 2 - N * log(s);",
    MS + "for (n in 1:N) target += k[n] * normal_lpdf(y[n] | m, s);",
    MS + "for (n in 1:N) if (n < m) y[n] ~ normal(0, s); else y[n] ~ normal(1, s);",
    MS + "for (x in y) target += log_sum_exp(log(half) + normal_lpdf(x | m, s),"
    "log(half) + normal_lpdf(x | 0, s));",
    MS + "for (n in k) n ~ hurdle(inv_logit(m), s); for (x in y) x ~ bell(s);",
    MS + "for (n in k) if (n == 0) target += log_inv_logit(m); else"
    "{ target += log1m_inv_logit(m); n ~ poisson(s) T[1, ]; }",
    MS + "y ~ normal(halved(m) + newton(s), checked(s));",
    MS + "y ~ normal(doubled(s) + wrapped(s), 1);",
    MS + "y ~ normal(ode_rk45(decay, [m]', 0, {1.0}, s)[1, 1], 1);",
    MS + "y ~ multi_normal(y * m, add_diag(gp_exp_quad_cov(to_array_1d(y), s, s), 1));",
    M + "target += reduce_sum(part_lpmf, k, 1, m); 1 ~ bernoulli_logit(m);",
    M + "1.5 ~ normal(m, 1);",
    M + 'if (m < 50) y ~ normal(m, 1) T[0, ]; else reject("m is too large");',
    "real<lower=0> v; # real<lower=0> s = sqrt(v); # v ~ inv_gamma(1, 1); y ~ normal(0, s);",
    # censored and missing data
    "real m; vector<lower=limit>[2] u; # m ~ normal(0, 2); y ~ normal(m, 1); u ~ normal(m, 1);",
    "real m; real<upper=-1> u; # m ~ normal(0, 2); y ~ normal(m, 1); u ~ normal(m, 1);",
    "vector[2] b; vector<lower=y>[N] u; # b ~ normal(0, 2); u ~ weibull(2, exp(X * b));",
    "real r; real<lower=1> u; # r ~ normal(0, 1); vector[N + 1] z = append_row(u, y);"
    "z ~ normal(r * append_row(0, z[:N]), 1);",
    "real u; # [u, y[1]]' ~ multi_normal([0, 0]', [[1, half], [half, 1]]);",
]


@pytest.mark.parametrize("case", SOUND)
def test_a_normalised_prior_draws_no_warning(case):
    assert warnings_of(case) == []


EXTRA, UNSHOWN = "adds to priors that are complete", "is not shown to integrate to one"
FAULTY = {
    A + "a ~ normal(0, 1); sum(a) ~ normal(0, 0.1);": "`sum(a) ~ normal(0, 0.1)` (line 22) adds",
    A + "a ~ normal(0, 1); target += normal_lpdf(mean(a) | 0, 0.001 * N);": EXTRA,
    A + "a ~ normal(0, 1); 0 ~ normal(sum(a), 0.1); y ~ normal(a, 1);": EXTRA,
    A + "a ~ normal(0, 1); target += -half * square(sum(a)); y ~ normal(a, 1);": EXTRA,
    A + "a ~ normal(0, 1); if (half > 0) target += -half * dot_self(a); y ~ normal(a, 1);": EXTRA,
    A + "for (n in 1:N) if (k[n] < 3) { a[n] ~ std_normal(); target += -a[n] ^ 2; }": EXTRA,
    A + "a ~ normal(0, 1); sum(a) - limit ~ normal(0, 0.1); y ~ normal(a, 1);": EXTRA,
    "real a, b, x; # a ~ std_normal(); b ~ std_normal(); x ~ uniform(a, b);": "may reject",
    A + "a ~ normal(0, 1); a[2:] - a[:N - 1] ~ normal(0, 1);": EXTRA,
    A + "a ~ normal(0, 1); if (a[1] > 9) target += -1;": EXTRA,
    A + "a ~ normal(0, 1); if (a[1] > a[2]) target += negative_infinity();": EXTRA,
    A + "a ~ normal(0, 1); target += 3;": "too high by 3,",
    A + "a[1:3] ~ normal(0, 2); a[3:4] ~ normal(1, 0.5);": "a[3] has several priors, 2 from",
    A + "a[g] ~ normal(0, 2); a[4] ~ normal(0, 1);": "a[2] has several priors",
    A + "for (n in 1:N) a ~ normal(0, 1);": "a has several priors, 4 from",
    A + "a ~ multi_normal(y, identity_matrix(N)); a[2] ~ normal(0, 1);": UNSHOWN,
    A + "a ~ normal(mean(a), 1);": "depends on itself",
    A + "a[1] ~ normal(a[N], 1); a[2:] ~ normal(a[:N - 1], 1);": "depends on itself",
    A + "a[2:] - a[:N - 1] ~ normal(0, 1);": UNSHOWN,
    A + "target += -quad_form(identity_matrix(N), a);": UNSHOWN,
    "real a; real<lower=a> b; # a ~ normal(b, 1); b ~ normal(0, 1) T[a, ];": "depends on itself",
    "real m; # m ~ normal(y, 1);": "m has several priors, 4 from",
    "real m; # for (n in 1:2) prior_lp(m);": "m has several priors, 2 from",
    "real m; # real lp = normal_lpdf(m | 0, 1); # target += lp; target += lp;": "several priors",
    "real m; # if (m > 0) m ~ normal(0, 2);": UNSHOWN,
    "real<lower=0> s; # target += -log(s); y ~ normal(0, s);": UNSHOWN,
    "real a; # a ~ von_mises(0, 1);": UNSHOWN,
    M + "target += 0.5 * normal_lpdf(earlier | m, 1); y ~ normal(m, 1);": "data 0.5 times",
    M + "target += normal_lpdf(earlier | m, 1) / N;": "data 0.25 times",
    M + "for (x in earlier) target += 2 * normal_lpdf(x | m, 1);": "data 2 times",
    M + "real lp = normal_lpdf(earlier | m, 1); lp *= half; target += lp;": "data 0.5 times",
    M + "earlier ~ power(m, half); y ~ normal(m, 1);": "data 0.5 times",
    M + "target += half * reduce_sum(part_lpmf, k, 1, m);": "data 0.5 times",
    M + "target += half * bernoulli_logit_lpmf(1 | m);": "data 0.5 times",
    M + "for (n in 1:N) y ~ normal(m, 1);": "data 4 times",
    M + "target += -half * dot_self(earlier - m); y ~ normal(m, 1);": EXTRA,
    MS + "target += inv_logit(s) * normal_lpdf(earlier | m, 1);": EXTRA,
    MS + "earlier ~ power(m, inv_logit(s));": EXTRA,
    M + "target += -normal_lccdf(0 | m, 1); y ~ normal(m, 2);": EXTRA,
    M + 'if (m < -1) reject("low");': '`reject("low")` (line 22) may reject',
    M + "y ~ normal(checked(m), 1);": "may reject",
    M + "y ~ normal(0, m);": "`y ~ normal(0, m)` (line 22) may reject",
    M + "k ~ binomial(2, m ^ 2);": "may reject",
    "real a, b; # real<lower=0> d = a - b; # a ~ std_normal(); b ~ std_normal();": "may reject",
    GROUPS + "t ~ normal(m, s); y ~ normal(t, 1);": "`T[0, ]`",
    GROUPS + "t ~ normal(m, s); target += N * log(2); y ~ normal(t, 1);": "in place of a correc",
    GROUPS + "t ~ normal(m, s); target += -normal_lccdf(0 | m, s); y ~ normal(t, 1);": "`T[0, ]`",
    "real<lower=0> s, t; # target += normal_lpdf(s | 0, 1) - normal_lccdf(0 | 0, 1);"
    "target += normal_lpdf(t | 0, 1);": "`normal_lpdf(t | 0, 1)` (line 22) is not normalised",
    "vector<lower=0>[2] a; # a ~ multi_normal([0, 0]', identity_matrix(2));": UNSHOWN,
    "ordered[2] c; # c ~ normal([0, 1]', 1);": "its ordered constraint",
    "simplex[3] p; # p ~ beta(2, 2);": "its simplex constraint",
    "corr_matrix[2] R; # R ~ wishart(3, identity_matrix(2));": "its corr_matrix constraint",
}


@pytest.mark.parametrize("case", FAULTY)
def test_a_prior_that_is_not_normalised_is_named(case):
    (warning,) = warnings_of(case)
    assert FAULTY[case] in warning


@pytest.mark.parametrize(
    ("case", "integral"),
    [
        ("vector<lower=0>[N] s; # s ~ normal(0, 1); target += -normal_lccdf(0 | 0, 1);", 1 / 8),
        ("real<lower=0> s; # target += normal_lpdf(s | 0, 1) + normal_lccdf(0 | 0, 1);", 1 / 4),
        ("real<lower=0, upper=1> p; # p ~ uniform(0, 5);", 1 / 5),
        ("real<lower=1> s; # s ~ exponential(2) T[0.5, ];", math.exp(-1)),
        ("positive_ordered[3] c; # c ~ normal(0, 5);", 1 / 48),
        ("real<lower=0> s; # log(s) ~ std_normal();", math.exp(0.5)),
        (A + "for (n in 1:N) target += -square(a[n] / g[n]) / 2;", 12 * (2 * math.pi) ** 2),
        ("real m; # 4 * m ~ std_normal();", 1 / 4),
        ("real m; # m ~ kernel();", math.sqrt(2 * math.pi)),
        ("real m; # target += half * std_normal_lpdf(m);", (8 * math.pi) ** 0.25),
        ("real m; # m ~ std_normal(); m ~ std_normal();", (4 * math.pi) ** -0.5),
    ],
)
def test_the_warning_gives_the_priors_integral(case, integral):
    (warning,) = warnings_of(case)
    side, amount = re.search(r"too (low|high) by ([\d.]*\d)", warning).groups()
    assert float(amount) * (1 if side == "high" else -1) == pytest.approx(np.log(integral), 1e-3)


@pytest.mark.parametrize(
    ("case", "named"),
    [
        ("real m; # if (off) m ~ normal(0, 2); y ~ normal(m, 1);", "m"),
        ("real m; # target += off * normal_lpdf(m | 0, 2);", "m"),
        ("real m; # target += half > 1 ? normal_lpdf(m | 0, 2) : 0;", "m"),
        ("real m; # for (i in 1:off) prior_lp(m);", "m"),
        ("real m; # real lp = normal_lpdf(m | 0, 1); lp = 0; target += lp;", "m"),
        (A + "for (n in 1:N - 1) a[n] ~ normal(0, 1);", "a[4]"),
        (A + "for (n in 1:N) { if (k[n] == 1) continue; a[n] ~ normal(0, 1); }", "a[3]"),
        (A + "a[1:max(g)] ~ normal(0, 1);", "a[4]"),
    ],
)
def test_a_prior_that_these_data_switch_off_is_refused(case, named):
    with pytest.raises(ZerovarError, match=re.escape(f"has none for {named}.")):
        warnings_of(case)


def test_other_data_give_another_verdict():
    case = "real m; # m ~ normal(0, 2); target += half * normal_lpdf(earlier | m, 1);"
    assert [len(warnings_of(case, half=a)) for a in (0, 0.3, 1)] == [0, 1, 0]


@pytest.mark.parametrize(
    "case",
    [
        "real m; real<lower=limit> u; # m ~ std_normal(); u ~ normal(m, 1); y ~ normal(m + u, 1);",
        "real m; real<lower=0> u; # m ~ std_normal(); u ~ normal(m, 1);",
    ],
)
def test_what_may_be_censored_data_gets_no_advice_to_truncate(case):
    (warning,) = warnings_of(case)
    assert "stands for censored data, that is as it should be" in warning and "T[" not in warning


def test_what_cannot_be_followed_is_not_taken_on_trust():
    (warning,) = warnings_of(MS + "real x = s; while (x > 1) { x /= 2; m ~ normal(0, 1); }")
    assert "`while (x > 1)" in warning


@pytest.mark.parametrize("folder", ["zoo", "multilevel"])
def test_brms_programs_lack_only_the_priors_that_brms_leaves_flat(folder):
    for path in sorted(shared(folder).glob("*.stan")):
        program, data = read_program(path), json.loads(path.with_suffix(".json").read_text())
        data["prior_only"] = 1  # for speed
        names = ENGINE.load(program, data, 1).parameter_names
        flat = [
            name
            for name in program.parameter_types()
            if not re.search(rf"_lpdf\((to_vector\()?{name}\b", program.code)
        ]
        given = "".join(f"{name} ~ normal(0, 5);" for name in flat)
        mended = Program(
            "m", program.code.replace("target += lprior;", f"target += lprior;{given}")
        )
        warnings = check_priors(mended, names, data)
        ordered = "ordered" in program.parameter_types().values()
        assert ["lgamma(K + 1)" in str(each) for each in warnings] == [True] * ordered, path
