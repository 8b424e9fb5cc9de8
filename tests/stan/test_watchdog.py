"""Programs that do not return at some points."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from support import ENGINE, assert_chain_mean, assert_within, stan_fit

import zerovar
from zerovar.core.regression.method import Method
from zerovar.core.workers import Workers
from zerovar.stan.engines.watched_nuts import WatchedNuts
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.posterior import Posterior
from zerovar.stan.program import Program
from zerovar.stan.watchdog.risk import needs_watching
from zerovar.summary.fit_summary import summarize_fit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")

# Newton's method finds the cube root, except where it overflows.
NEWTON = """functions { vector f(vector x, real a) { return [x[1]^3 - a]'; } }
parameters { real<lower=0> a; }
transformed parameters { real root = solve_newton(f, [1.0]', a)[1]; }
model { target += 23 * log(root^3) - log(a) - 7 * a; }"""
# This returns only up to the limit.
SPIN = "real spin(real x, real limit) { real y = x; while (y > limit) y = fmax(y, x); return y; }"


def spinning(density, generated=1e9):
    return f"""functions {{ {SPIN} }} parameters {{ real x; }}
    model {{ target += -square(spin(x, {density})) / 2; }}
    generated quantities {{ real g = spin(x, {generated}); }}"""


@pytest.mark.parametrize(
    ("rest", "watched"),
    [
        ("model { x ~ normal(0, 1); }", False),
        ("transformed parameters { real y = spin(x, 1); }", True),
        ("model { x ~ slow(); }", True),
        ("model { target += slow_lupdf(x); }", True),
        ("generated quantities { int n = 0; while (bernoulli_rng(0.5)) n += 1; }", True),
    ],
)
def test_only_a_loop_that_runs_at_each_point_is_watched(rest, watched):
    code = f"""functions {{ {SPIN} real slow_lpdf(real x) {{ return -square(spin(x, 9)); }} }}
    transformed data {{ real once = spin(0, 1); }} parameters {{ real x; }} {rest}"""
    assert needs_watching(Program("m", code)) == watched
    assert isinstance(ENGINE.load(Program("m", code), {}, 1), Posterior) != watched


def test_a_point_that_stalls_is_rejected_and_the_others_are_whole():
    posterior = ENGINE.load(Program("m", spinning(5, 3)), {}, 1)
    x = np.array([[1.0], [6], [4], [-2]])
    densities, scores = posterior.gradients(x)
    np.testing.assert_array_equal(
        np.c_[densities, scores].T, [[-0.5, np.nan, -8, -2], [-1, np.nan, -4, 2]]
    )
    np.testing.assert_array_equal(posterior.outputs(x[[2, 3]], 0), [[4, np.nan], [-2, -2]])
    assert posterior.log_density(x[1]) == -np.inf
    assert "did not return" in posterior.exception_at(x[2])
    assert posterior.stalls == 4


def test_workers_and_cores_have_children_of_their_own_which_end_with_the_model():
    before = set(psutil.Process().children())
    posterior = ENGINE.load(Program("m", NEWTON), {}, 1)
    x = np.r_[np.linspace(0, 2, 1500), 400][:, None]
    exact = np.r_[23 - 7 * np.exp(x[:-1, 0]), np.nan]
    with posterior.on_cores(2):
        forked = Workers(2).map("", lambda i: posterior.gradients(x)[1], 2)  # noqa: F821
        for scores in (*forked, posterior.gradients(x)[1]):
            np.testing.assert_allclose(scores[:, 0], exact, atol=1e-3)
    assert posterior.stalls == 3
    del posterior
    assert set(psutil.Process().children()) <= before


def test_a_program_that_never_returns_is_refused(monkeypatch):
    monkeypatch.setattr("zerovar.stan.watchdog.points._FIRST", 0.1)
    with pytest.raises(zerovar.ZerovarError, match=r"did not return .* first points"):
        ENGINE.load(Program("m", spinning(-9)), {}, 1)


def test_a_stuck_chain_starts_again_and_is_named(monkeypatch):
    def wild_at_first(self, start, chain, attempt, finished, usual=WatchedNuts._chain):
        if chain == 0 and attempt < 2 and start["warmup"]:
            start = start | {"inits": np.full((3, 1), 2e9)}
        return usual(self, start, chain, attempt, finished)

    monkeypatch.setattr(WatchedNuts, "_chain", wild_at_first)
    settings = SamplerSettings(chains=3, draws=400, warmup=150, max_treedepth=4)
    stretch = ENGINE.sampler.start(Program("m", spinning(1e9)), {}, settings, 1, 2)
    assert "chain 1 got stuck" in stretch.fit.notes[0]
    for fit, length in ((stretch.fit, 400), (stretch.extend(300).fit, 300)):
        assert fit.lengths == (length,) * 3
        assert len(np.unique(fit.values[::length, 0])) == 3
        assert_chain_mean(fit.values[:, :1] ** [1, 2], [0, 1])


def test_chains_that_always_stick_end_with_the_way_out(monkeypatch):
    monkeypatch.setattr("zerovar.stan.watchdog.points._LEAST", 0.05)
    code = spinning(2.5).replace("-square(", "-square(9 - ")
    with pytest.raises(zerovar.ZerovarError, match=r"got stuck each time.*--sampler quick"):
        stan_fit(code, chains=4, max_treedepth=3)


def test_a_summary_tells_of_the_points_that_were_given_up():
    posterior, fit = stan_fit(NEWTON, draws=200, warmup=150, max_treedepth=5)
    posterior.gradients(np.array([[400.0]]))
    row = summarize_fit(posterior, fit, Method("auto"), ["a"]).rows()[0]
    assert_within(row["mean"], row["mcse"], 23 / 7)
    assert "did not return at" in row["warning"]


@pytest.mark.parametrize("sampler", ["nuts", "quick"])
def test_ctrl_c_ends_a_run_that_is_stuck(tmp_path, sampler):
    (tmp_path / "m.stan").write_text(spinning(2.5).replace("-square(", "-square(9 - "))
    code = "from zerovar.stan.watchdog import points; from zerovar.cli.main import main\n"
    code += "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code += "points._LEAST = 300; sys.exit(main(sys.argv[1:]))"
    given = "run", tmp_path / "m.stan", "--out", tmp_path, "--engine", "embedded"
    command = [sys.executable, "-c", code, *given, "--sampler", sampler, "--cores", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            spinning_for = 0
            while spinning_for < 1:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.2)
                children = psutil.Process(process.pid).children()
                with suppress(psutil.NoSuchProcess):
                    spinning_for = max((each.cpu_times().user for each in children), default=0)
            os.kill(process.pid, signal.SIGINT)
            assert "interrupted" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert not any(each.is_running() for each in children)
