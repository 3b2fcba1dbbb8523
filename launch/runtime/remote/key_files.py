"""The key files with which devices join a run. They last as long as the run does."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from launch.errors import RunError
from launch.runtime.remote.process_manager import ProcessManager


@contextmanager
def key_files(manager: ProcessManager, record: Path) -> Iterator[list[str]]:
    """Write a key file beside `record` for each device, and yield the commands that join."""
    folder = record.with_name(f"{record.name}.keys")
    paths: dict[str, Path] = {}
    try:
        try:
            for number, name in enumerate(manager.outside):
                folder.mkdir(mode=0o700, exist_ok=True)
                # No id can make a path, or share a file on a disk that ignores case.
                stem = name if re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name) else f"sensor.{number}"
                path = folder / f"{stem}.json"
                path.unlink(missing_ok=True)
                manager.credentials(name).write(path, manager.wire_format)
                paths[name] = path
        except OSError as error:
            raise RunError(f"{folder} cannot be written: {error.strerror}. Change --out.") from None
        yield [
            shlex.join(["launch", "node", "--join", str(path), "--id", name])
            for name, path in paths.items()
        ]
    finally:
        with suppress(OSError):
            for path in paths.values():
                path.unlink(missing_ok=True)
            if paths:
                folder.rmdir()
