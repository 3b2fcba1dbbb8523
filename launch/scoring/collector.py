"""Gathers what the parties and netem report, and passes whole steps to the board and the record."""

import time
from collections import deque
from collections.abc import Iterable, Mapping

from launch.actor import Report
from launch.record.writer import Writer
from launch.scoring.board import Board
from launch.world import Moment
from netem.packet import Fate


class Collector:
    """A step counts once every party has finished it, so however a run ends, scores are paired."""

    def __init__(self, board: Board, writer: Writer | None, launched: float) -> None:
        self._board, self._writer, self._launched = board, writer, launched
        self._moments: deque[Moment] = deque()
        self._reports: dict[str, deque[Report]] = {n: deque() for n in board.blueprint.parties}
        self._fates: list[Fate] = []
        self._last_step = launched  # when it was scored

    @property
    def settled(self) -> int:
        return self._board.steps

    def start(self, netem_pid: int, pids: dict[str, int], lead: float = 0.0) -> None:
        """Every process is ready, and step 0 starts in `lead` seconds."""
        board = self._board
        board.netem_pid, board.pids = netem_pid, pids
        board.began = time.monotonic() + lead
        board.startup = board.began - self._launched

    def expect(self, moment: Moment) -> None:
        self._moments.append(moment)

    def add_reports(self, name: str, reports: Iterable[Report]) -> None:
        self._reports[name].extend(reports)
        self._board.progress[name] = self.settled + len(self._reports[name])

    def add_fates(self, fates: Iterable[Fate], rejected: Mapping[str, int] | None = None) -> None:
        self._fates += fates
        self._board.traffic.rejected.update(rejected)

    def laggards(self) -> list[str]:
        """The parties that the next step is waiting for."""
        return [name for name, reports in self._reports.items() if not reports]

    def finish(self) -> None:
        """The run is over. Steps that some party did not finish are left out, packets and all."""
        self._board.ended = self._last_step
        self.settle()

    def settle(self) -> None:
        """Score and record the steps that are complete, and their packets."""
        board, writer = self._board, self._writer
        for _ in range(min(map(len, self._reports.values()))):
            moment = self._moments.popleft()
            reports = {name: queue.popleft() for name, queue in self._reports.items()}
            marked = board.score(moment, reports)
            if writer:
                writer.add_step(moment, reports, marked, board.central_estimate)
            self._last_step = time.monotonic()
        ripe = [fate for fate in self._fates if fate.step < board.steps]
        if ripe:
            self._fates = [fate for fate in self._fates if fate.step >= board.steps]
            for fate in ripe:
                board.traffic.add(fate)
            if writer:
                writer.add_fates(ripe)
