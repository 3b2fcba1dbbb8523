"""The live page. It is served by a process of its own, which only reads the record."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from launch.errors import RunError
from launch.runtime.local.interpreters import python_command
from netem import InputError

_EXIT_TIMEOUT = 3.0  # seconds that the server gets for its last frame


def require_bokeh() -> None:
    if find_spec("bokeh") is None:
        raise InputError("--web needs Bokeh. Install the web extra: pip install '.[web]'")


@contextmanager
def serving_beside(record: Path) -> Iterator[str]:
    """Serve `record`, and yield the address. The server ends with the block or this process."""
    command = [*python_command("launch.ui.web.server", "beside_a_run"), str(record)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as server:
        assert server.stdin
        assert server.stdout
        try:
            address = server.stdout.readline().strip()
            if not address:
                raise RunError("the page's server did not start. Run without --web.")
            yield address
        finally:
            server.stdin.close()
            try:
                server.wait(_EXIT_TIMEOUT)
            except subprocess.TimeoutExpired:
                server.kill()
