"""CURVE encryption. Alone it would admit any client, so a server also has an authenticator."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import zmq

_DOMAIN = "kalmesh"


class ClientKeys(NamedTuple):
    """The keys that a client needs, in Z85. Key files store them under these field names."""

    hub: str  # the server's public key
    public: str
    secret: str


class ServerKeys(NamedTuple):
    """The keys that a server needs, in Z85."""

    secret: str
    client_keys: dict[str, str]  # for each name, the one public key that may claim it


def new_pair() -> tuple[str, str]:
    """Return a new public key and its secret key."""
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


def use_key(socket: zmq.Socket[bytes], key: ClientKeys) -> None:
    """Make a client's socket encrypt its connection with these keys."""
    socket.curve_serverkey = key.hub.encode()
    socket.curve_publickey = key.public.encode()
    socket.curve_secretkey = key.secret.encode()


class Authenticator:
    """Admits only connections with a known key. A ZeroMQ context can have only one."""

    def __init__(
        self, socket: zmq.Socket[bytes], lock: ServerKeys, refuse: Callable[[], object]
    ) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # Sensors need not load asyncio.

        self._known: Collection[bytes] = {key.encode() for key in lock.client_keys.values()}
        self._refuse = refuse
        self._thread: Any = ThreadAuthenticator(socket.context)
        self._thread.start()
        self._thread.configure_curve_callback(_DOMAIN, self)
        socket.zap_domain = _DOMAIN.encode()
        socket.curve_secretkey = lock.secret.encode()
        socket.curve_server = True

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._known:
            self._refuse()
        return key in self._known

    def close(self) -> None:
        self._thread.stop()
