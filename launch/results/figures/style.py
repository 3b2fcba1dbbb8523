"""The style of every figure, and saving it. Nothing here touches pyplot's global state."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launch.outputs import new_file

METRICS = {"mse": "mean squared error", "rmse_unseen": "RMSE on unseen readings"}

# Okabe and Ito's colours, which stay apart for colour-blind readers. Dashes do so in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31")
_DASHES = ("-", "--", "-.", ":")
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
    "svg.hashsalt": "kalmesh",
    "text.parse_math": False,  # Users' ids may hold dollar signs.
    "axes.formatter.use_mathtext": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style to the figures that are made and saved within this context."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings(
            "ignore", "Data has no positive values|constrained_layout not applied"
        )
        yield


def panels(count: int, columns: int = 2, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels in a grid. `height` is that of one row, in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(8.2, height * rows + 0.6), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def pens(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A colour and a dash for each name. The central filter's is thin and black."""
    chosen: dict[str, dict[str, Any]] = {
        "central": {"color": "black", "linewidth": 0.8, "label": "central filter"}
    }
    others = [name for name in dict.fromkeys(names) if name != "central"]
    for index, name in enumerate(others):
        # When the colours are used again, each one gets another dash.
        repeat, colour = divmod(index, len(_COLOURS))
        dash = (index + repeat) % len(_DASHES)
        chosen[name] = {"color": _COLOURS[colour], "linestyle": _DASHES[dash], "label": name}
    return chosen


def log_scale(axes: Axes, axis: str = "y") -> None:
    """Make the "x" or the "y" axis logarithmic, with plain numbers on it."""
    if axis == "y":
        axes.set_yscale("log")
    else:
        axes.set_xscale("log")
    scale = axes.yaxis if axis == "y" else axes.xaxis
    low, high = scale.get_view_interval()
    # The narrower the range is, the more of the minor ticks get a label.
    labelled_digits = ""
    if high < 6 * low:
        labelled_digits = "23456789"
    elif high < 150 * low:
        labelled_digits = "25"
    scale.set_major_formatter("{x:g}")
    scale.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:.0e}"[0] in labelled_digits else "")


def legend(figure: Figure) -> None:
    """Put one legend under all the panels, with each name once."""
    lines = [artist for axes in figure.axes for artist in (*axes.lines, *axes.collections)]
    labelled = {str(artist.get_label()): artist for artist in lines}
    named = {label: artist for label, artist in labelled.items() if not label.startswith("_")}
    if not named:
        return
    column_width = 8 + max(map(len, named))  # in characters, of which 110 fit in a row
    columns = max(1, min(len(named), 110 // column_width))
    figure.legend(named.values(), named, loc="outside lower center", ncols=columns)


def save(figure: Figure, stem: Path, suffixes: Iterable[str], overwrite: bool) -> list[Path]:
    """Save `figure` once for each suffix, such as ".png", and return the paths."""
    paths = [stem.with_name(stem.name + suffix) for suffix in suffixes]
    for path in paths:
        with new_file(path, overwrite) as draft:
            figure.savefig(draft, format=path.suffix[1:])
    return paths
