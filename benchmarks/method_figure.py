"""Draws docs/method.png, from the eight schools: python -m benchmarks.method_figure"""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.targets import TARGETS
from zerovar.core.regression.method import Method
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.program import read_program
from zerovar.summary.fit_summary import summarize_fit

ROOT = Path(__file__).parents[1]
RUNS, SHOWN = 12, 2000
GREY, BLUE = "#767676", "#1f5fa8"


def scatter(axes, posterior, points, weights, colour, title):
    values = dict(zip(posterior.names, posterior.outputs(points[:SHOWN], 0).T, strict=True))
    axes.scatter(values["tau"], values["theta[1]"], 6 * weights[:SHOWN], colour, lw=0, alpha=0.6)
    axes.set(title=title, xlabel="tau", ylabel="theta[1]", xscale="log")
    axes.set(xlim=(0.01, 30), ylim=(-15, 35))


def main():
    engine, program = choose_engine("embedded"), read_program(ROOT / "examples/schools.stan")
    data = json.loads((ROOT / "examples/schools.json").read_text())
    posterior, rows = engine.load(program, data, 1), []
    for seed in range(1, RUNS + 1):
        fit = engine.sample(program, data, SamplerSettings(), seed)
        rows += (summary := summarize_fit(posterior, fit, Method(), ["tau"])).rows()
    figure = Figure(figsize=(10, 3.1), dpi=130, layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    scatter(left, posterior, summary.sample.draws, np.ones(SHOWN), GREY, "Draws of NUTS")
    fresh = summary.weighted.fit
    weights = fresh.weights / fresh.weights.mean()
    scatter(middle, posterior, fresh.places, weights, BLUE, "Fresh points, sized by weight")
    exact = next(each.exact for each in TARGETS if each.program.name == "eight_schools")["tau"]
    right.axhline(exact, color="black", lw=0.6, label="exact")
    for prefix, colour, label, shift in (("plain_", GREY, "draws", 0), ("", BLUE, "zerovar", 0.3)):
        means, errors = (np.array([row[prefix + key] for row in rows]) for key in ("mean", "mcse"))
        seeds = np.arange(1, RUNS + 1) + shift
        right.errorbar(seeds, means, 1.96 * errors, fmt="o", ms=3, lw=1, c=colour, label=label)
    right.set(title="Mean of tau, with 95% error bars", xlabel="seed", xticks=seeds.astype(int))
    right.margins(y=0.25)
    right.legend(frameon=False, ncols=3, loc="upper center", columnspacing=1, handlelength=1)
    for axes in (left, middle, right):
        axes.spines[["top", "right"]].set_visible(False)
        axes.title.set_size(11)
    figure.savefig(ROOT / "docs/method.png", metadata={"Software": None})


if __name__ == "__main__":
    main()
