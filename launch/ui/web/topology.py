"""The network: sensors coloured by health, and links by their last packet."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, DataRange1d, HoverTool, TapTool

from estimation.setting import BASE
from launch.results.figures.layout import layout
from launch.system.faults.schedule import Ends
from launch.system.names import NETEM, ProcessName
from launch.ui.replay.state import RecordedRunState
from launch.ui.web import style
from netem.packet import DROPPED, LOST

Subject = ProcessName | Ends  # a process, or a directed link

_MOST_LINKS = 4000
_MOST_LABELS = 40
# A link that is too short to show between its sensors swells when it is in trouble.
_SHORTEST_SEEN = 0.03  # of the drawing's radius
_SWOLLEN = {"losing": 14, "cut": 28}  # pixels


def link_state(run_state: RecordedRunState, ends: Ends) -> str:
    """One of "cut", "idle", "losing" and "delivering"."""
    fate = run_state.latest.get(ends)
    if run_state.is_cut(*ends):
        return "cut"
    if fate is None or fate.fate == DROPPED or run_state.health(ends[0]) in ("down", "paused"):
        return "idle"
    return "losing" if fate.fate == LOST else "delivering"


class Topology:
    """Draws the network, and calls `choose` with what is clicked.

    The half of a link that is next to a sensor shows what that sensor sends.
    """

    def __init__(self, run_state: RecordedRunState, choose: Callable[[Subject], None]) -> None:
        names = run_state.names
        arcs = list(run_state.graph.arcs)
        places: dict[ProcessName, Any] = dict(zip(names, layout(names, arcs), strict=True))
        hollow = min(np.hypot(*place) for place in places.values()) > 0.5
        places[BASE] = np.array([0, 0] if hollow else [-1.0, -1.0])
        places[NETEM] = np.array([1.0, -1.0])
        uplinked = names[:1] if run_state.config.network.topology == "tree" else names
        self._links = [*((name, BASE) for name in uplinked), *arcs[:_MOST_LINKS]]
        self._processes = list(places)
        size = float(np.clip(110 / len(names) ** 0.55, 4, 30))
        self.figure = plot = style.panel(
            "Network",
            x_range=DataRange1d(range_padding=0.14),
            y_range=DataRange1d(range_padding=0.14),
            match_aspect=True,
            tools="wheel_zoom,pan",
            active_scroll="wheel_zoom",
            min_height=300,
        )
        plot.min_border_left = 0
        plot.axis.visible = plot.grid.visible = False

        is_uplink = np.array([receiver == BASE for _, receiver in self._links])
        start = np.array([places[sender] for sender, _ in self._links])
        end = np.array([places[receiver] for _, receiver in self._links])
        end = np.where(is_uplink[:, None], end, (start + end) / 2)
        self._widths = np.where(is_uplink, max(size / 20, 0.6), max(size / 6, 2))
        self._covered = ~is_uplink & (np.hypot(*(end - start).T) < _SHORTEST_SEEN)
        self._lines = ColumnDataSource(
            {
                "x0": start[:, 0],
                "y0": start[:, 1],
                "x1": end[:, 0],
                "y1": end[:, 1],
                "width": self._widths,
                "alpha": np.where(is_uplink, 0.6 if hollow else 0.25, 1),
                "about": [f"{a} → {b}" for a, b in self._links],
                "colour": [style.LINKS["idle"]] * len(is_uplink),
            }
        )
        x, y = np.array(list(places.values())).T
        labelled = len(names) <= _MOST_LABELS
        self._marks = ColumnDataSource(
            {
                "x": x,
                "y": y,
                "size": [size] * len(names) + [44, 56],
                "marker": ["circle"] * len(names) + ["square", "hex"],
                "about": [str(name) for name in places],
                "label": [name[:4] * labelled for name in names] + [BASE, "netem"],
                "colour": [style.LINKS["idle"]] * len(x),
            }
        )
        lines = plot.segment(
            x0="x0",
            y0="y0",
            x1="x1",
            y1="y1",
            color="colour",
            line_width="width",
            alpha="alpha",
            source=self._lines,
        )
        marks = plot.scatter(
            x="x",
            y="y",
            size="size",
            marker="marker",
            fill_color="colour",
            line_color=None,
            source=self._marks,
            name="processes",
        )
        marks.selection_glyph = marks.glyph.clone(line_color=style.INK, line_width=3)
        lines.selection_glyph = lines.glyph.clone(line_width=8, line_alpha=1)
        marks.nonselection_glyph = lines.nonselection_glyph = None
        plot.text(
            x="x",
            y="y",
            text="label",
            source=self._marks,
            anchor="center",
            color="white",
            text_font_size="12px",
        ).nonselection_glyph = None
        plot.add_tools(
            TapTool(renderers=[lines, marks], mode="replace"),
            HoverTool(renderers=[lines, marks], tooltips="@about"),
        )

        def chosen(attr: str, old: object, new: object) -> None:
            # A click on a sensor also hits the links that end under it.
            if processes := self._marks.selected.indices:
                self._lines.selected.indices = []
                choose(self._processes[processes[0]])
            elif links := self._lines.selected.indices:
                choose(self._links[max(links)])

        for source in (self._marks, self._lines):
            source.selected.on_change("indices", chosen)

    def update(self, run_state: RecordedRunState) -> None:
        self._marks.data["colour"] = [
            style.HEALTH[run_state.health(name)] for name in self._processes
        ]
        states = [link_state(run_state, ends) for ends in self._links]
        self._lines.data["colour"] = [style.LINKS[state] for state in states]
        if self._covered.any():
            swollen = [_SWOLLEN.get(state, 0) for state in states]
            self._lines.data["width"] = np.maximum(self._widths, self._covered * swollen)
