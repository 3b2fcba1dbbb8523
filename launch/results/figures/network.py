"""What a run's links did."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from estimation.setting import BASE
from launch.results.figures import style
from launch.results.figures.layout import layout
from launch.results.record.series import Series

# The raster shows at most so many.
MOST_STEPS = 300
MOST_LINKS = 60

_MOST_NAMED = 60  # sensors
_UNUSED_LINK = (0.85, 0.85, 0.85, 1.0)


def short_labels(names: Sequence[str], length: int) -> dict[str, str]:
    """Return a label for each id, with an ellipsis where it is cut.

    Labels keep the ends of the ids, or else the starts, and grow past `length` characters only
    if that is needed to tell them apart.
    """
    for kept in range(length - 1, max(map(len, names))):
        long = [name for name in names if len(name) > kept + 1]
        for cut in ([f"…{name[-kept:]}" for name in long], [f"{name[:kept]}…" for name in long]):
            if len(set(cut)) == len(long):
                return {name: name for name in names} | dict(zip(long, cut, strict=True))
    return {name: name for name in names}


def topology(series: Series) -> Figure:
    """The network, coloured by loss. The rim of a sensor shows the loss on its uplink."""
    figure, (axes,) = style.panels(1, height=4.4)
    losses = series.link_losses()
    names = series.names
    arcs = series.record.config.network.ends
    points = dict(zip(names, layout(names, arcs), strict=True))
    colours = ScalarMappable(Normalize(0, max([0.1, *losses.values()])), colormaps["viridis"])

    def colour(ends: tuple[str, str]) -> Any:
        if ends not in losses:
            return _UNUSED_LINK
        return tuple(colours.to_rgba(np.array(losses[ends])))

    # Each direction is the half of the line that is next to its sender.
    halves = [(points[a], (points[a] + points[b]) / 2) for a, b in arcs]
    width = 3.5 if len(arcs) < 100 else 1.2
    axes.add_collection(LineCollection(halves, colors=list(map(colour, arcs)), linewidths=width))
    x, y = np.transpose(list(points.values()))
    size = min(420, 12_000 / len(names))
    rims = [colour((name, BASE)) for name in names]
    axes.scatter(x, y, size, "white", edgecolors=rims, linewidths=min(4, size / 50 + 1), zorder=3)
    if len(names) <= _MOST_NAMED:
        font_size = 8 if len(names) < 30 else 6
        labels = short_labels(names, 8)
        for name, point in points.items():
            label = labels[name]
            axes.text(point[0], point[1], label, ha="center", va="center", fontsize=font_size)
    axes.set(
        aspect="equal", xlim=(x.min() - 0.15, x.max() + 0.15), ylim=(y.min() - 0.15, y.max() + 0.15)
    )
    axes.set_axis_off()
    figure.colorbar(colours, ax=axes, label="share of packets lost or dropped", shrink=0.7)
    return figure


def raster(series: Series) -> Figure | None:
    """What became of each link's first packet in each step, or None if nothing was sent."""
    steps = min(series.record.steps, MOST_STEPS)
    arrivals = series.arrivals(steps)
    position = {name: index for index, name in enumerate([BASE, *series.names])}

    def uplinks_first(ends: tuple[str, str]) -> tuple[bool, int, int]:
        sender, receiver = ends
        return receiver != BASE, position[sender], position[receiver]

    links = sorted(arrivals, key=uplinks_first)[:MOST_LINKS]
    if not links:
        return None
    late = np.array([[arrivals[ends].get(step, np.nan) for step in range(steps)] for ends in links])
    image = np.ones((*late.shape, 3))
    kinds = {
        "on time": (late == 0, (0.80, 0.89, 0.95)),
        "a step late": (late == 1, (0.34, 0.66, 0.87)),
        "later": ((late > 1) & (late < np.inf), (0.0, 0.30, 0.55)),
        "lost": (late == np.inf, (0.84, 0.37, 0.0)),
        "dropped": (late == -np.inf, (0.35, 0.35, 0.35)),
    }
    for where, colour in kinds.values():
        image[where] = colour
    figure, (axes,) = style.panels(1, height=0.8 + 0.115 * len(links))
    axes.imshow(image, aspect="auto", interpolation="nearest")
    labels = short_labels(list(position), 12)
    axes.set_yticks(
        range(len(links)), [f"{labels[a]} → {labels[b]}" for a, b in links], fontsize=6.5
    )
    axes.set_xlabel("step in which it was sent")
    axes.grid(False)
    handles = [Patch(color=colour, label=name) for name, (_, colour) in kinds.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure
