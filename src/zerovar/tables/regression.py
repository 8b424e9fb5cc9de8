"""Has a figure moved from the reference by more than chance allows?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from scipy import special

from zerovar.tables.cell import LEVEL, Cell
from zerovar.tables.comparison import ROUNDING, Key, Row
from zerovar.tables.findings import Experiment

FALSE_ALARM = 1e-3  # for a whole run, shared equally among its cells


@dataclass(frozen=True)
class Checked:
    checked: int
    moved: list[str]
    remarks: list[str]


def check_against(experiments: Sequence[Experiment], reference: Mapping[Key, Row]) -> Checked:
    cells: dict[Key, Cell] = {
        (experiment.name, cell.sampler, cell.estimator, cell.quantity): cell
        for experiment in experiments
        for cell in experiment.findings.cells
    }
    ran, shared = {experiment.name for experiment in experiments}, cells.keys() & reference.keys()
    moved = []
    for key, row in reference.items():
        if key in cells:
            if fault := _movement(cells[key], row, FALSE_ALARM / len(shared)):
                moved.append(f"{' / '.join(key)}: {fault}")
        elif key[0] in ran:
            moved.append(f"{' / '.join(key)}: no longer computed")
    absent = dict.fromkeys(key[0] for key in reference if key[0] not in ran)
    new = dict.fromkeys(key[0] for key in cells if key not in reference)
    remarks = [f"not checked: {name}, which did not run" for name in absent]
    remarks += [f"not checked: cells of {name} that the reference lacks" for name in new]
    return Checked(len(shared), moved, remarks)


def with_wrong_gradients(experiments: Sequence[Experiment]) -> list[str]:
    """The experiments in all of whose replicates the audit found the gradient wrong.

    It may then repair the gradient so well that no figure moves. A slight error, as in Stan's
    `std_normal_lcdf`, is repaired in some replicates only.
    """
    return [each.name for each in experiments if each.findings.wrong_gradient]


def _movement(cell: Cell, row: Row, level: float) -> str:
    now, then, low, high = cell.value, row["ours"], row["ours_low"], row["ours_high"]
    if cell.log:
        now, then, low, high = (math.log(x) if x > 0 else math.nan for x in (now, then, low, high))
    reference_df = row.get("df", cell.df)
    reference_se = (high - low) / 2 / float(special.stdtrit(reference_df, (1 + LEVEL) / 2))
    # A few replicates can agree by chance. The reference has more, and says how much they vary.
    size_ratio = (reference_df + 1) / (cell.df + 1) if math.isfinite(reference_df + cell.df) else 1
    se = math.hypot(max(cell.se, reference_se * math.sqrt(size_ratio)), reference_se)
    allowed = -se * float(special.stdtrit(max(cell.df, reference_df), level / 2))
    allowed += ROUNDING * max(1.0, abs(then))
    if abs(now - then) <= allowed:
        return ""
    limit = f"a factor of {math.exp(allowed):.3g}" if cell.log else f"{allowed:.2g}"
    return f"{cell.value:.8g}, was {row['ours']:.8g} (chance allows {limit})"
