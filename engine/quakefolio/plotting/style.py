"""The look that every figure, raster and page shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from quakefolio.base.formatting import tick
from quakefolio.io.safe_write import MARK, whole_file

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

DPI = 160
# ColorBrewer's RdYlBu: ordered, and safe for the common kinds of colour blindness.
CLASS_COLOURS = {
    "A+": "#4575b4",
    "A": "#74add1",
    "B": "#abd9e9",
    "C": "#fee090",
    "D": "#fdae61",
    "E": "#f46d43",
    "F": "#d73027",
    "G": "#7f0022",
}
NO_RESULT_COLOUR = "#bdbdbd"
LINE_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#000000")  # Okabe and Ito


@contextmanager
def new_figure(width: float = 8.0, height: float = 5.0) -> Iterator["Figure"]:
    """A figure to draw on inside the block, sized in inches.

    Users' text in it is never read as mathematics, and its axes show numbers as every page and table does.
    """
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: Any = {
        "text.parse_math": False,
        "font.size": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlelocation": "left",
        "axes.prop_cycle": cycler(color=LINE_COLOURS),
        "legend.frameon": False,
        "grid.color": "#e6e6e6",
    }
    with mpl.rc_context(style):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        for axes in figure.axes:
            _format_numbers(axes.xaxis)
            _format_numbers(axes.yaxis)


def _format_numbers(axis: "Axis") -> None:
    """Replace matplotlib's own labels, which may be mathematics, or hide a power of ten in a corner."""
    from matplotlib.ticker import LogFormatter, ScalarFormatter

    if isinstance(axis.get_major_formatter(), ScalarFormatter | LogFormatter):
        is_linear = axis.get_scale() == "linear"
        axis.set_major_formatter(lambda value, _: tick(round(value, 14) if is_linear else value))
    if axis.get_scale() == "log":
        axis.set_minor_formatter("")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a PNG."""
    with whole_file(path) as scratch:
        figure.savefig(
            scratch, format="png", dpi=DPI, bbox_inches="tight", pad_inches=0.15, metadata={"Software": MARK}
        )
