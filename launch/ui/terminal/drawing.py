"""Numbers, bars and small plots, made of characters."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from rich.text import Text

from estimation import Vector

COLOURS = ("cyan", "yellow", "magenta", "green", "blue", "red")

_BLOCKS = "▁▂▃▄▅▆▇"  # Without the full block, rows do not run into one another.
_BRAILLE = 0x2800
_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))  # by row and column in a cell


def format_number(value: float | None, digits: int = 3) -> str:
    """A number to a few significant digits, or a dash."""
    if value is None:
        return "-"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e6 else f"{value:#.{digits}g}"


def ratio(value: float | None, reference: float | None) -> str:
    if value is None or not reference:
        return "-"
    return (
        f"{value / reference:.2f}" if value / reference < 100 else format_number(value / reference)
    )


def byte_size(count: float) -> str:
    for unit in ("B", "kB", "MB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} GB"


def fit(text: Text | str, width: int, style: str = "", right: bool = False) -> Text:
    """Cut or pad `text`, so that it is exactly `width` cells wide."""
    fitted = Text(text, style) if isinstance(text, str) else text.copy()
    fitted.truncate(max(width, 1), overflow="ellipsis")
    fitted.align("right" if right else "left", max(width, 1))
    return fitted


def rule(title: Text | str, width: int, trailer: Text | str = "") -> Text:
    """A section's heading, with a line across to its trailer."""
    line = Text.assemble((title, "bold") if isinstance(title, str) else title, " ")
    end = Text.assemble(
        " " if trailer else "", (trailer, "dim") if isinstance(trailer, str) else trailer
    )
    return line + Text("─" * (width - line.cell_len - end.cell_len), "bright_black") + end


def bar(share: float, width: int) -> Text:
    done = round(min(share, 1) * width)
    return Text.assemble(("━" * done, "green"), ("━" * (width - done), "bright_black"))


def sparkline(values: Iterable[float], low: float, high: float) -> str:
    """Draw `values` as blocks, on a logarithmic scale from `low` to `high`."""
    span = math.log(high / low) or 1.0
    top = len(_BLOCKS) - 1
    return "".join(
        _BLOCKS[min(top, int(len(_BLOCKS) * math.log(max(value, low) / low) / span))]
        if math.isfinite(value)
        else " "
        for value in values
    )


def plot(line: Vector, marks: Sequence[tuple[Vector, str]], width: int, height: int) -> list[Text]:
    """Draw a line with coloured marks over it, and return the rows of the plot.

    Args:
        line: The values that set the vertical scale, of shape (steps,).
        marks: Further series of that shape, each with its colour.
        width: The width in cells, with the axis labels.
        height: The number of rows.
    """
    known = line[np.isfinite(line)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    margin = 0.1 * (high - low) or abs(high) or 1.0
    low = low - margin
    high = high + margin
    digits = 3 + max(0, int(math.log10(max(abs(low), abs(high)) / (high - low))))
    labels = {0: f"{high:.{digits}g}", height - 1: f"{low:.{digits}g}"}
    gutter = max(5, *map(len, labels.values()))
    columns = max(1, width - gutter - 2)
    dots = np.zeros((height, columns), int)
    styles = np.full((height, columns), "bright_black", object)

    def put(across: Vector, values: Vector, style: str) -> None:
        down = np.clip((high - values) / (high - low), 0, 1) * (4 * height - 1)
        for x, y in np.column_stack([across, down])[np.isfinite(values)].round().astype(int):
            cell = y // 4, x // 2
            # A cell has one colour, so a mark takes it over.
            kept = dots[cell] if styles[cell] == style else 0
            dots[cell] = kept | _DOTS[y % 4][x % 2]
            styles[cell] = style

    at = np.linspace(0, 2 * columns - 1, len(line))
    every = np.arange(2.0 * columns)
    put(every, np.interp(every, at, line), "default")
    for index, (values, colour) in enumerate(marks):
        # Each series has its own cells, so that none hides another, and the line shows between.
        cells = every[2 * index :: 2 * len(marks) + 2]
        for across in (cells, cells + 1):
            put(across, np.interp(across, at, values), f"bold {colour}")
    return [
        Text.assemble(
            (f"{labels.get(row, ''):>{gutter}} {'┤' if row in labels else '│'}", "dim"),
            *(
                (chr(_BRAILLE + cell) if cell else " ", style)
                for cell, style in zip(dots[row], styles[row], strict=True)
            ),
        )
        for row in range(height)
    ]
