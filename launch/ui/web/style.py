"""The colours, text and axes that all panels of the page share."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import jinja2
from bokeh.models import Div, Range1d
from bokeh.plotting import figure

from launch.ui.terminal.drawing import format_number as number
from launch.ui.terminal.drawing import ratio

INK = "#1f2933"
FAINT = "#7b8794"
HEALTH = {
    "on time": "#2f9e6e",
    "late": "#e6a700",
    "asleep": "#8fb8de",
    "paused": "#9b59b6",
    "down": "#d7263d",
}
LINKS = {"delivering": "#6fbf9b", "losing": "#f08a24", "cut": "#d7263d", "idle": "#d5dae0"}
LATENESS = ("#b7dfcb", "#56a7d8", "#2563b0", "#5b2a86")  # by steps late

_PENS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31")
_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("launch.ui.web", ""), autoescape=True)
_TEMPLATES.filters |= {"number": number, "ratio": ratio}
# Users' text reaches the page's HTML through these macros alone, which escape it.
PARTS: Any = _TEMPLATES.get_template("parts.html").module


def pens(keys: Iterable[str]) -> dict[str, str]:
    return dict(zip(keys, cycle(_PENS)))


def text(html: str = "", **options: Any) -> Div:
    return Div(
        text=str(html),
        disable_math=True,
        sizing_mode="stretch_width",
        stylesheets=[str(PARTS.style())],
        **options,
    )


def panel(title: str, **options: Any) -> Any:
    plot: Any = figure(
        **{"tools": "", "x_range": Range1d(0, 1), "min_height": 170, **options},
        title=title,
        toolbar_location=None,
        sizing_mode="stretch_both",
        outline_line_color=None,
        min_border_left=50,  # so that changing tick labels do not move the page
    )
    plot.title.update(text_color=INK, text_font_size="14px")
    plot.grid.grid_line_color = "#eef0f3"
    for axis in plot.axis:
        axis.update(
            axis_line_color="#cbd2d9",
            major_tick_line_color="#cbd2d9",
            minor_tick_line_color=None,
            major_label_text_color=FAINT,
            axis_label_text_color=FAINT,
            axis_label_text_font_style="normal",
        )
    return plot
