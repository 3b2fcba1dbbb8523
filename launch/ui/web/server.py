"""Serving the page on loopback, to nobody who lacks its token."""

import asyncio
import hmac
import logging
import os
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler

from launch.ui.web.page import Page
from netem import InputError

_NICENESS = 10  # The page gets less of the processor than the run.
_LAST_FRAME = 1.0  # seconds
_LARGEST_MESSAGE = 1_000_000  # bytes, from the browser


class _GuardedApplication(BokehTornado):  # type: ignore[misc]
    """Another site can reach loopback through the browser, directly or by rebinding a name."""

    def __init__(self, page: Application, port: int) -> None:
        self._hosts = [f"127.0.0.1:{port}", f"localhost:{port}"]
        super().__init__(
            {"/": page},
            prefix=secrets.token_urlsafe(16),
            extra_websocket_origins=self._hosts,
            websocket_max_message_size_bytes=_LARGEST_MESSAGE,
            sign_sessions=True,
            secret_key=secrets.token_bytes(32),
            use_index=False,
        )
        self.address = f"http://{self._hosts[0]}{self.prefix}/"

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        own = f"http://{request.host}"
        if (
            request.host in self._hosts
            and request.headers.get("Origin", own) == own
            and hmac.compare_digest(request.path[: len(self.prefix)].encode(), self.prefix.encode())
        ):
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})


async def _serve(
    record: Path,
    speed: float,
    port: int,
    announce: Callable[[str], object],
    until_stdin_closes: bool,
) -> None:
    settings.resources.set_value("server")  # whatever the environment says: never the internet
    logging.getLogger("tornado").setLevel(logging.ERROR)
    logging.getLogger("bokeh").setLevel(logging.ERROR)
    try:
        sockets = bind_sockets(port, "127.0.0.1")
    except OSError as error:
        raise InputError(f"--port {port}: {error.strerror}. Choose another.") from None
    page = Application(FunctionHandler(lambda document: Page(record, speed).fill(document)))
    app = _GuardedApplication(page, sockets[0].getsockname()[1])
    http = HTTPServer(app, max_body_size=_LARGEST_MESSAGE)
    http.add_sockets(sockets)
    BaseServer(IOLoop.current(), app, http).start()
    announce(app.address)
    if until_stdin_closes:
        await asyncio.to_thread(sys.stdin.read)
    else:
        await asyncio.Event().wait()
    await asyncio.sleep(_LAST_FRAME)


def serve(record: Path, speed: float, port: int, announce: Callable[[str], object]) -> None:
    """Serve the page until the user presses Ctrl-C.

    Args:
        record: The record to show.
        speed: The speed of playback, as a multiple of real time.
        port: The port on loopback, or 0 for a free one.
        announce: Is called with the page's address.
    """
    _lower_priority()
    asyncio.run(_serve(record, speed, port, announce, until_stdin_closes=False))


def beside_a_run(record: str) -> None:
    """Print the address, and serve until standard input closes."""
    # Linux shares the processor between sessions first, and this process has one to itself.
    with suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(_NICENESS))
    _lower_priority()
    announce = partial(print, flush=True)
    asyncio.run(_serve(Path(record), speed=1, port=0, announce=announce, until_stdin_closes=True))


def _lower_priority() -> None:
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
