"""Cross-validation against exact predictive densities."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SIGMAS, assert_within, zerovar_command

import zerovar
from benchmarks.held_out import GAUSSIAN, POISSON, exact, gaussian_evidence, poisson_evidence

pytestmark = pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")

GROUPS = np.repeat([1, 2, 3, 4], 5)
COUNTS = {"N": 20, "J": 4, "g": GROUPS, "Y": np.arange(20) % 4 + GROUPS**2 // 2, "prior_only": 0}


def gaussian_data(sigma):
    y = np.array([-1.0, 0.3, 0.8, 2.0])[GROUPS - 1] + sigma * np.sin(np.arange(20.0) * 2.3)
    return {"N": 20, "J": 4, "g": GROUPS.tolist(), "y": y.tolist(), "sigma": sigma}


def saved(folder, code):
    (path := folder / "model.stan").write_text(code)
    return path


@pytest.mark.parametrize("held_out", [{"folds": 3}, {"groups": "g"}, {"groups": "g", "folds": 2}])
@pytest.mark.parametrize(
    ("code", "data", "evidence"),
    [(GAUSSIAN, gaussian_data(0.5), gaussian_evidence), (POISSON, COUNTS, poisson_evidence)],
    ids=["gaussian", "poisson"],
)
def test_each_density_and_the_total_are_exact(tmp_path, code, data, evidence, held_out):
    found = zerovar.cross_validate(None, saved(tmp_path, code), data, ess=2000, **held_out)
    answers = exact(evidence, data, **held_out)
    assert_within(found.pointwise["elpd"], found.pointwise["mcse"], answers)
    assert_within(found.elpd, found.mcse, answers.sum())
    if held_out == {"folds": 3}:
        every = np.arange(20)
        within = sum(evidence(data, np.r_[every, n]) - evidence(data, every) for n in every)
        assert_within(found.p_cv, found.p_cv_mcse, within - answers.sum())
    assert SIGMAS * found.mcse < found.p_cv  # so the base's own densities would not pass


def test_a_group_that_no_draw_predicts_is_reached_by_powers(tmp_path):
    """Its level is known thousands of times better with its rows than without."""
    centred = GAUSSIAN.replace("z ~ std_normal()", "z ~ normal(mu, tau)")
    code, data = centred.replace("mu + tau * z", "z"), gaussian_data(2e-4)
    found = zerovar.cross_validate(None, saved(tmp_path, code), data, groups="g", ess=1000)
    answers = exact(gaussian_evidence, data, groups="g")
    assert found.pointwise["bridged"].all()
    assert (found.pointwise["warning"] == "").all()
    assert_within(found.pointwise["elpd"], found.pointwise["mcse"], answers)
    assert SIGMAS * found.mcse < found.p_cv


def test_outliers_are_bridged_and_those_left_over_are_named(tmp_path):
    code = """
    data { vector[12] y; } parameters { real mu; }
    transformed parameters { array[2, 6] real log_lik;
      for (i in 1:2) for (j in 1:6) log_lik[i, j] = normal_lpdf(y[i + 2 * j - 2] | mu, 1); }
    model { mu ~ normal(0, 2); target += sum(to_array_1d(log_lik)); }"""
    y = np.array([0.2, 9, -9, 10, -10, 11, -11, 0, 0, 0.1, -0.1, 0.3])
    found = zerovar.cross_validate(None, saved(tmp_path, code), {"y": y}, folds=[1] + [2] * 11)
    rows = found.pointwise[1:]
    assert rows["bridged"].sum() == 3
    left = rows["warning"] != ""
    assert left.sum() >= 3
    assert all(name in " ".join(found.warnings) for name in rows["name"][left][:3])
    answers = stats.norm.logpdf(y[1:], 0.8 * y[0], np.sqrt(1.8))
    assert_within(rows["elpd"][~left], rows["mcse"][~left], answers[~left])


def test_two_models_are_compared_from_their_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folds.csv").write_text("fold\n" + "a\nb\n" * 10)
    answers, model = {}, saved(tmp_path, GAUSSIAN)
    for name, sigma in (("right", 0.5), ("wide", 1.5)):
        data = gaussian_data(0.5) | {"sigma": sigma}
        (tmp_path / "data.json").write_text(json.dumps(data))
        shared = "cv", model, "--data", "data.json", "--ess", 1000, "--cores", 1
        assert zerovar_command(*shared, "--folds", "folds.csv", "--out", name) == 0
        answers[name] = exact(gaussian_evidence, data, "folds.csv")
    assert zerovar_command("compare", "wide", "right/cv.csv", "--out", "both.csv") == 0
    best, other = pd.read_csv("both.csv").to_dict("records")
    gaps = answers["wide"] - answers["right"]
    assert (best["model"], best["difference"], best["difference_mcse"]) == ("right/cv.csv", 0, 0)
    assert_within(other["difference"], other["difference_mcse"], gaps.sum())
    # The sampling error is a length, which moves no further than the rows' errors are long.
    errors = np.r_[*(pd.read_csv(f"{name}/cv.csv")["mcse"][1:] for name in answers)]
    assert_within(other["difference_se"], np.linalg.norm(errors), np.sqrt(20) * gaps.std(ddof=1))
    assert zerovar_command(*shared, "--folds", 2, "--out", "dealt") == 0
    assert zerovar_command("compare", "wide", "dealt") == 1
    assert "do not hold out the same rows" in capsys.readouterr().err
    assert zerovar_command("compare", "wide", "folds.csv") == 1
    assert "is no cv.csv" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ((), {"log_lik": "loglik"}, "did you mean 'log_lik'"),
        ((), {"log_lik": "y_rep"}, "depends on normal_rng"),
        ((), {"folds": 21}, "from 2 to the 20 rows"),
        ((), {"folds": [1] * 20}, "at least two folds"),
        ((), {"folds": [1, 2]}, "a label for each of the 20"),
        ((), {"folds": [1, np.nan] * 10}, r"no label for log_lik\[2\]"),
        ((), {"groups": "h"}, "neither a variable of the data nor a file"),
        ((), {"groups": "g", "folds": [1, 2] * 10}, "group 1 lies in several folds"),
        (("| centre,", "| fixed(centre),"), {}, "cannot be computed in the model block"),
    ],
)
def test_bad_input_is_refused(tmp_path, change, arguments, message):
    code = GAUSSIAN.replace(*change) if change else GAUSSIAN
    path = saved(tmp_path, "functions { real fixed(data real x) { return x; } }" + code)
    with pytest.raises(zerovar.ZerovarError, match=message):
        zerovar.cross_validate(None, path, gaussian_data(0.5), **arguments)


def test_a_likelihood_that_is_no_sum_over_rows_is_refused(tmp_path):
    code = POISSON.replace("poisson_lpmf(Y | mu)", "multinomial_lpmf(Y | softmax(mu))")
    with pytest.raises(zerovar.ZerovarError, match="Put each row's log likelihood"):
        zerovar.cross_validate(None, saved(tmp_path, code), COUNTS)


@pytest.mark.parametrize("lone", [0, 2], ids=["the reference level", "another"])
def test_a_fold_whose_posterior_is_improper_has_no_score(tmp_path, lone):
    code = """
    data { matrix[8, 3] X; vector[8] y; } parameters { vector[3] b; }
    model { y ~ normal(X * b, 1); }
    generated quantities { vector[8] log_lik = -square(y - X * b) / 2; }
    """
    levels = np.r_[lone, np.delete(np.arange(3), lone)[[0, 0, 1, 1, 0, 0, 1]]]
    data = {"X": np.c_[np.ones(8), np.eye(3)[levels, 1:]], "y": np.sin(np.arange(8))}
    found = zerovar.cross_validate(None, saved(tmp_path, code), data, folds=[1, 2] * 4, ess=500)
    assert np.isnan(found.elpd)
    assert list(found.pointwise["elpd"].isna()) == [True, False] * 4
    assert any("fold 1 could not" in each and "determines b[" in each for each in found.warnings)


def test_a_row_that_bounds_a_parameter_is_named(tmp_path):
    code = """
    data { vector[6] y; } parameters { real<lower=0, upper=min(y)> shift; }
    model { y - shift ~ exponential(1); }
    generated quantities { vector[6] log_lik = shift - y; }"""
    data = {"y": [2.5, 3.1, 1.3, 2.2, 4.5, 1.9]}
    found = zerovar.cross_validate(None, saved(tmp_path, code), data, folds=2, ess=500)
    assert any(each.startswith("log_lik[3] sets a bound on shift") for each in found.warnings)
