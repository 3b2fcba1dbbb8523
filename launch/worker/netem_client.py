"""A participant's connections to netem."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import zmq

from launch.system.names import NetemShard, name_to_wire
from launch.worker.control_channel import ControlClient
from launch.worker.control_protocol import ProcessSpec
from netem import direct_sockets
from netem.direct_sockets import DirectClient
from netem.packet import SECOND, Packet
from netem.sockets import DealerClient
from netem.switch import Arrival
from netem.wire import dispatch_fields, read_delivery

_HANDSHAKE_TIMEOUT = 60.0  # seconds
_LINGER = 2000  # milliseconds for the last packets to leave a socket that is closed
_LONG_WAIT = 0.2  # seconds

_Connection = DealerClient | DirectClient


class NetemClient:
    """Sends packets to one shard, and receives them from several.

    Args:
        context: The ZeroMQ context of this process.
        spec: The participant's process.
        control: Its control channel, on which the addresses of the shards arrive.
        shards: The shard to send to, and then any others that bring it packets.
        wire_format: The version that the shards speak.
    """

    def __init__(
        self,
        context: zmq.Context[Any],
        spec: ProcessSpec,
        control: ControlClient,
        shards: Iterable[NetemShard],
        wire_format: int,
    ) -> None:
        self._context = context
        self._spec = spec
        self._control = control
        self._shards = list(shards)
        self._wire_format = wire_format
        self._connections: list[_Connection] = []
        self._direct: list[DirectClient] = []  # the same, unless they use the ZeroMQ library
        self._incarnation: int | None = None

    def connect(self, incarnation: int | None, before_waiting: Callable[[], object]) -> None:
        """Connect to the netem that started in step `incarnation`, or disconnect if it is None."""
        if incarnation == self._incarnation:
            return
        for connection in self._connections:
            connection.send("bye")
            connection.close()
        self._connections = []
        self._direct = []
        self._incarnation = incarnation
        if incarnation is None:
            return
        before_waiting()
        # Once the run is going, that netem may be dead before it can answer the greeting.
        running = self._control.epoch or self._spec.first_step
        timeout = None if running else _HANDSHAKE_TIMEOUT
        for shard in self._shards:
            self._connections.append(self._open(shard, incarnation, timeout))

    def send(self, sent: int | None, packets: list[Packet]) -> None:
        """Send in real time. Delays count from `sent` (nanoseconds), or else from the arrival."""
        if self._connections:
            self._connections[0].send("send", *dispatch_fields(sent, packets))

    def sleep_until(self, moment: int) -> None:
        """Sleep until the emulated time `moment`, in nanoseconds. Packets can arrive meanwhile."""
        control = self._control
        while (remaining := moment - control.now()) > 0:
            seconds = control.wall_seconds(remaining / SECOND)
            if self._direct:
                DirectClient.sleep(self._direct, seconds)
            else:
                time.sleep(seconds)

    def arrived(self) -> list[Arrival]:
        """The packets that have come since the last call. It never blocks."""
        arrivals = []
        for connection in self._connections:
            for kind, fields in connection.receive():
                if kind == "deliver":
                    arrivals += read_delivery(fields)
        return arrivals

    def exchange(
        self, sending: list[Packet], if_kept_waiting: Callable[[], object]
    ) -> list[Packet]:
        """Do one slot in lockstep. Each shard gets one message and returns one, even if empty."""
        for index, connection in enumerate(self._connections):
            connection.send("send", *dispatch_fields(None, sending if index == 0 else ()))
        packets = []
        for connection in self._connections:
            message = connection.next_within(_LONG_WAIT)
            while message is None or message[0] != "deliver":
                if_kept_waiting()
                message = connection.next_within(_LONG_WAIT)
            packets += [packet for _, packet in read_delivery(message[1])]
        return packets

    def _open(self, shard: NetemShard, incarnation: int, timeout: float | None) -> _Connection:
        addresses = self._control.addresses
        while (shard, incarnation) not in addresses:
            self._control.receive()
        if direct_sockets.AVAILABLE and self._spec.key is None:
            direct = DirectClient(
                addresses[shard, incarnation],
                self._spec.token,
                name_to_wire(self._spec.name),
                incarnation=self._spec.first_step,
                timeout=timeout,
                version=self._wire_format,
            )
            self._direct.append(direct)
            return direct
        connection = DealerClient(
            self._context,
            addresses[shard, incarnation],
            self._spec.token,
            name_to_wire(self._spec.name),
            incarnation=self._spec.first_step,
            timeout=timeout,
            key=self._spec.key,
            version=self._wire_format,
        )
        connection.socket.linger = _LINGER
        return connection
