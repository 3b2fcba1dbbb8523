"""CURVE for hubs and spokes. Alone it would admit any client, so a hub has an authenticator too."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import zmq

_DOMAIN = "kalmesh"


class Key(NamedTuple):
    """What a spoke needs. All three are in Z85."""

    hub: str  # the hub's public key
    public: str
    secret: str


class Lock(NamedTuple):
    """What a hub needs."""

    secret: str
    holders: dict[str, str]  # for each name, the one public key that may claim it


def new_pair() -> tuple[str, str]:
    """A public key and its secret."""
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


def use_key(socket: zmq.Socket[bytes], key: Key) -> None:
    socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = map(str.encode, key)


class Guard:
    """Lets no connection reach a socket without a holder's key. A context can have only one."""

    def __init__(self, socket: zmq.Socket[bytes], lock: Lock, refuse: Callable[[], object]) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # It brings asyncio: not for sensors.

        self._known: Collection[bytes] = {key.encode() for key in lock.holders.values()}
        self._refuse = refuse
        self._authenticator: Any = ThreadAuthenticator(socket.context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(_DOMAIN, self)
        socket.zap_domain = _DOMAIN.encode()
        socket.curve_secretkey, socket.curve_server = lock.secret.encode(), True

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._known:
            self._refuse()
        return key in self._known

    def close(self) -> None:
        self._authenticator.stop()
