"""A run's estimates and their errors."""

from collections.abc import Mapping
from textwrap import shorten
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import chdtri

from estimation import Vector
from launch.results.figures import style
from launch.results.record.series import Series

_MOST_STATES, _MOST_ESTIMATORS = 4, 4
_MOST_FAULTS, _MOST_LABELS = 200, 20
_FAULT = "#b2182b"


def trajectories(series: Series) -> Figure:
    record, pens = series.record, style.pens(series.keys)
    states = np.unique(np.linspace(0, record.states - 1, _MOST_STATES).astype(int)).tolist()
    names = series.names[:: max(1, len(series.names) // _MOST_STATES)][:_MOST_STATES]
    figure, panels = style.panels(len(names if series.on_log else states), height=2.3)
    for axes, state, name in zip(panels, [*states, 0, 0, 0], [*names, "", "", ""], strict=False):
        if series.on_log:
            row = np.ravel(np.array(record.config.sensors_by_id[name].C))
            state, seen = int(np.abs(row).argmax()), series.readings(name) / np.abs(row).max()
            axes.plot(
                series.steps, seen, ".", color="black", markersize=2, label="readings", zorder=5
            )
        else:
            seen = series.truth[:, state]
            axes.plot(series.steps, seen, color="black", linewidth=1, label="truth", zorder=5)
        for key in series.keys[:_MOST_ESTIMATORS]:
            x, deviation = (
                each[:, state] for each in series.estimates(key, series.place_of(key, state))
            )
            axes.plot(series.steps, x, linewidth=1, **pens[key])
            axes.fill_between(
                series.steps,
                x - 2 * deviation,
                x + 2 * deviation,
                color=pens[key]["color"],
                alpha=0.12,
                linewidth=0,
            )
        # An estimator that has gone astray must not flatten the others.
        if np.isfinite(seen).any() and (span := np.nanmax(seen) - np.nanmin(seen)):
            low, high = axes.get_ylim()
            axes.set_ylim(max(low, np.nanmin(seen) - span), min(high, np.nanmax(seen) + span))
        axes.set(title=f"Sensor {name}" if series.on_log else f"x{state}", xlabel="step")
        _mark_faults(axes, series)
    style.legend(figure)
    return figure


def errors_over_time(series: Series) -> Figure:
    figure, (axes,) = style.panels(1)
    pens, window = style.pens(series.keys), smoothing(series)
    for key in series.keys:
        axes.plot(series.steps, _averaged(series.errors(key)[0], window), **pens[key])
    axes.plot(series.steps, _averaged(series.central_errors(), window), **pens["central"])
    axes.set(xlabel="step", ylabel="squared error")
    _mark_faults(axes, series, labelled=True)
    style.log_scale(axes)
    style.legend(figure)
    return figure


def honesty(series: Series, keys: list[str]) -> Figure:
    """The limits are for one step, so a long run's NEES is sampled rather than averaged."""
    figure, panels = style.panels(len(keys), height=1.9)
    pens, record = style.pens(series.keys), series.record
    for axes, key in zip(panels, keys, strict=True):
        place, label = series.place_of(key), key.partition("/")[2]
        freedom = len(record.state_indices.get(label, {}).get(place, range(record.states))) or 1
        low, high = chdtri(freedom, [0.975, 0.025]) / freedom
        nees = series.errors(key)[1]
        axes.axhspan(low, high, color="#dddddd", alpha=0.6, linewidth=0)
        axes.plot(series.steps, nees, color=pens[key]["color"], linewidth=0.9)
        _mark_faults(axes, series)
        within = np.sum((nees >= low) & (nees <= high)) / max(np.isfinite(nees).sum(), 1)
        axes.set(
            title=f"{key}: {within:.0%} within",
            xlabel="step",
            ylim=(0, None),
        )
    return figure


def error_against_bytes(
    rows: Mapping[str, Mapping[str, Any]], metric: str, floor: float | None
) -> Figure:
    figure, (axes,) = style.panels(1)
    pens = style.pens(rows)
    for (key, row), marker in zip(rows.items(), "osD^vP*X" * len(rows), strict=False):
        if row.get(metric):
            pen: dict[str, Any] = {**pens[key], "linestyle": "none"}
            axes.plot(
                row["bytes"] / 1000, row[metric], marker=marker, markersize=7, clip_on=False, **pen
            )
    if floor:
        pens["central"]["label"] = "central filter" if metric == "mse" else "holding the last value"
        axes.axhline(floor, **pens["central"])
    most = max(row["bytes"] for row in rows.values()) / 1000
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="kilobytes sent", ylabel=style.METRICS[metric], xlim=(0, 2 * most + 1))
    style.log_scale(axes)
    style.legend(figure)
    return figure


def smoothing(series: Series) -> int:
    """How many points a curve of errors is averaged over."""
    return max(1, len(series.steps) // 40)


def _mark_faults(axes: Axes, series: Series, labelled: bool = False) -> None:
    faults = [fault for fault in series.record.faults if fault.step < series.record.steps]
    for step in sorted({fault.step for fault in faults})[:_MOST_FAULTS]:
        axes.axvline(step, color=_FAULT, linewidth=0.7, linestyle=":")
    if not labelled or len(faults) > _MOST_LABELS:
        return
    labels: dict[int, list[str]] = {}  # Faults too close together for a label each share one.
    for fault in sorted(faults, key=lambda f: f.step):
        near = labels and fault.step - max(labels) < series.record.steps / 50
        labels.setdefault(max(labels) if near else fault.step, []).append(str(fault))
    pen: dict[str, Any] = {"rotation": 90, "va": "top", "ha": "right", "size": 7, "color": _FAULT}
    for step, words in labels.items():
        text = shorten("; ".join(words), 44, placeholder=" …")
        axes.text(step, 1, text, transform=axes.get_xaxis_transform(), **pen)


def _averaged(values: Vector, window: int) -> Vector:
    ones = np.ones(window)
    return np.convolve(values, ones, "same") / np.convolve(np.ones(len(values)), ones, "same")
