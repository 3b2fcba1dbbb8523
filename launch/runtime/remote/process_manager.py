"""Starts and signals all the processes of a run, whether they are here or on other hosts."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, Self

import zmq

from launch.runtime.events import Event, HostLost
from launch.runtime.local.process_group import LocalProcessGroup
from launch.runtime.remote.agent import HEARTBEAT
from launch.runtime.remote.host import RemoteHost
from launch.runtime.remote.host_protocol import (
    DaskWorker,
    End,
    HostName,
    SignalSensor,
    host_to_wire,
    read_from_host,
)
from launch.runtime.remote.keys import JoinCredentials, RunKeys
from launch.runtime.remote.placement import Placement
from launch.system.builder import SystemBuilder
from launch.system.names import NetemShard, ProcessName
from launch.worker.control_protocol import ProcessSpec
from launch.worker.fork_protocol import Signal, pack_scenario
from netem.sockets import RouterServer, wait

_PING_EVERY = 0.25  # seconds
_DISCONNECT_TIMEOUT = 3.0  # seconds for hosts to end their sensors and disconnect


class ProcessManager:
    """Hides from the supervisor where each process runs. Leaving the `with` block ends them all.

    Args:
        builder: Describes the run.
        placement: Says which sensors run on other hosts.
        warn: Takes warnings for the user.
    """

    def __init__(
        self, builder: SystemBuilder, placement: Placement, warn: Callable[[str], object]
    ) -> None:
        self.keys = RunKeys(placement.host, encrypted=not placement.local)
        self.outside = placement.outside  # the sensors that are devices
        self.ports: list[RouterServer] = []  # the socket that other hosts join, if there are any
        self._builder = builder
        self.wire_format = builder.wire_format
        self._placement = placement
        self._warn = warn
        self._local_group = LocalProcessGroup(pack_scenario(builder))
        self._hosts: dict[str, RemoteHost] = {}  # by the name with which each logs in
        self._host_of: dict[ProcessName, RemoteHost] = {}  # for each sensor that is not local
        self._events: list[Event] = []
        self._last_ping = 0.0
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._local_group)
            assignment = _assign_sensors(self._builder.config.names, self._placement)
            if assignment:
                self._invite_hosts(assignment, stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def all_hosts_ready(self) -> bool:
        return all(host.ready for host in self._hosts.values())

    def credentials(self, name: HostName) -> JoinCredentials:
        """All that the host `name` needs in order to join."""
        key = self.keys.key(name)
        assert key
        return JoinCredentials(
            address=self.ports[0].address, token=self.keys.token, name=host_to_wire(name), key=key
        )

    def metrics(self) -> dict[str, Any]:
        """For the summary: the sensors, clock offset and delay of each host that has answered."""
        return {
            host.title: {"sensors": host.sensors, **host.offset.metrics()}
            for host in self._hosts.values()
            if host.offset.count
        }

    def clock_offset(self, name: ProcessName) -> int:
        """The nanoseconds by which the monotonic clock of a process's host is ahead of ours."""
        host = self._host_of.get(name)
        return host.offset.best.monotonic if host else 0

    def start(self, spec: ProcessSpec) -> None:
        """Start a process on its host, with the keys that it needs."""
        name = spec.name
        spec = replace(spec, key=self.keys.key(name))
        if isinstance(name, NetemShard):
            members = {member: member for member in self._builder.shards.members(name)}
            spec = replace(spec, bind=self.keys.bind, lock=self.keys.lock(members))
        host = self._host_of.get(name)
        if host and isinstance(host.name, DaskWorker) and not host.ready:
            host = self._move_from_lost_worker(name)
        if host is None:
            self._local_group.start(spec)
        elif host.ready:
            host.start(spec)
        else:
            self._events.append(HostLost(name, "has not joined"))

    def signal(self, name: ProcessName, number: int) -> None:
        if name in self._host_of:
            self._host_of[name].send(SignalSensor(name, Signal(number)))
        else:
            self._local_group.signal(name, number)

    def events(self) -> Iterator[Event]:
        """What has happened since the last call. It never blocks."""
        if self._hosts:
            self._poll_hosts()
        events = self._events
        self._events = []
        yield from events
        yield from self._local_group.events()

    def _invite_hosts(self, assignment: dict[HostName, list[str]], stack: ExitStack) -> None:
        """Open the socket that hosts join, and start an agent on each Dask worker."""
        keys = self.keys
        logins = {host_to_wire(name): name for name in assignment}
        context = stack.enter_context(zmq.Context())
        server = RouterServer(context, keys.token, logins, keys.bind, keys.lock(logins), HEARTBEAT)
        self.ports.append(stack.enter_context(closing(server)))
        stack.callback(self._disconnect_hosts)
        scenario = self._local_group.scenario
        for login, name in logins.items():
            host = RemoteHost(name, [*assignment[name]], server, scenario, self._warn)
            self._hosts[login] = host
            self._host_of |= dict.fromkeys(host.sensors, host)
            if self._placement.cluster and isinstance(name, DaskWorker):
                credentials = self.credentials(name)
                host.task = self._placement.cluster.start_agent(name.address, credentials)

    def _poll_hosts(self) -> None:
        for login, kind, fields in self.ports[0].receive():
            message = read_from_host(kind, fields)
            if message is not None:
                self._events += self._hosts[login].receive(message)
        if time.monotonic() > self._last_ping + _PING_EVERY:
            self._last_ping = time.monotonic()
            for host in self._hosts.values():
                self._events += host.check()

    def _move_from_lost_worker(self, sensor: ProcessName) -> RemoteHost | None:
        """Give a sensor to the least busy worker, or to this machine if no worker is left."""
        del self._host_of[sensor]
        workers = [host for host in self._hosts.values() if host.task and host.ready]
        if not workers:
            self._warn(f'No worker was left, so sensor "{sensor}" started again on this machine.')
            return None
        least_busy = min(workers, key=lambda worker: len(worker.running))
        least_busy.sensors.append(sensor)
        self._host_of[sensor] = least_busy
        return least_busy

    def _disconnect_hosts(self) -> None:
        server = self.ports[0]
        deadline = time.monotonic() + _DISCONNECT_TIMEOUT
        while time.monotonic() < deadline:
            connected = [host for host in self._hosts.values() if host.send(End()) is None]
            if not connected:
                return
            wait([server], 0.02)
            list(server.receive())


def _assign_sensors(sensors: list[str], placement: Placement) -> dict[HostName, list[str]]:
    """Give each device its sensor, and each Dask worker an equal run of the others."""
    assignment: dict[HostName, list[str]] = {name: [name] for name in placement.outside}
    others = [name for name in sensors if name not in placement.outside]
    workers = placement.cluster.workers[: len(others)] if placement.cluster else []
    for index, address in enumerate(workers):
        start = index * len(others) // len(workers)
        end = (index + 1) * len(others) // len(workers)
        assignment[DaskWorker(address)] = others[start:end]
    return assignment
