"""From the files that a user names to loaded posteriors, so that every refusal comes at once."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from zerovar.core.estimators.quantiles import checked_levels
from zerovar.errors import ZerovarError, require_integer
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.fit import Fit
from zerovar.stan.load import DataSource, Folders, as_data, as_program, load_for_fit
from zerovar.stan.readers.saved import as_fit
from zerovar.stan.sampling import StanTarget
from zerovar.summary.events import read_questions
from zerovar.variants.fitting import Job

BASE = "base"  # its name in tables and charts


@dataclass(frozen=True)
class Base:
    target: StanTarget
    fit: Fit | None
    seed: int  # of the random numbers in transformed data, which every neighbour shares

    def neighbour(self, program: Any = None, data: Any = None) -> StanTarget:
        """With another program, other data, or both."""
        engine = self.target.engine
        data = self.target.data if data is None else data
        posterior = engine.load(program or self.target.posterior.program, data, self.seed)
        return StanTarget(engine, posterior, data)


def load_base(
    fit: Any, model: Any, data: DataSource, engine: str, seed: int | None, include_paths: Folders
) -> Base:
    """`fit` is None if the base is still to be sampled. One that records a seed keeps it."""
    if seed is not None:
        require_integer("seed", seed, 0)
    program, given, chosen = as_program(model, include_paths), as_data(data), choose_engine(engine)
    if fit is None:
        seed = 1 if seed is None else seed
        return Base(StanTarget(chosen, chosen.load(program, given, seed), given), None, seed)
    draws = as_fit(fit)
    seed = next(iter(draws.seeds), seed)
    posterior = load_for_fit(chosen, program, given, draws, seed)
    return Base(StanTarget(chosen, posterior, given), draws, seed or 0)


def named_changes(to: Any) -> dict[str, Any]:
    """Each change by its name: a mapping's key, or the stem of its file."""
    if isinstance(to, Mapping):
        changes = dict(to)
        if not all(isinstance(name, str) and name for name in changes):
            raise ZerovarError("the keys of `to` must be the variants' names")
    else:
        files: dict[str, Path] = {}
        changes = {}
        for change in to if isinstance(to, list | tuple) else [to]:
            file = _file_of(change)
            name = Path(file.name.removesuffix(".gz")).stem
            # Some file systems take two names that differ in case for one.
            if name.casefold() in files:
                raise ZerovarError(
                    f"{files[name.casefold()]} and {file} have one stem, {name}, which names a "
                    "variant and its folder. Rename one of them."
                )
            changes[name], files[name.casefold()] = change, file
    if not changes:
        raise ZerovarError("name at least one variant: a .stan file, or a data file")
    return changes


def load_variants(
    base: Base, changes: Mapping[str, Any], include_paths: Folders = ()
) -> dict[str, StanTarget]:
    """A change is a program, data, or a pair of the two."""
    targets = {}
    for name, change in changes.items():
        if not isinstance(change, tuple):
            change = (change, None) if _is_program(change) else (None, change)
        try:
            if len(change) != 2 or all(each is None for each in change):
                raise ZerovarError("it must be a program, data, or a pair of the two")
            model, data = change
            program = None if model is None else as_program(model, include_paths)
            targets[name] = base.neighbour(program, None if data is None else as_data(data))
        except ZerovarError as error:
            raise ZerovarError(f"variant {name}: {error}") from None
    return targets


def narrowed_jobs(job: Job, base: Base, targets: Mapping[str, StanTarget]) -> list[Job]:
    """For the base and then each variant: the job, without what only the others have."""
    checked_levels(job.quantiles)
    labels = [f"the model {base.target.posterior.program.name}", *(f"variant {n}" for n in targets)]
    # A saved fit may have generated quantities that the library cannot compute.
    known = [
        [*dict.fromkeys([*(base.fit.names if base.fit else ()), *base.target.posterior.names])]
    ]
    known += [list(target.posterior.names) for target in targets.values()]
    answers = [_Answerable(names, job) for names in known]
    for text in (*job.probabilities, *(job.variables or ())):
        if all(str(text) in each.errors for each in answers):
            raise answers[0].errors[str(text)]
    for label, own in zip(labels, answers, strict=True):
        if job.variables and not own.variables:
            raise ZerovarError(f"{label} has none of the quantities {', '.join(job.variables)}")
    return [replace(job, variables=a.variables or None, probabilities=a.questions) for a in answers]


class _Answerable:
    """Those of a job's questions and variables that a model with these outputs can answer."""

    def __init__(self, names: Sequence[str], job: Job) -> None:
        self._names, self.errors = names, dict[str, ZerovarError]()
        found: list[str] = []
        for text in [*job.probabilities] * 2:  # an event may name what is defined after it
            if text not in found and self._reads(text, [], [*found, text]):
                found.append(text)
        self.questions = [text for text in job.probabilities if text in found]
        self.variables = [text for text in job.variables or () if self._reads(text, [text], found)]

    def _reads(self, text: str, variables: list[str], questions: list[str]) -> bool:
        self.errors.pop(str(text), None)
        try:
            read_questions(self._names, variables, questions)
        except ZerovarError as error:
            self.errors[str(text)] = error
        return str(text) not in self.errors


def _file_of(change: Any) -> Path:
    first = change[0] if isinstance(change, tuple) and change else change
    path = getattr(first, "stan_file", first)
    if not isinstance(path, str | os.PathLike):
        raise ZerovarError("a variant that is no file needs a name, as in to={'fewer': data}")
    return Path(path)


def _is_program(change: Any) -> bool:
    named = isinstance(change, str | os.PathLike) and Path(change).suffix.lower() == ".stan"
    return named or hasattr(change, "stan_file")
