"""Each tutorial's blocks, run in order in an empty folder."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_within, environment, r_start

# Where there is no CmdStan, the embedded Stan samples and writes the chains' files.
WITHOUT_CMDSTAN = """
import json, pathlib, cmdstanpy, support

class Model:
    def __init__(self, stan_file):
        self.stan_file = stan_file

    def sample(self, data, seed, chains, iter_sampling, output_dir):
        code, data = (pathlib.Path(name).read_text() for name in (self.stan_file, data))
        fit = support.stan_fit(code, json.loads(data), seed, chains=chains, draws=iter_sampling)[1]
        paths = [pathlib.Path(output_dir, f"{chain}.csv") for chain in range(chains)]
        paths[0].parent.mkdir()
        for chain, path in enumerate(paths):
            path.write_text(support.stan_csv(fit, chain))
        return paths

cmdstanpy.CmdStanModel = Model
"""


def follow(name, folder, before="", after=""):
    """A block with a file's name is saved. Python's or R's blocks are one session."""
    text = (ROOT / "docs" / "tutorials" / f"{name}.md").read_text()
    blocks = re.findall(r"```(\w+) ?(\S*)\n(.*?)```", text, re.DOTALL)
    sessions = {"python": "python -", "r": "Rscript -"}
    script = ["set -e"]
    for language, file, code in blocks:
        if file:
            script.append(f"cat > {file} <<'END'\n{code}END")
        elif language == "console":
            script.append(code)
        elif command := sessions.pop(language, None):
            session = "".join(each[2] for each in blocks if each[0] == language)
            script.append(f"{command} <<'END'\n{before}\n{session}{after}\nEND")
    done = subprocess.run(
        ["bash", "-c", "\n".join(script)],
        cwd=folder,
        env=environment(),
        text=True,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.needs("cmdstan"))])
def test_cmdstanpy(tmp_path, real):
    follow("cmdstanpy", tmp_path, "" if real else WITHOUT_CMDSTAN, "table.to_csv('table.csv')")
    table = pd.read_csv(tmp_path / "table.csv")
    assert list(table["name"]) == ["mu", "tau", "tau > 0.5"]
    assert (table["mcse"] < table["plain_mcse"]).all()
    assert_within(table["mean"], table["plain_mcse"], table["plain_mean"])
    assert (tmp_path / "summary" / "report.html").exists()


@pytest.mark.needs("brms", "lme4")
def test_brms(tmp_path):
    after = """
        stopifnot(identical(variables(refined), variables(fit)), nrow(nuts_params(refined)) == 0)
        stopifnot(dim(posterior_predict(refined, ndraws = 5)) == c(5, 180))
        stopifnot(names(conditional_effects(refined, resolution = 3)) == "Days")
        stopifnot(abs(loo(refined)$estimates[1] - loo(fit)$estimates[1]) < 5)
        stopifnot(rownames(compared) == c("slopes", "fit"), varied$shift[4] < -1)
        error <- posterior::mcse_mean
        means <- function(x) cbind(colMeans(as.matrix(x)), apply(as.array(x), 3, error))
        write.csv(cbind(means(fit), means(refined)), "both.csv")
        write.csv(table, "table.csv")
    """
    said = follow("brms", tmp_path, r_start(), after)
    assert re.search("recovered (Intercept, )?z_1 exactly", said)
    both = pd.read_csv(tmp_path / "both.csv", header=0, names=["plain", "error", "refined", "own"])
    assert_within(both["refined"], np.hypot(both["error"], both["own"]), both["plain"].to_numpy())
    table = pd.read_csv(tmp_path / "table.csv", index_col="name")
    assert list(table.index) == ["b_Intercept", "b_Days", "sd_Subject__Intercept", "b_Days > 10"]
    assert_within(table["plain_mean"][:3], 1e-10, both["plain"][table.index[:3]].to_numpy())


def test_what_if(tmp_path):
    assert "may be in conflict over tau" in follow("what-if", tmp_path)
    page = (ROOT / "docs/tutorials/what-if.md").read_text()
    shifts = pd.read_csv(tmp_path / "varied/shifts.csv").query("name == 'tau'")
    shown = np.array(
        re.findall(r"([-+][\d.]+) ± ([\d.]+)", re.findall(r"\ntau +\+.*", page)[0]), float
    )
    assert_within(shifts["shift"], np.hypot(shifts["shift_mcse"], shown[:, 1]), shown[:, 0])
    pooled = pd.read_csv(tmp_path / "batches.csv").iloc[1]
    _, difference, _, error = map(float, re.findall(r"\nbatches/pooled (.*)", page)[0].split())
    assert_within(pooled["difference"], np.hypot(pooled["difference_mcse"], error), difference)


def test_pipeline(tmp_path):
    said = follow("pipeline", tmp_path)
    assert "check passed" in said
    estimates = pd.read_csv(tmp_path / "study/results/reference/tables/waits/estimates.csv")
    # The sd of gamma(6, 8), and NUTS's effective draws: a quarter of 8 x 2,000, or more.
    assert_within(estimates["rate"], (6 / 64 / 4000) ** 0.5, 0.75)
