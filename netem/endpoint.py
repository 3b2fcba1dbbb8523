"""One program's connection to an `Emulator`, or to `python -m netem`."""

import time
from collections import deque
from typing import NamedTuple, Self

import zmq

from netem.packet import Packet
from netem.sockets import DealerClient, wait
from netem.wire import dispatch_fields, read_delivery

_LINGER = 1000  # milliseconds in which what was sent just before closing may still leave


class Delivery(NamedTuple):
    sender: str
    number: int  # counts the sender's packets from 0, so gaps, repeats and reordering show
    body: bytes


class Endpoint:
    """Sends and receives bytes as `name`. ConnectionError if the proxy does not admit it."""

    def __init__(self, address: str, token: str, name: str, *, timeout: float = 10.0) -> None:
        self.name = name
        self.corrupt = 0  # packets that the checksum has rejected
        self._sent = 0
        self._waiting: deque[Packet] = deque()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            self._spoke = DealerClient(self._context, address, token, name, timeout=timeout)
        except (ConnectionError, zmq.ZMQError) as error:
            self._context.destroy(linger=0)
            raise ConnectionError(str(error)) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.destroy(linger=_LINGER)

    def send(self, body: bytes, to: str | None = None) -> None:
        """To one receiver, or else over every link that leaves this endpoint."""
        packet = Packet.sealed(self.name, None if to is None else (to,), self._sent, 0, body)
        self._spoke.send("send", *dispatch_fields(None, [packet]))
        self._sent += 1

    def receive(self, timeout: float | None = None) -> Delivery | None:
        """The next intact packet, or None if none comes within `timeout` seconds."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while True:
            for kind, fields in self._spoke.receive():
                if kind == "deliver":
                    packets = [packet for _, packet in read_delivery(fields)]
                    intact = [packet for packet in packets if packet.intact]
                    self.corrupt += len(packets) - len(intact)
                    self._waiting += intact
            if self._waiting:
                packet = self._waiting.popleft()
                return Delivery(packet.sender, packet.step, packet.body)
            remaining = None if deadline is None else deadline - time.monotonic()
            if remaining is not None and remaining <= 0:
                return None
            wait([self._spoke], remaining)
