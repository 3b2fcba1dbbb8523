"""The server and client of `netem.sockets` on plain TCP sockets, for loopback on Linux.

Theory of operation
-------------------
The ZeroMQ library passes every message through a thread of its own, at both ends. With many
processes on few cores, waking those threads costs more than the messages do. These classes write
the same bytes (see `netem.zmtp`) directly to the kernel, so ZeroMQ clients can still connect. A
packet for a sleeping process waits in the kernel, and wakes nobody.

The server never blocks. What the kernel cannot take waits in a backlog, which `receive` moves on.
The client's `send` blocks until the kernel has taken all. That cannot deadlock, because the server
always reads. There is no encryption, and a client does not connect again once its server has gone.
"""

import select
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import suppress

from netem.codec import decode
from netem.sockets import LARGEST_FRAME, VERSION, Fields, Server, check_admission, client_frame
from netem.zmtp import MessageReader, framed, opening

AVAILABLE = sys.platform == "linux"

_CHUNK = 65_536  # bytes in one read
_MOST_CHUNKS = 64  # from one client in one turn, so that a flood cannot keep a loop from its clock
_MOST_CLIENTS = 512  # in one turn
_LONGEST_BACKLOG = 1000  # messages, as in ZeroMQ
_WAKING_BYTES = 32_768  # well under the size of the kernel's buffer
_DONTWAIT = int(getattr(socket, "MSG_DONTWAIT", 0))
_NOSIGNAL = int(getattr(socket, "MSG_NOSIGNAL", 0))  # Writing to a dead peer raises no SIGPIPE.


class _Peer:
    """One connection to the server."""

    __slots__ = ("backlog", "gone", "reader", "socket")

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.reader = MessageReader(LARGEST_FRAME)
        self.backlog: deque[memoryview] = deque()
        self.gone = False  # What it sent before it went may still be unread.


class DirectServer(Server[_Peer]):
    """A `Server` on a free port of loopback. Its arguments are those of `Server`."""

    def __init__(self, token: str, names: Collection[str], version: int = VERSION) -> None:
        super().__init__(token, names, version)
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=max(128, len(names)))
        self._listener.setblocking(False)
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._poller = select.epoll()
        self._poller.register(self._listener, select.EPOLLIN)
        self.descriptor = self._poller.fileno()
        self._peers: dict[int, _Peer] = {}  # by descriptor

    def readable(self) -> bool:
        """Whether a message is waiting that `descriptor` does not signal. There is never one."""
        return False

    def close(self) -> None:
        for peer in list(self._peers.values()):
            self._drop(peer)
        self._poller.close()
        self._listener.close()

    def _read(self) -> Iterator[tuple[_Peer, bytes]]:
        for descriptor, events in self._poller.poll(0, _MOST_CLIENTS):
            peer = self._peers.get(descriptor)
            if peer is None:
                self._accept()
                continue
            if events & select.EPOLLOUT:
                self._flush(peer)
            for frame in self._read_from(peer):
                yield peer, frame

    def _write(self, route: _Peer, frame: bytes) -> str | None:
        if route.gone:
            return "receiver absent"
        data = framed(frame)
        if route.backlog:
            if len(route.backlog) >= _LONGEST_BACKLOG:
                return "receiver stalled"
            route.backlog.append(memoryview(data))
            return None
        taken = _send_some(route, data)
        if route.gone:
            return "receiver absent"
        if taken < len(data):
            route.backlog.append(memoryview(data)[taken:])
            self._poller.modify(route.socket, select.EPOLLIN | select.EPOLLOUT)
        return None

    def _accept(self) -> None:
        for _ in range(_MOST_CLIENTS):
            try:
                connection, _ = self._listener.accept()
            except OSError:
                return
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer = _Peer(connection)
            self._peers[connection.fileno()] = peer
            self._poller.register(connection, select.EPOLLIN)
            _send_some(peer, opening(b"ROUTER"))  # An empty buffer takes it whole.

    def _read_from(self, peer: _Peer) -> list[bytes]:
        frames: list[bytes] = []
        try:
            for _ in range(_MOST_CHUNKS):
                data = peer.socket.recv(_CHUNK)
                frames += peer.reader.feed(data)
                if not data or peer.reader.broken:
                    self._drop(peer)
                    break
                if len(data) < _CHUNK:
                    break
        except BlockingIOError:
            pass
        except OSError:
            self._drop(peer)
        return frames

    def _flush(self, peer: _Peer) -> None:
        backlog = peer.backlog
        while backlog and not peer.gone:
            taken = _send_some(peer, backlog[0])
            if taken < len(backlog[0]):
                backlog[0] = backlog[0][taken:]
                return
            backlog.popleft()
        self._poller.modify(peer.socket, select.EPOLLIN)

    def _drop(self, peer: _Peer) -> None:
        del self._peers[peer.socket.fileno()]
        self._poller.unregister(peer.socket)
        peer.socket.close()
        peer.backlog.clear()
        peer.gone = True


def _send_some(peer: _Peer, data: bytes | memoryview) -> int:
    """Return how many bytes the kernel took."""
    try:
        return peer.socket.send(data, _NOSIGNAL)
    except BlockingIOError:
        return 0
    except OSError:
        peer.gone = True
        return 0


class DirectClient:
    """A client of a `DirectServer`. If the server has gone, what it sends is discarded.

    Args:
        address: The server's address.
        token: The server's secret.
        name: The name to claim.
        incarnation: Counts restarts. A later incarnation takes the name from an earlier one.
        timeout: How long to wait for admission, in seconds. With None the client does not wait,
            and what it sends follows its greeting.
        version: The wire format.

    Raises:
        ConnectionError: The server does not answer in time, or refuses the client.
    """

    def __init__(
        self,
        address: str,
        token: str,
        name: str,
        *,
        incarnation: int = 0,
        timeout: float | None = 60.0,
        version: int = VERSION,
    ) -> None:
        self._version = version
        self._reader = MessageReader(sys.maxsize)
        self._frames: list[bytes] = []  # those that have been read and not yet returned
        self._server_has_gone = False
        self._timeout: float | None = None  # that the socket has for reading
        self._waking_bytes = 1
        self._socket = socket.socket()
        self._socket.setblocking(True)  # whatever default a user's module has set
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        host, _, port = address.removeprefix("tcp://").rpartition(":")
        with suppress(ConnectionError):
            self._socket.connect((host, int(port)))
            self._socket.sendall(opening(b"DEALER"), _NOSIGNAL)
        self.send("hello", token, name, incarnation)
        if timeout is None:
            return
        try:
            check_admission(self.next_within(timeout), address, name, timeout)
        except ConnectionError:
            self.close()
            raise

    def send(self, kind: str, *fields: object) -> None:
        data = framed(client_frame(self._version, kind, fields))
        try:  # noqa: SIM105 (This runs for every packet, and `suppress` is slow.)
            self._socket.sendall(data, _NOSIGNAL)
        except ConnectionError:
            pass

    def next_within(self, seconds: float) -> tuple[str, Fields] | None:
        """Return the next message's kind and fields, or None if nothing comes for `seconds`."""
        self._wake_at(1)
        if seconds != self._timeout:
            self._timeout = seconds
            interval = struct.pack("ll", *divmod(max(1, round(seconds * 1e6)), 1_000_000))
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, interval)
        while not self._frames:
            if self._server_has_gone:
                time.sleep(seconds)
            if not self._read(flags=0):
                return None
        message = decode(self._frames.pop(0))
        return message[1], message[2:]

    def receive(self) -> list[tuple[str, Fields]]:
        """Return the messages that are waiting. It never blocks."""
        self._read_all()
        messages = [(message[1], message[2:]) for message in map(decode, self._frames)]
        self._frames.clear()
        return messages

    def close(self) -> None:
        """Disconnect. What has been sent still reaches the server."""
        self._read_all()  # With bytes unread, the kernel would discard what has not yet left.
        self._socket.close()

    @staticmethod
    def sleep(clients: "Collection[DirectClient]", seconds: float) -> None:
        """Sleep for at most `seconds`, and wake early only to empty a buffer that is filling."""
        listening = {}
        for client in clients:
            if not client._server_has_gone:
                client._wake_at(_WAKING_BYTES)
                listening[client._socket.fileno()] = client
        try:
            filling, _, _ = select.select(listening, (), (), seconds)
        except ValueError:  # A descriptor is too high for select().
            time.sleep(min(seconds, 0.001))
            filling = list(listening)
        for descriptor in filling:
            listening[descriptor]._read_all()

    def _wake_at(self, waiting_bytes: int) -> None:
        if waiting_bytes != self._waking_bytes:
            self._waking_bytes = waiting_bytes
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, waiting_bytes)

    def _read_all(self) -> None:
        while self._read(_DONTWAIT) == _CHUNK:
            pass

    def _read(self, flags: int) -> int:
        """Read once, and return the number of bytes."""
        try:
            data = self._socket.recv(_CHUNK, flags)
        except BlockingIOError:
            return 0
        except OSError:
            data = b""
        self._server_has_gone = not data
        self._frames += self._reader.feed(data)
        return len(data)
