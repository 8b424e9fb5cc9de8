"""Helpers that the tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import signal

from zerovar.cli.main import main
from zerovar.core.uncertainty.autocorrelation import standard_error
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.program import Program
from zerovar.stan.readers.r_file import r_file

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
# Read on import, before conftest.py hides it from the code under test.
_DOWNLOADS = os.environ.get("ZEROVAR_DATA")
ENGINE = choose_engine("embedded")
# A correct estimate misses by this many standard errors about once in 150,000 tries.
SIGMAS = 4.5


def shared(name):
    """Reference material in tests/data or, failing that, in a folder beside the checkout."""
    for folder in (DATA, ROOT.parent / "shared"):
        if (folder / name).exists():
            return folder / name
    pytest.skip(f"the reference material {name} is not beside this checkout")


def downloaded(name):
    """One of the files that the project cannot ship, in the folder that ZEROVAR_DATA names."""
    if not (_DOWNLOADS and (path := Path(_DOWNLOADS) / name).exists()):
        pytest.skip(f"needs the download {name}: set ZEROVAR_DATA to the folder that holds it")
    return path


def assert_within(estimate, error, exact):
    miss = np.abs(np.asarray(estimate) - exact)
    assert np.all(miss <= SIGMAS * np.asarray(error) + 1e-13), (estimate, error, exact)


def assert_chain_mean(rows, exact):
    rows = np.asarray(rows, dtype=float).reshape(len(rows), -1)
    assert_within(rows.mean(axis=0), standard_error(rows), exact)


def ar1(rng, rho, shape):
    """Stationary along the first axis, with unit variance."""
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise, axis=0)


def stan_fit(code, data=None, seed=1, **settings):
    program, data = Program("test", code), data or {}
    fit = ENGINE.sample(program, data, SamplerSettings(**{"chains": 2, **settings}), seed)
    return ENGINE.load(program, data, seed), fit


def stan_csv(fit, chain=0, digits=6, header="# method = sample (Default)\n", warmup_rows=0):
    """One chain as CmdStan would write it."""
    start = sum(fit.lengths[:chain])
    rows = slice(start, start + fit.lengths[chain])
    names = [name.replace("[", ".").replace(",", ".").rstrip("]") for name in fit.names]
    table = np.c_[fit.log_density[rows], np.ones(fit.lengths[chain]), fit.values[rows]]
    lines = [",".join(f"{value:.{digits}g}" for value in row) for row in table]
    columns = ",".join(["lp__", "accept_stat__", *names])
    return header + "\n".join([columns, *[lines[0]] * warmup_rows, *lines, "#  Elapsed Time: 0\n"])


def zerovar_command(*arguments):
    return main([str(argument) for argument in arguments])


def environment():
    """For a shell or R: this Python's commands come first, and `support` can be imported."""
    firsts = {"PATH": Path(sys.executable).parent, "PYTHONPATH": ROOT / "tests"}
    paths = {k: os.pathsep.join(filter(None, [str(v), os.getenv(k)])) for k, v in firsts.items()}
    return {**os.environ, **paths, "PYTHON": sys.executable}


def r_start():
    """R code that names the command."""
    command = [sys.executable, "-m", "zerovar"]
    # Debian's BH package leaves Boost's headers to the system.
    return f"""options(zerovar.command = c({json.dumps(command)[1:-1]}))
        if (system.file("include", package = "BH") == "") setHook(
          packageEvent("rstan"), function(...) rstan::rstan_options(boost_lib = "/usr/include")
        )
    """


def run_r(folder, code, loader=None):
    """All that R says. `said(call)` prints an error, and `embedded_brm` compiles nothing."""
    sources = [loader or r_file(), ROOT / "tests/stan/brm_embedded.R"]
    start = r_start() + "".join(f"source({json.dumps(str(path))})\n" for path in sources)
    start += "said <- function(call) cat(tryCatch(call, error = conditionMessage), '\\n')\n"
    (folder / "script.R").write_text(start + "options(zerovar.progress = FALSE)\n" + code)
    command = ["Rscript", "script.R"]
    done = subprocess.run(command, cwd=folder, env=environment(), text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def project(folder, experiments, **config):
    """An editable copy of the pipeline, with these experiments in place of the papers'."""
    assert zerovar_command("init", folder) == 0
    text = yaml.safe_dump(
        {"engine": "embedded", **config, "experiments": experiments}, sort_keys=False
    )
    (folder / "config.yaml").write_text(text)
    return folder


def edit(path, old, new):
    """Change a file and leave its time stamp, as `cp -p`, `rsync -a` and `unzip` can."""
    before, text = path.stat(), path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def snakemake_command(*arguments, cores=2):
    return [sys.executable, "-m", "snakemake", "--cores", str(cores), *arguments]


def snakemake(folder, *arguments, cores=2, succeeds=True, env=None):
    command = snakemake_command(*arguments, cores=cores)
    done = subprocess.run(
        command, cwd=folder, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    return done.stdout
