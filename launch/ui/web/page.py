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
_SIDE = 510  # pixels
_TEMPLATE = """
{% block postamble %}
<meta name="referrer" content="no-referrer">
<link rel="icon" href="data:,">
<style>body { box-sizing: border-box; padding: 8px 14px; min-height: 700px; }</style>
{% endblock %}
"""


class Page:
    def __init__(self, record: Path, speed: float) -> None:
        self._player = player = Player(record, speed)
        board = player.board
        self._header, self._scores = style.text(align="center"), style.text()
        self._topology = Topology(board, self._choose)
        self._controls = Controls(record, board.place)
        self._estimates = plots.Estimates(board)
        others = plots.Errors(board), plots.Field(board), plots.Arrivals(board)
        self._strips = [self._estimates, *others]
        self._state = Spinner(
            title="State shown", value=0, low=0, high=board.record.states - 1, mode="int", width=90
        )
        self._state.on_change("value", lambda attr, old, new: self._draw())
        self._speed = Spinner(title="Speed", value=speed, low=0, high=1000, width=90)
        self._hold = Toggle(label="Hold the view", align="end")
        self._again = Button(label="From the start", align="end")
        self._again.on_event("button_click", lambda _: self._rewind())
        self._frames = 0
        self._drawn: object = None
        self._written: object = None

    def fill(self, document: Document) -> None:
        both, wide = {"sizing_mode": "stretch_both"}, {"sizing_mode": "stretch_width"}
        keys = style.PARTS.key(style.HEALTH, "●"), style.PARTS.key(style.LINKS, "━")
        late = dict(zip(("on time", "1 step late", "2", "3 or more"), style.LATENESS, strict=True))
        estimates, errors, field, arrivals = (strip.figure for strip in self._strips)
        side = column(
            self._topology.figure,
            *(style.text(key, margin=(0, 5)) for key in keys),
            self._controls.layout,
            sizing_mode="stretch_height",
            width=_SIDE,
        )
        held = column(
            arrivals, style.text(style.PARTS.key(late | {"missing": "#e4e7eb"}, "■")), **both
        )
        main = column(
            row(estimates, errors, **both), self._scores, row(field, held, **both), **both
        )
        top = row(self._header, self._state, self._speed, self._hold, self._again, **wide)
        document.add_root(column(top, row(side, main, spacing=16, **both), **both))
        document.title, document.template = "Kalmesh", _TEMPLATE
        self._tick()
        # Bokeh awaits each frame's delivery before the next, so a slow browser gets fewer.
        document.add_periodic_callback(self._tick, _FRAME)

    def _choose(self, subject: Subject) -> None:
        self._controls.subject, board = subject, self._player.board
        if isinstance(subject, str) and subject in board.names:
            board.watch(subject)
            if not board.on_log and (
                C := board.document["sensors"][board.names.index(subject)].get("C")
            ):
                self._state.value = int(np.abs(np.atleast_2d(C)[0]).argmax())
        self._draw()
        self._write()

    def _rewind(self) -> None:
        self._player.rewind()
        self._choose(self._controls.subject)

    def _tick(self) -> None:
        player = self._player
        player.paused, player.speed = self._hold.active, self._speed.value or 0
        player.tick()
        self._frames += 1
        now = player.board.steps, player.live
        if self._drawn != now:
            self._draw()
        if self._written != now and self._frames % _TEXT_EVERY == 1:
            self._write()
        self._drawn = now

    def _draw(self) -> None:
        board = self._player.board
        self._estimates.state = int(np.clip(self._state.value or 0, 0, board.record.states - 1))
        self._topology.update(board)
        with np.errstate(all="ignore"):
            for strip in self._strips:
                strip.update(board)

    def _write(self) -> None:
        player, board = self._player, self._player.board
        ending = board.record.summary["status"] if player.over else "playback"
        self._header.text = str(style.PARTS.header(board, "live" if player.live else ending))
        self._scores.text = str(style.PARTS.scores(board, style.pens(board.scores)))
        self._speed.visible = self._again.visible = not player.live
        self._controls.update(board, player.live)
        self._written = board.steps, player.live
