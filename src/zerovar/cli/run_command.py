"""`zerovar run` until its first draws. It needs little, so the rest can load while Stan samples."""

import sys
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from zerovar.cli.progress import ProgressDisplay
from zerovar.cli.settings import goal_of, require_seed, sampler_of, sampler_settings
from zerovar.core.arrays import require_draws
from zerovar.core.compiled import start_compiler
from zerovar.errors import ZerovarError
from zerovar.files.lock import claim_folder
from zerovar.stan.engines.engine import choose_engine, describe
from zerovar.stan.fit import SamplerSettings, ShortSettings
from zerovar.stan.load import as_data, as_program
from zerovar.stan.posterior import Posterior
from zerovar.stan.sampling import StanTarget, start_chains
from zerovar.summary.draws import keeping_draws
from zerovar.summary.events import read_questions
from zerovar.summary.precision import MAX_DRAWS, Goal


def run(options: Namespace) -> int:
    settings, goal = sampling_options(options)
    sampler = sampler_of(options, hurried=options.ess is not None)
    program, data = as_program(options.model, options.include_paths), as_data(options.data)
    engine = choose_engine(options.engine)
    with ExitStack() as stack:
        wait = stack.enter_context(_loading_the_rest(options))
        posterior = engine.load(program, data, options.seed)
        _check_summary_options(options, posterior, wait)
        stack.enter_context(claim_folder(options.out))
        save = stack.enter_context(keeping_draws(options.out))
        target, sampler = StanTarget(engine, posterior, data).ready(sampler)
        print(describe(target.engine, posterior), file=sys.stderr)
        chosen = (
            "the quick sampler" if sampler == "quick" else f"{settings.chains} chains of {sampler}"
        )
        print(f"{program.name}: {chosen}, seed {options.seed}", file=sys.stderr, flush=True)
        progress, started = stack.enter_context(ProgressDisplay()), time.monotonic()
        if sampler == "quick":
            wait()
        chains = start_chains(
            sampler,
            target,
            settings,
            options.seed,
            threads=options.cores,
            progress=progress,
            goal=goal,
        )
        wait()
        from zerovar.cli import fits

        sampling = fits.Sampling(target, sampler, chains, started, save)
        results = fits.complete_run(options, sampling, goal, progress)
    return fits.finish(results, options)


@contextmanager
def _loading_the_rest(options: Namespace) -> Iterator[Callable[[], None]]:
    """Yields a way to wait for it. That must come before any fork, which could find a lock held."""

    def load() -> None:
        with suppress(Exception):  # the real use will report it
            import_module("zerovar.cli.fits")
            if options.method == "auto":
                start_compiler()

    thread = threading.Thread(target=load, daemon=True)
    thread.start()
    try:
        yield thread.join
    finally:
        thread.join()


def _check_summary_options(
    options: Namespace, posterior: Posterior, wait: Callable[[], None]
) -> None:
    """Refuse now whatever would be refused after the sampling."""
    if posterior.complete:
        read_questions(posterior.names, options.vars, options.probability or ())
    if options.method != "auto" or options.degree or options.loo is not None or options.size:
        wait()
        from zerovar.cli.extras import check_extras
        from zerovar.core.regression.method import Method

        Method(options.method, options.degree)
        check_extras(options, posterior)


def sampling_options(options: Namespace) -> tuple[SamplerSettings, Goal | None]:
    require_seed(options.seed)
    draws, kind = options.draws, SamplerSettings
    goal = goal_of(options, options.max_draws or max(MAX_DRAWS, options.draws or 0))
    if goal is not None and goal.ess is not None:
        draws = draws or min(ShortSettings.draws * (options.thin or 1), goal.max_draws)
        kind = ShortSettings if options.sampler in ("auto", "nuts") and not options.warmup else kind
        if draws > goal.max_draws:
            raise ZerovarError("--draws is the first stretch of a chain, and exceeds --max-draws")
    elif options.max_draws is not None:
        raise ZerovarError("--max-draws limits --ess. Without that, set the length with --draws.")
    settings = sampler_settings(options, draws, options.warmup, kind)
    require_draws([settings.draws // settings.thin])
    return settings, goal
