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
    """Carries packets over directed links, in a thread, until it is closed.

    Args:
        links: A link spec or a `LinkModel` for each pair (sender, receiver).
        seed: Fixes the fate of every packet.
        bind: The TCP address to listen on, which must be on loopback. Port 0 means any free port.
        token: The secret that programs must show to join. By default it is random.

    Attributes:
        address: The address at which programs join.
        token: The secret that they must show.
        fates: For each link, how many packets met each fate. It is complete after `close`.

    Raises:
        InputError: A link spec is wrong, or the address cannot be used.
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
        self.fates: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        names = {name for ends in links for name in ends}
        try:
            server = RouterServer(self._context, self.token, names, bind)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(f"{bind} cannot be bound: {error}. Choose another port.") from None
        self.address = server.address
        self._server = server
        epoch = time.monotonic_ns()
        switch = Switch(models, seed)
        self._proxy = RealtimeProxy(server, switch, clock=lambda: time.monotonic_ns() - epoch)
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="netem", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop carrying packets. Those still on their way are counted as in flight."""
        self._closing = True
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self) -> None:
        prefer_latency()
        proxy = self._proxy
        while not self._closing:
            pause = proxy.serve()
            self._count()
            wait([self._server], _LONGEST_SLEEP if pause is None else min(pause, _LONGEST_SLEEP))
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
