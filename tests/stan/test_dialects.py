"""Stan's newest and oldest syntax."""

import numpy as np
import pytest
from support import ENGINE, assert_within, stan_fit

import zerovar
from zerovar.stan.dialects import syntax_advice
from zerovar.stan.program import Program

EXPONENTIAL = """{functions} parameters {{ real u; }}
transformed parameters {{ real s = {value}; {statements} }} model {{ s ~ exponential(1); {end} }}"""
OWN = """functions { real inner_jacobian(real u) { jacobian += u; return exp(u); }
real outer_jacobian(real u) { return inner_jacobian(u); } }"""

# Stan's own functions beside the program's, with terms whose exponential overflows.
MIXED = """functions { real above_jacobian(real u) { return lower_bound_jacobian(u, 0); }
real spare_jacobian(real u) { jacobian += {4000 * u}; jacobian
+= -4000 * u; return u; }
real outer_jacobian(real u) { return above_jacobian(spare_jacobian(u)); }
real outer_jacobian(vector u) { if (u[1] > 0) jacobian += u; return exp(u[1]); } }"""


def exponential(functions="", value="exp(u)", statements="", end=""):
    return EXPONENTIAL.format(functions=functions, value=value, statements=statements, end=end)


@pytest.mark.parametrize(
    "code",
    [
        exponential(statements="jacobian += u;"),
        exponential(statements="jacobian\n+= /* ; */ [u, u] / 2; jacobian += 0;"),
        exponential(
            statements="for (i in 1:2) if (i == 1) jacobian += {[u]'}; // jacobian += u;\n"
        ),
        exponential(statements="jacobian += [[u]]; jacobian += {0}; jacobian += {{0.}};"),
        exponential("functions { real f(real u) { return u; } }", statements="jacobian += f(u);"),
        exponential(OWN, "outer_jacobian(u)"),
        exponential(OWN, "lower_bound_jacobian(u, 0)"),
        exponential(MIXED, "outer_jacobian(u)"),
        exponential(MIXED, "above_jacobian(u)"),
        exponential(MIXED, "outer_jacobian([u]')"),
        exponential(
            statements="array[1, 1, 1] vector[1] a = {{{[u]'}}}; jacobian += a; jacobian += {{0}};"
        ),
    ],
)
def test_jacobian_statements_add_to_the_density(code):
    program = Program("m", code)
    density, gradient = ENGINE.load(program, {}, 0).log_density_gradient([0.3])
    assert (density, gradient[0]) == pytest.approx((0.3 - np.exp(0.3), 1 - np.exp(0.3)))
    assert program.code.count("\n") == code.count("\n")
    assert Program("m", program.code) == program


def test_a_variable_named_jacobian_is_left_alone():
    code = exponential(statements="real jacobian = 0; jacobian += u;", end="target += jacobian;")
    assert Program("m", code).code == code


def test_a_fit_with_a_jacobian_statement_has_the_exact_mean(tmp_path):
    code = exponential(statements="jacobian += u;")
    (tmp_path / "m.stan").write_text(code)
    table = zerovar.summarize(stan_fit(code)[1], tmp_path / "m.stan", vars="s", engine="embedded")
    assert_within(table["mean"], table["mcse"], 1)


@pytest.mark.parametrize(
    "code",
    [
        "data { int<lower=0> y[2]; }",
        "parameters { vector[2] x [3, 4]; }",
        "transformed data { real x[1] = {1}; }",
        "functions { real f(real[] x) { return x[1]; } }",
        "transformed data { real x; x <- 1; }",
        "# a comment\nparameters { real x; }",
        "transformed data { real x = fabs(1); }",
    ],
)
def test_removed_syntax_gets_the_way_out(code):
    with pytest.raises(ValueError, match=r"(?s)Stan 2\.32.*stanc --canonicalize"):
        ENGINE.load(Program("m", code), {}, 0)


def test_current_syntax_gets_no_such_advice():
    code = """functions { array[] real f(array[,] vector a) { return a[1, 1]; } } // int y[2];
    model { array[2] real<lower=0> x; vector[2] y = x[1:2]; x[1] = y[1]<-1; print("#"); }"""
    assert syntax_advice(code, "m") == ""


@pytest.mark.parametrize(
    ("declaration", "kind"),
    [("array[2] tuple(real, real) t = {(x, x), (x, x)};", "tuple"), ("complex z = x;", "complex")],
)
def test_types_beyond_the_embedded_engine_are_named(declaration, kind):
    code = f"parameters {{ real x; }}\ntransformed parameters {{ {declaration} }} model {{}}"
    with pytest.raises(ValueError, match=f"Line 2 has a {kind} type"):
        ENGINE.load(Program("m", code), {}, 0)
