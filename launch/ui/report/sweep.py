"""The report of a sweep."""

import json
from collections import defaultdict
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from launch.results.figures import style
from launch.studies.sweep import notes_path
from launch.studies.sweep.comparison import compare, consistency_metric, metric_of
from launch.studies.sweep.table_reader import read_table
from launch.ui.report.page import Page, ReportFigure
from launch.ui.terminal import sweep as view
from netem import InputError

_MOST_PANELS, _MOST_LABELS = 12, 24


def sweep_page(path: Path) -> Page:
    keys, rows = read_table(path)
    if not rows:
        raise InputError(f"{path} has no runs yet. Run the sweep again, to go on with it.")
    findings, metric, command = compare(keys, rows), metric_of(rows), None
    with suppress(OSError, ValueError, KeyError, TypeError):
        command = json.loads(notes_path(path).read_text())["command"]
    table = []
    for title, group in groupby(findings, view.heading):
        table += [[title]] * bool(title) + [view.cells(finding, metric) for finding in group]
    facts = [(key, ", ".join(dict.fromkeys(row.get(key, "") for row in rows))) for key in keys]
    facts.append(
        (
            "Runs",
            f"{max(finding['runs'] for finding in findings)} for each setting, with the same seeds",
        )
    )
    plates = [
        ReportFigure(
            "error",
            "Error",
            "Means over runs, with 95% intervals.",
            _across(findings, keys, metric, "margin"),
        ),
        ReportFigure(
            "bytes",
            "Error against bytes",
            "A mark for each setting. Lower and further left is better.",
            _costs(findings, metric),
        ),
    ]
    honesty = consistency_metric(metric)
    if any(finding[honesty] for finding in findings):
        plates.insert(
            1,
            ReportFigure(
                honesty,
                "Honesty",
                "1 is honest, and more is overconfident.",
                _across(findings, keys, honesty),
            ),
        )
    return Page(
        path.stem,
        facts,
        [],
        ["Estimator", *view.titles(metric)],
        table,
        view.EXPLANATION,
        plates,
        command,
    )


def _across(
    findings: list[dict[str, Any]], keys: list[str], column: str, margin: str = ""
) -> Figure:
    """Along the last key, with a panel for each setting of the others."""
    groups: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for finding in findings:
        groups[view.heading({"setting": {k: finding["setting"][k] for k in keys[:-1]}})].append(
            finding
        )
    figure, panels = style.panels(min(len(groups), _MOST_PANELS), height=2.9)
    pens = style.pens(finding["estimator"] for finding in findings)
    for axes, (title, group) in zip(panels, groups.items(), strict=False):
        places = [finding["setting"][keys[-1]] if keys else "" for finding in group]
        ticks = list(dict.fromkeys(places))
        for index, name in enumerate(names := list(dict.fromkeys(f["estimator"] for f in group))):
            own = [
                (ticks.index(at), f[column], f.get(margin))
                for at, f in zip(places, group, strict=True)
                if f["estimator"] == name
            ]
            x, y, error = np.array(own, float).T
            x += 0.03 * (
                index - (len(names) - 1) / 2
            )  # so that their intervals do not hide one another
            axes.plot(x, y, marker="o", markersize=4, **pens[name])
            axes.errorbar(x, y, error, fmt="none", color=pens[name]["color"], linewidth=1)
        long = sum(map(len, ticks)) > 45
        axes.set_xticks(
            range(len(ticks)),
            [t[:40] for t in ticks],
            rotation=20 * long,
            ha="right" if long else "center",
        )
        axes.set(
            title=title,
            xlabel=keys[-1] if keys else "",
            ylabel=style.METRICS.get(column, column.upper()),
        )
        known = [finding[column] for finding in group if finding[column]]
        if known and max(known) > 20 * min(known):
            style.log_scale(axes)
    style.legend(figure)
    return figure


def _costs(findings: list[dict[str, Any]], metric: str) -> Figure:
    figure, (axes,) = style.panels(1, height=2.9)
    marks = [
        (f, (f["bytes"] / 1000, f[metric]))
        for f in findings
        if f[metric] and f["bytes"] is not None
    ]
    for name, pen in style.pens(finding["estimator"] for finding in findings).items():
        pen["linestyle"] = "none"
        if own := [place for f, place in marks if f["estimator"] == name]:
            axes.plot(*zip(*own, strict=True), marker="o", markersize=5, clip_on=False, **pen)
    labels: dict[tuple[float, float], list[str]] = defaultdict(list)  # Marks may coincide.
    for f, (x, y) in marks if len(findings) <= _MOST_LABELS else ():
        if f["setting"]:
            labels[x, float(f"{y:.4g}")].append(", ".join(f["setting"].values()))
    for place, settings in labels.items():
        label = "; ".join(dict.fromkeys(settings))[:40]
        axes.annotate(label, place, (5, -2), textcoords="offset points", size=6, color="grey")
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlabel="kilobytes sent", ylabel=style.METRICS[metric], xlim=(0, 2 * axes.get_xlim()[1] + 1)
    )
    style.log_scale(axes)
    style.legend(figure)
    return figure
