"""A ZeroMQ server and its clients. A client shows the run's token once, and then has a name.

Every message is one msgpack frame, `[VERSION, kind, *fields]`. The server ties a name to the
connection that was admitted under it, so no message can claim another's name. With CURVE
encryption, a name is also tied to one key.
"""

import hmac
import math
import select
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Hashable, Iterator
from typing import Any, Generic, TypeVar

import zmq

from netem.codec import decode, encode
from netem.errors import suggest
from netem.keys import Authenticator, ClientKeys, ServerKeys, use_key

VERSION = 1
LARGEST_FRAME = 128_000_000  # bytes
LOOPBACK = "tcp://127.0.0.1:0"  # The system picks the port.

_MOST_AT_ONCE = 256  # messages, so that a flood cannot keep a loop from its clock
_SELECT_LIMIT = 1024  # select() takes no higher file descriptor
# As plain integers: the enums' arithmetic costs more than the calls that take them.
_DONTWAIT = int(zmq.DONTWAIT)
_MORE = int(zmq.SNDMORE)
_POLLIN = int(zmq.POLLIN)
_EVENTS = zmq.EVENTS
_RCVMORE = zmq.RCVMORE

Fields = tuple[Any, ...]
Options = dict[int, int]  # ZeroMQ's own
Route = TypeVar("Route", bound=Hashable)  # what identifies a connection to its server


class Port:
    """A socket that never lingers, and can be waited on to the microsecond."""

    def __init__(
        self, context: zmq.Context[Any], kind: int, options: Options | None = None
    ) -> None:
        self.socket: zmq.Socket[bytes] = context.socket(kind)
        self.socket.linger = 0
        for option, value in (options or {}).items():
            self.socket.set(option, value)
        self.descriptor: int = self.socket.fileno()

    def readable(self) -> bool:
        return bool(self.socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]

    def close(self) -> None:
        self.socket.close()


def wait(ports: Collection[Port], seconds: float | None) -> None:
    """Sleep until one of the ports may have a message, or for `seconds`."""
    # The descriptors signal changes only, so they are of use once the sockets are known empty.
    if not any(port.readable() for port in ports):
        wait_for_signal([port.descriptor for port in ports], seconds)


def wait_for_signal(descriptors: list[int], seconds: float | None) -> list[int]:
    """Sleep until some of the `descriptors` signal, or for `seconds`. Return those that do."""
    seconds = None if seconds is None else max(seconds, 0)
    if max(descriptors) < _SELECT_LIMIT:
        return select.select(descriptors, (), (), seconds)[0]
    # poll() counts whole milliseconds, and would spin if a fraction were rounded down.
    milliseconds = -1 if seconds is None else math.ceil(seconds * 1000)
    signals = zmq.zmq_poll([(descriptor, _POLLIN) for descriptor in descriptors], milliseconds)
    return [descriptor for descriptor, _ in signals]


class Server(ABC, Generic[Route]):
    """Admits each of `names` once, and counts what it turns away. A subclass moves the bytes.

    Args:
        token: The secret that a client must show.
        names: The names that clients may claim.
        version: The wire format, which every client must speak.
    """

    def __init__(self, token: str, names: Collection[str], version: int) -> None:
        self.rejected: Counter[str] = Counter()  # by reason
        self._version = version
        self._token = token.encode()
        self._expected = frozenset(names)
        self._routes: dict[str, Route] = {}
        self._names: dict[Route, str] = {}
        self._incarnations: dict[str, int] = {}

    def receive(self) -> Iterator[tuple[str, str, Fields]]:
        """Yield the (name, kind, fields) of the messages that are waiting. It never blocks."""
        for route, frame in self._read():
            try:
                message = decode(frame)
            except (ValueError, TypeError):
                message = None
            match message:
                case (int(version), "hello", str(token), str(name), int(incarnation)):
                    self._greet(route, version, token, name, incarnation)
                case _ if route not in self._names:
                    self.rejected["stranger"] += 1
                case (version, kind, *_) if (
                    version == self._version and isinstance(version, int) and type(kind) is str
                ):
                    yield self._names[route], kind, message[2:]
                case _:
                    self.rejected["malformed"] += 1

    def send(self, name: str, kind: str, *fields: object) -> str | None:
        """Send without ever blocking. Returns None, or why the message could not be sent."""
        route = self._routes.get(name)
        if route is None:
            return "receiver absent"
        return self._write(route, encode((self._version, kind, *fields)))

    @abstractmethod
    def _read(self) -> Iterator[tuple[Route, bytes]]:
        """Yield the messages that are waiting. One that has several frames is given as empty."""

    @abstractmethod
    def _write(self, route: Route, frame: bytes) -> str | None:
        """Send one message, and return as `send` does."""

    def _has_key_of(self, name: str) -> bool:
        """Whether the connection that was last read may claim `name`."""
        return True

    def _greet(self, route: Route, version: int, token: str, name: str, incarnation: int) -> None:
        if not hmac.compare_digest(token.encode(), self._token):
            self._refuse(route, "wrong token", "the token is wrong")
        elif version != self._version:
            explanation = f"the wire format is {self._version}, not {version}"
            self._refuse(route, "wrong version", explanation)
        elif name not in self._expected:
            remedy = suggest(name[:100], sorted(self._expected))
            self._refuse(route, "unknown name", f'"{name[:100]}" is not in the network. {remedy}')
        elif not self._has_key_of(name):
            self._refuse(route, "another's key", f"this key is not that of {name}")
        elif route in self._names or self._is_taken(name, incarnation):
            self._refuse(route, "name taken", f'"{name}" is already connected')
        else:
            if name in self._routes:
                del self._names[self._routes[name]]
            self._routes[name] = route
            self._names[route] = name
            self._incarnations[name] = incarnation
            self._write(route, encode((self._version, "welcome")))

    def _refuse(self, route: Route, reason: str, explanation: str) -> None:
        self.rejected[reason] += 1
        self._write(route, encode((self._version, "refused", explanation)))

    def _is_taken(self, name: str, incarnation: int) -> bool:
        """A name passes to a later incarnation, or to anyone once its holder has gone."""
        if name not in self._routes or incarnation > self._incarnations[name]:
            return False
        return self.send(name, "probe") != "receiver absent"


class RouterServer(Port, Server[bytes]):
    """A `Server` on a ROUTER socket of the ZeroMQ library.

    Args:
        context: The ZeroMQ context.
        token: The secret that a client must show.
        names: The names that clients may claim.
        bind: The address to listen on.
        lock: The CURVE keys, if connections are encrypted.
        options: ZeroMQ socket options.
        version: The wire format, which every client must speak.
    """

    def __init__(
        self,
        context: zmq.Context[Any],
        token: str,
        names: Collection[str],
        bind: str = LOOPBACK,
        lock: ServerKeys | None = None,
        options: Options | None = None,
        version: int = VERSION,
    ) -> None:
        Port.__init__(self, context, zmq.ROUTER, options)
        Server.__init__(self, token, names, version)
        self._lock = lock
        self._client_key = ""  # the public key of the connection that was last read
        self._authenticator = None
        if lock:
            self._authenticator = Authenticator(
                self.socket, lock, refuse=lambda: self.rejected.update(["wrong key"])
            )
        self.socket.router_mandatory = True
        self.socket.maxmsgsize = LARGEST_FRAME
        self.socket.backlog = max(128, len(names))
        self.socket.bind(bind)
        self.address = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def close(self) -> None:
        super().close()  # first, since a socket whose authenticator has gone lets anyone in
        if self._authenticator:
            self._authenticator.close()

    def _has_key_of(self, name: str) -> bool:
        return not self._lock or self._lock.client_keys[name] == self._client_key

    def _read(self) -> Iterator[tuple[bytes, bytes]]:
        for _ in range(_MOST_AT_ONCE):
            try:
                route = self.socket.recv(_DONTWAIT)
            except zmq.Again:
                return
            yield route, self._read_body(route)

    def _read_body(self, route: bytes) -> bytes:
        if self._lock and route not in self._names:
            whole = self.socket.recv(copy=False)
            frame = whole.bytes
            self._client_key = str(whole.get("User-Id"))
        else:
            frame = self.socket.recv()
            self._client_key = ""
        while self.socket.get(_RCVMORE):
            self.socket.recv()
            frame = b""  # A message of several frames is malformed.
        return frame

    def _write(self, route: bytes, frame: bytes) -> str | None:
        try:
            self.socket.send(route, _MORE | _DONTWAIT)
            self.socket.send(frame, _DONTWAIT)
        except zmq.Again:
            return "receiver stalled"
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return "receiver absent"
        return None


class DealerClient(Port):
    """A DEALER that has been admitted to a `RouterServer`.

    Args:
        context: The ZeroMQ context.
        address: The server's address.
        token: The server's secret.
        name: The name to claim.
        incarnation: Counts restarts. A later incarnation takes the name from an earlier one.
        timeout: How long to wait for admission, in seconds. With None the client does not wait,
            and what it sends follows its greeting.
        key: The CURVE keys, if the connection is encrypted.
        version: The wire format.

    Raises:
        ConnectionError: The server does not answer in time, or refuses the client.
    """

    def __init__(
        self,
        context: zmq.Context[Any],
        address: str,
        token: str,
        name: str,
        *,
        incarnation: int = 0,
        timeout: float | None = 60.0,
        key: ClientKeys | None = None,
        version: int = VERSION,
    ) -> None:
        super().__init__(context, zmq.DEALER)
        self._version = version
        if key:
            use_key(self.socket, key)
        self._prepare()
        self.socket.connect(address)
        self.send("hello", token, name, incarnation)
        if timeout is None:
            return
        try:
            check_admission(self.next_within(timeout), address, name, timeout)
        except ConnectionError:
            self.close()
            raise

    def _prepare(self) -> None:
        """Do whatever a subclass needs before the socket connects."""

    def send(self, kind: str, *fields: object) -> None:
        self.socket.send(client_frame(self._version, kind, fields))

    def next(self) -> tuple[str, Fields]:
        """Return the next message's kind and fields. It waits as long as the socket allows."""
        message = decode(self.socket.recv())
        return message[1], message[2:]

    def next_within(self, seconds: float) -> tuple[str, Fields] | None:
        """Return the next message's kind and fields, or None if none comes for `seconds`."""
        return self.next() if self.socket.poll(round(seconds * 1000)) else None

    def receive(self) -> Iterator[tuple[str, Fields]]:
        """Yield the messages that are waiting. It never blocks."""
        while self.readable():
            yield self.next()


def client_frame(version: int, kind: str, fields: Fields) -> bytes:
    """Encode a message to a server, and raise ValueError if it is too large."""
    frame = encode((version, kind, *fields))
    # The server would answer a larger frame by cutting the connection.
    if len(frame) > LARGEST_FRAME:
        raise ValueError(f"a message of {len(frame)} bytes is over {LARGEST_FRAME}")
    return frame


def check_admission(
    answer: tuple[str, Fields] | None, address: str, name: str, timeout: float
) -> None:
    """Raise ConnectionError unless the server's `answer` to a greeting is a welcome."""
    if answer is None:
        raise ConnectionError(f"{address} did not answer within {timeout:g} s")
    kind, fields = answer
    if kind != "welcome":
        raise ConnectionRefusedError(f"{address} refused {name}: {fields[0]}")
