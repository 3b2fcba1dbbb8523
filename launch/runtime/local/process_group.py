"""The launcher's hold on its child processes."""

import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Self

import msgpack

from launch.runtime.local.interpreters import forks, start_server
from launch.system.builder import SystemBuilder
from launch.worker.control_channel import ProcessSpec
from netem.codec import encode

_EXIT_DEADLINE = 5.0  # seconds

# "started" and a pid, "failed" and a message, or "exited" and how; each after the child's name.
Event = tuple[str, str, Any]


def packed(builder: SystemBuilder) -> bytes:
    """All that another process needs to build the same blueprint."""
    return encode([builder.config.to_tables(), builder.files.contents, builder.files.origins])


class LocalProcessGroup:
    """A run's child processes on this machine. Leaving the `with` block ends them all."""

    def __init__(self, scenario: bytes) -> None:
        """`scenario` is from `packed`."""
        self.scenario = scenario
        self._interpreters: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._events: SimpleQueue[Event] = SimpleQueue()
        self._server: subprocess.Popen[bytes] | None = None
        self._spawned: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process, _listener in self._interpreters:
            assert process.stdin
            with suppress(OSError):
                process.stdin.close()
        for process, listener in self._interpreters:
            listener.join(_EXIT_DEADLINE)
            if listener.is_alive() and hasattr(os, "killpg"):
                # One of its children still holds the pipe, so the group's number is still ours.
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()

    def start(self, spec: ProcessSpec) -> None:
        if forks() and self._server is None:
            self._server = self._interpreter(None)
        if self._server is None:
            self._spawned[spec.name] = self._interpreter(spec.name)
        _order(self._server or self._spawned[spec.name], encode(["start", encode(spec)]))

    def signal(self, name: str, number: int) -> None:
        """Only its parent signals a child: no other knows whether its pid is still its own."""
        if self._server:
            _order(self._server, encode(["signal", name, number]))
        elif number == signal.SIGKILL:  # If it were stopped, it could outlive a killed launcher.
            self._spawned[name].kill()

    def events(self) -> Iterator[Event]:
        while not self._events.empty():
            yield self._events.get()

    def _interpreter(self, name: str | None) -> subprocess.Popen[bytes]:
        process = start_server()
        listener = threading.Thread(target=self._listen, args=[name, process], daemon=True)
        listener.start()
        self._interpreters.append((process, listener))
        _order(process, self.scenario)
        return process

    def _listen(self, name: str | None, process: subprocess.Popen[bytes]) -> None:
        assert process.stdout
        unpacker = msgpack.Unpacker()
        with process.stdout:
            while data := os.read(process.stdout.fileno(), 65536):
                unpacker.feed(data)
                for kind, who, detail in unpacker:
                    self._events.put((kind, who, _ending(detail) if kind == "exited" else detail))
        how = _ending(process.wait())
        self._events.put(
            ("failed", "", f"the fork server {how}.") if name is None else ("exited", name, how)
        )


def _order(process: subprocess.Popen[bytes], order: bytes) -> None:
    assert process.stdin
    # If it has died, its listener says so, and how.
    with suppress(OSError):
        process.stdin.write(order)
        process.stdin.flush()


def _ending(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"
