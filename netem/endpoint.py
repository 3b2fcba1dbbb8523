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
    """A packet that an `Endpoint` received.

    Args:
        sender: The name of the endpoint that sent it.
        number: Counts the sender's packets from 0, so that gaps, repeats and reordering show.
        body: The bytes that were sent.
    """

    sender: str
    number: int
    body: bytes


class Endpoint:
    """Sends and receives bytes through an emulator.

    Args:
        address: The emulator's address, such as tcp://127.0.0.1:5555.
        token: The emulator's secret token.
        name: This program's name in the emulator's links.
        timeout: How long to wait for the emulator to answer, in seconds.

    Attributes:
        corrupt: The number of packets that the checksum has rejected.

    Raises:
        ConnectionError: The emulator does not answer, or does not admit this program.
    """

    def __init__(self, address: str, token: str, name: str, *, timeout: float = 10.0) -> None:
        self.name = name
        self.corrupt = 0
        self._sent = 0
        self._waiting: deque[Packet] = deque()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            self._client = DealerClient(self._context, address, token, name, timeout=timeout)
        except (ConnectionError, zmq.ZMQError) as error:
            self._context.destroy(linger=0)
            raise ConnectionError(str(error)) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect, after waiting up to a second for unsent packets to leave."""
        self._context.destroy(linger=_LINGER)

    def send(self, body: bytes, to: str | None = None) -> None:
        """Send one packet.

        Args:
            body: The bytes to send, at most 32 MB.
            to: The name of the receiver. By default every link from this endpoint carries it.

        Raises:
            ValueError: The body is too large.
        """
        receivers = None if to is None else (to,)
        packet = Packet.sealed(self.name, receivers, step=self._sent, slot=0, body=body)
        self._client.send("send", *dispatch_fields(None, [packet]))
        self._sent += 1

    def receive(self, timeout: float | None = None) -> Delivery | None:
        """Wait for the next intact packet.

        Args:
            timeout: How long to wait, in seconds. By default there is no limit.

        Returns:
            The packet, or None if none came in time.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        while True:
            for kind, fields in self._client.receive():
                if kind == "deliver":
                    packets = [packet for _, packet in read_delivery(fields)]
                    intact = [packet for packet in packets if packet.intact]
                    self.corrupt += len(packets) - len(intact)
                    self._waiting += intact
            if self._waiting:
                packet = self._waiting.popleft()
                return Delivery(sender=packet.sender, number=packet.step, body=packet.body)
            remaining = None if deadline is None else deadline - time.monotonic()
            if remaining is not None and remaining <= 0:
                return None
            wait([self._client], remaining)
