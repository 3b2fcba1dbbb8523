"""The launcher's side of its connection to one other host. `host_protocol` has the messages."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from launch.runtime.events import DeviceJoined, Event, Exited, HostLost, ProcessEvent
from launch.runtime.remote.agent import versions
from launch.runtime.remote.clock_sync import ClockOffset
from launch.runtime.remote.host_protocol import (
    FromHost,
    HostEvent,
    HostName,
    HostReady,
    Ping,
    Pong,
    Refused,
    SendScenario,
    StartSensor,
    ToHost,
    Versions,
    host_to_wire,
)
from launch.system.names import ProcessName
from launch.worker.control_protocol import ProcessSpec
from launch.worker.fork_protocol import Failed
from netem.sockets import RouterServer

_FIRST_PINGS = 12  # one after the other, before a host is given any sensor
_JOIN_TIMEOUT = 60.0  # seconds for a worker to join


class RemoteHost:
    """Admits one device or Dask worker, follows its clock, and notices when it is lost.

    Args:
        name: The host.
        sensors: The sensors that it is to run.
        server: The socket that hosts connect to.
        scenario: The packed scenario, which it is sent when it joins.
        warn: Takes warnings for the user.
    """

    def __init__(
        self,
        name: HostName,
        sensors: list[ProcessName],
        server: RouterServer,
        scenario: bytes,
        warn: Callable[[str], object],
    ) -> None:
        self.name = name
        self.title = f"device {name}" if isinstance(name, str) else f"worker {name.address}"
        self.sensors = sensors  # those that it is meant to run, or has run
        self.running: set[ProcessName] = set()
        self.ready = False  # whether it can be given sensors
        self.offset = ClockOffset()
        self.task: Any = None  # for a worker, the Dask future of its agent
        self._server = server
        self._scenario = scenario
        self._warn = warn
        self._admitted = False
        self._join_deadline = time.monotonic() + _JOIN_TIMEOUT

    def send(self, message: ToHost) -> str | None:
        """Send without blocking. Return None, or why the message could not be sent."""
        return self._server.send(host_to_wire(self.name), *message.to_wire())

    def start(self, spec: ProcessSpec) -> None:
        self.running.add(spec.name)
        self.send(StartSensor(replace(spec, remote=True)))

    def receive(self, message: FromHost) -> list[Event]:
        """Act on one of the host's messages, and return the events that follow from it."""
        match message:
            case Versions():
                lost = self._mark_lost()  # It may have come back before it was missed.
                self._admit(message.versions)
                return lost
            case HostReady() if self._admitted:
                self.offset = ClockOffset()
                self._ping()
            case Pong() if self._admitted:
                return self._on_pong(message)
            case HostEvent():
                return self._on_event(message.event)
        return []

    def check(self) -> list[Event]:
        """Ping the host. Return events if it is lost, or if it is a worker that cannot join."""
        events = []
        if self.ready and self._ping() == "receiver absent":
            events = self._mark_lost()
        joining = self.task and self.offset.count < _FIRST_PINGS
        if joining and (time.monotonic() > self._join_deadline or self.task.done()):
            remedy = "Give --bind an address of this machine that it can reach."
            cause = repr(self.task.exception()) if self.task.status == "error" else "no answer"
            events.append(Failed(None, f"{self.title} could not join ({cause}). {remedy}"))
        return events

    def _admit(self, theirs: dict[str, str]) -> None:
        ours = versions()
        if theirs.get("Kalmesh") != ours["Kalmesh"]:
            self.send(Refused(f"the run needs Kalmesh {ours['Kalmesh']}"))
            return
        for library, version in ours.items():
            if theirs.get(library) != version:
                self._warn(
                    f"{self.title} has {library} {theirs.get(library)!s:.20}, and this machine "
                    f"{version}, so the last digits may differ from a local run's."
                )
        self._admitted = True
        self.send(SendScenario(self._scenario))

    def _ping(self) -> str | None:
        return self.send(Ping(time.monotonic_ns()))

    def _on_pong(self, pong: Pong) -> list[Event]:
        ours = (time.monotonic_ns(), time.time_ns())
        self.offset.add(pong.sent, theirs=(pong.monotonic, pong.wall), ours=ours)
        if self.offset.count < _FIRST_PINGS:
            self._ping()
        elif not self.ready:
            self.ready = True
            if isinstance(self.name, str):
                return [DeviceJoined(self.name)]
        return []

    def _on_event(self, event: ProcessEvent) -> list[Event]:
        """A host may speak only of itself, and of the sensors that it is running."""
        if event.name is not None and event.name not in self.running:
            return []
        if isinstance(event, Failed):
            return [Failed(event.name, f"on {self.title}, {event.error}")]
        if isinstance(event, Exited):
            self.running.remove(event.name)
        return [event]

    def _mark_lost(self) -> list[Event]:
        lost = sorted(self.running, key=str)
        self.running = set()
        self.ready = False
        self._admitted = False
        return [HostLost(sensor, f"with {self.title}") for sensor in lost]
