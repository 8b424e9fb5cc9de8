"""The steps of a Stan model's experiment. Each file holds one batch of replicates."""

from dataclasses import replace
from typing import Any

import numpy as np

from zerovar.errors import ZerovarError
from zerovar.files.nested import load_tree, save_tree
from zerovar.files.store import load_record, save_record
from zerovar.papers.mira.kernels import KERNELS, run_kernel
from zerovar.pipeline.job import Task
from zerovar.pipeline.scored import Scored
from zerovar.stan.data import read_data
from zerovar.stan.engines.engine import choose_engine, describe
from zerovar.stan.fit import SamplerSettings
from zerovar.stan.names import select
from zerovar.stan.program import Program, read_program
from zerovar.stan.sampling import StanTarget, run_sampler
from zerovar.stan.scoring.evaluate import make_sample, record_proposals
from zerovar.stan.scoring.rescoring import score_fit
from zerovar.stan.scoring.resolution import find_resolution
from zerovar.stan.scoring.transforms import natural_sample
from zerovar.summary.vetting import exception_notes, fit_notes


def compile_model(task: Task) -> None:
    engine = choose_engine(task.settings["engine"])
    program = read_program(task.input("sources"), task.settings["include_paths"])
    print(describe(engine))
    if program.has_random_data:
        raise ZerovarError(
            f"{program.name} draws random numbers in transformed data, so the pilot and the "
            "production chains would have different posteriors. Move those numbers to the data "
            "file, or use `zerovar run`."
        )
    engine.compile(program)
    posterior = engine.load(program, _data(task), 0)
    print(f"{program.name}: {posterior.dimension} parameters, {len(posterior.names)} outputs")
    record = {"name": program.name, "code": program.code, "engine": engine.name}
    save_record(task.outputs[0], "model", record)


def run_chains(task: Task) -> None:
    target, options = load_target(task), task.settings
    settings, seeds = SamplerSettings(**options["settings"]), options["seeds"]
    print(f"{describe(target.engine)}\n{options['sampler']}, seeds {seeds}")
    tunings = [None] * len(seeds)
    if pilot := task.optional("pilot"):
        tunings = [run.tuning for run in load_tree(pilot, "chains")["runs"]]
    posterior = target.posterior
    kept = sorted(
        {*range(len(posterior.parameter_names)), *select(posterior.names, options["vars"])}
    )
    runs = []
    for seed, tuning in zip(seeds, tunings, strict=True):
        if options["sampler"] in KERNELS:
            run = run_kernel(options["sampler"], target, settings, seed)
        else:
            run = run_sampler(options["sampler"], target, settings, seed, tuning=tuning)
        names = tuple(run.fit.names[i] for i in kept)
        notes = (*run.fit.notes, *exception_notes(posterior, run.fit))
        fit = replace(run.fit, names=names, values=run.fit.values[:, kept], notes=notes)
        runs.append(replace(run, fit=fit))
    save_tree(task.outputs[0], "chains", {"sampler": options["sampler"], "runs": runs})


def score_chains(task: Task) -> None:
    posterior, options = load_target(task).posterior, task.settings
    chains, batch = load_tree(task.input("chains"), "chains"), []
    for run in chains["runs"]:
        columns, scored = select(run.fit.names, options["vars"]), score_fit(posterior, run.fit)
        names, values = tuple(run.fit.names[i] for i in columns), scored.values[:, columns]
        if not np.isfinite(values).all():
            name = names[int(np.argmin(np.isfinite(values).all(axis=0)))]
            fault = f"{name} is NaN or infinite in some draws: leave it out with `vars`"
            raise ZerovarError("\n".join([fault, *run.fit.notes]))
        sample = make_sample(
            posterior, values, scored.points, scored.scores, run.fit.lengths, scored.densities
        )
        recorded = None
        if run.proposals is not None:
            recorded = record_proposals(posterior, sample, run.proposals, names, run.fit.seeds[0])
        plain = sample
        if options["coordinates"] == "natural":
            plain = natural_sample(posterior.constrain, sample)
            if recorded is not None:
                proposed = natural_sample(posterior.constrain, recorded.proposed)
                recorded = replace(recorded, current=plain, proposed=proposed)
        notes, pinned = fit_notes(run.fit, sample, scored.moved)
        unseen = find_resolution(posterior, run.fit, scored.points, np.array(columns)).cautions
        notes += [
            replace(note, prefix=f"{name}: ")
            for name, note in zip(names, unseen, strict=True)
            if note
        ]
        batch.append(
            Scored(
                chains["sampler"],
                names,
                sample,
                plain,
                recorded,
                tuple(notes),
                divergences=run.fit.divergences,
                pinned=pinned,
                coordinates=posterior.coordinate_names,
            )
        )
    save_tree(task.outputs[0], "scores", batch)


def _data(task: Task) -> dict[str, Any]:
    path, options = task.optional("data"), task.settings
    read = read_data(path, options["columns"], options["rows"]) if path else {}
    return {**read, **options["constants"]}


def load_target(task: Task) -> StanTarget:
    record, data = load_record(task.input("model"), "model"), _data(task)
    engine = choose_engine(record["engine"])
    return StanTarget(engine, engine.load(Program(record["name"], record["code"]), data, 0), data)
