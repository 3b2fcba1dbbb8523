"""The launcher's hold on all of a run's processes, whether here or on other hosts."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any, Self

import zmq

from launch.runtime.local.process_group import Event, LocalProcessGroup, packed
from launch.runtime.remote.agent import HEARTBEAT, versions
from launch.runtime.remote.clock_sync import Offset
from launch.runtime.remote.keys import JoinCredentials, RunKeys
from launch.runtime.remote.placement import Placement
from launch.system.builder import SystemBuilder
from launch.system.names import NETEM, role_of
from launch.worker.control_channel import ProcessSpec
from netem.sockets import Fields, RouterServer, wait

_PING_EVERY = 0.25  # seconds
_FIRST_PINGS = 12  # one after the other, before a host is given any sensor
_PATIENCE = 60.0  # seconds for a worker to join
_FAREWELL = 3.0  # seconds for hosts to end their sensors and hang up
_WORKER = "\t"  # before a worker's address, so that no sensor's id can be the same


@dataclass
class _Host:
    title: str
    sensors: list[str]  # that it is meant to have, or has had
    task: Any = None  # a worker's
    greeted: bool = False  # It has the scenario.
    ready: bool = False  # for sensors
    offset: Offset = field(default_factory=Offset)
    running: set[str] = field(default_factory=set)


class ProcessManager:
    """Leaving the `with` block ends every process.

    Beside a family's events there are "gone", when a sensor's host is lost, and "back", when a
    device has joined.
    """

    def __init__(
        self, builder: SystemBuilder, placement: Placement, warn: Callable[[str], object]
    ) -> None:
        self.keys, self.outside = RunKeys(placement.host, not placement.local), placement.outside
        self.ports: list[RouterServer] = []  # the one that other hosts join, if there are any
        self._local_group, self._shards = LocalProcessGroup(packed(builder)), builder.shards
        self._placement, self._warn, self._stack = placement, warn, ExitStack()
        self._hosts = {name: _Host(f"device {name}", [name]) for name in self.outside}
        placed = [name for name in builder.config.names if name not in self.outside]
        workers = placement.cluster.workers[: len(placed)] if placement.cluster else []
        for index, worker in enumerate(workers):
            share = placed[
                index * len(placed) // len(workers) : (index + 1) * len(placed) // len(workers)
            ]
            self._hosts[_WORKER + worker] = _Host(f"worker {worker}", share)
        self._homes = {
            sensor: name for name, host in self._hosts.items() for sensor in host.sensors
        }
        self._events: list[Event] = []
        self._pinged, self._began = 0.0, time.monotonic()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._local_group)
            if self._hosts:
                keys, context = self.keys, stack.enter_context(zmq.Context())
                lock = keys.lock({name: name for name in self._hosts})
                hub = RouterServer(context, keys.token, self._hosts, keys.bind, lock, HEARTBEAT)
                self.ports.append(stack.enter_context(closing(hub)))
                stack.callback(self._dismiss)
            for name, host in self._hosts.items():
                if self._placement.cluster and name not in self.outside:
                    host.task = self._placement.cluster.host(name.strip(), self.credentials(name))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def gathered(self) -> bool:
        return all(host.ready for host in self._hosts.values())

    def credentials(self, name: str) -> JoinCredentials:
        key = self.keys.key(name)
        assert key
        return JoinCredentials(self.ports[0].address, self.keys.token, name, key)

    def figures(self) -> dict[str, Any]:
        heard = (host for host in self._hosts.values() if host.offset.count)
        return {host.title: {"sensors": host.sensors, **host.offset.figures()} for host in heard}

    def offset(self, sensor: str) -> int:
        """What its host's monotonic clock is ahead of ours, in nanoseconds."""
        return (
            self._hosts[self._homes[sensor]].offset.best.monotonic if sensor in self._homes else 0
        )

    def start(self, spec: ProcessSpec) -> None:
        name, spec = spec.name, spec._replace(key=self.keys.key(spec.name))
        if role_of(name) == NETEM:
            members = {member: member for member in self._shards.members(name)}
            spec = spec._replace(bind=self.keys.bind, lock=self.keys.lock(members))
        if (
            name in self._homes
            and name not in self.outside
            and not self._hosts[self._homes[name]].ready
        ):
            self._move(name)
        if name not in self._homes:
            self._local_group.start(spec)
        elif (host := self._hosts[self._homes[name]]).ready:
            host.running.add(name)
            self.ports[0].send(self._homes[name], "start", spec._replace(remote=True))
        else:
            self._events.append(("gone", name, "has not joined"))

    def signal(self, name: str, number: int) -> None:
        if name in self._homes:
            # By name, since systems number them differently.
            self.ports[0].send(self._homes[name], "signal", name, signal.Signals(number).name)
        else:
            self._local_group.signal(name, number)

    def events(self) -> Iterator[Event]:
        for hub in self.ports:
            for name, kind, fields in hub.receive():
                self._hear(name, kind, fields)
            if time.monotonic() > self._pinged + _PING_EVERY:
                self._pinged = time.monotonic()
                for name in self._hosts:
                    self._look_at(name)
        events, self._events = self._events, []
        yield from events
        yield from self._local_group.events()

    def _hear(self, name: str, kind: str, fields: Fields) -> None:
        host = self._hosts[name]
        match kind, fields:
            case "versions", (dict(theirs),):
                self._lose(name)  # in case it is back before it was missed
                self._greet(name, theirs)
            case "ready", () if host.greeted:
                host.offset = Offset()
                self._ping(name)
            case "pong", (int(sent), int(monotonic), int(wall)) if host.greeted:
                host.offset.add(sent, (monotonic, wall), (time.monotonic_ns(), time.time_ns()))
                if host.offset.count < _FIRST_PINGS:
                    self._ping(name)
                elif not host.ready:
                    host.ready = True
                    self._events += [("back", name, None)] * (name in self.outside)
            case "event", ("started", str(who), int() as detail) | (
                "exited" | "failed",
                str(who),
                str() as detail,
            ) if who in host.running or not who:
                self._relay(host, fields[0], who, detail)

    def _relay(self, host: _Host, kind: str, who: str, detail: object) -> None:
        if kind == "failed":
            self._events.append((kind, who, f"on {host.title}, {detail}"))
        elif who:
            self._events.append((kind, who, detail))
            if kind == "exited":
                host.running.remove(who)

    def _greet(self, name: str, theirs: dict[str, object]) -> None:
        host, ours = self._hosts[name], versions()
        if theirs.get("Kalmesh") != ours["Kalmesh"]:
            self.ports[0].send(name, "refused", f"the run needs Kalmesh {ours['Kalmesh']}")
            return
        for library, version in ours.items():
            if theirs.get(library) != version:
                self._warn(
                    f"{host.title} has {library} {theirs.get(library)!s:.20}, and this machine "
                    f"{version}, so the last digits may differ from a local run's."
                )
        host.greeted = True
        self.ports[0].send(name, "scenario", self._local_group.scenario)

    def _ping(self, name: str) -> str | None:
        return self.ports[0].send(name, "ping", time.monotonic_ns())

    def _look_at(self, name: str) -> None:
        host = self._hosts[name]
        if host.ready and self._ping(name) == "receiver absent":
            self._lose(name)
        late = time.monotonic() > self._began + _PATIENCE
        if host.task and host.offset.count < _FIRST_PINGS and (late or host.task.done()):
            remedy = "Give --bind an address of this machine that it can reach."
            cause = repr(host.task.exception()) if host.task.status == "error" else "no answer"
            self._events.append(("failed", "", f"{host.title} could not join ({cause}). {remedy}"))

    def _lose(self, name: str) -> None:
        host = self._hosts[name]
        self._events += [("gone", sensor, f"with {host.title}") for sensor in sorted(host.running)]
        host.running, host.greeted, host.ready = set(), False, False

    def _move(self, sensor: str) -> None:
        """Its worker is lost, so it starts again on the least busy of the others, or here."""
        del self._homes[sensor]
        left = {name: host for name, host in self._hosts.items() if host.task and host.ready}
        if left:
            self._homes[sensor] = name = min(left, key=lambda name: len(left[name].running))
            left[name].sensors.append(sensor)
        else:
            self._warn(f'No worker was left, so sensor "{sensor}" started again on this machine.')

    def _dismiss(self) -> None:
        hub, deadline = self.ports[0], time.monotonic() + _FAREWELL
        while time.monotonic() < deadline and any(
            [hub.send(name, "end") is None for name in self._hosts]  # noqa: C419  Each is told.
        ):
            wait([hub], 0.02)
            list(hub.receive())
