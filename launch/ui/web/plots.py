"""The panels that run along time. Each shows the latest steps, and marks the faults among them."""

import math
from textwrap import shorten
from typing import Any

import numpy as np
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    FixedTicker,
    LinearColorMapper,
    LinearScale,
    Range1d,
)
from bokeh.models.text import PlainText
from bokeh.palettes import Inferno256

from estimation import Matrix
from launch.ui.replay.state import RecordedRunState
from launch.ui.web import style

_SMOOTHING = 5  # steps
_MOST_ROWS = 200  # of the heat map
_MOST_TICKS = 12
_MOST_MARKS = 30
_LABEL_ROWS = 5


class _Strip:
    span = 150  # steps

    def __init__(self, title: str, labelled: bool = False, **options: Any) -> None:
        self.figure = style.panel(title, x_axis_label="step", **options)
        self._faults = ColumnDataSource({"step": [], "text": [], "height": []})
        self.figure.vspan(
            x="step",
            source=self._faults,
            color=style.HEALTH["down"],
            line_dash="dashed",
            level="annotation",
        )
        if labelled:
            self.figure.extra_y_ranges = {"share": Range1d(0, 1)}
            self.figure.extra_y_scales = {"share": LinearScale()}
            self.figure.text(
                x="step",
                y="height",
                text="text",
                source=self._faults,
                y_range_name="share",
                x_offset=4,
                color=style.HEALTH["down"],
                text_font_size="11px",
                level="annotation",
            )

    def update(self, run_state: RecordedRunState) -> None:
        first = max(run_state.steps - self.span, 0)
        self.figure.x_range.update(start=first - 0.5, end=max(run_state.steps, 20) - 0.5)
        numbered = enumerate(run_state.fault_schedule.faults)
        faults = [(n, fault) for n, fault in numbered if first <= fault.step < run_state.steps]
        faults = faults[-_MOST_MARKS:]
        self._faults.data = {
            "step": [fault.step for _, fault in faults],
            "text": [shorten(str(fault), 24, placeholder=" …") for _, fault in faults],
            "height": [0.92 - 0.08 * (number % _LABEL_ROWS) for number, _ in faults],
        }
        if run_state.steps:
            self._draw(run_state, np.arange(first, run_state.steps))

    def _draw(self, run_state: RecordedRunState, steps: Any) -> None:
        raise NotImplementedError

    def _image(self, colours: LinearColorMapper) -> ColumnDataSource:
        source = ColumnDataSource({"image": [], "x": [], "dw": [], "dh": []})
        self.figure.image("image", "x", -0.5, "dw", "dh", source=source, color_mapper=colours)
        self.figure.grid.visible = False
        return source


def _picture(rows: Matrix, steps: Any, height: int) -> dict[str, Any]:
    image = np.ascontiguousarray(rows.T, np.float32)
    return {"image": [image], "x": [steps[0] - 0.5], "dw": [len(steps)], "dh": [height]}


class Estimates(_Strip):
    span = 80

    def __init__(self, run_state: RecordedRunState) -> None:
        super().__init__("", y_range=Range1d(0, 1))
        self.state = 0
        self._pens = style.pens(run_state.scores)
        self._bands = ColumnDataSource({"xs": [], "ys": [], "colour": []})
        self._lines = ColumnDataSource({"xs": [], "ys": [], "colour": []})
        self.figure.patches(
            "xs", "ys", fill_color="colour", fill_alpha=0.13, line_color=None, source=self._bands
        )
        self.figure.multi_line("xs", "ys", color="colour", line_width=1.6, source=self._lines)

    def _draw(self, run_state: RecordedRunState, steps: Any) -> None:
        state = self.state
        track = list(run_state.track)[-len(steps) :]
        truth = np.array([x[state] if state < len(x) else np.nan for x, _ in run_state.recent])
        truth = truth[-len(steps) :]
        lines = []
        bands = []
        for key in self._pens:
            pairs = [
                (s[key][0][state], s[key][1][state]) if key in s else [np.nan] * 2 for s in track
            ]
            x, variance = np.array(pairs).T
            spread = 2 * np.sqrt(np.abs(variance))
            lines.append(x)
            bands.append(_outline(steps, x - spread, x + spread))
        colours = list(self._pens.values())
        self._lines.data = {
            "xs": [steps] * (len(lines) + 1),
            "ys": [*lines, truth],
            "colour": [*colours, style.INK],
        }
        xs = [band[0] for band in bands]
        ys = [band[1] for band in bands]
        self._bands.data = {"xs": xs, "ys": ys, "colour": colours}
        self.figure.title.text = (
            f"x{state}: {'readings' if run_state.on_log else 'truth'} (black), estimates and ±2σ"
        )
        # An estimator that has gone astray must not flatten the others.
        seen = truth[np.isfinite(truth)]
        if len(seen):
            widths = np.concatenate([[], *(np.abs(y - np.median(seen)) for y in ys)])
            usual = np.median(widths[np.isfinite(widths)]) if np.isfinite(widths).any() else 0
            margin = 0.2 * np.ptp(seen) + usual or 1
            self.figure.y_range.update(start=seen.min() - margin, end=seen.max() + margin)


def _outline(steps: Any, low: Any, high: Any) -> Matrix:
    """A band's edge, as a row of x and a row of y. NaN parts it where there was no estimate."""
    known = np.flatnonzero(np.isfinite(low + high))
    pieces = [
        [[*steps[run], *steps[run][::-1], np.nan], [*low[run], *high[run][::-1], np.nan]]
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    ]
    return np.hstack(pieces)[:, :-1]


class Errors(_Strip):
    def __init__(self, run_state: RecordedRunState) -> None:
        title = "Squared error (central filter in black)"
        if run_state.on_log:
            title = "Squared distance from the step's readings"
        super().__init__(title, labelled=True, y_axis_type="log", y_range=Range1d(0.1, 10))
        self._lines = ColumnDataSource({"xs": [], "ys": [], "colour": []})
        self.figure.multi_line("xs", "ys", color="colour", line_width=2, source=self._lines)
        ticks = [m * 10.0**e for e in range(-30, 30) for m in (1, 2, 5)]
        self.figure.yaxis[0].update(
            ticker=FixedTicker(ticks=ticks), major_label_overrides={t: f"{t:g}" for t in ticks}
        )

    def _draw(self, run_state: RecordedRunState, steps: Any) -> None:
        colours = list(style.pens(run_state.scores).values())
        if run_state.on_log:
            C = np.array(
                [np.atleast_2d(np.array(sensor.C))[0] for sensor in run_state.config.sensors]
            )
            errors = [
                [
                    _mean_square(C @ xs[key] - y) if key in xs else np.nan
                    for y, xs in run_state.recent
                ]
                for key in run_state.scores
            ]
        else:
            errors = [
                list(score.history) for score in (*run_state.scores.values(), run_state.central)
            ]
            colours.append(style.INK)
        window = np.ones(_SMOOTHING)
        lines = [
            (np.convolve(each, window) / np.convolve(np.ones(len(each)), window))[: len(each)]
            for each in errors
        ]
        lines = [line[-len(steps) :] for line in lines]
        self._lines.data = {"xs": [steps] * len(lines), "ys": lines, "colour": colours}
        pooled = np.ravel(lines)
        shown = pooled[np.isfinite(pooled) & (pooled > 0)]
        if len(shown):
            self.figure.y_range.update(start=shown.min() / 1.2, end=shown.max() * 1.5)


def _mean_square(values: Any) -> float:
    known = values[np.isfinite(values)]
    return float(known @ known / len(known)) if len(known) else np.nan


class Field(_Strip):
    def __init__(self, run_state: RecordedRunState) -> None:
        self._rows = len(run_state.names) if run_state.on_log else run_state.record.states
        super().__init__(
            "The readings" if run_state.on_log else "The true field",
            y_axis_label="sensor" if run_state.on_log else "state",
            y_range=Range1d(-0.5, self._rows - 0.5),
        )
        self.figure.yaxis.ticker.min_interval = 1
        colours = LinearColorMapper(palette=Inferno256, nan_color="#f5f7fa")
        self._source = self._image(colours)
        self.figure.add_layout(ColorBar(color_mapper=colours, width=10, padding=4), "right")

    def _draw(self, run_state: RecordedRunState, steps: Any) -> None:
        stride = math.ceil(self._rows / _MOST_ROWS)
        field = np.array([x[::stride] for x, _ in run_state.recent])
        self._source.data = _picture(field[-len(steps) :], steps, self._rows)


class Arrivals(_Strip):
    span = 40

    def __init__(self, run_state: RecordedRunState) -> None:
        names = run_state.names
        listening = run_state.config.estimators.base
        super().__init__(
            "What the base station holds" if listening else "The base station runs nothing",
            y_axis_label="sensor",
            y_range=Range1d(-0.5, len(names) - 0.5),
        )
        ticks = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
        self.figure.yaxis[0].update(
            ticker=FixedTicker(ticks=list(ticks)),
            major_label_overrides={row: PlainText(text=names[row][:10]) for row in ticks},
        )
        self._source = self._image(
            LinearColorMapper(
                palette=style.LATENESS, low=0, high=len(style.LATENESS), nan_color="#f5f7fa"
            )
        )

    def _draw(self, run_state: RecordedRunState, steps: Any) -> None:
        recent = list(run_state.lateness)[-len(steps) :]
        rows = np.array([[late.get(name, np.nan) for name in run_state.names] for late in recent])
        self._source.data = _picture(rows, steps, len(run_state.names))
