"""Another host's side of a run. It starts and signals sensors as the launcher says.

`host_protocol` describes the messages.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np
import scipy
import zmq
from zmq.utils.monitor import recv_monitor_message

from launch.runtime.events import ProcessEvent
from launch.runtime.remote.host_protocol import (
    End,
    FromHost,
    HostEvent,
    HostReady,
    Ping,
    Pong,
    Refused,
    SendScenario,
    SignalSensor,
    StartSensor,
    ToHost,
    Versions,
    read_to_host,
)
from launch.runtime.remote.keys import JoinCredentials
from launch.system.names import ProcessName
from launch.system.version import __version__
from launch.worker.control_protocol import ProcessSpec
from netem.sockets import DealerClient, Options, wait

# A host that vanishes does not close its connection, so silence closes it. In milliseconds.
HEARTBEAT: Options = {zmq.HEARTBEAT_IVL: 500, zmq.HEARTBEAT_TIMEOUT: 3000}

_JOIN_TIMEOUT = 15.0  # seconds
_POLL = 0.02  # seconds between looks at its sensors


class ProcessGroup(Protocol):
    """The sensors of one host, whether they are processes or threads."""

    def start(self, spec: ProcessSpec) -> None: ...
    def signal(self, name: ProcessName, number: int) -> None: ...
    def events(self) -> Iterator[ProcessEvent]: ...


def versions() -> dict[str, str]:
    """The versions that decide whether two hosts compute the same numbers."""
    return {"Kalmesh": __version__, "numpy": np.__version__, "scipy": scipy.__version__}


class _LauncherConnection(DealerClient):
    """A client that knows when its connection has broken, or was never allowed."""

    def _prepare(self) -> None:
        for option, value in HEARTBEAT.items():
            self.socket.set(option, value)
        self._monitor = self.socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        )
        self._monitor.linger = 0

    def send_message(self, message: FromHost) -> None:
        self.send(*message.to_wire())

    def poll(self, seconds: float) -> list[ToHost | None]:
        """The messages that come within `seconds`, with None for each one of the socket layer.

        Raises:
            ConnectionError: No more messages can come.
        """
        wait([self], seconds)
        broken = self._monitor.poll(0)
        messages = [read_to_host(kind, fields) for kind, fields in self.receive()]
        if broken and not messages:
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_DISCONNECTED:
                raise ConnectionResetError
            raise ConnectionRefusedError
        for message in messages:
            if isinstance(message, Refused):
                raise ConnectionRefusedError(message.reason)
        return messages


def run_agent(
    credentials: JoinCredentials,
    make_group: Callable[[bytes], AbstractContextManager[ProcessGroup]],
) -> None:
    """Join a run, and serve the launcher until the run ends.

    Args:
        credentials: The launcher's address, and this host's name and key.
        make_group: Is given the packed scenario, and returns what will run the sensors.

    Raises:
        ConnectionRefusedError: The launcher does not admit this host.
        TimeoutError: The launcher does not answer.
        ConnectionResetError: The connection was lost after the host had joined.
    """
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    try:
        launcher = _LauncherConnection(
            context,
            credentials.address,
            credentials.token,
            credentials.name,
            timeout=None,
            key=credentials.key,
        )
        launcher.send_message(Versions(versions()))
        with make_group(_receive_scenario(launcher)) as group:
            launcher.send_message(HostReady())
            while _handle_commands(launcher, group):
                for event in group.events():
                    launcher.send_message(HostEvent(event))
    finally:
        context.destroy(linger=0)


def _receive_scenario(launcher: _LauncherConnection) -> bytes:
    deadline = time.monotonic() + _JOIN_TIMEOUT
    admitted = False
    while admitted or time.monotonic() < deadline:
        try:
            messages = launcher.poll(_POLL)
        except ConnectionResetError:
            if admitted:
                raise
            raise ConnectionRefusedError from None  # A server with other keys just disconnects.
        for message in messages:
            admitted = True
            if isinstance(message, SendScenario):
                return message.scenario
    raise TimeoutError


def _handle_commands(launcher: _LauncherConnection, group: ProcessGroup) -> bool:
    """Return False once the run has ended."""
    for message in launcher.poll(_POLL):
        match message:
            case Ping(sent):
                pong = Pong(sent=sent, monotonic=time.monotonic_ns(), wall=time.time_ns())
                launcher.send_message(pong)
            case StartSensor(spec):
                group.start(spec)
            case SignalSensor(name, signal):
                group.signal(name, signal)
            case End():
                return False
    return True
