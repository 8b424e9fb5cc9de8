"""`zerovar vary`, and what the other commands on neighbouring posteriors share with it."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from zerovar.cli.extras import check_extras, with_extras
from zerovar.cli.fits import provenance_of, told
from zerovar.cli.progress import ProgressDisplay
from zerovar.cli.run_command import sampling_options
from zerovar.cli.settings import sampler_of
from zerovar.core.regression.method import Method
from zerovar.core.workers import Progress
from zerovar.errors import ZerovarError
from zerovar.files.atomic import write_files
from zerovar.files.lock import claim_folder
from zerovar.files.store import record_text
from zerovar.stan.engines.engine import describe
from zerovar.stan.sampling import StanTarget
from zerovar.summary.draws import keeping_draws
from zerovar.summary.output import Results, aligned, write_summary
from zerovar.tables.formats import csv_text
from zerovar.variants.fitting import DEFAULT_ESS, Fitted, Job, fit_base, fit_neighbour
from zerovar.variants.loading import (
    BASE,
    Base,
    load_base,
    load_variants,
    named_changes,
    narrowed_jobs,
)
from zerovar.variants.report import shift_table, variants_report
from zerovar.variants.shifts import SHIFT_COLUMNS, Side, largest_shift, shift_rows, side_of

_OWN_FILES = (
    "summary.csv", "shifts.csv", "loo.csv", "report.html", "provenance.json", "draws.npz",
    "draws.new.npz",
)  # fmt: skip


@dataclass(frozen=True)
class Opening:
    """What a command finds from the base alone, to come before its variants."""

    section: Mapping[str, Any] | None = None  # of the report
    files: Mapping[str, str] = field(default_factory=dict)
    text: str = ""  # for the terminal


def vary(options: Namespace) -> int:
    changes = named_changes([_change(text) for text in options.to])
    base, job = base_and_job(options)
    return side_by_side(options, base, job, load_variants(base, changes, options.include_paths))


def base_and_job(options: Namespace, ess: int = DEFAULT_ESS) -> tuple[Base, Job]:
    seed = 1 if options.seed is None else options.seed
    settings, goal = sampling_options(_with(options, seed=seed, ess=options.ess or ess))
    assert goal is not None
    fit = options.files or None
    base = load_base(
        fit, options.model, options.data, options.engine, options.seed, options.include_paths
    )
    seed = base.seed if options.seed is None else seed
    sampling = {
        "sampler": sampler_of(options, hurried=True),
        "settings": settings,
        "cores": options.cores,
    }
    return base, Job(goal, seed=seed, data_seed=base.seed, **sampling)


def side_by_side(
    options: Namespace,
    base: Base,
    job: Job,
    targets: Mapping[str, StanTarget],
    open_with: Callable[[Fitted], Opening] = lambda fitted: Opening(),
) -> int:
    """Fit the base and each variant. The files are whole after each, so the finished ones stay."""
    job = replace(
        job,
        variables=options.vars,
        quantiles=options.quantiles,
        probabilities=options.probability or (),
        method=Method(options.method, options.degree),
    )
    first, *jobs = narrowed_jobs(job, base, targets)
    for target in (base.target, *targets.values()):
        check_extras(options, target.posterior)
    _require_folders(options.out, targets)
    with claim_folder(options.out), ProgressDisplay() as progress:
        print(describe(base.target.engine, base.target.posterior), file=sys.stderr, flush=True)
        with nullcontext(lambda fit: None) if base.fit else keeping_draws(options.out) as save:
            first = replace(first, progress=labelled(progress, BASE))
            fitted = fit_base(base.target, first, base.fit, save)
            page = _Page(options, fitted, open_with(fitted))
        for (name, target), own in zip(targets.items(), jobs, strict=True):
            try:
                own = replace(own, progress=labelled(progress, name))
                page.add(fit_neighbour(name, target, fitted, own))
            except ZerovarError as error:
                page.fail(f"variant {name} could not be fitted: {error}")
            except KeyboardInterrupt as interruption:
                interruption.add_note(f"The finished variants are in {options.out}.")
                raise
    print(page.terminal_text())
    if page.failures:
        raise ZerovarError("\n".join([*page.failures, "The other variants are finished."]))
    return 0


def labelled(progress: Progress, name: str) -> Progress:
    return lambda stage, done, total: progress(f"{name}: {stage}", done, total)


class _Page:
    """The comparison so far, and its files."""

    def __init__(self, options: Namespace, base: Fitted, opening: Opening) -> None:
        self._options, self._opening = options, opening
        self._variants: list[Side] = []
        self.failures: list[str] = []
        results, self._provenance = _results(options, options.out, base)
        self._base = _side(base, results)
        summary = csv_text(self._base.rows, list(base.summary.columns))
        self._write({"summary.csv": summary, **results.files, **opening.files}, results.obsolete)

    def add(self, variant: Fitted) -> None:
        folder = self._options.out / variant.name
        results, provenance = _results(self._options, folder, variant)
        write_summary(folder, results, provenance)
        self._variants.append(_side(variant, results, self._base))
        self._write({})

    def fail(self, message: str) -> None:
        self.failures.append(message)
        self._write({})

    def _write(self, files: Mapping[str, str | bytes], obsolete: Iterable[Path] = ()) -> None:
        base, variants = self._base, self._variants
        provenance = self._provenance | {"variants": ", ".join(each.name for each in variants)}
        shifts = [row for each in variants for row in shift_rows(base, each)]
        page = variants_report(base, variants, self.failures, provenance, self._opening.section)
        files = {
            **files,
            "shifts.csv": csv_text(shifts, SHIFT_COLUMNS),
            "report.html": page,
            "provenance.json": record_text("provenance", provenance),
        }
        write_files({self._options.out / name: text for name, text in files.items()}, obsolete)

    def terminal_text(self) -> str:
        base, variants, out = self._base, self._variants, self._options.out
        lines = ["", self._opening.text] if self._opening.text else []
        if table := shift_table(base, variants):
            lines += ["", "Shifts of the means, in the base's posterior sds:", aligned(table)]
            if any(row["name"].endswith(" *") for row in table):
                lines.append("* The element of a large variable that moves most.")
        lines.append("")
        for each in variants:
            took = f"That took {each.seconds:.1f} s."
            lines.append(f"{each.name}: {largest_shift(base, each)} {each.note} {took}")
        for name, side in [(BASE, base), *((each.name, each) for each in variants)]:
            lines += [f"Warning: {name}: {warning}" for warning in side.warnings]
        tables = ", ".join([*self._opening.files, "shifts.csv"])
        beside = f"{tables}, the base's summary.csv, and a folder for each variant"
        return "\n".join([*lines, f"Wrote {out / 'report.html'}. Beside it: {beside}."])


def _results(options: Namespace, folder: Path, fitted: Fitted) -> tuple[Results, dict[str, Any]]:
    target, job = fitted.target, fitted.job
    results, record = told(Results(fitted.name, fitted.summary), job.goal)
    results = replace(
        results,
        remarks=list(filter(None, [*results.remarks, fitted.note])),
        warnings=list(dict.fromkeys([*results.warnings, *fitted.warnings])),
    )
    assert job.progress is not None
    own = _with(options, out=folder, seed=job.seed)
    results, added = with_extras(results, own, target.posterior, fitted.fit, job.goal, job.progress)
    provenance = provenance_of(target.engine, target.posterior, target.data, job.method, fitted.fit)
    return results, provenance | record | added | {"seconds": round(fitted.seconds, 2)}


def _side(fitted: Fitted, results: Results, base: Side | None = None) -> Side:
    side = side_of(fitted, base)
    return replace(side, warnings=list(dict.fromkeys([*results.warnings, *side.warnings])))


def _change(text: str) -> Path | tuple[Path, Path]:
    """A file, or a program and a data file with a comma between them."""
    program, comma, data = text.partition(".stan,")
    return (
        (Path(f"{program}.stan"), Path(data)) if comma and not Path(text).exists() else Path(text)
    )


def _require_folders(out: Path, names: Sequence[str] | Mapping[str, Any]) -> None:
    for name in names:
        if name.startswith(".") or name.casefold() in _OWN_FILES:
            raise ZerovarError(f"a variant's folder cannot be named {name}. Rename its file.")
        if (out / name).exists() and not (out / name).is_dir():
            raise ZerovarError(f"cannot write to {out / name}: it is a file, not a folder")


def _with(options: Namespace, **changes: Any) -> Namespace:
    return Namespace(**vars(options) | changes)
