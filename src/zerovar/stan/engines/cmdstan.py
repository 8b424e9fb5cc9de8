"""Sampling with CmdStan, which CmdStanPy compiles and runs."""

import contextlib
import inspect
import logging
import os
import re
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.workers import Progress
from zerovar.processes import no_orphans
from zerovar.stan.data import Data, stan_json
from zerovar.stan.engines.builds import build_key, building, cached_build
from zerovar.stan.engines.console import REFRESH, IterationCounter, build_errors, run_errors
from zerovar.stan.engines.toolchain import linking_advice
from zerovar.stan.fit import FULL_PRECISION, Fit, SamplerSettings, Stretch
from zerovar.stan.names import variable_of
from zerovar.stan.program import Program, require_supported
from zerovar.stan.stan_csv import read_stan_csv


class CmdStan:
    name = "cmdstan"

    def __init__(self, folder: Path, release: str) -> None:
        self.folder, self.release = folder, release

    def versions(self) -> dict[str, str]:
        return {"cmdstan": self.release, "cmdstanpy": version("cmdstanpy")}

    def compile(self, program: Program) -> None:
        self.executable(program)

    def start(
        self,
        program: Program,
        data: Data,
        settings: SamplerSettings,
        seed: int,
        threads: int = 1,
        progress: Progress | None = None,
    ) -> Stretch:
        executable = self.executable(program)
        return start_executable(executable, program, data, settings, seed, threads, progress)

    def executable(self, program: Program) -> Path:
        def build(source: Path) -> Path:
            import cmdstanpy

            with (
                building(program, "sampler", "CMDSTAN", self.folder),
                build_errors(program, "CmdStan", linking_advice(self.folder)),
                _quiet(),
            ):
                return Path(cmdstanpy.CmdStanModel(stan_file=source).exe_file)

        require_supported(program)
        name = "model.exe" if os.name == "nt" else "model"
        return cached_build(program, build_key(self.folder, self.versions()), name, build)


def start_executable(
    executable: Path,
    program: Program,
    data: Data,
    settings: SamplerSettings,
    seed: int,
    threads: int = 1,
    progress: Progress | None = None,
) -> Stretch:
    """Warm up and sample with a compiled CmdStan model."""
    import cmdstanpy

    text, chains = stan_json(program, data), settings.chains
    with run_errors(program), _quiet():
        model = cmdstanpy.CmdStanModel(exe_file=str(executable))

    def run(index: int, draws: int, start: dict[str, Any], adapted: dict[str, Any]) -> Stretch:
        with tempfile.TemporaryDirectory(prefix="zerovar") as folder:
            data_file = Path(folder) / "data.json"
            data_file.write_text(text, encoding="utf-8")
            counter = IterationCounter(progress, chains)
            with run_errors(program), _quiet(), no_orphans(), contextlib.redirect_stdout(counter):
                result = model.sample(
                    data=str(data_file),
                    chains=chains,
                    parallel_chains=min(threads, chains),
                    # The seed must stay, as it fixes transformed data. New ids give new streams.
                    seed=seed,
                    chain_ids=list(range(index * chains + 1, (index + 1) * chains + 1)),
                    iter_sampling=draws,
                    thin=settings.thin,
                    max_treedepth=settings.max_treedepth,
                    sig_figs=FULL_PRECISION,
                    output_dir=folder,
                    show_progress=False,
                    show_console=progress is not None,
                    refresh=REFRESH,
                    **(start | adapted),
                )
                adapted = adapted or _adaptation(model, result)
            fit = from_cmdstanpy(result)
        ends = [_parameters(program, fit.names, fit.values[i - 1]) for i in np.cumsum(fit.lengths)]
        resume = {
            "inits": ends if chains > 1 else ends[0],
            "iter_warmup": 0,
            "adapt_engaged": False,
            "metric": settings.metric,
        }
        return Stretch(fit, lambda more: run(index + 1, more, resume, adapted))

    warm_up = {
        "inits": settings.init_radius,
        "iter_warmup": settings.warmup,
        "adapt_delta": settings.adapt_delta,
        "metric": settings.metric,
        "step_size": settings.step_size,
    }
    return run(0, settings.draws, warm_up, {})


def from_cmdstanpy(fit: Any) -> Fit:
    """cmdstanpy 1 keeps the files in a `runset`, and cmdstanpy 2 on the fit itself."""
    files = fit.csv_files if "csv_files" in dir(fit) else fit.runset.csv_files
    return read_stan_csv([Path(file) for file in files])


def _adaptation(model: Any, result: Any) -> dict[str, Any]:
    """Each chain's step size and metric, as arguments of `sample`."""
    # Before 1.3, CmdStanPy has one word for the kind of metric and for its values.
    key = "inv_metric" if "inv_metric" in inspect.signature(model.sample).parameters else "metric"
    adapted: dict[str, Any] = {"step_size": [float(step) for step in result.step_size]}
    if result.metric_type != "unit_e":
        adapted[key] = [{"inv_metric": each.tolist()} for each in getattr(result, key)]
    return adapted if result.chains > 1 else {name: each[0] for name, each in adapted.items()}


def _parameters(program: Program, names: tuple[str, ...], row: Floats) -> dict[str, Any]:
    """One draw as CmdStan's initial values."""
    declared = program.parameter_types()
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if variable_of(name) in declared:
            columns.setdefault(variable_of(name), []).append(column)
    values = {}
    for variable, own in columns.items():
        shape = [int(size) for size in re.findall(r"\d+", names[own[-1]].partition("[")[2])]
        values[variable] = row[own].reshape(shape, order="F").tolist()
    return values


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """CmdStanPy logs what zerovar reports itself."""
    logger = logging.getLogger("cmdstanpy")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
