"""Programs that the embedded library gets wrong by itself, against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support import ENGINE, assert_within, stan_fit, zerovar_command

from benchmarks.engine_cases import make_data
from benchmarks.engine_programs import make_case
from zerovar.errors import ZerovarError
from zerovar.stan.engines.varying import varying_statements
from zerovar.stan.program import Program

Y, COUNTS = np.array([0.6, 1.9, 1.1]), np.array([1, 4, 2])
LONG = np.linspace(0, 1, 70)
DATA = {"y": Y, "n": COUNTS, "many": LONG, "none": []}
POINTS = np.array([[0.3, 0.2], [-0.4, 0.5], [1.2, -0.3], [-1.0, -0.6]])
OWN = """
real own_lpdf(vector x, real m, real s) { return normal_lpdf(x | m, s); }
real own_lcdf(real x, real m, real s) { return normal_lcdf(x | m, s); }
real own_lccdf(real x, real m, real s) { return normal_lccdf(x | m, s); }
real counts_lpmf(array[] int x, real m) { return poisson_lpmf(x | m); }
real counts_lcdf(int x, real m) { return poisson_lcdf(x | m); }
real counts_lccdf(int x, real m) { return poisson_lccdf(x | m); }
"""


def program(model="", generated="", functions=OWN, transformed_data=""):
    return f"""functions {{ {functions} }}
    data {{ vector[3] y; array[3] int n; vector[70] many; vector[0] none; }}
    transformed data {{ {transformed_data} }}
    parameters {{ real a; real b; }} model {{ {model} }} generated quantities {{ {generated} }}"""


def load(*blocks, **named):
    return ENGINE.load(Program("test", program(*blocks, **named)), DATA, 1)


def assert_density(posterior, exact):
    """Up to a constant, and with the gradient."""
    densities, gradients = posterior.gradients(POINTS)
    assert np.ptp(densities - [exact(*point) for point in POINTS]) < 1e-8
    steps = 1e-5 * np.eye(2)
    slopes = [[(exact(*p + step) - exact(*p - step)) / 2e-5 for step in steps] for p in POINTS]
    assert gradients == pytest.approx(np.array(slopes), rel=1e-5, abs=1e-5)


def truncated(law, values, low, high):
    if isinstance(law.dist, stats.rv_discrete):
        return np.sum(law.logpmf(values) - np.log(law.cdf(high) - law.cdf(low - 1)))
    return np.sum(law.logpdf(values) - np.log(law.cdf(high) - law.cdf(low)))


# A statement, its law, and its values.
TRUNCATED = {
    "y ~ normal(a, exp(b))": lambda a, b: (stats.norm(a, np.exp(b)), Y),
    "y ~ own(a, exp(b))": lambda a, b: (stats.norm(a, np.exp(b)), Y),
    "y + a / 9 ~ own(b, 2)": lambda a, b: (stats.norm(b, 2), Y + a / 9),
    "to_array_1d(y) ~ logistic(a, exp(b))": lambda a, b: (stats.logistic(a, np.exp(b)), Y),
    "y ~ normal(a * y, exp(b))": lambda a, b: (stats.norm(a * Y, np.exp(b)), Y),
    "y + a / 9 ~ normal(b * y, y)": lambda a, b: (stats.norm(b * Y, Y), Y + a / 9),
    "y[2] ~ cauchy(a * y, 2)": lambda a, b: (stats.cauchy(a * Y, 2), Y[1]),
    "y[1] ~ normal(a, exp(b))": lambda a, b: (stats.norm(a, np.exp(b)), Y[0]),
    "n ~ poisson(exp(a))": lambda a, b: (stats.poisson(np.exp(a)), COUNTS),
    "n ~ counts(exp(a))": lambda a, b: (stats.poisson(np.exp(a)), COUNTS),
}
# A place for a statement, and how often it runs there.
PLACES = {
    "#": 1,
    'if (a < 50) # else reject("far");': 1,
    "for (i in 1:2) if (a < 50 * i) #": 2,
    "if (a < 50) for (i in 1:3) #": 3,
    "for (i in 1:40) { if (a > 50) break; # }": 40,
    "real t = a; while (t < a + 1.5) { # t += 1; }": 2,
}


@pytest.mark.parametrize("statement", TRUNCATED)
@pytest.mark.parametrize("place", PLACES)
def test_the_three_truncations_in_branches_and_loops(statement, place):
    low = 1 if statement[0] == "n" else 0
    forms = {f"T[{low}, ]": (low, np.inf), "T[, 5]": (-np.inf, 5), f"T[{low}, 5]": (low, 5)}
    body = " ".join(f"{statement} {form};" for form in forms)

    def exact(a, b):
        each = (truncated(*TRUNCATED[statement](a, b), *ends) for ends in forms.values())
        return PLACES[place] * sum(each)

    assert_density(load(place.replace("#", f"{{ {body} }}")), exact)


@pytest.mark.parametrize("form", ["T[0.7, ]", "T[, 1.8]", "T[0, 1.8]", "T[0.7, 5]"])
def test_a_value_beyond_a_truncation_has_no_density(form):
    assert load(f"if (a < 50) y ~ own(a, 1) {form};").log_density(POINTS[0]) == -np.inf


@pytest.mark.parametrize(
    ("form", "low", "high"), [("T[0, ]", 0, np.inf), ("T[, 2]", -np.inf, 2), ("T[0, 2]", 0, 2)]
)
def test_truncation_in_a_branch_gives_the_exact_mean(tmp_path, form, low, high):
    (tmp_path / "m.stan").write_text(f"""data {{ vector[3] y; }} parameters {{ real m; }} model {{
        m ~ normal(0, 2); if (m < 50) y ~ normal(m, 1) {form}; else reject("m is too large"); }}""")
    (tmp_path / "d.json").write_text(json.dumps({"y": Y.tolist()}))
    files = (tmp_path / "m.stan", "--data", tmp_path / "d.json", "--out", tmp_path)
    assert (
        zerovar_command(
            "run", *files, "--engine", "embedded", "--cores", 1, "--chains", 2, "--quantiles"
        )
        == 0
    )
    grid = np.linspace(-15, 15, 601)
    logs = stats.truncnorm.logpdf(Y[:, None], low - grid, high - grid, grid).sum(0) - grid**2 / 8
    mean = integrate.trapezoid(grid * np.exp(logs)) / integrate.trapezoid(np.exp(logs))
    row = pd.read_csv(tmp_path / "summary.csv").iloc[0]
    assert_within(row["mean"], row["mcse"] + 1e-6, mean)
    assert "jump" not in str(row["warning"])


ON_ONE_VECTOR = "vector[70] v = a * many; for (i in 1:70) v ~ normal(many[i], 3);"


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (
            "if (a < 50) for (i in 1:4) 1.5 ~ normal(a, exp(b));",
            lambda a, b: 4 * stats.norm.logpdf(1.5, a, np.exp(b)),
        ),
        (
            "if (a < 50) for (e in y) { real t = a; target += cauchy_lpdf(b | t, 1); }",
            lambda a, b: 3 * stats.cauchy.logpdf(b, a),
        ),
        ("for (i in 1:size(none)) a ~ normal(none[1], 1); target += b;", lambda a, b: b),
        (
            "target += (gumbel_cdf(y | a, exp(b))) + gumbel_cdf(y | a + 9, exp(b) / 2);",
            lambda a, b: stats.gumbel_r.cdf(Y, a, np.exp(b)).prod(),
        ),
        (ON_ONE_VECTOR, lambda a, b: stats.norm.logpdf(a * LONG[:, None], LONG, 3).sum()),
        (
            "vector[2] v = [a, b]'; for (i in 1:70) many[i] ~ logistic(v, 1);",
            lambda a, b: stats.logistic.logpdf(LONG[:, None], [a, b]).sum(),
        ),
        (
            "vector[3] v = [a, b, 1]'; if (a > 0) v[2:3] = v[1:2]; target += v[3];",
            lambda a, b: b if a > 0 else 1,
        ),
        (
            "vector[3] v = [a, b, 1]'; if (a > 0) { vector[3] w = v; v[{3, 1, 2}] = w; }"
            "target += v[2];",
            lambda a, b: 1 if a > 0 else b,
        ),
        (
            "array[2] int k = {1, 2}; if (a > 0) k[1] = -1; target += b * (k[1] > 0);",
            lambda a, b: b * (a <= 0),
        ),
    ],
)
def test_densities_that_the_library_would_miscompute(model, exact):
    assert_density(load(model), exact)


def test_the_sampler_has_the_vetted_density_too():
    posterior, fit = stan_fit(program(ON_ONE_VECTOR + "b ~ std_normal();"), DATA, draws=20)
    assert np.ptp(fit.log_density - posterior.gradients(fit.values)[0]) < 1e-8


@pytest.mark.parametrize(
    ("blocks", "exact"),
    [
        (
            {"generated": "real x = 1; if (y[1] > 0) { { if (a > 0) x = -1; } } int g = x > 0;"},
            lambda a: a <= 0,
        ),
        ({"generated": "real x = 0.4; if (a > 0) x = -1; int g = x > 0;"}, lambda a: a <= 0),
        (
            {"generated": "real x = 1; for (e in y) { if (a > 0) break; x -= e; } int g = x > 0;"},
            lambda a: a > 0,
        ),
        (
            {
                "model": "real x = 0.4; target += x * a;",
                "generated": "int g; { real x = 0.4; if (a > 0) x -= 9; g = x > 0; }",
            },
            lambda a: a <= 0,
        ),
        (
            {
                "transformed_data": "real d; { real x = 1; for (i in 1:3) x *= -y[i]; d = x; }",
                "generated": "int g; { real x = 0.4; if (a > 0) x -= 9; g = x > 0; }",
            },
            lambda a: a <= 0,
        ),
        (
            {"generated": "vector[3] g = [1, 2, 3]'; if (a > 0) g[2:3] = g[1:2];"},
            lambda a: 3 - (a > 0),
        ),
    ],
)
def test_outputs_that_the_library_would_miscompute(blocks, exact):
    assert load(**blocks).outputs(POINTS, 1)[:, -1].tolist() == exact(POINTS[:, 0]).tolist()


def test_the_mean_of_nothing_is_no_number():
    assert load("target += a > 0 ? mean(none) : b;").log_density(POINTS[0]) == -np.inf
    assert load("if (a > 0) if (b > mean(none)) target += b;").log_density(POINTS[0]) == -np.inf
    assert load("target += a * mean(none);").log_density(POINTS[0]) == -np.inf


@pytest.mark.parametrize(
    ("model", "named"),
    [
        ("if (a > 0) target += quantile(y, 0.3);", "quantile"),
        ("(a > 0) ~ bernoulli_logit(b);", "bernoulli_logit"),
        ("if (a > 0) 2 ~ neg_binomial_2_log(b, exp(none));", "neg_binomial_2_log"),
        ("if (a > 0) n ~ multinomial_logit([a, b, 0]');", "multinomial_logit"),
        ("target += a * multinomial_logit_lupmf(n | [a, b, 0]');", "multinomial_logit"),
        ("n ~ multinomial_logit([a, b, 0]'); target += sin(target());", "multinomial_logit"),
        ("if (a > 0) y[1] ~ loose(b);", "gamma"),
        ("for (each in y) if (a > 0) each ~ lognormal(b, 1);", "lognormal"),
        ("target += log_mix(0.5, a, loose_lupdf(y[1] | b));", "loose"),
    ],
)
def test_what_cannot_be_mended_is_refused_by_name(model, named):
    with pytest.raises(ZerovarError, match=f"(?s){named}.*cannot run this model.*install-stan"):
        load(
            model,
            functions="real loose_lpdf(real x, real s) { return gamma_lupdf(x | exp(s), 2); }",
        )


HALVING = "vector halved(vector t, int m) { return m <= 0 ? t : halved(t / 2, m - 1); }"
MUTUAL = """vector other(vector t, int m);
vector halved(vector t, int m) { if (m <= 0) return t; return other(t / 2, m); }
vector other(vector t, int m) { return halved(t, m - 1); }"""


@pytest.mark.parametrize("functions", [HALVING, MUTUAL])
def test_a_recursion_on_containers_is_refused_only_in_a_branch_on_parameters(functions):
    term = "target += b * sum(halved(a * y, 2));"
    assert_density(load(term, functions=functions), lambda a, b: a * b * Y.sum() / 4)
    comparing = "for (each in halved(a * y, 1)) target += bernoulli_logit_lpmf({a < 1, 0} | b);"
    for model in (f"if (a < 50) {term}", comparing):
        with pytest.raises(ZerovarError, match=r"(?s)halved calls itself.*install-stan"):
            load(model, functions=functions)


@pytest.mark.parametrize(
    "model",
    [
        "if (y[1] > 0) n ~ multinomial_logit(#);",
        'if (a < 50) n ~ multinomial_logit(#); else reject("far");',
        "target += n[1] * multinomial_logit_lupmf(n | #);",
    ],
)
def test_a_kept_constant_is_accepted_where_it_is_one(model):
    posterior = load(model.replace("#", "[a, b, 0]'"))
    assert_density(posterior, lambda a, b: COUNTS @ special.log_softmax([a, b, 0]))


def test_a_function_that_is_missing_in_a_rare_branch_is_no_rejection():
    assert not load(generated="real g = 0; if (a > 0.9) g = pareto_rng(1, 2);").complete
    posterior = load(generated="real g = 0; if (a > 5) g = pareto_rng(1, 2);")
    with pytest.raises(ZerovarError, match=r"(?s)pareto_rng.*install-stan"):
        posterior.outputs(10 * POINTS, 1)


def test_a_programs_own_fault_is_not_laid_on_the_library():
    with pytest.raises(ZerovarError, match="out of bounds") as caught:
        load("target += a * y[9];")
    assert "install-stan" not in str(caught.value)


def test_what_the_data_decide_does_not_vary():
    def lines(model):
        functions = "real f(real x, int k) {\nif (k > 0)\nreturn x;\nreturn x > 0; }"
        syntax = Program("test", program(model, functions=functions)).syntax
        return {each.text for each in varying_statements(syntax)}

    assert not lines("for (i in 1:3) if (y[i] > 1) target += f(a, n[i]);")
    assert "return x;" in lines("real t = 0; t += a; target += f(1, t > 0);")
    assert "target += e;" in lines("for (e in y) { target += e; if (e > a) break; }")


def test_generated_programs_are_mended_into_programs():
    """Their values are compared with compiled Stan's by benchmarks/engine_comparison.py."""
    loaded = 0
    for number in range(500, 1500, 125):
        try:
            ENGINE.load(Program("case", make_case(3, number).alone()), make_data(4), 1)
            loaded += 1
        except ZerovarError as error:
            assert "Semantic error" not in str(error) and "Syntax error" not in str(error)
    assert loaded >= 4


def test_an_empty_block_of_generated_quantities_lacks_nothing():
    code = "parameters { real x; } model { x ~ std_normal(); } generated quantities { }"
    assert ENGINE.load(Program("test", code), {}, 1).complete
