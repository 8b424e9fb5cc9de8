"""Data against the data block: shapes, types, NaN, and R's dump format."""

import json

import numpy as np
import pandas as pd
import pytest
from support import ENGINE, assert_within, stan_fit

import zerovar
from zerovar.stan.data import read_data, stan_json
from zerovar.stan.program import Program

REGRESSION = (
    "data { int N; int K; matrix[N, K] X; vector[N] y; } parameters { vector[K] b; } "
    "model { y ~ normal(X * b, 1); }"
)
RIGHT = {"N": 4, "K": 2, "X": [[1, 0], [1, 1], [1, 2], [1, 3]], "y": [1, 3, 5, 7]}
HALF = "functions { int half(int n) { return n %/% 2; } } "


def spelt(block, data):
    return json.loads(stan_json(Program("m", f"{HALF} data {{ {block} }}"), data))


def dumped(tmp_path, text, name="d.data.R"):
    (tmp_path / name).write_text(text)
    return read_data(tmp_path / name)


def test_a_transposed_matrix_is_refused_and_the_right_one_gives_the_exact_means(tmp_path):
    (tmp_path / "m.stan").write_text(REGRESSION)
    fit = stan_fit(REGRESSION, RIGHT | {"N": 4.0}, draws=200)[1]
    table = zerovar.summarize(fit, tmp_path / "m.stan", RIGHT, engine="embedded")
    assert_within(table["mean"], table["mcse"], [1, 2])
    with pytest.raises(ValueError, match=r"X is declared with shape 4 x 2.*2 x 4.*transposed"):
        stan_fit(REGRESSION, RIGHT | {"X": np.transpose(RIGHT["X"])})


@pytest.mark.parametrize(
    ("declaration", "shape"),
    [
        ("array[N] vector[K] x;", (3, 2)),
        ("array[K, N] real<lower=-1, upper=K> x;", (2, 3)),
        ("array[4] matrix<lower=min(n)>[N, K] x, /* ; */ z;", (4, 3, 2)),
        ("array[K] cov_matrix[N] x;", (2, 3, 3)),
        ("cholesky_factor_cov[N, K] x;", (3, 2)),
        ("matrix[N * K, K - 1] x;", (6, 1)),
        ("array[sum(n), n[2]] int x;", (5, 4)),
        ("matrix[K > 1 ? choose(4, K) : 0, half(N + 1)] x;", (6, 2)),
        ("array[rows(M), size(n)] row_vector[cols(M)] x;", (1, 2, 3)),
        ("complex_vector[N] x;", (3, 2)),
    ],
)
def test_only_the_declared_shape_is_accepted(declaration, shape):
    block = f"int N; int K; array[K] int n; matrix[1, N] M; {declaration}"
    data = {"N": 3, "K": 2, "n": [1, 4], "M": [[1, 2, 3]], "z": np.ones(shape)}
    right = np.arange(np.prod(shape)).reshape(shape)
    assert spelt(block, data | {"x": right})["x"] == right.tolist()
    for wrong in (right.T, right.ravel(), right[None], right[..., 1:]):
        with pytest.raises(ValueError, match="x is declared with shape"):
            spelt(block, data | {"x": wrong.tolist()})


@pytest.mark.parametrize(
    ("block", "value", "cause"),
    [
        ("vector[1] x;", 3, "length 1.*give one number"),
        ("real x;", [3], "one number.*give length 1"),
        ("vector[0] x;", [3], "length 0"),
        ("vector[2] x;", [], "give length 0"),
        ("matrix[2, 2] x;", [[1, 2], [3]], "rows of different lengths"),
        ("int x;", 4.5, "declared int, and holds 4.5"),
        ("array[2] int x;", [1, "NaN"], r"x\[2\] is declared int, and holds NaN"),
        ("int x;", 2**31, "beyond Stan's limit"),
        ("vector[2] x;", [1, None], r"x\[2\] holds null"),
        ("vector[2] x;", np.ma.array([1, 2], mask=[0, 1]), "masked"),
        ("vector[1] x;", np.array(["2020-01-01"], dtype="datetime64[ns]"), "not a number"),
        ("vector[1] x;", np.array([1j]), "not a number"),
        ("vector[1 - 2] x;", [], "negative"),
        ("tuple(real, int) x;", (1, 2, 3), "tuple of 2"),
        ("array[2] tuple(real, int) x;", [(1, 2)], "list of 2 tuples"),
        ("tuple(real, vector[2]) x;", (1, [2]), r"x\.2 is declared with length 2"),
        ("real X;", 1, "declares X, and that variable does not exist"),
    ],
)
def test_values_that_stan_refuses_are_named(block, value, cause):
    with pytest.raises(ValueError, match=cause):
        spelt(block, {"x": value})


@pytest.mark.parametrize(
    ("block", "value", "expected"),
    [
        ("vector[2] x;", (1.5, 2.5), "[1.5, 2.5]"),
        ("array[2, 2] int x;", ((1.0, 2e0), range(3, 5)), "[[1, 2], [3, 4]]"),
        ("array[2] int x;", np.array([True, False]), "[1, 0]"),
        (
            "matrix[2, 2] x;",
            pd.DataFrame({"a": [1, 2], "b": [True, False]}),
            "[[1.0, 1.0], [2.0, 0.0]]",
        ),
        ("array[2] vector[1] x;", pd.Series([[1], [2]]), "[[1.0], [2.0]]"),
        ("complex x;", 1 + 2j, "[1.0, 2.0]"),
        ("tuple(real<lower=0, upper=9>, array[2] int) x;", (1, (2, 3)), '{"1": 1.0, "2": [2, 3]}'),
        ("array[1] tuple(int, int) x;", [{"2": 5, "1": 4}], '[{"1": 4, "2": 5}]'),
    ],
)
def test_python_values_follow_the_declaration(block, value, expected):
    assert json.dumps(spelt(block, {"x": value})["x"]) == expected


def test_variables_of_size_0_may_be_left_out():
    code = """data { int N; vector[N] a; matrix[2, N] B; matrix[N, 3] C; array[2 * N] int d;
    array[2] vector[N] e; } parameters { real x; }
    model { x ~ normal(size(a) + rows(B) + cols(C) + size(d) + size(e), 1); }"""
    for data in ({"N": 0}, {"N": 0, "B": [], "C": np.empty((0, 3)), "e": [[], []]}):
        assert ENGINE.load(Program("m", code), data, 0).log_density_gradient([0])[1] == 7
    with pytest.raises(ValueError, match="declares a"):
        ENGINE.load(Program("m", code), {"N": 1}, 0)


@pytest.mark.parametrize(
    "statement", ["y ~ normal(x, 1);", "target += -dot_self(y - x);", "0 ~ normal(x * y, 1);"]
)
def test_nan_that_leaves_no_density_is_named_once(statement):
    code = f"data {{ real spare; vector[3] y; }} parameters {{ real x; }} model {{ {statement} }}"
    with pytest.raises(ValueError, match=r"^data variable y\[2\] is NaN, as are 1 more") as caught:
        stan_fit(code, {"spare": np.nan, "y": [1, np.nan, "NaN"]})
    assert str(caught.value).lower().count("nan") == 1


@pytest.mark.parametrize(
    ("statement", "y", "named"),
    [
        ("y ~ normal(x, 1);", [1, np.inf, 2], r"y\[2\] is infinite, and"),
        ("y ~ normal(fmax(x, low), 1);", [1, 2, "-Inf"], r"y\[3\] is infinite, and"),
        ("0 ~ normal(x * y, 1);", [-np.inf, 1, np.inf], r"y\[1\] is infinite, as are 1 more"),
        ("target += -dot_self(y - x);", [np.inf] * 3, r"y\[1\] is infinite, as are 2 more"),
        ("y[2:] ~ cauchy(x, 1);", [np.inf, 1, np.inf], r"y\[3\] is infinite, and"),
        ("y[2:] ~ cauchy(x, 1);", [np.nan, np.inf, 1], r"y\[2\] is infinite, and"),
        ("y[2:] ~ cauchy(x, 1);", [np.inf, np.nan, 1], r"y\[2\] is NaN, and"),
        ("y ~ normal(x * high, 1);", [1, 2, 3], "high is infinite, and"),
        ("y ~ normal(x + low, 1) T[, high];", [1, 2, 3], "low is infinite, and"),
    ],
)
def test_the_value_that_leaves_no_density_is_named_among_harmless_ones(statement, y, named):
    code = "data { real low; real high; vector[3] y; } parameters { real<upper=high> x; }"
    with pytest.raises(ValueError, match=f"^data variable {named}"):
        stan_fit(f"{code} model {{ {statement} }}", {"low": -np.inf, "high": np.inf, "y": y})


def test_an_infinite_bound_is_accepted_and_not_blamed_for_another_fault():
    code = "data { real high; real s; } parameters { real<upper=high> x; }"
    program = Program("m", code + "model { x ~ normal(3, s); }")
    assert ENGINE.load(program, {"high": np.inf, "s": 1}, 0).log_density_gradient([0])[1] == 3
    with pytest.raises(ValueError, match=r"^Stan, on model"):
        stan_fit(program.code, {"high": np.inf, "s": -1})


def test_nan_as_padding_is_accepted():
    code = "data { vector[2] y; } parameters { real x; } model { y[1] ~ normal(x, 1); }"
    posterior = ENGINE.load(Program("m", code), {"y": [3, np.nan]}, 0)
    assert posterior.log_density_gradient([0])[1] == 3


def test_json_with_a_bare_inf(tmp_path):
    data = dumped(tmp_path, '{"x": [Inf, -Inf, Infinity], "note": "Inf"}', "d.json")
    assert data == {"x": [np.inf, -np.inf, np.inf], "note": "Inf"}


@pytest.mark.parametrize("name", ["d.data.R", "d.txt", "d"])
@pytest.mark.parametrize(
    "text",
    [
        "N <- 4\nK <- 2\nX <- \nstructure(c(1, 1, 1, 1,\n0, 1, 2, 3),\n.Dim = c(4, 2))\n"
        "y <- \nc(1, 3, 5, 7)\n",
        '# dump\n"N" <-\n4L\n`K` <- 2; y = c(a = 1, b = 3., c = .5e1, d = +7)\n'
        'X <- structure(c(TRUE, 1, 1, 1, 0:3), dim = c(4L, 2L), dimnames = list(NULL, c(")", "b")))'
        '\nlabel <- "unused"\nother <- c(NA, 1)',
    ],
)
def test_r_dumps_give_the_json_data(tmp_path, text, name):
    program = Program("m", REGRESSION)
    assert stan_json(program, dumped(tmp_path, text, name)) == stan_json(program, RIGHT)


def test_r_arrays_empty_vectors_and_single_numbers(tmp_path):
    text = "A <- structure(1:12, .Dim = c(2, 3, 2))\nr <- 1:-1\ne <- integer(0)\none <- 5\n"
    text += "E <- structure(double(0), .Dim = c(0, 2))\nodd <- c(-Inf, NaN)"
    block = "array[2] matrix[3, 2] A; array[3] int r; vector[0] e; vector[1] one; matrix[0, 2] E;"
    found = spelt(block + "vector[2] odd;", dumped(tmp_path, text))
    assert found.pop("A") == np.arange(1, 13).reshape((2, 3, 2), order="F").tolist()
    assert found == {"r": [1, 0, -1], "e": [], "one": [5], "E": [], "odd": ["-Inf", "NaN"]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x <- c(1,\nNA)", "line 2: NA marks a missing value"),
        ("x <- c(1, 2", "cut short"),
        ("x <- c(1 2)", "'2' has no place"),
        ("x <- 3 - 1", "line 1"),
        ("x <- rnorm(2)", r"rnorm\(\) is R code"),
        ("x <- list(1, 2)", "a list is not an array"),
        ("x <- structure(1:3, .Dim = c(2, 2))", "3 values do not fill"),
        ("x <- 1:1e12", "range"),
        ("x <- 1\nx <- 2", "'x' twice"),
    ],
)
def test_bad_r_dumps_are_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        spelt("vector[2] x;", dumped(tmp_path, text))
