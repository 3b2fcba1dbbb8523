"""A party's connections to netem: one that it sends on, and any others that bring it packets."""

from collections.abc import Callable, Iterable
from typing import Any

import zmq

from launch.worker.control_channel import ControlClient, ProcessSpec
from netem.packet import Packet
from netem.sockets import DealerClient
from netem.switch import Arrival
from netem.wire import dispatch_fields, read_delivery

_HANDSHAKE = 60.0  # seconds
_LINGER, _LONG_WAIT = 2000, 200  # milliseconds


class NetemClient:
    def __init__(
        self,
        context: zmq.Context[Any],
        spec: ProcessSpec,
        control: ControlClient,
        shards: Iterable[str],
    ) -> None:
        self._context, self._spec, self._control = context, spec, control
        self._shards = list(shards)  # Its own is first.
        self._spokes: list[DealerClient] = []
        self._life: int | None = None

    def connect(self, life: int | None, before_waiting: Callable[[], object]) -> None:
        """To the netem that began in step `life`, or to none."""
        control, spec = self._control, self._spec
        if life == self._life:
            return
        for spoke in self._spokes:
            spoke.send("bye")
            spoke.socket.close(linger=_LINGER)
        self._spokes, self._life = [], life
        if life is None:
            return
        before_waiting()
        # Once the run is going, that netem may be dead by the time that it is greeted.
        timeout = None if control.epoch or spec.first else _HANDSHAKE
        for shard in self._shards:
            while (address := control.addresses.get((shard, life))) is None:
                control.hear()
            options: dict[str, Any] = {
                "incarnation": spec.first,
                "timeout": timeout,
                "key": spec.key,
            }
            self._spokes.append(
                DealerClient(self._context, address, spec.token, spec.name, **options)
            )
            self._spokes[-1].socket.rcvtimeo = _LONG_WAIT

    def send(self, sent: int | None, packets: list[Packet]) -> None:
        if self._spokes:
            self._spokes[0].send("send", *dispatch_fields(sent, packets))

    def arrived(self) -> list[Arrival]:
        """What has come. It never blocks."""
        arrivals = []
        for spoke in self._spokes:
            for kind, fields in spoke.receive():
                if kind == "deliver":
                    arrivals += read_delivery(fields)
        return arrivals

    def exchange(
        self, sending: list[Packet], if_kept_waiting: Callable[[], object]
    ) -> list[Packet]:
        """A slot in lockstep: one message to each shard and one back, though they be empty."""
        for index, spoke in enumerate(self._spokes):
            spoke.send("send", *dispatch_fields(None, () if index else sending))
        packets = []
        for spoke in self._spokes:
            kind = None
            while kind != "deliver":
                try:
                    kind, fields = spoke.next()
                except zmq.Again:
                    if_kept_waiting()
            packets += [packet for _, packet in read_delivery(fields)]
        return packets
