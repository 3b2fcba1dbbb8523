"""The launcher's hold on its child processes."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Self

import msgpack

from launch.blueprint import Blueprint
from launch.clocks.party import Contacts
from launch.errors import RunError
from launch.threads import ONE_BLAS_THREAD

# Not multiprocessing, which would import the caller's script again, and pickle.
_BOOT = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from launch.processes.server import main; main(sys.argv[2] == 'fork')"
)
_SERVER = "the fork server"
_EXIT_DEADLINE = 5.0  # seconds


def forks() -> bool:
    """Whether children are forked from one server, or else each start an interpreter."""
    # macOS's system libraries, Accelerate among them, are not safe to use after a fork.
    return sys.platform == "linux" and os.environ.get("KALMESH_SPAWN") != "1"


class Family:
    """A run's child processes. Leaving the `with` block ends them all."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.pids: dict[str, int] = {}  # by title
        sources = blueprint.sources
        self._scenario = msgpack.packb([blueprint.document, sources.files, sources.origins])
        self._interpreters: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._events: SimpleQueue[Any] = SimpleQueue()
        self._failures: dict[str, str] = {}  # by title, in the order in which they were heard of
        self._server: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process, _listener in self._interpreters:
            assert process.stdin
            with suppress(OSError):
                process.stdin.close()
        for process, listener in self._interpreters:
            listener.join(_EXIT_DEADLINE)
            process.kill()
            process.wait()

    def start(self, title: str, name: str | None, contacts: Contacts, batch: int) -> None:
        """Start the process of the party `name`, or netem's if that is None."""
        if forks() and self._server is None:
            self._server = self._interpreter(_SERVER, "fork")
        process = self._server or self._interpreter(title, "spawn")
        _order(process, msgpack.packb([title, name, contacts, batch]))

    def check(self) -> None:
        """RunError if any child has crashed or been killed."""
        self._hear()
        if self._failures:
            raise RunError(next(iter(self._failures.values())))

    def has(self, title: str) -> bool:
        """Whether a child is still running, as far as is known."""
        self._hear()
        return not self._failures.keys() & {title, _SERVER}

    def _hear(self) -> None:
        while not self._events.empty():
            kind, title, detail = self._events.get()
            if kind == "started":
                self.pids[title] = detail
            elif kind == "failed":
                self._failures.setdefault(title, detail)
            else:
                self._failures.setdefault(title, f"{title} {_ending(detail)}.")

    def _interpreter(self, title: str, mode: str) -> subprocess.Popen[bytes]:
        isolation = "-I" if sys.flags.isolated else "-P"
        path = json.dumps([str(entry) for entry in sys.path])
        process = subprocess.Popen(
            [sys.executable, isolation, "-c", _BOOT, path, mode],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_BLAS_THREAD,
            start_new_session=True,  # Ctrl-C reaches the launcher alone, which ends the others.
        )
        listener = threading.Thread(target=self._listen, args=[title, process], daemon=True)
        listener.start()
        self._interpreters.append((process, listener))
        _order(process, self._scenario)
        return process

    def _listen(self, title: str, process: subprocess.Popen[bytes]) -> None:
        assert process.stdout
        unpacker = msgpack.Unpacker()
        with process.stdout:
            while data := os.read(process.stdout.fileno(), 65536):
                unpacker.feed(data)
                for event in unpacker:
                    self._events.put(event)
        self._events.put(("exited", title, process.wait()))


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
