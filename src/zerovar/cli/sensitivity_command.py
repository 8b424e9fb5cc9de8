"""`zerovar sensitivity`."""

from argparse import Namespace

from zerovar.cli.vary_command import Opening, base_and_job, side_by_side
from zerovar.summary.output import aligned
from zerovar.tables.findings import Rows
from zerovar.tables.formats import csv_text
from zerovar.tables.main_quantities import main_quantities
from zerovar.tables.summary_rows import SMALL_VARIABLE, fold
from zerovar.variants.fitting import Fitted
from zerovar.variants.scaling import (
    SENSITIVITY_COLUMNS,
    THRESHOLD,
    findings,
    plan_scaling,
    sensitivity_rows,
)
from zerovar.variants.shifts import with_error

_NOTE = (
    "Each number is how far the posterior moves for a doubling of the power, in cumulative "
    f"Jensen-Shannon distance, with its Monte Carlo error. From {THRESHOLD} on it counts as "
    "sensitive. A large variable shows only its element that the prior moves most, with a star."
)


def sensitivity(options: Namespace) -> int:
    base, job = base_and_job(options)
    plan = plan_scaling(base, options.prior, options.likelihood, options.powers)

    def opening(fitted: Fitted) -> Opening:
        rows = sensitivity_rows(plan, fitted)
        shown, sentences = _readable(rows), findings(rows)
        section = {"title": "Sensitivity", "sentences": sentences, "rows": shown, "note": _NOTE}
        table = ["Sensitivity to each power:", aligned(shown), ""] if shown else []
        files = {"sensitivity.csv": csv_text(rows, SENSITIVITY_COLUMNS)}
        return Opening(section, files, "\n".join([*table, *sentences]))

    return side_by_side(options, base, job, plan.targets, opening)


def _readable(rows: Rows) -> Rows:
    main = set(main_quantities(row["name"] for row in rows))
    listed, large = fold([row for row in rows if row["name"] in main], 2 * SMALL_VARIABLE)
    starred = [max(own, key=lambda row: row["prior"]) for own in large.values()]
    return [
        {
            "name": row["name"] + " *" * (row in starred),
            **{key: with_error(row[key], row[f"{key}_mcse"]) for key in ("prior", "likelihood")},
            "diagnosis": f"{row['diagnosis']}{' (borderline)' * row['borderline']}".strip(),
        }
        for row in (*listed, *starred)
    ]
