"""The rewritten program has the density that the powers say."""

import numpy as np
import pytest
from support import ENGINE

from zerovar.stan.program import Program
from zerovar.stan.sampling import StanTarget
from zerovar.variants.loading import Base
from zerovar.variants.terms import Terms

START = "parameters { vector[3] x; } model { real unit = 1; x ~ normal(0, unit); } // no data\n"


@pytest.mark.parametrize(
    "generated",
    [
        "vector[3] t = x .^ 2;",
        "simplex[3] s = softmax(x); real<upper=1> unit = s[1], other = normal_rng(0, 1); "
        "vector[3] t = x .^ 2 * unit / s[1];",
        "vector[3] t; for (n in 1:3) { if (n > 1) t[n] = x[n]^2; else t[n] = x[1]^2; } "
        "for (n in 1:3) { real e = normal_rng(0, 1); if (e > 0) break; print(e); }",
        "vector[3] t; for (n in 1:3) { real e = x[n]^2; t[n] = e; } "
        "real r; { real e = normal_rng(0, 1); r = e; }",
        "vector[3] t; t[1] = x[1]^2; for (n in 2:3) t[n] = t[n - 1] - x[n - 1]^2 + x[n]^2;",
        "row_vector[3] t = [0, 0, 0]; for (n in 1:4) { if (n == 4) continue; t[n] += x[n]^2; }",
        "matrix[1, 3] t; { int n = 1; while (n < 4) { t[1, n] = x[n]^2; n += 1; } }",
        "array[3] vector[1] t; corr_matrix[2] c = identity_matrix(2); "
        "for (n in 1:3) for (k in 1:1) t[n][k] = c[1, 1] * x[n]^2;",
    ],
)
def test_each_term_gets_its_power(generated, monkeypatch):
    monkeypatch.setattr("zerovar.variants.terms._MANY", 0)
    program = Program("test", f"{START}generated quantities {{ {generated} }}")
    base = Base(StanTarget(ENGINE, ENGINE.load(program, {}, 1), {}), None, 1)
    terms, powers = Terms(base, "t"), np.array([1, 0, 0.75])
    x = np.random.default_rng(1).normal(size=(5, 3))
    assert np.allclose(terms.at(x), x**2)
    assert np.allclose(terms.of_rows(np.r_[1])(x), x[:, [1]] ** 2)
    assert np.allclose(terms.raised(powers).posterior.gradients(x)[1], -x + 2 * (powers - 1) * x)


def test_a_term_too_large_to_take_out_again_leaves_no_density():
    code = """parameters { vector[2] x; } transformed parameters { vector[2] t = -exp(x); }
    model { target += t; x ~ normal(0, 100); }"""
    base = Base(StanTarget(ENGINE, ENGINE.load(Program("test", code), {}, 1), {}), None, 1)
    without = Terms(base, "t").raised(np.r_[0, 1]).posterior
    near, far = without.gradients(np.array([[0.0, 10], [60, 10]]))[0]
    assert near == pytest.approx(-np.exp(10), abs=1) and far < near  # and not zero, by rounding
