"""The proxy on its own, between programs that know nothing of Kalmesh."""

import ipaddress
import secrets
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Self
from urllib.parse import urlsplit

import zmq

from netem.errors import InputError, located
from netem.link import LinkModel
from netem.proxy import RealtimeProxy
from netem.scheduling import prefer_latency
from netem.sockets import LOOPBACK, RouterServer, wait
from netem.spec import parse_link
from netem.switch import Switch

_LONGEST_SLEEP = 0.2  # seconds, after which it looks whether it has been closed


class Emulator:
    """Carries packets over the directed `links`, in a thread, until it is closed.

    `links` maps (sender, receiver) to a spec or a model. Programs join at `address` with `token`.
    """

    def __init__(
        self,
        links: Mapping[tuple[str, str], str | LinkModel],
        *,
        seed: int = 1,
        bind: str = LOOPBACK,
        token: str | None = None,
    ) -> None:
        models = {}
        for (sender, receiver), link in links.items():
            with located(f'the link from "{sender}" to "{receiver}"'):
                models[sender, receiver] = parse_link(link) if isinstance(link, str) else link
        _require_loopback(bind)
        self.token = secrets.token_hex(16) if token is None else token
        # By link, how many packets met each fate. It is complete once the emulator is closed.
        self.fates: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            hub = RouterServer(
                self._context, self.token, {name for ends in links for name in ends}, bind
            )
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(f"{bind} cannot be bound: {error}. Choose another port.") from None
        self.address = hub.address
        epoch = time.monotonic_ns()
        self._proxy = RealtimeProxy(hub, Switch(models, seed), lambda: time.monotonic_ns() - epoch)
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="netem", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self) -> None:
        prefer_latency()
        proxy = self._proxy
        while not self._closing:
            pause = proxy.serve()
            self._count()
            wait([proxy.hub], _LONGEST_SLEEP if pause is None else min(pause, _LONGEST_SLEEP))
        proxy.switch.close()
        self._count()

    def _count(self) -> None:
        for fate in self._proxy.switch.take_fates():
            self.fates[fate.sender, fate.receiver][fate.fate] += 1


def _require_loopback(bind: str) -> None:
    try:
        parts = urlsplit(bind)
        if parts.scheme == "tcp" and ipaddress.ip_address(parts.hostname or "").is_loopback:
            return
    except ValueError:
        pass
    raise InputError(
        f'"{bind}" is not a TCP address on loopback, and packets are not encrypted. '
        "Give one such as tcp://127.0.0.1:5555."
    )
