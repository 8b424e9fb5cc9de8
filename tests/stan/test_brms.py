"""The R functions on brms's programs, which the embedded Stan samples."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, assert_within, run_r

import zerovar
from zerovar.stan.csv_writer import stan_csv_files
from zerovar.stan.fit import Fit

pytestmark = pytest.mark.needs("brms")

Y = np.array([0.3, 2.1, 1.4, -0.2, 4.0, 1.1])
# A normal mean with known errors of one, so that every answer is exact.
MEAN = f"""
    suppressMessages(library(brms))
    d <- data.frame(y = c({", ".join(map(str, Y))}), s = 1, g = c("b", "b", "a", "a", "c", "c"))
    fit <- brm(y | se(s) ~ 1, d, prior = prior(normal(0, 2), Intercept), empty = TRUE)
"""
GROUPS = """
    suppressMessages(library(brms))
    set.seed(1)
    d <- expand.grid(x = 1:6, g = letters[1:5])
    d$y <- with(d, 2 * as.numeric(g) + x + rnorm(30))
"""


def posterior(y, scale=2, power=1):
    variance = 1 / (scale**-2 + power * len(y))
    return variance * power * y.sum(), variance**0.5


def log_evidence(y):
    return stats.multivariate_normal(np.zeros(len(y)), 4 + np.eye(len(y))).logpdf(y)


def tables(folder, *names):
    return (pd.read_csv(folder / f"{name}.csv") for name in names)


def test_an_empty_fit_is_sampled_without_a_compiler(tmp_path):
    run_r(
        tmp_path,
        MEAN
        + """
        Sys.setenv(CXX = "false", MAKE = "false")
        refined <- zerovar_refine(fit, 2000, out = "out")
        stopifnot(inherits(refined, "brmsfit"), ndraws(refined) == 2000)
        stopifnot(dim(posterior_predict(refined)) == c(2000, 6), ncol(log_lik(refined)) == 6)
        told <- tryCatch(update(refined), message = conditionMessage)
        stopifnot(grepl("require recompiling", told), !length(dir(tempdir(), "^zerovar")))
        write.csv(summary(refined, mc_se = TRUE)$fixed, "refined.csv")
        table <- zerovar(
          fit, vars = "b_*", derived = c(twice = "2 * b_Intercept"), probability = "twice > 2"
        )
        write.csv(table, "table.csv")
        write.csv(zerovar_evidence(refined), "evidence.csv")
        """,
    )
    refined, table, evidence = tables(tmp_path, "refined", "table", "evidence")
    mean, sd = posterior(Y)
    assert_within(refined["Estimate"], refined["MCSE"], mean)
    assert list(table["name"]) == ["b_Intercept", "twice", "twice > 2"]
    assert_within(table["mean"], table["mcse"], [mean, 2 * mean, stats.norm.sf(1, mean, sd)])
    assert_within(evidence["log_evidence"], evidence["mcse"], log_evidence(Y))
    assert "<title>zerovar: y | se(s) ~ 1<" in (tmp_path / "out" / "report.html").read_text()


def test_cross_validation_gives_objects_of_the_loo_package(tmp_path):
    said = run_r(
        tmp_path,
        MEAN
        + """
        ours <- zerovar_loo(fit)
        write.csv(ours$pointwise, "loo.csv")
        folds <- zerovar_kfold(fit, groups = d$g)
        write.csv(cbind(folds$pointwise, mcse = folds$pointwise_mcse), "groups.csv")
        refined <- zerovar_refine(fit, 2000)
        theirs <- suppressWarnings(loo(refined))
        options(warn = 2)
        write.csv(loo_compare(ours, theirs), "compared.csv")
        stopifnot(loo::is.kfold(folds), loo_compare(folds, folds)[, "elpd_diff"] == 0)
        print(ours)
        said(zerovar_kfold(fit, groups = "g"))
        said(zerovar_kfold(fit, 1:7))
        """,
    )
    loo, groups, compared = tables(tmp_path, "loo", "groups", "compared")
    exact = [log_evidence(Y) - log_evidence(np.delete(Y, i)) for i in range(6)]
    assert_within(loo["elpd_loo"], loo["mcse_elpd_loo"], exact)
    assert list(groups.iloc[:, 0]) == ["a", "b", "c"]
    exact = [log_evidence(Y) - log_evidence(np.delete(Y, [i, i + 1])) for i in (2, 0, 4)]
    assert_within(groups["elpd_kfold"], groups["mcse"], exact)
    ours = compared.set_index(compared.columns[0]).loc["fit"]
    assert ours["elpd_loo"] == pytest.approx(loo["elpd_loo"].sum())
    causes = ["Leave-one-out cross-validation of 6", "no column 'g'", "7 labels, and the fit 6"]
    assert [cause for cause in causes if cause not in said] == []


def test_other_priors_other_data_and_powers(tmp_path):
    said = run_r(
        tmp_path,
        MEAN
        + """
        tight <- prior(normal(0, 0.5), Intercept)
        varied <- zerovar_vary(
          fit, list(tight = tight, both = tight), list(both = d[-5, ]), vars = "b_Intercept"
        )
        write.csv(varied, "varied.csv")
        scaled <- zerovar_sensitivity(fit, vars = "b_Intercept", powers = 3)
        write.csv(scaled, "scaled.csv")
        write.csv(attr(scaled, "powers"), "powers.csv")
        said(zerovar_vary(fit, prior(normal(0, 1), sd)))
        said(zerovar_vary(fit, list(tight)))
        said(zerovar_vary(fit))
        """,
    )
    varied, scaled, powers = tables(tmp_path, "varied", "scaled", "powers")
    assert list(varied["variant"]) == ["base", "tight", "both"]
    means, sds = np.array([posterior(Y), posterior(Y, 0.5), posterior(np.delete(Y, 4), 0.5)]).T
    assert_within(varied["mean"], varied["mcse"], means)
    assert_within(varied["shift"][1:], varied["shift_mcse"][1:], (means[1:] - means[0]) / sds[0])
    assert_within(varied["sd_ratio"][1:], varied["sd_ratio_mcse"][1:], sds[1:] / sds[0])
    assert list(scaled["name"]) == ["b_Intercept"]
    assert scaled["prior"][0] < scaled["likelihood"][0]
    assert list(powers["variant"]) == ["base", "prior-3", "likelihood-3"]
    exact = [posterior(Y)[0], posterior(Y, 2 / 3**0.5)[0], posterior(Y, power=3)[0]]
    assert_within(powers["mean"], powers["mcse"], exact)
    causes = ["do not correspond to any model parameter", "distinct names", "nothing is varied"]
    assert [cause for cause in causes if cause not in said] == []


def test_a_variant_without_a_group_is_matched_by_name(tmp_path):
    said = run_r(
        tmp_path,
        GROUPS
        + """
        known <- prior(constant(3), sd) + prior(constant(1), sigma)
        fit <- brm(y ~ 0 + (1 | g), d, prior = known, empty = TRUE)
        rest <- subset(d, g != "a")
        varied <- zerovar_vary(fit, newdata = rest, vars = c("r_g[a,*]", "r_g[c,*]"))
        write.csv(cbind(varied, sum = tapply(d$y, d$g, sum)[c("a", "c", "c")]), "varied.csv")
        said(zerovar_vary(fit, newdata = rest, probability = "r_g[c,Intercept] > 0"))
        """,
    )
    (varied,) = tables(tmp_path, "varied")
    assert list(varied["name"]) == ["r_g[a,Intercept]", "r_g[c,Intercept]", "r_g[c,Intercept]"]
    assert_within(varied["mean"], varied["mcse"], varied["sum"].to_numpy() / (6 + 1 / 9))
    assert_within(varied["shift"][2], varied["shift_mcse"][2], 0)
    assert "lacks or has in another place" in said


def test_other_data_or_another_prior_than_the_fits_are_refused_by_name(tmp_path):
    said = run_r(
        tmp_path,
        GROUPS
        + """
        fit <- embedded_brm(y ~ x + (1 | g), d)
        other <- transform(d, y = y + x)
        tight <- prior(normal(0, 0.1), b)
        writeLines(stancode(y ~ x + (1 | g), d, prior = tight), "tight.stan")
        refuse <- function(...) suppressMessages(said(zerovar_refine(..., size = 400)))
        refuse(fit, data = other)
        refuse(fit, data = standata(fit, newdata = other))
        refuse(fit, model = "tight.stan")
        refuse(fit, prior = tight)
        refuse(replace(fit, "data", list(replace(fit$data, "y", list(other$y)))))
        refuse(replace(fit, "model", paste(readLines("tight.stan"), collapse = "\\n")))
        refuse(fit, probability = "b_xx > 0")
        refuse(fit, probability = "b_x >")
        refuse(fit, max_seconds = "soon")
        said(zerovar_evidence(fit))
        cat(suppressWarnings(suppressMessages(zerovar(fit, d, "b_x")))$name)
        """,
    )
    lines = said.splitlines()
    causes = [
        "made with, in y. To see",
        "made with, in Y. To see",
        "it has `lprior += normal_lpdf(b | 0, 0.1)`",
        "`prior` would make this another posterior",
        "differs from lp__",
        "do not come from this program",
        "no quantity 'b_xx'. Did you mean 'b_x'?",
        "'b_x >'",
        "`max_seconds`",
        "has none for b_x",
        "b_x",
    ]
    assert [line for line, cause in zip(lines, causes, strict=True) if cause not in line] == []
    assert all("zerovar_vary()" in line for line in lines[:6])
    assert "save" not in said


def test_the_added_log_likelihood_is_brmss_own(tmp_path):
    """At arbitrary points, which also come back as the draws of a fit that was empty."""
    start = f"source({json.dumps(str(ROOT / 'tests/stan/brms_models.R'))})\n"
    run_r(
        tmp_path,
        start
        + """
        inner <- environment(zerovar)
        parts <- lapply(models, function(fit) {
          inner$with_log_lik(inner$fit_parts(fit, NULL, NULL, inner$default_command()), "log_lik")
        })
        Map(inner$write_inputs, parts, names(parts), "m")
        saveRDS(parts, "parts.rds")
        """,
    )
    programs = list(tmp_path.glob("*/m.stan"))
    for program in programs:
        model = zerovar.load_model(program, program.with_suffix(".R"), engine="embedded")
        points = np.random.default_rng(0).uniform(-1, 1, (3, model.dimension))
        fit = Fit(model.names, model.outputs(points, 1), (3,), np.zeros(3))
        (program.parent / "draws.csv").write_bytes(stan_csv_files(fit, "m")["draws_1.csv"])
    said = run_r(
        tmp_path,
        start
        + """
        inner <- environment(zerovar)
        parts <- readRDS("parts.rds")
        for (name in names(parts)) {
          file <- file.path(name, "draws.csv")
          ours <- do.call(cbind, inner$read_chain(file, sprintf("log_lik[%d]", 1:24)))
          if (length(order <- parts[[name]]$row_order)) ours <- ours[, order]
          theirs <- log_lik(inner$refined_brms(parts[[name]]$fit, file, list(), character()))
          cat(name, max(abs(ours - theirs)), "\\n")
        }
        said(zerovar_loo(empty(y ~ ar(time, g, cov = TRUE))))
        """,
    )
    *lines, refusal = said.splitlines()
    gaps = {name: float(gap) for name, gap in map(str.split, lines)}
    assert gaps == pytest.approx({each.parent.name: 0 for each in programs}, abs=1e-9)
    assert len(gaps) == 12
    assert "cannot be split by observation" in refusal


@pytest.mark.needs("cmdstan", "cmdstanr")
def test_a_refined_fit_is_updated_and_starts_cmdstans_chains(tmp_path):
    run_r(
        tmp_path,
        MEAN.replace("empty = TRUE", 'backend = "cmdstanr", empty = TRUE')
        + """
        refined <- zerovar_refine(fit, 400)
        again <- update(refined, init = refined, chains = 2, iter = 1000, seed = 1, refresh = 0)
        start <- jsonlite::read_json(again$fit@stan_args[[2]]$init)$Intercept
        stopifnot(min(abs(as.matrix(refined)[, "Intercept"] - start)) < 1e-10)
        write.csv(zerovar(again, vars = "b_Intercept"), "table.csv")
        """,
    )
    (table,) = tables(tmp_path, "table")
    assert_within(table["mean"], table["mcse"], posterior(Y)[0])
