"""Starts, signals and ends the child processes on this machine."""

import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import Self

import msgpack

from launch.runtime.events import Exited, ProcessEvent
from launch.runtime.local.interpreters import forks, start_server
from launch.system.names import ProcessName
from launch.worker.control_protocol import ProcessSpec
from launch.worker.fork_protocol import (
    Failed,
    Reaped,
    Signal,
    SignalChild,
    StartChild,
    read_server_event,
)
from netem.codec import encode

_EXIT_DEADLINE = 5.0  # seconds


class LocalProcessGroup:
    """A run's child processes on this machine. Leaving the `with` block ends them all.

    Args:
        scenario: The scenario, from `pack_scenario`.
    """

    def __init__(self, scenario: bytes) -> None:
        self.scenario = scenario
        self._interpreters: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._events: SimpleQueue[ProcessEvent] = SimpleQueue()
        self._server: subprocess.Popen[bytes] | None = None
        self._spawned: dict[ProcessName, subprocess.Popen[bytes]] = {}  # if there is no server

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
                    os.killpg(process.pid, Signal.SIGKILL)
            process.kill()
            process.wait()

    def start(self, spec: ProcessSpec) -> None:
        if forks() and self._server is None:
            self._server = self._start_interpreter(None)
        if self._server is None:
            self._spawned[spec.name] = self._start_interpreter(spec.name)
        interpreter = self._server or self._spawned[spec.name]
        _write(interpreter, encode(StartChild(spec).to_wire()))

    def signal(self, name: ProcessName, number: int) -> None:
        """Have a child's parent signal it. Only the parent knows that the pid is not reused."""
        if self._server:
            _write(self._server, encode(SignalChild(name, number).to_wire()))
        elif number == Signal.SIGKILL:  # If it were stopped, it could outlive a killed launcher.
            self._spawned[name].kill()

    def events(self) -> Iterator[ProcessEvent]:
        """What has happened since the last call. It never blocks."""
        while not self._events.empty():
            yield self._events.get()

    def _start_interpreter(self, name: ProcessName | None) -> subprocess.Popen[bytes]:
        """Start the interpreter of the child `name`, or the fork server if that is None."""
        process = start_server()
        listener = threading.Thread(target=self._listen, args=[name, process], daemon=True)
        listener.start()
        self._interpreters.append((process, listener))
        _write(process, self.scenario)
        return process

    def _listen(self, name: ProcessName | None, process: subprocess.Popen[bytes]) -> None:
        assert process.stdout
        unpacker = msgpack.Unpacker()
        with process.stdout:
            while data := os.read(process.stdout.fileno(), 65536):
                unpacker.feed(data)
                for event in map(read_server_event, unpacker):
                    if isinstance(event, Reaped):
                        self._events.put(Exited(event.name, _describe_exit(event.status)))
                    else:
                        self._events.put(event)
        how = _describe_exit(process.wait())
        if name is None:
            self._events.put(Failed(None, f"the fork server {how}."))
        else:
            self._events.put(Exited(name, how))


def _write(process: subprocess.Popen[bytes], data: bytes) -> None:
    assert process.stdin
    # If it has died, its listener says so, and how.
    with suppress(OSError):
        process.stdin.write(data)
        process.stdin.flush()


def _describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"
