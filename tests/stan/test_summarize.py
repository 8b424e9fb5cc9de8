import warnings
from dataclasses import replace

import numpy as np
import pytest
import stanli
from scipy import stats
from support import DATA, ROOT, assert_within, stan_csv, stan_fit

import zerovar
from zerovar.core.regression.method import Method
from zerovar.summary.fit_summary import COLUMNS, summarize_fit

pytestmark = pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")

MATRIX = (
    "data { matrix[2, 3] M; } parameters { matrix[2, 3] B; } "
    "model { to_vector(B) ~ normal(to_vector(M), 1); }"
)
M = np.array([[1, 2, 3], [-4, -5, -6.0]])
HALF = np.sqrt(2 / np.pi)

CONSTRAINTS = {
    "bounds": (
        "real<lower=0> a; real<upper=0> b; real<lower=0, upper=2> c;",
        "[a, b] ~ std_normal();",
        {"a": HALF, "b": -HALF, "c": 1},
    ),
    "dependent": (
        "real<lower=0, upper=1> a; real<lower=a, upper=1> b;",
        "",
        {"a": 1 / 3, "b": 2 / 3},
    ),
    "affine": (
        "real<lower=0> s; real<offset=2, multiplier=s> x;",
        "s ~ gamma(9, 9); x ~ normal(2, s);",
        {"s": 1, "x": 2},
    ),
    "ordered": (
        "ordered[2] x; positive_ordered[2] y;",
        "x ~ std_normal(); y ~ exponential(1);",
        {"x[2]": 1 / np.sqrt(np.pi), "y[2]": 1.5},
    ),
    "simplexes": (
        "array[2] simplex[3] p;",
        "p[1] ~ dirichlet([1, 2, 3]); p[2] ~ dirichlet([4, 3, 1]);",
        {"p[1,3]": 0.5, "p[2,2]": 0.375},
    ),
    "sum_to_zero": (
        "sum_to_zero_vector[3] z;",
        "z ~ normal([3, 0, 0], 1);",
        {"z[1]": 2, "z[3]": -1},
    ),
    "correlation": (
        "corr_matrix[3] R; array[1] cholesky_factor_corr[2] L;",
        "R ~ lkj_corr(3); L[1] ~ lkj_corr_cholesky(1);",
        {"R[3,1]": 0, "L[1,2,2]": np.pi / 4},
    ),
    "covariance": (
        "cov_matrix[2] S; cholesky_factor_cov[2] L;",
        "S ~ wishart(5, [[1, 0.5], [0.5, 1]]); [L[1, 1], L[2, 1], L[2, 2]] ~ std_normal();",
        {"S[1,2]": 2.5, "L[2,2]": HALF},
    ),
    "sizes": (
        "vector[0] none; array[0] simplex[2] nil; simplex[1] one; vector[1] x; corr_matrix[1] R;",
        "x ~ normal(4, 1);",
        {"one[1]": 1, "x[1]": 4, "R[1,1]": 1},
    ),
}


def write(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def summarize(*arguments, **options):
    return zerovar.summarize(*arguments, engine="embedded", **options).set_index("name")


def assert_exact(table, exact):
    rows = table.loc[list(exact)]
    assert_within(rows["mean"], rows["mcse"], list(exact.values()))


@pytest.mark.parametrize("kind", CONSTRAINTS)
def test_every_constraint_at_full_precision_and_at_six_digits(tmp_path, kind):
    parameters, model, exact = CONSTRAINTS[kind]
    code = f"parameters {{ {parameters} }} model {{ {model} }}"
    _, fit = stan_fit(code, draws=600, adapt_delta=0.9)
    files = [write(tmp_path, f"{chain}.csv", stan_csv(fit, chain)) for chain in range(2)]
    for source in (fit, files):
        table = summarize(source, write(tmp_path, "model.stan", code))
        assert_exact(table, exact)
        assert table["variance_ratio"].max() > 20


@pytest.mark.parametrize(
    "files",
    [
        ["six_digits_1.csv"],
        ["six_digits_2.csv"],
        ["warmup_saved_thinned.csv"],
        ["six_digits_1.csv", "six_digits_2.csv"],
    ],
)
def test_cmdstans_own_files_give_the_exact_means(files):
    folder = DATA / "cmdstan-output"
    table = summarize(
        [folder / name for name in files], folder / "shapes.stan", folder / "shapes.json"
    )
    exact = {f"B[{i + 1},{j + 1}]": M[i, j] for i, j in np.ndindex(2, 3)}
    exact |= {f"p[{i + 1}]": a / 20 for i, a in enumerate([2, 3, 4, 11])}
    assert_exact(table, exact | {"L[2,1]": 0, "wait": 0.5, "wait_squared": 0.5, "noisy": -4})
    assert not table["warning"].any()


def test_standard_deviations_and_generated_quantities():
    posterior, fit = stan_fit(
        "parameters { real<lower=0> x; } transformed parameters { real twice = 2 * x; } "
        "model { x ~ gamma(4, 1); }"
        "generated quantities { real noisy = normal_rng(x, 1); int big = x > 4; "
        "real hole = sqrt(x - 3); real fixed = 0.1; }"
    )
    table = summarize_fit(posterior, fit, Method()).table
    assert tuple(table) == COLUMNS
    table = table.set_index("name")
    big = stats.gamma(4).sf(4)
    assert_exact(table, {"x": 4, "twice": 8, "noisy": 4, "big": big, "fixed": 0.1})
    rows = table.drop("hole")
    assert_within(rows["sd"], rows["sd_mcse"], [2, 4, np.sqrt(5), np.sqrt(big * (1 - big)), 0])
    assert np.isnan(table.loc["hole", "mean"])
    assert "NaN" in table.loc["hole", "warning"]
    assert table.loc["noisy", "variance_ratio"] > 30  # each fresh point has its own noise


def test_stanli_and_arviz_fits_give_the_same_table(tmp_path):
    fit = stanli.Model(stan_code=MATRIX, data={"M": M}).sample(chains=2, samples=300, refresh=0)
    model = write(tmp_path, "matrix.stan", MATRIX)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        converted = fit.to_arviz()
    direct = summarize(fit, model, {"M": M})
    assert direct["mean"].to_numpy() == pytest.approx(M.ravel(order="F"))
    assert direct.equals(summarize(converted, model, {"M": M}))
    assert list(summarize(fit, model, {"M": M}, vars="B[2, 1]").index) == ["B[2,1]"]
    with pytest.raises(ValueError, match="no quantity 'b1'"):
        summarize(fit, model, {"M": M}, vars=["b1"])
    del converted.sample_stats
    assert "no log density" in summarize(converted, model, {"M": M})["warning"].iloc[0]
    with pytest.raises(ValueError, match="does not match"):
        summarize(converted, model, {"M": M + 1})


@pytest.mark.parametrize(
    ("code", "data", "symptom"),
    [
        (MATRIX, M + 0.01, "differs from lp__"),
        (MATRIX.replace("), 1)", "), 1.01)"), M, "differs from lp__"),
        (MATRIX.replace("B", "C"), M, "no column for parameter C"),
        (MATRIX.replace("3]", "2]"), M[:, :2], "no parameter B.1,3"),
        (
            MATRIX.replace("matrix[2, 3] B", "matrix<lower=0>[2, 3] B"),
            M,
            "break the model's constraints",
        ),
    ],
)
def test_the_wrong_model_or_data_is_refused(tmp_path, code, data, symptom):
    saved = write(tmp_path, "fit.csv", stan_csv(stan_fit(MATRIX, {"M": M}, draws=200)[1]))
    with pytest.raises(ValueError, match=f"does not match.*{symptom}"):
        summarize(saved, write(tmp_path, "model.stan", code), {"M": data})


def test_random_transformed_data_uses_the_runs_seed(tmp_path):
    code = (
        "transformed data { real m = normal_rng(0, 9); } parameters { real x; } "
        "model { x ~ normal(m, 1); } generated quantities { real centre = m; }"
    )
    model, fit = write(tmp_path, "model.stan", code), stan_fit(code, seed=77)[1]
    table = summarize(fit, model)
    assert_within(table.loc["x", "mean"], table.loc["x", "mcse"], table.loc["centre", "mean"])
    for seeds, cause in (
        ((), "does not record its seed"),
        ((5,), "only the same seed"),
        ((77, 78), "different seeds"),
    ):
        with pytest.raises(ValueError, match=cause):
            summarize(replace(fit, seeds=seeds), model)


@pytest.mark.parametrize(
    "declaration", ["unit_vector[2] x", "tuple(real, real) x", "array[2] complex x"]
)
def test_unsupported_parameters_name_the_way_out(tmp_path, declaration):
    model = write(tmp_path, "model.stan", f"parameters {{ {declaration}; }} model {{}}")
    with pytest.raises(ValueError, match=r"parameter x has type .* Declare"):
        zerovar.load_model(model, engine="embedded")


def test_a_missed_funnel_gets_the_right_answer_and_its_draws_alone_a_warning():
    posterior, fit = stan_fit(
        "parameters { real v; vector[9] x; } model { v ~ normal(0, 3); "
        "x ~ normal(0, exp(v / 2)); }",
        chains=4,
    )
    row = summarize_fit(posterior, fit, Method(), ["v"]).table.iloc[0]
    assert summarize_fit(posterior, fit, Method("polynomial"), ["v"]).table.iloc[0]["warning"]
    assert_within(row[["mean", "sd"]], row[["mcse", "sd_mcse"]], [0, 3])
    assert row["variance_ratio"] > 1000


def test_an_undeclared_bound_does_not_bias_the_mean():
    code = "parameters { real x; } model { x ~ normal(2.7, 1); x ~ uniform(0, 99); }"
    posterior, fit = stan_fit(code)
    row = summarize_fit(posterior, replace(fit, divergences=0), Method()).table.iloc[0]
    assert "undeclared bound" in row["warning"]
    assert_within(row["mean"], row["mcse"], stats.truncnorm(-2.7, np.inf, 2.7).mean())


def test_draws_rounded_onto_a_bound(tmp_path):
    code = "parameters { real<lower=0, upper=1> p; } model { p ~ beta(2, 0.2); }"
    saved = write(tmp_path, "fit.csv", stan_csv(stan_fit(code)[1]))
    row = summarize(saved, write(tmp_path, "model.stan", code)).loc["p"]
    assert "rounded onto a bound" in row["warning"]
    assert_within(row["mean"], row["mcse"], 2 / 2.2)


def test_divergences_are_warned_of_if_many_or_if_a_row_rests_on_the_chains():
    posterior, fit = stan_fit(MATRIX, {"M": M}, draws=300)
    few, many = (
        summarize_fit(posterior, replace(fit, divergences=k), Method()).table for k in (1, 60)
    )
    assert not few["warning"].str.contains("diverged").any()
    named = summarize_fit(posterior, replace(fit, divergences=1), Method("polynomial")).table
    assert named["warning"].str.contains("1 of 600 transitions diverged").all()
    assert many["warning"].str.contains("60 of 600 transitions diverged").all()
    assert many["basis"].str.startswith("weighted").all()
    short = stan_fit(MATRIX, {"M": M}, draws=45)[1]  # too few for fresh points to stand in
    assert set(
        summarize_fit(posterior, replace(short, divergences=9), Method()).table["basis"]
    ) == {"none"}


def test_what_is_not_a_fit_is_named():
    with pytest.raises(ValueError, match="cannot read a fit from a ndarray"):
        summarize(np.zeros((9, 2)), ROOT / "examples" / "schools.stan")
