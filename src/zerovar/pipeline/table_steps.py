"""One experiment's tables and figure."""

from zerovar.errors import ZerovarError
from zerovar.files.atomic import write_files
from zerovar.files.nested import load_tree
from zerovar.files.store import Arrays, load_arrays
from zerovar.papers.catalogue import load_study
from zerovar.pipeline.job import Task
from zerovar.tables.canvas import png_bytes
from zerovar.tables.findings import Experiment, Findings, Rows, save_experiment
from zerovar.tables.formats import csv_text, markdown_table, markdown_text
from zerovar.tables.page import tables_page
from zerovar.tables.replicate_tables import (
    Replicate,
    draw_traces,
    tabulate_replicates,
)


def write_tables(task: Task) -> None:
    options, findings = task.settings, Findings([])
    if options["study"]:
        findings = load_study(options["study"]).tabulate(_simulations(task), options["settings"])
    if replicates := _replicates(task):
        findings += tabulate_replicates(replicates, findings.cells)
    folder = task.folder / "tables" / options["name"]
    tables = findings.tables or {"results": _cell_rows(findings)}
    parts = [f"# {markdown_text(options['title'])}\n"]
    parts += [f"**Warning:** {markdown_text(warning)}\n" for warning in findings.warnings]
    parts += [f"{markdown_text(note)}\n" for note in findings.notes]
    for stem, rows in tables.items():
        parts += [f"## {stem.replace('_', ' ').capitalize()}\n", markdown_table(rows)]
    files = {folder / f"{stem}.csv": csv_text(rows) for stem, rows in tables.items()}
    write_files({**files, folder.with_suffix(".md"): "\n".join(parts)})
    for stale in set(folder.glob("*.csv")) - set(files):
        stale.unlink()
    if len(task.outputs) > 1:  # the rules of version 0.1 ask for no page
        remarks = [*(f"Warning: {warning}" for warning in findings.warnings), *findings.notes]
        write_files({task.outputs[1]: tables_page(options["title"], remarks, tables)})
    save_experiment(task.outputs[0], Experiment(options["name"], options["title"], findings))


def draw_figure(task: Task) -> None:
    options = task.settings
    draw = load_study(options["study"]).draw if options["study"] else None
    if draw:
        figure = draw(_simulations(task), options["settings"])
    elif replicates := _replicates(task):
        figure = draw_traces(options["name"], replicates)
    else:
        raise ZerovarError(f"the study {options['study']} goes with a model: give one as well")
    paths = task.outputs[0], task.folder / "figures" / f"{options['name']}.png"
    write_files(dict.fromkeys(paths, png_bytes(figure)))


def _simulations(task: Task) -> list[Arrays]:
    return [load_arrays(path, "simulation") for path in task.inputs.get("simulations", [])]


def _replicates(task: Task) -> list[Replicate]:
    batches = (load_tree(p, "estimates") for p in task.inputs.get("estimates", []))
    return [replicate for batch in batches for replicate in batch]


def _cell_rows(findings: Findings) -> Rows:
    return [
        {
            "sampler": cell.sampler,
            "estimator": cell.estimator,
            "quantity": cell.quantity,
            "value": cell.value,
            "standard error": cell.se * cell.value if cell.log else cell.se,
            **dict(zip(("exact, low", "exact, high"), cell.exact or (), strict=False)),
        }
        for cell in findings.cells
    ]
