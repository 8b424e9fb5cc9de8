"""Other tools beside zerovar, by CPU time and true error, on multilevel models.

    python -m benchmarks.tools [--repeats 10] [--tools NAME ...] [--models NAME ...]

`pathfinder` needs CmdStan, `bridgesampling` and `tmb` the R packages of those names. Times include
any sampling, and leave out compiling and start-up. An error is the root mean square over the
repeats, for the worst number of its kind; those of mu and tau are in posterior sds.
"""

import argparse
import os
import shutil
import subprocess
import warnings
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats
from threadpoolctl import threadpool_limits

import zerovar
from benchmarks import quadrature as q
from benchmarks.evidence import warp_three
from benchmarks.evidence_targets import make_case
from zerovar.files.cache import cache_folder
from zerovar.seeds import derive_seed
from zerovar.stan.engines.cmdstan import CmdStan
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.engines.toolchain import find_toolchain
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.scoring.rescoring import score_fit

MODELS = ("schools", "poisson", "binomial")
TOOLS = ("nuts", "longer", "zvcv", "bridgesampling", "pathfinder", "tmb", "zerovar")
NAMES, TAILS = ["mu", "tau"], (0.05, 0.95)
_GRID = q.axis(0, 1.5, -10, 10, 25)  # in TMB's sds
_UNKNOWN = np.full((2, 2), np.nan)


def timed(work, *arguments, **named):
    """The CPU seconds, of child processes too, and the result."""
    before = sum(os.times()[:4])
    result = work(*arguments, **named)
    return sum(os.times()[:4]) - before, result


def row(label, seconds, means=_UNKNOWN[0], tails=_UNKNOWN, evidence=np.nan):
    return label, np.r_[seconds, means, np.ravel(tails), evidence]


def of_draws(draws):
    return draws.mean(axis=0), np.quantile(draws, TAILS, axis=0).T


def of_grid(axes, weights):
    """The means, sds and tail quantiles of mu and tau, from masses on (mu, log tau)."""
    found = []
    for i, value in enumerate((np.asarray, np.exp)):
        masses = q.marginal(axes, weights, i)
        found.append(q.summary(masses, value(axes[i].x), 0, value(axes[i].quantiles(masses))))
    found = np.array(found)
    return found[:, 0], found[:, 1], found[:, [2, 4]]


class Comparison:
    """Each tool is a method, which yields the rows of one repeat."""

    def __init__(self, name, seed, folder, warp):
        self.name, self.case, self.folder, self.warp = name, make_case(name, seed), folder, warp
        self.engine, self.path = choose_engine("embedded"), folder / f"{name}.stan"
        self.posterior = self.engine.load(self.case.program, self.case.data, 0)
        self.path.write_text(self.case.program.code)
        self.sampled, self.laplace = cache(self._sampled), cache(self._laplace)

    def exact(self):
        def masses(axes):
            nodes, volume = q.nodes(axes)
            with np.errstate(all="ignore"):
                return q.masses(self.case.marginal(nodes), volume)

        axes = [q.axis(0, 1, -30, 30, 40), q.axis(0, 1, -25, 8, 40)]
        for count in (40, 80):
            axes = q.refined(axes, masses(axes), count)
        return *of_grid(axes, masses(axes)), self.case.exact()

    def _sampled(self, seed, draws=1000):
        settings = SamplerSettings(draws=draws)
        seconds, fit = timed(self.engine.sample, self.case.program, self.case.data, settings, seed)
        return seconds, fit, fit.values[:, [fit.names.index(name) for name in NAMES]]

    def nuts(self, seed):
        seconds, _, draws = self.sampled(seed)
        yield row("NUTS, 4 x 1,000", seconds, *of_draws(draws))

    def longer(self, seed):
        seconds, _, draws = self._sampled(seed, 10_000)
        yield row("NUTS, 4 x 10,000", seconds, *of_draws(draws))

    def zvcv(self, seed):
        """Its least-squares estimator, in the implementation that the tests hold to its results."""
        sampling, fit, draws = self.sampled(seed)
        scoring, scored = timed(score_fit, self.posterior, fit)
        given = draws, scored.points, scored.scores
        for degree in (1, 2):
            options = {"method": "polynomial", "degree": degree, "split": "none"}
            seconds, found = timed(zerovar.estimate, *given, **options)
            yield row(f"ZVCV, degree {degree}", sampling + scoring + seconds, found.mean)

    def bridgesampling(self, seed):
        sampling, fit, _ = self.sampled(seed)
        evidence, seconds = self.warp(self.case, self.posterior, fit, seed)
        yield row("bridgesampling", sampling + seconds, evidence=evidence)

    def pathfinder(self, seed):
        import cmdstanpy

        found = find_toolchain()
        if found.cmdstan is None:
            raise SystemExit(" ".join(found.problems))
        cmdstanpy.set_cmdstan_path(str(found.cmdstan))
        cmdstanpy.disable_logging()
        built = CmdStan(found.cmdstan, found.cmdstan_version).executable(self.case.program)
        model = cmdstanpy.CmdStanModel(exe_file=built)
        seconds, fit = timed(model.pathfinder, data=self.case.data, seed=seed)
        draws = np.column_stack([fit.stan_variable(name) for name in NAMES])
        yield row("Pathfinder", seconds, *of_draws(draws))

    def _laplace(self):
        script = Path(__file__).with_name("tools_tmb.R")
        shutil.copy2(script.with_suffix(".cpp"), self.folder)
        pd.DataFrame({"sigma": 1} | self.case.data).to_csv(self.folder / "data.csv", index=False)
        pd.DataFrame(q.nodes([_GRID] * 2)[0]).to_csv(self.folder / "nodes.csv", index=False)
        done = subprocess.run(["Rscript", script, self.folder, self.name], capture_output=True)
        if done.returncode:
            raise SystemExit(f"TMB failed: {done.stderr.decode()[-1000:]}")
        return np.split(np.genfromtxt(self.folder / "out.txt"), [3, 5, 7])

    def tmb(self, _):
        """A normal law of (mu, log tau) at the mode, and then a grid over them, as INLA lays."""
        (fitting, summing, evidence), mode, sds, grid = self.laplace()
        laws = stats.norm(mode[0], sds[0]), stats.lognorm(sds[1], scale=np.exp(mode[1]))
        numbers = [each.mean() for each in laws], [each.ppf(TAILS) for each in laws]
        yield row("TMB", fitting, *numbers, evidence)
        axes = [q.Axis(m, _GRID.scale * sd, _GRID.u) for m, sd in zip(mode, sds, strict=True)]
        volume, cell = q.nodes(axes)[1], _GRID.scale * (_GRID.u[1] - _GRID.u[0])
        means, _, tails = of_grid(axes, q.masses(grid, volume))
        total = special.logsumexp((grid + volume)[np.isfinite(grid)]) + np.log(cell * sds).sum()
        yield row("TMB on a grid", fitting + summing, means, tails, total)

    def zerovar(self, seed):
        sampling, fit, _ = self.sampled(seed)
        given = fit, self.path, self.case.data
        seconds, table = timed(zerovar.summarize, *given, engine="embedded")
        table = table.set_index("name").loc[NAMES]
        yield row("zerovar run", sampling + seconds, table["mean"], table[["q5", "q95"]])
        seconds, table = timed(zerovar.evidence, *given, engine="embedded")
        yield row("zerovar evidence", sampling + seconds, evidence=table["log_evidence"][0])


def measured(comparison, options):
    means, sds, tails, evidence = comparison.exact()
    exact, units = np.r_[means, tails.ravel(), evidence], np.r_[sds, sds.repeat(2), 1]
    for tool in options.tools:
        runs = {}
        for i in range(options.repeats):
            for label, numbers in getattr(comparison, tool)(derive_seed(options.seed, "run", i)):
                runs.setdefault(label, []).append(numbers)
        for label, numbers in runs.items():
            seconds, found = np.hsplit(np.array(numbers), [1])
            errors = np.sqrt((((found - exact) / units) ** 2).mean(axis=0))
            yield {
                "tool": label,
                "seconds": np.median(seconds),
                "means": errors[:2].max(),
                "tails": errors[2:6].max(),
                "log evidence": errors[6],
            }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1221, help="of the data too")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=TOOLS)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS[:2])
    options = parser.parse_args()
    warnings.simplefilter("ignore", zerovar.ZerovarWarning)
    folder = cache_folder() / "tools"  # TMB's build takes a minute
    folder.mkdir(parents=True, exist_ok=True)
    other = warp_three() if "bridgesampling" in options.tools else nullcontext()
    with threadpool_limits(1), other as warp:
        for name in options.models:
            table = pd.DataFrame(measured(Comparison(name, options.seed, folder, warp), options))
            text = table.to_string(index=False, float_format="{:.2g}".format, na_rep="")
            print(f"{name}\n{text}\n", flush=True)


if __name__ == "__main__":
    main()
