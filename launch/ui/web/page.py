"""One browser tab's page. Each has its own place in the record."""

from pathlib import Path

import numpy as np
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, Spinner, Toggle

from launch.ui.replay.player import Player
from launch.ui.web import plots, style
from launch.ui.web.controls import Controls
from launch.ui.web.topology import Subject, Topology

_FRAME = 300  # milliseconds
_TEXT_EVERY = 3  # frames. New text makes the browser lay the whole page out again.
_SIDEBAR_WIDTH = 510  # pixels
_TEMPLATE = """
{% block postamble %}
<meta name="referrer" content="no-referrer">
<link rel="icon" href="data:,">
<style>body { box-sizing: border-box; padding: 8px 14px; min-height: 700px; }</style>
{% endblock %}
"""


class Page:
    def __init__(self, record: Path, speed: float) -> None:
        self._player = Player(record, speed)
        run_state = self._player.run_state
        self._header = style.text(align="center")
        self._scores = style.text()
        self._topology = Topology(run_state, self._choose)
        self._controls = Controls(record, run_state.place)
        self._estimates = plots.Estimates(run_state)
        others = plots.Errors(run_state), plots.Field(run_state), plots.Arrivals(run_state)
        self._strips = [self._estimates, *others]
        self._state = Spinner(
            title="State shown",
            value=0,
            low=0,
            high=run_state.record.states - 1,
            mode="int",
            width=90,
        )
        self._state.on_change("value", lambda attr, old, new: self._draw())
        self._speed = Spinner(title="Speed", value=speed, low=0, high=1000, width=90)
        self._hold = Toggle(label="Hold the view", align="end")
        self._rewind_button = Button(label="From the start", align="end")
        self._rewind_button.on_event("button_click", lambda _: self._rewind())
        self._frames = 0
        self._drawn: object = None
        self._written: object = None

    def fill(self, document: Document) -> None:
        """Lay the page out in `document`, and start to update it."""
        both = {"sizing_mode": "stretch_both"}
        wide = {"sizing_mode": "stretch_width"}
        keys = style.PARTS.key(style.HEALTH, "●"), style.PARTS.key(style.LINKS, "━")
        late = dict(zip(("on time", "1 step late", "2", "3 or more"), style.LATENESS, strict=True))
        estimates, errors, field, arrivals = (strip.figure for strip in self._strips)
        sidebar = column(
            self._topology.figure,
            *(style.text(key, margin=(0, 5)) for key in keys),
            self._controls.layout,
            sizing_mode="stretch_height",
            width=_SIDEBAR_WIDTH,
        )
        arrivals_panel = column(
            arrivals, style.text(style.PARTS.key(late | {"missing": "#e4e7eb"}, "■")), **both
        )
        main = column(
            row(estimates, errors, **both), self._scores, row(field, arrivals_panel, **both), **both
        )
        top = row(self._header, self._state, self._speed, self._hold, self._rewind_button, **wide)
        document.add_root(column(top, row(sidebar, main, spacing=16, **both), **both))
        document.title = "Kalmesh"
        document.template = _TEMPLATE
        self._tick()
        # Bokeh awaits each frame's delivery before the next, so a slow browser gets fewer.
        document.add_periodic_callback(self._tick, _FRAME)

    def _choose(self, subject: Subject) -> None:
        self._controls.subject = subject
        run_state = self._player.run_state
        if isinstance(subject, str) and subject in run_state.names:
            run_state.watch(subject)
            C = run_state.config.sensors_by_id[subject].C
            if C and not run_state.on_log:
                self._state.value = int(np.abs(np.atleast_2d(C)[0]).argmax())
        self._draw()
        self._write()

    def _rewind(self) -> None:
        self._player.rewind()
        self._choose(self._controls.subject)

    def _tick(self) -> None:
        player = self._player
        player.paused = self._hold.active
        player.speed = self._speed.value or 0
        player.tick()
        self._frames += 1
        now = player.run_state.steps, player.live
        if self._drawn != now:
            self._draw()
        if self._written != now and self._frames % _TEXT_EVERY == 1:
            self._write()
        self._drawn = now

    def _draw(self) -> None:
        run_state = self._player.run_state
        self._estimates.state = int(np.clip(self._state.value or 0, 0, run_state.record.states - 1))
        self._topology.update(run_state)
        with np.errstate(all="ignore"):
            for strip in self._strips:
                strip.update(run_state)

    def _write(self) -> None:
        player = self._player
        run_state = player.run_state
        ending = run_state.record.summary["status"] if player.over else "playback"
        self._header.text = str(style.PARTS.header(run_state, "live" if player.live else ending))
        self._scores.text = str(style.PARTS.scores(run_state, style.pens(run_state.scores)))
        self._speed.visible = self._rewind_button.visible = not player.live
        self._controls.update(run_state, player.live)
        self._written = run_state.steps, player.live
