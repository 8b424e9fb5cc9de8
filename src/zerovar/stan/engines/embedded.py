"""The embedded library, stanli: it samples and gives gradients, with no compiler or network."""

import contextlib
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np

from zerovar.core.arrays import split_chains
from zerovar.core.workers import Progress
from zerovar.seeds import derive_seed
from zerovar.stan.data import Data, stan_json
from zerovar.stan.engines.console import REFRESH, IterationCounter
from zerovar.stan.engines.kept_terms import require_constant_terms
from zerovar.stan.engines.library import (
    LibraryPosterior,
    agree,
    gives_up,
    optimising,
    trial_points,
    unsupported,
)
from zerovar.stan.engines.mending import mended
from zerovar.stan.engines.short_warm_up import Start, warmed_up
from zerovar.stan.engines.varying import varying_recursions
from zerovar.stan.engines.watched_nuts import Sampled, WatchedNuts
from zerovar.stan.fit import Fit, SamplerSettings, ShortSettings, Stretch
from zerovar.stan.posterior import Posterior
from zerovar.stan.program import Program, require_supported
from zerovar.stan.readers.stanli_fit import from_stanli
from zerovar.stan.sparing import sparing_programs
from zerovar.stan.watchdog.points import call_watched, watched
from zerovar.stan.watchdog.risk import needs_watching

_TRIAL_REPEATS = 4


class Embedded:
    name = "embedded"

    def versions(self) -> dict[str, str]:
        return {package: version(package) for package in ("stanli", "bridgestan")}

    def compile(self, program: Program) -> None:
        _translate(program)
        require_supported(program)

    def load(self, program: Program, data: Data, seed: int) -> Posterior:
        self.compile(program)
        _require_sound(program)
        text, shorter = stan_json(program, data), program.without_generated_quantities()
        model, optimised = _vetted_model(program, text, seed)

        def model_of(part: Program) -> Any:
            return _model(part, text, seed, optimised=optimised)

        parts, model_once = cache(lambda: sparing_programs(program)), cache(model_of)
        # stanli runs the whole program to constrain a point, hence the shorter ones. If it cannot
        # run the generated quantities, it drops the transformed parameters with them.
        nothing = not program.statements("generated quantities")
        complete = nothing or _tried(program, _generates, model)
        posterior: Posterior = LibraryPosterior(
            program,
            model if complete else model_of(shorter),
            model_of(program.parameters_only()),
            lambda: model_of(shorter),
            library=self.name,
            complete=complete,
            data_size=text.count(","),
            sparing=lambda: map(model_once, parts()),
        )
        posterior = watched(posterior)
        # Within its sampler, the library would give up unnoticed.
        points = trial_points(posterior.dimension, _TRIAL_REPEATS)
        posterior.gradients(points)
        if needs_watching(program):
            posterior.outputs(points[:1], 0)  # its time sets the limit for later points
        return posterior

    def start(
        self,
        program: Program,
        data: Data,
        settings: SamplerSettings,
        seed: int,
        threads: int = 1,
        progress: Progress | None = None,
    ) -> Stretch:
        self.compile(program)
        _require_sound(program)
        chains = _Chains(program, data, settings, seed, threads, progress)
        warm_up = {
            "warmup": settings.warmup,
            "delta": settings.adapt_delta,
            "step_size": settings.step_size,
            "init_radius": settings.init_radius,
        }
        if (
            isinstance(settings, ShortSettings)
            and settings.metric == "diag_e"
            and not needs_watching(program)
        ):
            warm_up = chains.warmed_up(warm_up)
        return chains.run(0, settings.draws, warm_up)


class _Chains:
    """stanli's NUTS, in stretches.

    Where a generated quantity throws, stanli loses the draw's parameters or the whole chain. The
    stretch is then run again without that block, which is computed from the draws afterwards.
    """

    def __init__(
        self,
        program: Program,
        data: Data,
        settings: SamplerSettings,
        seed: int,
        threads: int,
        progress: Progress | None,
    ) -> None:
        self._program, self._settings, self._seed = program, settings, seed
        self._threads, self._progress = min(threads, settings.chains), progress
        text = stan_json(program, data)
        optimised = _vetted_model(program, text, seed)[1]
        self._model = cache(lambda part: _sampling_model(part, text, seed, optimised))
        self._posterior = cache(lambda: Embedded().load(program, data, seed))
        self._generated_apart = False

    def warmed_up(self, start: Start) -> Start:
        model, settings = self._model(self._program.without_generated_quantities()), self._settings

        def stage(number: int, own: Start) -> Any:
            seed = derive_seed(self._seed, "warm-up", number)
            shared = {"chains": settings.chains, "parallel_chains": self._threads}
            return model.sample(seed=seed, samples=1, refresh=0, **shared, **own)

        if self._progress:
            self._progress("Sampling", 0, 1)
        with _stan_errors(self._program):
            return warmed_up(stage, self._posterior(), settings, start)

    def run(self, index: int, draws: int, start: Start) -> Stretch:
        seed = derive_seed(self._seed, "stretch", index) if index else self._seed
        with _stan_errors(self._program):
            result = None if self._generated_apart else self._with_generated(seed, draws, start)
            if result is None:
                self._generated_apart = True
                shorter = self._program.without_generated_quantities()
                result = self._nuts(shorter, seed, draws, start, "Sampling the parameters alone")
        fit = replace(result.fit, seeds=(self._seed,))
        if self._generated_apart:
            fit = self._add_generated(fit, derive_seed(seed, "generated quantities"))
        # stanli takes one step size for all chains. Any fixed size leaves the posterior invariant.
        resume: dict[str, Any] = {"warmup": 0, "adapt_engaged": False}
        resume["step_size"] = float(np.median(result.step_size))
        if self._settings.metric != "unit_e":
            resume["inv_metric"] = result.inv_metric
        return Stretch(
            fit, lambda more: self.run(index + 1, more, resume | {"inits": self._ends(fit)})
        )

    def _with_generated(self, seed: int, draws: int, start: Start) -> Sampled | None:
        """None if generated quantities cost the run any of its draws."""
        try:
            result = self._nuts(self._program, seed, draws, start, "Sampling")
        except RuntimeError as error:
            if "write_array failed" in str(error) and not gives_up(str(error)):
                return None
            raise
        except RuntimeWarning as unavailable:
            if not gives_up(str(unavailable).partition("every probe point")[2]):
                return None
            raise
        return None if np.isnan(result.fit.values[:, 0]).any() else result

    def _nuts(self, part: Program, seed: int, draws: int, start: Start, stage: str) -> Sampled:
        settings, model = self._settings, self._model(part)
        fixed = {"thin": settings.thin, "max_depth": settings.max_treedepth}

        def sample(**own: Any) -> Sampled:
            found = model.sample(samples=draws, metric=settings.metric, **fixed, **own)
            return Sampled(from_stanli(found), list(found.step_size), found.inv_metric)

        if needs_watching(part):
            total = settings.chains * (start["warmup"] + draws)
            report = partial(self._progress or (lambda *_: None), stage)
            return WatchedNuts(sample, self._posterior(), self._ends, settings, seed).run(
                start, self._threads, lambda done: report(done, total)
            )
        with contextlib.redirect_stdout(IterationCounter(self._progress, settings.chains, stage)):
            return sample(
                chains=settings.chains,
                seed=seed,
                parallel_chains=self._threads,
                refresh=REFRESH if self._progress else 0,
                **start,
            )

    def _add_generated(self, fit: Fit, seed: int) -> Fit:
        posterior = self._posterior()
        if not posterior.complete:
            note = (
                "the generated quantities are left out, as they threw an exception at every point "
                "tried: correct that block"
            )
            return replace(fit, notes=(*fit.notes, note))
        points = posterior.unconstrain(fit.values[:, : len(posterior.parameter_names)])
        values = posterior.outputs(points, seed)
        values[:, : len(fit.names)] = fit.values
        return replace(fit, names=posterior.names, values=values)

    def _ends(self, fit: Fit) -> Any:
        """Each chain's last point, passing over draws that rounding has put on a bound."""
        posterior, ends = self._posterior(), []
        for chain in split_chains(fit.values[:, : len(posterior.parameter_names)], fit.lengths):
            points = (posterior.unconstrain(row[None])[0] for row in chain[::-1])
            ends.append(next((point for point in points if np.isfinite(point).all()), None))
            if ends[-1] is None:
                raise self._program.error("a chain lies on a bound throughout, and cannot go on")
        return np.array(ends)


def _require_sound(program: Program) -> None:
    """Refuse what the library would compute wrongly, and no rewriting mends."""
    require_constant_terms(program)
    for function in varying_recursions(program.syntax):
        raise unsupported(
            program,
            f"{function.name} calls itself where parameters or random numbers decide the course, "
            "and there the embedded library takes its result for empty.",
        )


def _model(program: Program, data: str, seed: int, *, optimised: bool) -> Any:
    import stanli

    with _stan_errors(program), optimising(optimised), _library_notes():
        return stanli.bridgestan_model(mir=_translate(program), data=data, seed=seed)


@lru_cache(maxsize=1)
def _vetted_model(program: Program, data: str, seed: int) -> tuple[Any, bool]:
    """The optimised build if it computes what the plain one does; and whether it is that one."""
    fast = _model(program, data, seed, optimised=True)
    plain = _model(program, data, seed, optimised=False)
    return (fast, True) if _tried(program, agree, fast, plain) else (plain, False)


def _tried(program: Program, test: Callable[..., bool], *models: Any) -> bool:
    return call_watched(test, *models) if needs_watching(program) else test(*models)


def _generates(model: Any) -> bool:
    """Whether the library can compute the generated quantities, in all the branches tried."""
    if model.param_num(include_tp=True, include_gq=True) == model.param_num(include_tp=True):
        return False
    rng = model.new_rng(0)
    for point in trial_points(model.param_unc_num(), _TRIAL_REPEATS):
        try:
            model.param_constrain(point, include_tp=True, include_gq=True, rng=rng)
        except RuntimeError as error:
            if gives_up(str(error)):
                return False
    return True


def _sampling_model(program: Program, data: str, seed: int, optimised: bool) -> Any:
    import stanli

    class FixedData(stanli.Model):
        def _prepare_run(self, seed: int, threads_per_chain: int) -> None:
            """stanli would draw transformed data anew with the seed of each stretch."""

    with warnings.catch_warnings(), optimising(optimised):
        warnings.filterwarnings("ignore", "stanli: parts of this model")  # `load` prints it too
        # Otherwise stanli would go on without the generated quantities it cannot compute.
        warnings.filterwarnings("error", "(?s).*quantities are unavailable", RuntimeWarning)
        return FixedData(mir=_translate(program), data=data, seed=seed)


@contextlib.contextmanager
def _library_notes() -> Iterator[None]:
    """Pass on what the library writes to stderr, once.

    Its note that draws will lack generated quantities is dropped: here another sampler makes
    them, or sampling is refused with that same note.
    """
    with tempfile.TemporaryFile() as captured:
        stderr = os.dup(2)
        os.dup2(captured.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
        captured.seek(0)
        for line in captured.read().decode(errors="replace").splitlines():
            if "quantities are unavailable" not in line:
                _print_once(line)


@cache
def _print_once(line: str) -> None:
    print(line, file=sys.stderr)


@lru_cache(maxsize=16)
def _translate(program: Program) -> str:
    import stanli

    def accepts(code: str) -> bool:
        try:
            stanli.stan_to_mir(code)
        except RuntimeError:
            return False
        return True

    with _stan_errors(program):
        mir = stanli.stan_to_mir(program.code)  # first, so that an error quotes the user's text
        code = mended(program.code, accepts)
        return str(mir if code == program.code else stanli.stan_to_mir(code))


@contextlib.contextmanager
def _stan_errors(program: Program) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # stanli's library carries its own BridgeStan version number.
            warnings.filterwarnings("ignore", "The version of the compiled model")
            yield
    except (RuntimeError, RuntimeWarning) as error:
        message = str(error).strip().replace("'string'", f"'{program.name}.stan'")
        if gives_up(message) and not re.search("(Syntax|Semantic) error", message):
            raise unsupported(program, message) from None
        raise program.error(message) from None
