"""Events, derived quantities and new generated quantities, against exact answers."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import ENGINE, assert_within, stan_fit, zerovar_command

import zerovar
from zerovar.core.regression.method import Method
from zerovar.errors import ZerovarError
from zerovar.stan.program import Program
from zerovar.summary.events import read_questions
from zerovar.summary.fit_summary import summarize_fit

MODEL = """parameters { vector[2] b; real<lower=0> s; }
transformed parameters { real twice = 2 * s; }
model { b ~ normal([0.3, -0.2]', [0.3, 0.4]'); s ~ gamma(5, 2); }
"""
OLD = MODEL + "generated quantities { real y = normal_rng(b[1], 1); real g = b[1] + 1; }"
NAMES = ("a", "v[1]", "v[2]", "v[3]", "M[1,1]", "M[2,1]", "M[1,2]", "M[2,2]", "t.1")
VALUES = np.random.default_rng(0).uniform(0.1, 0.9, (50, len(NAMES)))
A, V, M = VALUES[:, :1], VALUES[:, 1:4], VALUES[:, 4:8]


@cache
def old_fit():
    return stan_fit(OLD, draws=300, warmup=200)


def table_of(code, variables=None, questions=(), fit=None):
    posterior = ENGINE.load(Program("test", code), {}, 1)
    summary = summarize_fit(
        posterior, fit or old_fit()[1], Method("auto"), variables, probabilities=questions
    )
    return summary.table.set_index("name")


def computed(*definitions):
    derived = read_questions(NAMES, None, definitions)[0]
    found = derived.appended(VALUES, {name: i for i, name in enumerate(NAMES)})
    return derived.names[len(NAMES) :], found[:, len(NAMES) :]


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("-a^2 + 1/2 * v[2] - 2^-1", -(A**2) + V[:, 1:2] / 2 - 0.5),
        ("2 \N{MINUS SIGN} a - 1e-1", 1.9 - A),
        ("exp(v) ./ sum(exp(v))", special.softmax(V, axis=1)),
        ("inv_logit(M) * a", special.expit(M) * A),
        ("M[2]", M[:, [1, 3]]),
        ("M[, 2] .* v[2:]", M[:, 2:] * V[:, 1:]),
        ("log(M)[1][2]", np.log(M[:, 2:3])),
        ("v.2 + M[ 2, 1 ] + t.1", V[:, 1:2] + M[:, 1:2] + VALUES[:, 8:]),
        ("sd(v) + max(M)", V.std(axis=1, ddof=1, keepdims=True) + M.max(axis=1, keepdims=True)),
        ("Phi(logit(a)) * pi()", stats.norm.cdf(special.logit(A)) * np.pi),
        ("mean(v > a)", (V > A).mean(axis=1, keepdims=True)),
        ("0.3 < a <= 0.6", (A > 0.3) & (A <= 0.6)),
        ("(0.3 < a) <= 0.6", A <= 0.3),
        ("a < 0.3 || !(v[1] < 0.5) && a != 2", (A < 0.3) | (V[:, :1] >= 0.5)),
        ("a > 0.5 ? sqrt(a - 0.5) : 7", np.where(A > 0.5, np.sqrt(np.abs(A - 0.5)), 7)),
        ("a > 0.5 && log(a - 0.5) < 0", A > 0.5),
        ("log(a - 0.5) < 0", np.where(A > 0.5, 1, np.nan)),
    ],
)
def test_a_formula_means_what_it_says(formula, exact):
    np.testing.assert_allclose(computed(f"x = {formula}")[1], exact.astype(float), rtol=1e-12)


def test_a_definition_has_stans_names_and_may_use_an_earlier_one():
    names, values = computed("E = exp(M)", "x = E[1,2] - 1")
    assert names == ["E[1,1]", "E[2,1]", "E[1,2]", "E[2,2]", "x"]
    np.testing.assert_allclose(values[:, -1], np.expm1(M[:, 2]))


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ("a + 1", "compares nothing"),
        ("", "ends too early"),
        ("a >", "ends too early"),
        ("a > 0 and a < 1", "did you mean '&&'"),
        ("a ** 2 > 0", "did you mean '^'"),
        ("a = 1", "write == to compare"),
        ("vv[1] > 0", "no quantity 'vv' (did you mean 'v'?)"),
        ("v > 0", "3 elements"),
        ("v[0] > 0", "runs from 1 to 3"),
        ("v[a] > 0", "whole number"),
        ("a[1] > 0", "no indices"),
        ("x = v[3:2]", "empty"),
        ("x = v + M", "[3] and [2, 2]"),
        ("x = M * M", "no matrix algebra"),
        ("x = expp(a)", "did you mean 'exp'"),
        ("x = exp(a, a)", "does not take 2 arguments"),
        ("x = x + 1", "no quantity 'x'"),
        ('x = print("a")', "neither a number"),
        ("1 > 0", "names no quantity"),
        ("a > 1e999", "not a finite number"),
        ("a > log(-1)", "not a finite number"),
        ("(" * 300 + "a" + ")" * 300 + " > 0", "too long"),
        (0.5, "must be a text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_question_is_refused_with_its_cause(question, cause):
    with pytest.raises(ZerovarError, match=re.escape(cause)):
        read_questions(NAMES, None, [question])


def test_the_longest_formulas_are_read():
    assert computed("x = " + "+".join("a" * 100))[1] == pytest.approx(100 * A)
    assert computed("x = " + "-" * 198 + "a")[1] == pytest.approx(A)


@pytest.mark.parametrize("scale", ["s", "twice / 2"])
def test_events_and_derived_quantities_get_the_weighted_samples_precision(scale):
    first, second, ratio = (
        stats.norm(0.3, 0.3),
        stats.norm(-0.2, 0.4),
        stats.lognorm(0.5, 0, np.e**0.5),
    )
    events = {
        "b[1] - b[2] > 0": stats.norm.cdf(1),
        "b[1] <= b[2]": stats.norm.cdf(-1),
        "2 > ratio": ratio.cdf(2),
        f"1 < {scale} < 2": np.diff(stats.gamma.cdf([2, 4], 5))[0],
        "b[1] > 0 && b[2] > 0": first.sf(0) * second.sf(0),
    }
    table = table_of(OLD, ["b[1]"], [*events, "ratio = exp(b[1]) / exp(b[2])"])
    assert list(table.index) == ["b[1]", "ratio", *events]
    assert_within(table["mean"], table["mcse"], [0.3, ratio.mean(), *events.values()])
    row = table.loc["ratio"]
    assert_within(row[["sd", "q95"]], row[["sd_mcse", "q95_mcse"]], [ratio.std(), ratio.ppf(0.95)])
    assert (table["variance_ratio"] > 10).all()
    assert table["q5"][2:].isna().all()


def test_an_old_fit_takes_new_generated_quantities():
    new = OLD[:-1] + "real square = y^2; real gap = y - normal_rng(0, 1e-9); real e = exp(b[2]); }"
    table = table_of(new, questions=["same = abs(gap - y) < 1e-6"])
    assert list(table.index) == [*old_fit()[1].names, "square", "gap", "e", "same"]
    rows = table.loc[["square", "e", "same"]]
    assert_within(rows["mean"], rows["mcse"], [1.18, np.exp(-0.12), 1])
    assert table.loc["same", "plain_mean"] == 1  # the saved y was drawn anew with the rest
    assert table.loc["e", "variance_ratio"] > 100


def test_a_changed_generated_quantity_is_the_programs_and_is_told():
    row = table_of(OLD.replace("b[1] + 1", "b[1] + 2"), ["g"]).loc["g"]
    assert_within(row["mean"], row["mcse"], 2.3)
    assert "the program gives g other values" in row["warning"]
    assert "other values" not in table_of(OLD, ["g", "y"])["warning"].sum()


def test_a_trimmed_fit_shows_what_it_dropped_only_on_request():
    fit = old_fit()[1]
    kept = [i for i, name in enumerate(fit.names) if name not in ("s", "g")]
    few = replace(fit, names=tuple(fit.names[i] for i in kept), values=fit.values[:, kept])
    assert tuple(table_of(OLD, fit=few).index) == few.names
    for variables, questions in (
        (["s", "g"], ()),
        (["half"], ["half = twice / 2", "x = b[1] + 1"]),
    ):
        table = table_of(OLD, variables, questions, few)
        assert_within(table["mean"], table["mcse"], [2.5, 1.3])


def test_from_the_command_and_from_python(tmp_path, capsys):
    (model := tmp_path / "m.stan").write_text(OLD)
    given = "run", model, "--engine", "embedded", "--out", tmp_path / "o", "--cores", 1
    assert zerovar_command(*given, "--derived", "x = exp(c)") == 1
    assert "no quantity 'c'" in capsys.readouterr().err
    assert not (tmp_path / "o").exists()
    asked = "--probability", "e[1] > 1", "--derived", "e = exp(b)", "--vars", "s", "e"
    assert zerovar_command(*given, *asked, "--sampler", "mala") == 0
    table = zerovar.summarize(
        tmp_path / "o/draws.npz", model, vars="s", derived={"e": "exp(b)"}, probabilities="e[1] > 1"
    )
    exact = [2.5, np.exp(0.345), np.exp(-0.12), stats.norm.cdf(1)]
    for each in (table, pd.read_csv(tmp_path / "o/summary.csv")):
        assert list(each["name"]) == ["s", "e[1]", "e[2]", "e[1] > 1"]
        assert_within(each["mean"], each["mcse"], exact)
    with pytest.raises(ZerovarError, match="needs a name and a formula"):
        zerovar.summarize(old_fit()[1], model, derived="exp(b)")
