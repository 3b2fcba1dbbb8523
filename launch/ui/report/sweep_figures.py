"""The figures in the report of a sweep."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launch.results.figures import style
from launch.studies.sweep.comparison import describe

Findings = list[dict[str, Any]]  # as `compare` returns them

_MOST_PANELS = 12
_MOST_LABELS = 24
_RATIO = "ratio_to_central"
_AXIS_LABELS = style.METRICS | {_RATIO: "MSE over the central filter's"}


def against_last_key(findings: Findings, keys: list[str], column: str, margin: str = "") -> Figure:
    """Plot a result against the last varied key, with a panel for each setting of the others.

    All the estimators are in each panel, and all the panels have the same vertical axis.

    Args:
        findings: The results for each setting and estimator.
        keys: The varied keys, without those that choose the estimators.
        column: The result to plot.
        margin: The result that gives the error bars, if there is one.
    """
    groups: dict[str, Findings] = defaultdict(list)
    for finding in findings:
        other_keys = {key: finding["setting"][key] for key in keys[:-1]}
        groups[describe(other_keys)].append(finding)
    figure, panels = style.panels(min(len(groups), _MOST_PANELS), height=2.9)
    pens = style.pens(finding["estimator"] for finding in findings)
    for axes, (title, group) in zip(panels, groups.items(), strict=False):
        axes.sharey(panels[0])
        # With nothing varied but the estimators, they are what the horizontal axis shows.
        values = [
            finding["setting"][keys[-1]] if keys else finding["estimator"] for finding in group
        ]
        ticks = list(dict.fromkeys(values))
        names = list(dict.fromkeys(finding["estimator"] for finding in group))
        for index, name in enumerate(names):
            points = [
                (ticks.index(value), finding[column], finding.get(margin))
                for value, finding in zip(values, group, strict=True)
                if finding["estimator"] == name
            ]
            x, y, error = np.array(points, float).T
            if keys:  # Each is shifted a little, so that the intervals do not hide one another.
                x += 0.03 * (index - (len(names) - 1) / 2)
            axes.plot(x, y, marker="o", markersize=4, **pens[name])
            axes.errorbar(x, y, error, fmt="none", color=pens[name]["color"], linewidth=1)
        if column == _RATIO:
            axes.axhline(1, **pens["central"])
        _label_ticks(axes, ticks)
        axes.set(
            title=title,
            xlabel=keys[-1] if keys else "",
            ylabel=_AXIS_LABELS.get(column, column.upper()),
        )
    known = [finding[column] for finding in findings if finding[column]]
    if known and max(known) > 20 * min(known):
        style.log_scale(panels[0])
    style.legend(figure)
    return figure


def against_bytes(findings: Findings, metric: str) -> Figure:
    """Plot the error `metric` of each of the `findings` against the bytes that were sent."""
    figure, (axes,) = style.panels(1, height=2.9)
    points = [
        (finding, (finding["bytes"] / 1000, finding[metric]))
        for finding in findings
        if finding[metric] and finding["bytes"] is not None
    ]
    for name, pen in style.pens(finding["estimator"] for finding in findings).items():
        pen["linestyle"] = "none"
        own = [point for finding, point in points if finding["estimator"] == name]
        if own:
            axes.plot(*zip(*own, strict=True), marker="o", markersize=5, clip_on=False, **pen)
    labels: dict[tuple[float, float], list[str]] = defaultdict(list)  # Points may coincide.
    if len(findings) <= _MOST_LABELS:
        for finding, (x, y) in points:
            if finding["compared_at"]:
                labels[x, float(f"{y:.4g}")].append(", ".join(finding["compared_at"].values()))
    for point, settings in labels.items():
        label = "; ".join(dict.fromkeys(settings))[:40]
        axes.annotate(label, point, (5, -2), textcoords="offset points", size=6, color="grey")
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlabel="kilobytes sent", ylabel=style.METRICS[metric], xlim=(0, 2 * axes.get_xlim()[1] + 1)
    )
    style.log_scale(axes)
    style.legend(figure)
    return figure


def _label_ticks(axes: Axes, ticks: list[str]) -> None:
    crowded = sum(map(len, ticks)) > 45
    axes.set_xticks(
        range(len(ticks)),
        [tick[:40] for tick in ticks],
        rotation=20 if crowded else 0,
        ha="right" if crowded else "center",
    )
