"""Another host's side of a run: it starts and signals sensors as the launcher says."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np
import scipy
import zmq
from zmq.utils.monitor import recv_monitor_message

from launch.runtime.local.process_group import Event
from launch.runtime.remote.keys import JoinCredentials
from launch.system.version import __version__
from launch.worker.control_channel import ProcessSpec
from netem.sockets import DealerClient, Options, wait

# A host that vanishes closes no connection, so silence has to. In milliseconds.
HEARTBEAT: Options = {zmq.HEARTBEAT_IVL: 500, zmq.HEARTBEAT_TIMEOUT: 3000}

_PATIENCE = 15.0  # seconds
_TICK = 0.02  # seconds between looks at its sensors


class Keeper(Protocol):
    """What holds a host's sensors."""

    def start(self, spec: ProcessSpec) -> None: ...
    def signal(self, name: str, number: int) -> None: ...
    def events(self) -> Iterator[Event]: ...


def versions() -> dict[str, str]:
    return {"Kalmesh": __version__, "numpy": np.__version__, "scipy": scipy.__version__}


class _Tether(DealerClient):
    """A spoke that knows when its connection has broken, or was never allowed."""

    def _prepare(self) -> None:
        for option, value in HEARTBEAT.items():
            self.socket.set(option, value)
        self._monitor = self.socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        )
        self._monitor.linger = 0

    def hear(self, seconds: float) -> list[tuple[str, Any]]:
        """What comes within that time, perhaps nothing. ConnectionError once nothing more can."""
        wait([self], seconds)
        broken = self._monitor.poll(0)
        messages = list(self.receive())
        if broken and not messages:
            refused = recv_monitor_message(self._monitor)["event"] != zmq.EVENT_DISCONNECTED
            raise (ConnectionRefusedError if refused else ConnectionResetError)
        for kind, fields in messages:
            if kind == "refused":
                raise ConnectionRefusedError(fields[0])
        return messages


def attend(
    credentials: JoinCredentials, keeper: Callable[[bytes], AbstractContextManager[Keeper]]
) -> None:
    """Until the run ends. ConnectionRefusedError or TimeoutError if it cannot join, and
    ConnectionResetError if it loses the launcher. `keeper` is given the packed scenario."""
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    try:
        tether = _Tether(
            context,
            credentials.address,
            credentials.token,
            credentials.name,
            timeout=None,
            key=credentials.key,
        )
        tether.send("versions", versions())
        with keeper(_scenario(tether)) as held:
            tether.send("ready")
            while _obey(tether, held):
                for event in held.events():
                    tether.send("event", *event)
    finally:
        context.destroy(linger=0)


def _scenario(tether: _Tether) -> bytes:
    deadline, welcome = time.monotonic() + _PATIENCE, False
    while welcome or time.monotonic() < deadline:
        try:
            messages = tether.hear(_TICK)
        except ConnectionResetError:
            if welcome:
                raise
            raise ConnectionRefusedError from None  # A hub with other keys just hangs up.
        for kind, fields in messages:
            welcome = True
            if kind == "scenario":
                return bytes(fields[0])
    raise TimeoutError


def _obey(tether: _Tether, held: Keeper) -> bool:
    """False once the run has ended."""
    for kind, fields in tether.hear(_TICK):
        if kind == "ping":
            tether.send("pong", fields[0], time.monotonic_ns(), time.time_ns())
        elif kind == "start":
            held.start(ProcessSpec.of(fields[0]))
        elif kind == "signal":
            held.signal(fields[0], getattr(signal, fields[1]))
        elif kind == "end":
            return False
    return True
