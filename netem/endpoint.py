"""One program's connection to an `Emulator`, or to `python -m netem`."""

import time
import uuid
from collections import deque
from functools import partial
from typing import NamedTuple, Self

import zmq

from netem.packet import Packet
from netem.sockets import DealerClient, Port, wait
from netem.wire import dispatch_fields, read_delivery

_TIMEOUT = 10.0  # seconds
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


class _Connection(DealerClient):
    """A client that notices when its server has gone. `cut` is readable from then on."""

    def _prepare(self) -> None:
        address = f"inproc://cut-{uuid.uuid4().hex}"
        self.socket.monitor(address, zmq.EVENT_DISCONNECTED)
        self.cut = Port(self.socket.context, zmq.PAIR)
        self.cut.socket.connect(address)

    def close(self) -> None:
        self.socket.disable_monitor()
        self.cut.close()
        super().close()


class Endpoint:
    """Sends and receives bytes through an emulator.

    If the emulator is restarted with the same address and token, the endpoint joins it again.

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

    def __init__(self, address: str, token: str, name: str, *, timeout: float = _TIMEOUT) -> None:
        self.name = name
        self.corrupt = 0
        self._sent = 0
        self._waiting: deque[Packet] = deque()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._address = address
        self._timeout = _TIMEOUT if timeout is None else timeout
        self._connect = partial(_Connection, self._context, address, token, name)
        self._joined = True
        try:
            self._client = self._connect(timeout=timeout)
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
            ConnectionError: The emulator has gone or has stalled for the endpoint's `timeout`, or
                it has been restarted and does not admit this program.
        """
        receivers = None if to is None else (to,)
        packet = Packet.sealed(self.name, receivers, step=self._sent, slot=0, body=body)
        if not self._joined or self._client.cut.readable():
            self._wait_until_joined()
        if not self._client.socket.poll(round(1000 * self._timeout), zmq.POLLOUT):
            raise self._gone()
        self._client.send("send", *dispatch_fields(None, [packet]))
        self._sent += 1

    def receive(self, timeout: float | None = None) -> Delivery | None:
        """Wait for the next intact packet.

        Args:
            timeout: How long to wait, in seconds. By default there is no limit.

        Returns:
            The packet, or None if none came in time.

        Raises:
            ConnectionError: The emulator has been restarted, and does not admit this program.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        while True:
            self._read()
            if self._waiting:
                packet = self._waiting.popleft()
                return Delivery(sender=packet.sender, number=packet.step, body=packet.body)
            remaining = None if deadline is None else deadline - time.monotonic()
            if remaining is not None and remaining <= 0:
                return None
            wait([self._client, self._client.cut], remaining)

    def _read(self) -> None:
        """Take in what has come. If the connection is cut, start to join again."""
        is_cut = self._client.cut.readable()
        for kind, fields in self._client.receive():
            if kind == "deliver":
                packets = [packet for _, packet in read_delivery(fields)]
                intact = [packet for packet in packets if packet.intact]
                self.corrupt += len(packets) - len(intact)
                self._waiting += intact
            elif kind == "welcome":
                self._joined = True
            elif kind == "refused":
                self._join_again()
                raise ConnectionRefusedError(f"{self._address} refused {self.name}: {fields[0]}")
        if is_cut:
            self._join_again()

    def _join_again(self) -> None:
        """Greet on a new socket, because the old one would send its queue before any greeting."""
        self._client.close()
        self._client = self._connect(timeout=None)
        self._joined = False

    def _wait_until_joined(self) -> None:
        deadline = time.monotonic() + self._timeout
        self._read()
        while not self._joined:
            if time.monotonic() >= deadline:
                raise self._gone()
            wait([self._client, self._client.cut], deadline - time.monotonic())
            self._read()

    def _gone(self) -> ConnectionError:
        return ConnectionError(
            f"the emulator at {self._address} has stopped answering, so the packet was not sent. "
            "Start it again with the same address and token."
        )
