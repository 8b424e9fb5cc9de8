"""Parameters that a fit did not save. The draws that had them give the exact answer."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import stan_fit

from zerovar.core.regression.method import Method
from zerovar.errors import ZerovarError
from zerovar.stan.names import variable_of
from zerovar.stan.scoring.rescoring import score_fit
from zerovar.summary.fit_summary import summarize_fit

EFFECTS = """
parameters { real centred; real b; vector<lower=0>[3] s; cholesky_factor_corr[3] L; matrix[3, 4] z;
  ordered[2] cuts; simplex[3] p; }
transformed parameters {
  matrix[4, 3] r = (diag_pre_multiply(s, L) * z)';
  real lprior = student_t_lpdf(centred | 3, 300, 9) + lkj_corr_cholesky_lpdf(L | 2);
}
model { target += lprior; b ~ normal(10, 1); s ~ exponential(1); to_vector(z) ~ std_normal();
  cuts ~ normal(0, 2); }
generated quantities {
  real level = centred - 4.5 * b; matrix[3, 3] C = L * L'; vector[2] shifted = cuts + b;
  vector[3] shares = cumulative_sum(p); real noise = normal_rng(centred, 1);
  int rare = bernoulli_rng(0.01 * p[1]); int positive = z[1, 1] > 0;
}"""


@cache
def effects():
    return stan_fit(EFFECTS, draws=100, warmup=200)


def without(fit, *variables):
    kept = [i for i, name in enumerate(fit.names) if not {name, variable_of(name)} & {*variables}]
    return replace(fit, names=tuple(fit.names[i] for i in kept), values=fit.values[:, kept])


def six_digits(fit):
    rounded = np.vectorize(lambda x: float(f"{x:.6g}"))
    return replace(fit, values=rounded(fit.values), log_density=rounded(fit.log_density), digits=6)


@pytest.mark.parametrize(
    "dropped", [("centred", "L", "z", "cuts", "p"), ("s", "level"), ("z[2,3]",), ("b", "shifted")]
)
def test_parameters_are_recovered_exactly(dropped):
    posterior, fit = effects()
    scored = score_fit(posterior, without(fit, *dropped))
    assert np.allclose(scored.points, score_fit(posterior, fit).points, rtol=1e-8, atol=1e-8)


def test_a_fit_of_six_digits_is_summarized_by_its_own_columns():
    posterior, fit = effects()
    few = six_digits(without(fit, "centred", "L", "z"))
    table = summarize_fit(posterior, few, Method("polynomial", 1), quantiles=()).table
    assert tuple(table["name"]) == few.names
    assert table.set_index("name")["mean"]["b"] == pytest.approx(10, abs=1e-4)


@pytest.mark.parametrize(
    "outputs",
    [
        "",
        "real y = x[1] + x[2];",
        "real y = x[1] + x[2]; real w = 2 * y;",
        "vector[2] y = square(x - 30);",
        "vector[2] y = fmax(x, 30);",
        "array[2] real y = normal_rng(x, 1e-3);",
    ],
)
def test_outputs_that_leave_a_choice_are_refused(outputs):
    code = "parameters { real a; vector[2] x; } model { a ~ normal(0, 1); x ~ normal(30, 1); }"
    posterior, fit = stan_fit(code + f"generated quantities {{ {outputs} }}", draws=50, warmup=100)
    with pytest.raises(ZerovarError, match=r"no column for parameter x\[1\], nor others"):
        score_fit(posterior, without(fit, "x"))


def test_a_recovery_needs_the_saved_density_to_agree():
    posterior, fit = effects()
    wrong = fit.log_density + fit.values[:, 1]
    for density, cause in ((None, "no lp__"), (wrong, "differs from lp__")):
        with pytest.raises(ZerovarError, match=f"no column for parameter z.*{cause}"):
            score_fit(posterior, replace(without(fit, "z"), log_density=density))


@pytest.mark.parametrize("more", ["", "real squares = dot_self(z);"])
def test_rounding_that_the_recovery_magnifies_is_allowed_for(more):
    code = """parameters { real mu; real<lower=0> tau; vector[5] z; }
    transformed parameters { vector[5] theta = mu + tau * z; }
    model { mu ~ normal(500, 1); tau ~ normal(0, 0.3); z ~ std_normal(); }"""
    posterior, fit = stan_fit(code + f"generated quantities {{ {more} }}", draws=200, warmup=200)
    few = six_digits(without(fit, "z"))
    miss = np.abs(score_fit(posterior, few).points[:, 2:] - fit.values[:, 2:7])
    assert (miss * fit.values[:, 1:2] < 1.1e-3).all()  # half a unit each of theta and mu
    with pytest.raises(ZerovarError, match="differs from lp__"):
        score_fit(posterior, replace(few, log_density=few.log_density + fit.values[:, 2]))


def test_outputs_that_saturate_are_solved_for():
    code = """parameters { real mu; vector[6] z; } model { mu ~ normal(-5, 1); z ~ normal(0, 1); }
    generated quantities { vector[6] p = inv_logit(mu + 3 * z); }"""
    posterior, fit = stan_fit(code, draws=200, warmup=200)
    assert np.allclose(score_fit(posterior, without(fit, "z")).points, fit.values[:, :7], atol=1e-6)


def test_a_chain_stuck_at_an_infinite_density_is_not_blamed_on_the_data():
    posterior, fit = effects()
    density = np.where(np.arange(200) < 100, np.inf, fit.log_density)
    with pytest.raises(ZerovarError, match="100 draws have an lp__ of infinity"):
        score_fit(posterior, replace(fit, log_density=density))
