"""Following a record as its run goes, or playing a finished one back."""

import time
from pathlib import Path

from launch.results.record.reader import Record
from launch.runtime.fault_server import contact_of
from launch.ui.replay.state import RecordedRunState

_LAG = 0.6  # seconds behind a running record. It grows in jumps, which this smooths.
_MOST_ROWS = 5000  # of estimates in one tick, so that catching up never freezes a view


class Player:
    def __init__(self, path: Path, speed: float = 1.0) -> None:
        self.path, self.speed, self.paused = path, speed, False
        self.live = contact_of(path) is not None
        self.rewind()

    @property
    def over(self) -> bool:
        return not self.live and self.run_state.steps == self.run_state.record.steps

    def rewind(self) -> None:
        self.run_state = RecordedRunState(Record(self.path))
        self._position, self._ticked = 0.0, time.monotonic()

    def tick(self) -> None:
        """Bring the board up to the present moment."""
        run_state, period = self.run_state, self.run_state.config.period
        if run_state.record.summary["status"] == "running":
            self.live = contact_of(self.path) is not None
            run_state.take_news(Record(self.path))
        else:
            self.live = False
        before, self._ticked = self._ticked, time.monotonic()
        if self.paused:
            return
        latest = run_state.record.steps
        self._position += (self._ticked - before) * self.speed / period
        if self.live:
            self._position = max(self._position, latest - _LAG / period)
        self._position = min(self._position, latest)
        until = min(int(self._position), run_state.steps + 1 + _MOST_ROWS // len(run_state.names))
        if until > run_state.steps:
            run_state.advance(until)
