"""Following a record as its run goes, or playing a finished one back."""

import time
from pathlib import Path

from launch.results.record.reader import Record
from launch.runtime.fault_server import contact_of
from launch.ui.replay.state import Follower

_LAG = 0.6  # seconds behind a running record. It grows in jumps, which this smooths.
_MOST_ROWS = 5000  # of estimates in one tick, so that catching up never freezes a view


class Player:
    def __init__(self, path: Path, speed: float = 1.0) -> None:
        self.path, self.speed, self.paused = path, speed, False
        self.live = contact_of(path) is not None
        self.rewind()

    @property
    def over(self) -> bool:
        return not self.live and self.board.steps == self.board.record.steps

    def rewind(self) -> None:
        self.board = Follower(Record(self.path))
        self._position, self._ticked = 0.0, time.monotonic()

    def tick(self) -> None:
        """Bring the board up to the present moment."""
        board, period = self.board, self.board.document["period"]
        if board.record.summary["status"] == "running":
            self.live = contact_of(self.path) is not None
            board.take_news(Record(self.path))
        else:
            self.live = False
        before, self._ticked = self._ticked, time.monotonic()
        if self.paused:
            return
        latest = board.record.steps
        self._position += (self._ticked - before) * self.speed / period
        if self.live:
            self._position = max(self._position, latest - _LAG / period)
        self._position = min(self._position, latest)
        until = min(int(self._position), board.steps + 1 + _MOST_ROWS // len(board.names))
        if until > board.steps:
            board.advance(until)
