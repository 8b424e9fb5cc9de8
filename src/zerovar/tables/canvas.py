"""The look that all figures share, and saving them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from zerovar.files.atomic import atomic_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, RED, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#666666"


def panels(
    title: str, rows: int, columns: int, *, height: float = 2.6, **shared: Any
) -> tuple["Figure", Any]:
    """A figure and its (row, column) array of axes. Matplotlib loads only when one is drawn."""
    from matplotlib.figure import Figure

    figure = Figure((max(3.4 * columns, 7), height * rows + 0.6), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=9)
    return figure, axes


def save_figure(figure: "Figure", path: Path) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=100, metadata={"Software": None})
