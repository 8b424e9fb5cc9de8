"""`zerovar evidence`."""

import math
import sys
from argparse import Namespace

from zerovar.cli.progress import ProgressDisplay
from zerovar.cli.settings import require_seed, sampler_of, sampler_settings
from zerovar.core.answers.log_evidence import Evidence, require_enough
from zerovar.core.cautions import Concern, concerns
from zerovar.core.workers import Workers
from zerovar.files.atomic import write_files
from zerovar.files.lock import claim_folder
from zerovar.files.nested import save_tree
from zerovar.stan.density.priors import REMINDER
from zerovar.stan.engines.engine import choose_engine, describe
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.load import as_data, as_program, load_for_fit
from zerovar.stan.readers.saved import as_fit
from zerovar.stan.sampling import StanTarget, start_chains
from zerovar.summary.evidence import FullModel, data_seed
from zerovar.tables.formats import csv_text

# Not draws.npz: in a folder of `zerovar run`, that file belongs to summary.csv.
DRAWS_FILE = "evidence-draws.npz"


def evidence(options: Namespace) -> None:
    program, data = as_program(options.model, options.include_paths), as_data(options.data)
    engine = choose_engine(options.engine, sampling=not options.files)
    if options.files:
        fit = as_fit(options.files)
        posterior = load_for_fit(engine, program, data, fit, options.seed)
        seed = data_seed(fit, options.seed)
    else:
        fit, (settings, seed) = None, _sampling_options(options)
        sampler, posterior = sampler_of(options, hurried=True), engine.load(program, data, seed)
    model = FullModel(posterior, data, seed)
    with claim_folder(options.out), ProgressDisplay() as progress:
        if fit is None:
            target, sampler = StanTarget(engine, posterior, data).ready(sampler)
            engine = target.engine
        print(describe(engine, posterior, why=fit is None), file=sys.stderr, flush=True)
        if fit is None:
            fit = start_chains(
                sampler, target, settings, seed, threads=options.cores, progress=progress
            ).run.fit
            save_tree(options.out / DRAWS_FILE, "draws", fit)
        result = model.evidence(fit, Workers(options.cores, progress))
        write_files({options.out / "evidence.csv": csv_text([result.row()])})
    print(_terminal_text(result), f"Wrote {options.out / 'evidence.csv'}", sep="\n")


def _sampling_options(options: Namespace) -> tuple[SamplerSettings, int]:
    seed = 1 if options.seed is None else options.seed
    require_seed(seed)
    settings = sampler_settings(options, options.draws, options.warmup)
    require_enough([settings.draws // settings.thin] * settings.chains)
    return settings, seed


def _terminal_text(result: Evidence) -> str:
    decimals = max(1 - math.floor(math.log10(result.mcse)), 0)
    lines = [
        f"Log evidence: {result.log_evidence:.{decimals}f}, "
        f"with a Monte Carlo standard error of {result.mcse:.{decimals}f}",
        *[f"It is the sum over {result.modes} separate modes."] * (result.modes > 1),
        *(f"Warning: {each}" for each in result.cautions),
    ]
    reminded = Concern.PRIOR_RULE in concerns(result.cautions)
    return "\n".join(lines if reminded else [*lines, f"Note: {REMINDER}."])
