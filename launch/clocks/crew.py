"""The child processes' lives: started, stopped, continued and killed as the timetable says."""

import signal
from dataclasses import dataclass

from estimation.setting import BASE
from launch.blueprint import Blueprint, Checkpoint, title_of
from launch.clocks.control import Job
from launch.faults.language import NETEM
from launch.processes.family import Family
from launch.scoring.collector import Collector
from netem.sockets import Hub


@dataclass
class Life:
    """One process."""

    first: int  # the step in which it began
    here: bool = False  # on the control channel
    ready: bool = False  # to play
    done: bool = False  # It has no more to report, and waits to be killed.
    parked: int | None = None  # the step at which it was paused
    fed: int = -1  # the steps that it has been told of
    faults: int = 0  # and how many of the timetable's faults
    files: int = 0  # and of the sources' files


class Crew:
    def __init__(
        self, family: Family, hub: Hub, job: Job, blueprint: Blueprint, collector: Collector
    ) -> None:
        """`job` has what every child's has."""
        self.lives: dict[str, Life] = {}  # by name, of the processes that exist
        self.checkpoint: Checkpoint | None = None
        self.epoch: int | None = None
        self._family, self._hub, self._job, self._collector = family, hub, job, collector
        self._timetable, self._files = collector.timetable, blueprint.sources.files
        self._shipped = len(self._files)  # with the scenario
        self._latest = dict.fromkeys([NETEM, *blueprint.parties], -1)  # each one's last life's step
        self._addresses: dict[int, str] = {}

    def tell(self, name: str, kind: str, *fields: object) -> bool:
        return self._hub.send(title_of(name), kind, *fields) is None

    def begin(self, epoch: int) -> None:
        self.epoch = epoch
        for name in self.lives:
            self.tell(name, "start", epoch)

    def hear(self, name: str, kind: str, *fields: object) -> None:
        life = self.lives[name]
        if kind == "here":
            life.here = True
            for began, address in list(self._addresses.items())[-2:]:
                self.tell(name, "netem", began, address)
            if self.epoch is not None:
                self.tell(name, "start", self.epoch)
        elif kind == "ready":
            life.ready = True
            if name == NETEM:
                self._addresses[life.first] = str(fields[0])
                for party in self.lives:
                    self.tell(party, "netem", life.first, fields[0])
        elif kind == "parked":
            assert isinstance(fields[0], int)
            life.parked = fields[0]
            self._family.signal(name, signal.SIGSTOP)
        elif kind == "done":
            life.done = True
            if self._timetable.life(name, self._collector.drawn - 1) != life.first:
                self._family.signal(name, signal.SIGKILL)

    def tend(self, now: int) -> None:
        """Do what is due. `now` is the step before which paused processes must be running again."""
        collector, timetable = self._collector, self._timetable
        for name, latest in self._latest.items():
            if (life := self.lives.get(name)) is None:
                first = (
                    0
                    if latest < 0 and timetable.life(name, 0) == 0
                    else timetable.next_life(name, latest)
                )
                if first is not None and first < max(collector.drawn, 1):
                    self.lives[name], self._latest[name] = Life(first, files=self._shipped), first
                    checkpoint = self.checkpoint if name == BASE else None
                    self._family.start(
                        self._job._replace(name=name, first=first, checkpoint=checkpoint)
                    )
                continue
            if life.parked is not None and self._wakes(name, life, min(now, collector.drawn)):
                life.parked = None
                self._family.signal(name, signal.SIGCONT)
                self.tell(name, "wake")
            if life.here and not life.done and life.parked is None:
                self._feed(name, life)

    def _wakes(self, name: str, life: Life, now: int) -> bool:
        """Whether its pause ends by then, or its life does, or the run."""
        assert life.parked is not None
        while life.parked < now:
            step = life.parked
            if (
                not self._timetable.paused(name, step)
                or self._timetable.life(name, step) != life.first
            ):
                return True
            life.parked += 1
        return self._collector.ended and now == self._collector.drawn

    def _feed(self, name: str, life: Life) -> None:
        collector, faults = self._collector, self._timetable.faults
        told = collector.drawn + collector.ended  # The end is news too.
        if life.fed == told and life.faults == len(faults):
            return
        steps = (
            ()
            if name in (NETEM, BASE)
            else range(max(life.fed, life.first, collector.settled), collector.drawn)
        )
        readings = [collector.reading(name, step) for step in steps]
        files = dict(list(self._files.items())[life.files :])
        if self.tell(
            name, "steps", collector.drawn, collector.ended, readings, faults[life.faults :], files
        ):
            life.fed, life.faults, life.files = told, len(faults), len(self._files)
