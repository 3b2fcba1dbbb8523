"""Draws steps from the world, gathers their reports, and passes on those that are whole."""

import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from itertools import islice

from estimation import Vector
from launch.results.metrics.scorer import Board
from launch.results.record.writer import Writer
from launch.system.data_source import Moment, World
from launch.system.faults.sensor_faults import Tampering
from launch.system.stepper import Report
from netem.packet import DROPPED, Fate


class Collector:
    """A step counts once all who are up in it have finished it, so scores are always paired."""

    def __init__(self, board: Board, world: World, writer: Writer | None, launched: float) -> None:
        self.timetable, self.pids = board.timetable, board.pids
        self.drawn, self.ended = 0, False  # how many steps have been, and whether there are no more
        self._board, self._writer, self._launched = board, writer, launched
        self._world, self._tampering = iter(world), Tampering(board.timetable)
        # The steps that are drawn and not yet settled, with the readings that are really taken.
        self._open: dict[int, tuple[Moment, dict[str, Vector]]] = {}
        self._reports: dict[str, deque[Report]] = {n: deque() for n in board.blueprint.parties}
        self._fates: dict[int, list[Fate]] = defaultdict(list)  # by step
        self._last_step = launched  # when it was scored

    @property
    def settled(self) -> int:
        return self._board.steps

    @property
    def done(self) -> bool:
        return self.ended and not self._open

    def start(self, lead: float = 0.0) -> None:
        """Every process is ready, and step 0 starts in `lead` seconds."""
        self._board.began = time.monotonic() + lead
        self._board.startup = self._board.began - self._launched

    def draw(self, count: int) -> None:
        """From here on no fault can be ordered for these steps."""
        moments = list(islice(self._world, count))
        self._open |= {moment.step: (moment, self._tampering.taken(moment)) for moment in moments}
        self.drawn += len(moments)
        self.ended = len(moments) < count or self.drawn == self._board.blueprint.steps

    def reading(self, name: str, step: int) -> Vector | None:
        return self._open[step][1].get(name) if step in self._open else None

    def add_reports(self, name: str, reports: Iterable[Report]) -> None:
        for report in reports:
            self._reports[name].append(report)
            self._board.progress[name] = report.step + 1
            for slot, to, size in report.unsent:
                fate = Fate(
                    report.step, slot, name, to, -1, 0, size, DROPPED, "netem down", None, None
                )
                self._fates[report.step].append(fate)

    def add_fates(self, fates: Iterable[Fate], rejected: Mapping[str, int] | None = None) -> None:
        for fate in fates:
            self._fates[fate.step].append(fate)
        if rejected:
            self._board.traffic.rejected.update(rejected)

    def reported(self, name: str) -> int:
        """The first step of which nothing has been heard from a party, and that is still open."""
        return max(self._board.progress[name], self.settled)

    def laggards(self) -> list[str]:
        """The parties that the next step is waiting for."""
        return [name for name in self._present() if not self._reports[name]]

    def finish(self) -> None:
        """The run is over. Steps that some party did not finish are left out, packets and all."""
        self.settle()
        self._board.ended = self._last_step

    def settle(self, until: int | None = None) -> None:
        """Score and record the steps that are complete, and their packets.

        A step in which nobody is up is complete at once, so real time gives `until`.
        """
        board, writer = self._board, self._writer
        while board.steps in self._open and board.steps != until and not self.laggards():
            reports = {name: self._reports[name].popleft() for name in self._present()}
            moment, taken = self._open.pop(board.steps)
            if sensed := {name: r.sensed[0] for name, r in reports.items() if r.sensed}:
                taken = {name: y for name, y in (taken | sensed).items() if y is not None}
                board.sensing |= sensed.keys()
            marked = board.score(moment, taken, reports)
            if writer:
                moment = moment._replace(readings=taken)
                writer.add_step(moment, reports, marked, board.central_estimate, board.away)
            self._last_step = time.monotonic()
        for step in sorted(step for step in self._fates if step < board.steps):
            ripe = self._fates.pop(step)
            for fate in ripe:
                board.traffic.add(fate)
            if writer:
                writer.add_fates(ripe)

    def _present(self) -> Iterable[str]:
        if self.timetable.quiet:
            return self._reports
        return [name for name in self._reports if self.timetable.state(name, self.settled) == "up"]
