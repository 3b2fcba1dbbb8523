"""A run's estimates and their errors."""

from collections.abc import Mapping
from itertools import cycle
from textwrap import shorten
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import chdtri

from estimation import Vector
from launch.results.figures import style
from launch.results.record.series import Series

_MOST_PANELS = 4
_MOST_ESTIMATORS = 4
_MOST_FAULTS = 200
_MOST_LABELS = 20
_FAULT_COLOUR = "#b2182b"
_MARKERS = "osD^vP*X"


def trajectories(series: Series) -> Figure:
    """The estimates of a few states, with the truth or with a log's readings."""
    figure = _log_trajectories(series) if series.on_log else _state_trajectories(series)
    style.legend(figure)
    return figure


def _state_trajectories(series: Series) -> Figure:
    spread_out = np.linspace(0, series.record.states - 1, _MOST_PANELS)
    states = np.unique(spread_out.astype(int)).tolist()
    figure, panels = style.panels(len(states), height=2.3)
    for axes, state in zip(panels, states, strict=True):
        truth = series.truth[:, state]
        axes.plot(series.steps, truth, color="black", linewidth=1, label="truth", zorder=5)
        _draw_estimates(axes, series, state, reference=truth, title=f"x{state}")
    return figure


def _log_trajectories(series: Series) -> Figure:
    stride = max(1, len(series.names) // _MOST_PANELS)
    names = series.names[::stride][:_MOST_PANELS]
    figure, panels = style.panels(len(names), height=2.3)
    for axes, name in zip(panels, names, strict=True):
        # A sensor is drawn against the state that has the largest weight in its reading.
        weights = np.abs(np.ravel(np.array(series.record.config.sensors_by_id[name].C)))
        readings = series.readings(name) / weights.max()
        axes.plot(
            series.steps, readings, ".", color="black", markersize=2, label="readings", zorder=5
        )
        state = int(weights.argmax())
        _draw_estimates(axes, series, state, reference=readings, title=f"Sensor {name}")
    return figure


def _draw_estimates(
    axes: Axes, series: Series, state: int, *, reference: Vector, title: str
) -> None:
    """Draw each estimate of `state`, with a band of two standard deviations."""
    pens = style.pens(series.keys)
    for key in series.keys[:_MOST_ESTIMATORS]:
        estimates, deviations = series.estimates(key, series.place_of(key, state))
        x = estimates[:, state]
        band = 2 * deviations[:, state]
        axes.plot(series.steps, x, linewidth=1, **pens[key])
        axes.fill_between(
            series.steps, x - band, x + band, color=pens[key]["color"], alpha=0.12, linewidth=0
        )
    # An estimator that has diverged must not flatten the others.
    if np.isfinite(reference).any():
        lowest = float(np.nanmin(reference))
        highest = float(np.nanmax(reference))
        span = highest - lowest
        if span:
            bottom, top = axes.get_ylim()
            axes.set_ylim(max(bottom, lowest - span), min(top, highest + span))
    axes.set(title=title, xlabel="step")
    _mark_faults(axes, series)


def errors_over_time(series: Series) -> Figure:
    """The smoothed squared error of each estimator and of the central filter."""
    figure, (axes,) = style.panels(1)
    pens = style.pens(series.keys)
    window = smoothing(series)
    for key in series.keys:
        errors, _ = series.errors(key)
        axes.plot(series.steps, _moving_average(errors, window), **pens[key])
    axes.plot(series.steps, _moving_average(series.central_errors(), window), **pens["central"])
    axes.set(xlabel="step", ylabel="squared error")
    _mark_faults(axes, series, labelled=True)
    style.log_scale(axes)
    style.legend(figure)
    return figure


def nees_over_time(series: Series, keys: list[str]) -> Figure:
    """The NEES of each of `keys`, with the band that holds 95% of a consistent estimator's.

    The band is for single steps, so a long run's NEES is sampled rather than averaged.
    """
    figure, panels = style.panels(len(keys), height=1.9)
    pens = style.pens(series.keys)
    record = series.record
    for axes, key in zip(panels, keys, strict=True):
        state_indices = record.state_indices.get(key.partition("/")[2], {})
        states = state_indices.get(series.place_of(key), range(record.states))
        freedom = len(states) or 1
        low, high = chdtri(freedom, [0.975, 0.025]) / freedom
        _, nees = series.errors(key)
        axes.axhspan(low, high, color="#dddddd", alpha=0.6, linewidth=0)
        axes.plot(series.steps, nees, color=pens[key]["color"], linewidth=0.9)
        _mark_faults(axes, series)
        within = np.sum((nees >= low) & (nees <= high)) / max(np.isfinite(nees).sum(), 1)
        axes.set(title=f"{key}: {within:.0%} within", xlabel="step", ylim=(0, None))
    return figure


def error_against_bytes(
    rows: Mapping[str, Mapping[str, Any]], metric: str, floor: float | None
) -> Figure:
    """Each estimator's error against the bytes that it sent.

    Args:
        rows: The estimators of a summary.
        metric: "mse" or "rmse_unseen".
        floor: The same metric of the reference, which is drawn as a line.
    """
    figure, (axes,) = style.panels(1)
    pens = style.pens(rows)
    for (key, row), marker in zip(rows.items(), cycle(_MARKERS), strict=False):
        if row.get(metric):
            pen: dict[str, Any] = {**pens[key], "linestyle": "none"}
            axes.plot(
                row["bytes"] / 1000, row[metric], marker=marker, markersize=7, clip_on=False, **pen
            )
    if floor:
        pens["central"]["label"] = "central filter" if metric == "mse" else "holding the last value"
        axes.axhline(floor, **pens["central"])
    most_kilobytes = max(row["bytes"] for row in rows.values()) / 1000
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlabel="kilobytes sent", ylabel=style.METRICS[metric], xlim=(0, 2 * most_kilobytes + 1)
    )
    style.log_scale(axes)
    style.legend(figure)
    return figure


def smoothing(series: Series) -> int:
    """How many points a curve of errors is averaged over."""
    return max(1, len(series.steps) // 40)


def _mark_faults(axes: Axes, series: Series, labelled: bool = False) -> None:
    faults = [fault for fault in series.record.faults if fault.step < series.record.steps]
    for step in sorted({fault.step for fault in faults})[:_MOST_FAULTS]:
        axes.axvline(step, color=_FAULT_COLOUR, linewidth=0.7, linestyle=":")
    if not labelled or len(faults) > _MOST_LABELS:
        return
    labels: dict[int, list[str]] = {}  # by step. Faults that are close together share a label.
    for fault in sorted(faults, key=lambda fault: fault.step):
        is_close = labels and fault.step - max(labels) < series.record.steps / 50
        step = max(labels) if is_close else fault.step
        labels.setdefault(step, []).append(str(fault))
    pen: dict[str, Any] = {
        "rotation": 90,
        "va": "top",
        "ha": "right",
        "size": 7,
        "color": _FAULT_COLOUR,
    }
    for step, words in labels.items():
        text = shorten("; ".join(words), 44, placeholder=" …")
        axes.text(step, 1, text, transform=axes.get_xaxis_transform(), **pen)


def _moving_average(values: Vector, window: int) -> Vector:
    ones = np.ones(window)
    return np.convolve(values, ones, "same") / np.convolve(np.ones(len(values)), ones, "same")
