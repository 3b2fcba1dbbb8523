"""One look for every figure, and saving it. Nothing here touches pyplot's global state."""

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
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings(
            "ignore", "Data has no positive values|constrained_layout not applied"
        )
        yield


def panels(count: int, columns: int = 2, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(8.2, height * rows + 0.6), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def pens(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A colour and a dash for each name. The central filter's is thin and black."""
    central = {"central": {"color": "black", "linewidth": 0.8, "label": "central filter"}}
    return central | {
        name: {"color": _COLOURS[i % 8], "linestyle": _DASHES[(i + i // 8) % 4], "label": name}
        for i, name in enumerate(n for n in dict.fromkeys(names) if n != "central")
    }


def log_scale(axes: Axes, axis: str = "y") -> None:
    """A logarithmic axis with plain numbers on it."""
    (axes.set_yscale if axis == "y" else axes.set_xscale)("log")
    ruler = axes.yaxis if axis == "y" else axes.xaxis
    low, high = ruler.get_view_interval()
    ruler.set_major_formatter("{x:g}")
    steps = range(2, 10) if high < 6 * low else (2, 5) if high < 150 * low else ()
    ruler.set_minor_formatter(lambda x, _: f"{x:g}" if int(f"{x:.0e}"[0]) in steps else "")


def legend(figure: Figure) -> None:
    """One legend under all the panels, with each name once."""
    lines = [artist for axes in figure.axes for artist in (*axes.lines, *axes.collections)]
    named = {str(a.get_label()): a for a in lines if not str(a.get_label()).startswith("_")}
    if not named:
        return
    columns = max(1, min(len(named), 110 // (8 + max(map(len, named), default=1))))
    figure.legend(named.values(), named, loc="outside lower center", ncols=columns)


def save(figure: Figure, stem: Path, suffixes: Iterable[str], overwrite: bool) -> list[Path]:
    paths = [stem.with_name(stem.name + suffix) for suffix in suffixes]
    for path in paths:
        with new_file(path, overwrite) as draft:
            figure.savefig(draft, format=path.suffix[1:])
    return paths
