"""The R package. tests/test_tutorials.py takes a brms fit through both of its functions."""

import json
import os
import re
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ENGINE, ROOT, assert_within, run_r, stan_csv, stan_fit

from zerovar.stan.data import read_data, stan_json
from zerovar.stan.program import Program

pytestmark = pytest.mark.needs("R")

OLD = """functions { real first(real[] x, vector[ , ] v) { return fabs(x[1]); } }
data { int<lower=0> N; int<lower=0, upper=max({N, 9})> g[N]; # int h[N];
  vector[2]y [N]; }
transformed data { real z[g[1], 2] = {{1., 2.}}; print("real a[2]; #"); }
parameters { vector[2] mu; }
model { for (n in 1:N) y[n] ~ normal(mu, normal_cdf(fmax(0, 0), 0, 1) * z[1, 2]); }"""
NEW = """data { int N; array[N] vector[2] y; } parameters { vector[2] mu; }
model { for (n in 1:N) y[n] ~ normal(mu, 1); }"""
RSTAN_HEADER = "# num_samples = 100\n# num_warmup = 0\n# save_warmup = 0\n# thin = 1\n#\n"


def test_the_package_passes_r_cmd_check(tmp_path):
    subprocess.run(["R", "CMD", "build", ROOT / "r"], cwd=tmp_path, check=True, capture_output=True)
    # An empty repository of packages, or the check would fetch the list of a real one.
    (tmp_path / "src/contrib").mkdir(parents=True)
    (tmp_path / "src/contrib/PACKAGES").touch()
    (tmp_path / "profile").write_text(f"options(repos = c(CRAN = '{tmp_path.as_uri()}'))\n")
    command = ["R", "CMD", "check", "--no-manual", next(tmp_path.glob("*.tar.gz"))]
    env = {**os.environ, "R_PROFILE_USER": str(tmp_path / "profile")}
    said = subprocess.run(command, cwd=tmp_path, env=env, text=True, capture_output=True).stdout
    assert "* DONE" in said, said
    # The note on dependencies names those of brms, cmdstanr and rstan that are not installed.
    remarks = re.findall(r"checking (.*) \.\.\. (NOTE|WARNING|ERROR)", said)
    assert set(remarks) <= {("package dependencies", "NOTE")}, said


def test_a_wheel_holds_the_functions_and_they_find_its_command(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site = tmp_path / "lib/python3.11/site-packages"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/zerovar").touch()
    code = """options(zerovar.command = NULL)
        cat(environment(zerovar_refine)$default_command(), setdiff(ls(), c("said", "embedded_brm")))
    """
    said = run_r(tmp_path, code, loader=site / "zerovar/stan/readers/zerovar.R")
    exported = re.findall(r"export\((\w+)\)", (ROOT / "r/NAMESPACE").read_text())
    assert said.split() == [f"{tmp_path.resolve()}/bin/zerovar", *exported]


def test_numbers_reach_the_command_in_full(tmp_path):
    said = run_r(
        tmp_path,
        """
        options(OutDec = ",")
        draws <- array(1, c(2, 1, 2), list(NULL, NULL, c("y[1e+05]", "y[1]")))
        fit <- structure(class = "CmdStanMCMC", list(
          code = function() "parameters {}", metadata = function() list(seed = "1e+05"),
          draws = function(format) draws, sampler_diagnostics = function(format) NULL
        ))
        echo <- c("sh", "-c", '{ echo "$0 $*"; head -n 1 "$2"; } >> calls; exit 1')
        said(zerovar(fit, vars = "y[100000]", ess = 1e6, max_seconds = 2.5, command = echo))
        said(zerovar_refine(fit, 2e5, seed = 3e9, command = echo))
        said(zerovar_refine(fit, list(N = 1)))
        environment(zerovar)$write_data(list(y = numeric(1e5)), "data.R")
        """,
    )
    first, header, second, _ = (tmp_path / "calls").read_text().splitlines()
    assert re.fullmatch(
        r"summarize .* --ess 1000000 --max-seconds 2.5 --vars y\[100000] .* --seed 100000", first
    )
    assert '"y[100000]"' in header
    assert re.match("refine .* --seed 3000000000 --size 200000 --out ", second)
    assert "`size` must be" in said
    assert (tmp_path / "data.R").read_text().endswith(".Dim = c(100000))\n")


def test_a_cmdstanr_fit_in_the_old_syntax(tmp_path):
    """No CmdStan of today compiles it, so a list with the fit's methods stands in."""
    fit = stan_fit(NEW, {"N": 2, "y": [[1, 10], [3, 30]]}, draws=100)[1]
    np.savetxt(tmp_path / "draws.txt", np.c_[fit.log_density, fit.values])
    (tmp_path / "old.stan").write_text(OLD + "\n")
    said = run_r(
        tmp_path,
        """
        names <- list(NULL, NULL, c("lp__", "mu[1]", "mu[2]"))
        draws <- array(as.matrix(read.table("draws.txt")), c(100, 2, 3), names)
        divergent <- array(1:200 %in% 7:9, c(100, 2, 1), list(NULL, NULL, "divergent__"))
        fit <- structure(class = "CmdStanMCMC", list(
          code = function() readLines("old.stan"), data_file = function() "gone.json",
          metadata = function() list(seed = 1e5), draws = function(format) draws,
          sampler_diagnostics = function(format) divergent
        ))
        data <- list(N = 2, g = factor(c("a", "b")), y = list(c(1, 10), c(3, 30)), note = "text")
        table <- withCallingHandlers(
          zerovar(fit, data, "mu[*]", engine = "embedded", out = "a b"),
          warning = function(w) cat(conditionMessage(w), "\\n")
        )
        write.csv(table, "table.csv")
        data$y[[1]][1] <- 1.5
        said(zerovar(fit, data, engine = "embedded"))
        said(zerovar(fit))
        said(zerovar(fit, data, "nu"))
        said(zerovar(fit, data, command = "no-such-command"))
        said(zerovar(data))
        """,
    )
    table = pd.read_csv(tmp_path / "table.csv")
    assert list(table["name"]) == ["mu[1]", "mu[2]"]
    assert_within(table["mean"], table["mcse"], [2, 20])
    assert (tmp_path / "a b" / "report.html").exists()
    causes = ["3 of 200", "does not match", "its data", "no quantity 'nu'", "not found", "a list"]
    assert [cause for cause in causes if cause not in said] == []


def test_leave_one_out_comes_back_as_an_attribute(tmp_path):
    code = """parameters { real mu; } model { mu ~ std_normal(); [0, 1] ~ normal(mu, 1); }
        generated quantities { array[2] real ll = {normal_lpdf(0|mu, 1), normal_lpdf(1|mu, 1)}; }"""
    fit = stan_fit(code, draws=100)[1]
    np.savetxt(tmp_path / "draws.txt", np.c_[fit.log_density, fit.values[:, 0]])
    (tmp_path / "m.stan").write_text(code)
    run_r(
        tmp_path,
        """
        names <- list(NULL, NULL, c("lp__", "mu"))
        fit <- structure(class = "CmdStanMCMC", list(
          metadata = function() list(seed = 1), sampler_diagnostics = function(format) NULL,
          draws = function(format) array(as.matrix(read.table("draws.txt")), c(100, 2, 2), names)
        ))
        loo <- attr(zerovar(fit, model = "m.stan", loo = "ll", engine = "embedded"), "loo")
        stopifnot(all.equal(loo$elpd, sum(loo$pointwise$elpd)), is.logical(loo$pointwise$moved))
        write.csv(loo$pointwise, "loo.csv")
        """,
    )
    table = pd.read_csv(tmp_path / "loo.csv")
    # Given the other observation y, each is normal with mean y / 2 and variance 3 / 2.
    exact = -np.log(3 * np.pi) / 2 - np.array([0.25, 1]) / 3
    assert_within(table["elpd"], table["mcse"], exact)


def test_what_r_writes_is_read_as_meant(tmp_path):
    (tmp_path / "old.stan").write_text(OLD + "\n")
    said = run_r(
        tmp_path,
        """
        inner <- environment(zerovar)
        writeLines(inner$modernised(readLines("old.stan")), "new.stan")
        code <- "data { int n; } parameters { real<lower=min({0, n}), upper=1> a, b; // real c;
          array[n, 2] matrix[n, n] d; } transformed parameters { real e; }"
        stopifnot(identical(inner$declared_parameters(code), c("a", "b", "d")))
        sampler <- list(chains = 2, draws = 3000, adapt_delta = 0.99, metric = "diag_e")
        stopifnot(identical(inner$pilot_options(sampler), list(draws = 3000, adapt_delta = 0.99)))
        data <- list(
          a = 1 / 3, b = 1 / 3, M = matrix(1:6, 2), L = list(matrix(1:2, 1), matrix(3:4, 1)),
          f = data.frame(x = 1:2, y = c(TRUE, FALSE)), e = numeric(0), i = c(Inf, -Inf)
        )
        inner$write_data(data, "ours.R")
        with(data, dump(c("M", "e", "i"), "dump.R"))
        shown <- c(`b[1]` = "b_x", `b[2]` = "b_x:z", `r_1[1]` = "r_g[a,x]", `r_1[2]` = "r_g[b,x]")
        options <- list(
          quantiles = c(0.025, 1e-5), vars = inner$stan_names(c("b_*", "r_g[b,x]"), shown),
          probability = inner$stan_formulas(c("b_x:z > b_x", "r_g[a, x]<=1"), shown), degree = NULL
        )
        cat(inner$flags(options), inner$translated("P(b[2] > 0)", shown), sep = "|")
        """,
    )
    assert said.strip() == (
        "--quantiles|0.025|0.00001|--vars|b|r_1[2]|--probability=b[2] > b[1]|"
        "--probability=r_1[1]<=1|P(b_x:z > 0)"
    )
    code = (tmp_path / "new.stan").read_text()
    assert '"real a[2]; #"' in code
    posterior = ENGINE.load(Program("m", code), {"N": 1, "g": [1], "y": [[1, 2]]}, 0)
    assert list(posterior.log_density_gradient([0, 0])[1]) == pytest.approx([1, 2])

    def read(block, name):
        return json.loads(stan_json(Program("m", f"data {{{block}}}"), read_data(tmp_path / name)))

    block = "matrix[2, 3] M; vector[0] e; vector[2] i;"
    expected = {"M": [[1, 3, 5], [2, 4, 6]], "e": [], "i": ["Inf", "-Inf"]}
    assert read(block, "dump.R") == expected
    block += "real a; vector[1] b; array[2] matrix[1, 2] L; matrix[2, 2] f;"
    expected |= {"a": 1 / 3, "b": [1 / 3], "L": [[[1, 2]], [[3, 4]]], "f": [[1, 1], [2, 0]]}
    assert read(block, "ours.R") == expected


@pytest.mark.needs("rstan")
def test_a_stanfit_that_lost_a_parameter_is_refined_from_a_new_pilot(tmp_path):
    code = """data { real y; } parameters { real lost; matrix[1, 2] a; }
        model { lost ~ std_normal(); a[1] ~ normal([y, 5], 1); }"""
    (tmp_path / "m.stan").write_text(code)
    fit = stan_fit(code, {"y": 0}, draws=100)[1]
    (tmp_path / "fit.csv").write_text(
        stan_csv(replace(fit, names=fit.names[1:], values=fit.values[:, 1:]), header=RSTAN_HEADER)
    )
    said = run_r(
        tmp_path,
        """
        fit <- rstan::read_stan_csv("fit.csv")
        before <- rstan::summary(fit)$summary
        refined <- zerovar_refine(
          fit, 2000, data = list(y = 3), model = "m.stan", engine = "embedded"
        )
        stopifnot(identical(before, rstan::summary(fit)$summary), dim(refined) == c(500, 4, 3))
        write.csv(rstan::summary(refined)$summary, "refined.csv")
        said(zerovar(refined))
        """,
    )
    table = pd.read_csv(tmp_path / "refined.csv", index_col=0).loc[["a[1,1]", "a[1,2]"]]
    assert_within(table["mean"], table["se_mean"], [3, 5])
    causes = ["did not save lost,", "a new pilot from", "disagrees with the fit", "refined draws"]
    assert [cause for cause in causes if cause not in said] == []


@pytest.mark.needs("brms")
def test_a_real_brms_fit(tmp_path):
    said = run_r(
        tmp_path,
        """
        library(brms)
        set.seed(1)
        d <- expand.grid(Days = 0:9, Subject = factor(letters[1:12]))
        d$Reaction <- with(d, rnorm(12)[Subject] + rnorm(12, 1, 0.3)[Subject] * Days + rnorm(120))
        fit <- brm(Reaction ~ Days + (Days | Subject), d, chains = 2, seed = 1e5, refresh = 0)
        table <- zerovar(fit, engine = "embedded", degree = 1)
        table$brms <- colMeans(as.matrix(fit))[table$name]
        write.csv(table, "table.csv")
        table <- zerovar(
          fit, vars = "b_*", probability = "b_Days > 1", quantiles = c(0.025, 0.975),
          engine = "embedded"
        )
        cat(table$name, names(table), "\\n")
        few <- update(fit, save_pars = save_pars(group = FALSE), recompile = FALSE, refresh = 0)
        table <- zerovar(few, engine = "embedded", degree = 1)
        stopifnot(setequal(c(table$name, "lp__"), variables(few)))
        write.csv(table, "pilot.csv")

        starts <- inits(zerovar_refine(fit, 400))
        again <- update(fit, init = starts, chains = 4, iter = 2, refresh = 0, recompile = FALSE)
        stopifnot(all.equal(inits(again)[[3]]$z_1, starts[[3]]$z_1))

        plain <- rstan::sampling(fit$fit@stanmodel, standata(fit), chains = 1, seed = 2)
        write.csv(zerovar(plain, standata(fit), "b", engine = "embedded"), "rstan.csv")
        """,
    )
    table = pd.read_csv(tmp_path / "table.csv", index_col="name")
    assert {"b_Days", "sd_Subject__Intercept", "r_Subject[c,Days]"} <= set(table.index)
    assert list(table["plain_mean"]) == pytest.approx(list(table["brms"]))
    assert "b_Intercept b_Days b_Days > 1 name mean" in said
    assert "q2.5 q2.5_mcse q97.5" in said
    assert "z_1, L_1 exactly" in said
    assert said.count("samples a new pilot") == 1
    assert "disagrees" not in said
    ours = table.loc["b_Days"]
    for file, name in (("rstan.csv", "b[1]"), ("pilot.csv", "b_Days")):
        other = pd.read_csv(tmp_path / file, index_col="name").loc[name]
        assert_within(ours["mean"], np.hypot(ours["mcse"], other["mcse"]), other["mean"])


def test_progress_is_shown_as_it_comes_and_an_error_only_once(tmp_path):
    """The stand-in for the command goes on only when R has passed on its first line."""
    (tmp_path / "command").write_text(
        "echo Sampling >&2; for i in $(seq 600); do [ -e seen ] && break; sleep 0.1; done\n"
        'echo "zerovar: error: $(ls seen), and --max-seconds is short" >&2; exit 1\n'
    )
    said = run_r(
        tmp_path,
        """
        options(zerovar.progress = NULL)
        draws <- array(1, c(2, 1, 1), list(NULL, NULL, "y"))
        fit <- structure(class = "CmdStanMCMC", list(
          code = function() "parameters {}", metadata = function() list(seed = 1),
          draws = function(format) draws, sampler_diagnostics = function(format) NULL
        ))
        said(withCallingHandlers(
          zerovar(fit, command = c("sh", "command")), message = function(m) file.create("seen")
        ))
        """,
    )
    assert said.splitlines() == ["seen, and `max_seconds` is short ", "Sampling"]


@pytest.mark.needs("cmdstan", "cmdstanr")
def test_a_real_cmdstanr_fit(tmp_path):
    code = (
        "data { real y; } parameters { real mu; } model { mu ~ normal(0, %s); y ~ normal(mu, 1); }"
    )
    (tmp_path / "level.stan").write_text(code % 1 + "\n")
    (tmp_path / "wide.stan").write_text(code % 2 + "\n")
    said = run_r(
        tmp_path,
        """
        model <- cmdstanr::cmdstan_model("level.stan")
        fit <- model$sample(list(y = 3), seed = 1, chains = 2, refresh = 0)
        refined <- zerovar_refine(fit, 2000, out = "refined")
        write.csv(refined$summary("mu", "mean", "mcse_mean"), "refined.csv")
        again <- model$sample(list(y = 3), init = refined, chains = 1, refresh = 0)
        start <- jsonlite::read_json(again$metadata()$init)$mu
        stopifnot(min(abs(refined$draws("mu") - start)) < 1e-10)
        varied <- zerovar_vary(fit, newdata = list(y = 5), to = "wide.stan", engine = "embedded")
        write.csv(varied, "varied.csv")
        said(zerovar(fit, model = "wide.stan"))
        said(zerovar(fit, list(y = 5)))
        """,
    )
    refined, varied = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("refined", "varied"))
    assert_within(refined["mean"], refined["mcse_mean"], 1.5)
    assert "<title>zerovar: level<" in (tmp_path / "refined" / "report.html").read_text()
    assert list(varied["variant"]) == ["base", "wide", "newdata"]
    assert_within(varied["mean"], varied["mcse"], [1.5, 2.4, 2.5])
    assert "it has `mu ~ normal(0, 2)`. To see" in said
    assert re.search("differs from lp__.*zerovar_vary", said)
