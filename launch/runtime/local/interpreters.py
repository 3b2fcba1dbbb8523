"""Starting fresh interpreters. This imports nothing heavy, so that one can start first of all."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from launch.process_settings import ONE_BLAS_THREAD

# multiprocessing is not used, because it would import the caller's script again, and pickle.
_BOOT = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); import {0}; {0}.{1}(*sys.argv[2:])"
)

_waiting: list[subprocess.Popen[bytes]] = []


def forks() -> bool:
    """Whether children are forked from one server, or else each start an interpreter."""
    # macOS's system libraries, Accelerate among them, are not safe to use after a fork.
    return sys.platform == "linux" and os.environ.get("KALMESH_SPAWN") != "1"


def python_command(module: str, function: str) -> list[str]:
    """The command that calls a function in a new interpreter with this one's import path.

    Any words that are appended to it become the function's arguments.
    """
    isolation = "-I" if sys.flags.isolated else "-P"
    path = json.dumps(list(map(str, sys.path)))
    return [sys.executable, isolation, "-c", _BOOT.format(module, function), path]


def start_server() -> subprocess.Popen[bytes]:
    """Start an interpreter that runs `launch.worker.fork_server`, and waits for a scenario."""
    if _waiting:
        return _waiting.pop()
    return subprocess.Popen(
        [*python_command("launch.worker.fork_server", "main"), "fork" if forks() else "spawn"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_BLAS_THREAD,
        start_new_session=True,  # Ctrl-C reaches the launcher alone, which ends the others.
    )


@contextmanager
def prestart_fork_server() -> Iterator[None]:
    """Have the server import numpy on another core, while this process does the same."""
    _waiting.append(start_server())
    try:
        yield
    finally:
        while _waiting:
            with _waiting.pop() as unused:
                unused.kill()
