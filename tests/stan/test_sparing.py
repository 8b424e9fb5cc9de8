"""A generated quantity that throws costs only itself, and what is computed from it."""

import numpy as np
import pytest
from support import ENGINE

from zerovar.stan.program import Program

NAN = float("nan")


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("real<lower=0> a = x; real b = 2 * x;", [NAN, -2]),
        ("real a = x; real b = normal_rng(0, x); real c = b > 0; real d = -a;", [-1, NAN, NAN, 1]),
        (
            "vector[2] a; vector[2] b; "
            "for (i in 1:2) { real m = i * x; a[i] = normal_rng(0, m); b[i] = m; }",
            [NAN, NAN, -1, -2],
        ),
        ("int a = poisson_rng(x); real b = 0; if (a > 0) b = 1; real c = x;", [NAN, NAN, -1]),
        (
            "int a = poisson_rng(x); real b = 0; for (i in 1:3) { if (a > 0) break; b += 1; }",
            [NAN, NAN],
        ),
        ('real a = x; real b = x; if (x < 0) reject("no");', [NAN, NAN]),
    ],
)
def test_only_the_quantity_that_throws_and_its_dependants_are_lost(block, expected):
    code = (
        f"parameters {{ real x; }} model {{ x ~ normal(0, 1); }} generated quantities {{{block}}}"
    )
    found = ENGINE.load(Program("m", code), {}, 0).outputs(np.array([[1.0], [-1.0]]), 1)
    assert np.isfinite(found[0]).all()
    assert found[1] == pytest.approx([-1, *expected], nan_ok=True)
