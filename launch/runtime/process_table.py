"""The child processes' lives: started, stopped, continued and killed as the timetable says."""

import signal
from dataclasses import dataclass

from estimation.setting import BASE
from launch.runtime.collector import Collector
from launch.runtime.remote.process_manager import ProcessManager
from launch.system.builder import SystemBuilder
from launch.system.names import NETEM, role_of, title_of
from launch.system.restart import Checkpoint
from launch.worker.control_channel import ProcessSpec
from netem.sockets import RouterServer

_SLIP = 200_000  # nanoseconds that a host's clock may drift before its sensors are told


@dataclass
class ProcessState:
    """One process."""

    first: int  # the step in which it began
    here: bool = False  # on the control channel
    ready: bool = False  # to play
    done: bool = False  # It has no more to report, and waits to be killed.
    parked: int | None = None  # the step at which it was paused
    epoch: int | None = None  # as it was told, on its host's clock
    fed: int = -1  # the steps that it has been told of
    faults: int = 0  # and how many of the timetable's faults
    files: int = 0  # and of the sources' files


class ProcessTable:
    def __init__(
        self,
        manager: ProcessManager,
        hub: RouterServer,
        spec: ProcessSpec,
        builder: SystemBuilder,
        collector: Collector,
    ) -> None:
        """`spec` has what every child's has."""
        self.lives: dict[str, ProcessState] = {}  # by name, of the processes that exist
        self.checkpoint: Checkpoint | None = None
        self.epoch: int | None = None
        self._manager, self._hub, self._spec, self._collector = manager, hub, spec, collector
        self._fault_schedule, self._files = collector.fault_schedule, builder.files.contents
        self._shards = builder.shards
        self._shipped = len(self._files)  # with the scenario
        # The step in which each one's last life began.
        self._latest = dict.fromkeys([*self._shards.names, *builder.config.participants], -1)
        self._addresses: dict[tuple[str, int], str] = {}

    def tell(self, name: str, kind: str, *fields: object) -> bool:
        return self._hub.send(title_of(name), kind, *fields) is None

    def hear(self, name: str, kind: str, *fields: object) -> None:
        life = self.lives[name]
        match kind, fields:
            case "here", ():
                life.here, since = True, self._fault_schedule.netem_incarnation(life.first)[1]
                for (shard, began), address in self._addresses.items():
                    if began >= since and shard in self._shards.joined.get(name, ()):
                        self.tell(name, "netem", shard, began, address)
            case "ready", ():
                life.ready = True
            case "ready", (str(address),) if role_of(name) == NETEM:
                life.ready, self._addresses[name, life.first] = True, address
                for participant in self._shards.members(name):
                    self.tell(participant, "netem", name, life.first, address)
            case "parked", (int(step),):
                life.parked = step
                self._manager.signal(name, signal.SIGSTOP)
            case "done", ():
                life.done = True
                if (
                    self._fault_schedule.life(role_of(name), self._collector.generated - 1)
                    != life.first
                ):
                    self._manager.signal(name, signal.SIGKILL)

    def tend(self, now: int) -> None:
        """Do what is due. `now` is the step before which paused processes must be running again."""
        for name in self._latest:
            if (life := self.lives.get(name)) is None:
                self._start_if_due(name)
                continue
            if life.parked is not None and self._wakes(
                name, life, min(now, self._collector.generated)
            ):
                life.parked = None
                self._manager.signal(name, signal.SIGCONT)
                self.tell(name, "wake")
            if life.here and not life.done and life.parked is None:
                self._set_clock(name, life)
                self._feed(name, life)

    def _start_if_due(self, name: str) -> None:
        fault_schedule, role, latest = self._fault_schedule, role_of(name), self._latest[name]
        first = (
            0
            if latest < 0 and fault_schedule.life(role, 0) == 0
            else fault_schedule.next_start(role, latest)
        )
        if first is not None and first < max(self._collector.generated, 1):
            self.lives[name], self._latest[name] = ProcessState(first, files=self._shipped), first
            checkpoint = self.checkpoint if name == BASE else None
            self._manager.start(self._spec._replace(name=name, first=first, checkpoint=checkpoint))

    def _set_clock(self, name: str, life: ProcessState) -> None:
        if self.epoch is not None:
            epoch = self.epoch + self._manager.offset(name)
            if (life.epoch is None or abs(epoch - life.epoch) > _SLIP) and self.tell(
                name, "start", epoch
            ):
                life.epoch = epoch

    def _wakes(self, name: str, life: ProcessState, now: int) -> bool:
        """Whether its pause ends by then, or its life does, or the run."""
        assert life.parked is not None
        fault_schedule = self._fault_schedule
        while (step := life.parked) < now:
            if (
                not fault_schedule.paused(name, step)
                or fault_schedule.life(name, step) != life.first
            ):
                return True
            life.parked += 1
        return self._collector.ended and now == self._collector.generated

    def _feed(self, name: str, life: ProcessState) -> None:
        collector, faults = self._collector, self._fault_schedule.faults
        told = collector.generated + collector.ended  # The end is news too.
        if life.fed == told and life.faults == len(faults):
            return
        first = max(life.fed, life.first, collector.scored)
        steps = () if role_of(name) in (NETEM, BASE) else range(first, collector.generated)
        readings = [collector.reading(name, step) for step in steps]
        news = faults[life.faults :], dict(list(self._files.items())[life.files :])
        if self.tell(name, "steps", collector.generated, collector.ended, readings, *news):
            life.fed, life.faults, life.files = told, len(faults), len(self._files)
