"""A party's connections to netem: one that it sends on, and any others that bring it packets."""

from collections.abc import Callable, Iterable
from typing import Any

import zmq

from launch.worker.control_channel import Control, Job
from netem.packet import Packet
from netem.sockets import Spoke
from netem.switch import Arrival
from netem.wire import dispatch_fields, read_delivery

_HANDSHAKE = 60.0  # seconds
_LINGER, _LONG_WAIT = 2000, 200  # milliseconds


class Radio:
    def __init__(
        self, context: zmq.Context[Any], job: Job, control: Control, shards: Iterable[str]
    ) -> None:
        self._context, self._job, self._control = context, job, control
        self._shards = list(shards)  # Its own is first.
        self._spokes: list[Spoke] = []
        self._life: int | None = None

    def tune(self, life: int | None, before_waiting: Callable[[], object]) -> None:
        """To the netem that began in step `life`, or to none."""
        control, job = self._control, self._job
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
        timeout = None if control.epoch or job.first else _HANDSHAKE
        for shard in self._shards:
            while (address := control.addresses.get((shard, life))) is None:
                control.hear()
            options: dict[str, Any] = {"incarnation": job.first, "timeout": timeout, "key": job.key}
            self._spokes.append(Spoke(self._context, address, job.token, job.name, **options))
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
