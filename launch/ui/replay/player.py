"""Following a record as its run goes, or playing a finished one back."""

import time
from pathlib import Path

from launch.results.record.reader import Record
from launch.runtime.fault_server import fault_server_contact
from launch.ui.replay.state import RecordedRunState

_LAG = 0.6  # seconds behind a running record. It grows in jumps, which this smooths.
_MOST_ROWS = 5000  # of estimates in one tick, so that catching up never freezes a view


class Player:
    """Advances a `RecordedRunState` with the wall clock.

    Args:
        path: The record's file.
        speed: The speed of the playback, where 1 is real time.

    Attributes:
        live: Whether the run is still going.
    """

    def __init__(self, path: Path, speed: float = 1.0) -> None:
        self.path = path
        self.speed = speed
        self.paused = False
        self.live = fault_server_contact(path) is not None
        self.rewind()

    @property
    def over(self) -> bool:
        return not self.live and self.run_state.steps == self.run_state.record.steps

    def rewind(self) -> None:
        self.run_state = RecordedRunState(Record(self.path))
        self._position = 0.0  # in steps
        self._ticked_at = time.monotonic()

    def tick(self) -> None:
        """Bring `run_state` up to the present moment."""
        run_state = self.run_state
        if run_state.record.summary["status"] == "running":
            self.live = fault_server_contact(self.path) is not None
            run_state.refresh(Record(self.path))
        else:
            self.live = False
        now = time.monotonic()
        seconds = now - self._ticked_at
        self._ticked_at = now
        if self.paused:
            return
        period = run_state.config.period
        if self.live:
            period /= run_state.speed  # A playback goes by emulated time, and a live view cannot.
        recorded = run_state.record.steps
        self._position += seconds * self.speed / period
        if self.live:
            self._position = max(self._position, recorded - _LAG / period)
        self._position = min(self._position, recorded)
        most_steps = 1 + _MOST_ROWS // len(run_state.names)
        until = min(int(self._position), run_state.steps + most_steps)
        if until > run_state.steps:
            run_state.advance(until)
