"""Asking before the Python code in a record is run, unless this user has run it before.

Code is known by its SHA-256 hash. Each known file has an empty marker of that name in the user's
state folder, so commands that run at the same time need no lock.
"""

import hashlib
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from netem.errors import InputError

_RISK = "It can do anything that you can do on this computer."

# The markers that this process has made, or would have made if the folder could be written.
_remembered: set[Path] = set()


def confirm(
    record: Path,
    files: Mapping[str, bytes],
    trust: bool | None = None,
    warn: Callable[[str], object] = warnings.warn,
) -> None:
    """Return if the code among a record's files may be run, and remember it as run.

    Args:
        record: The record's file, for messages.
        files: The contents of the files that the record holds, by entry.
        trust: Whether to run code that this user has not run before. None asks on a terminal,
            and otherwise warns and goes on.
        warn: Called with that warning.

    Raises:
        InputError: The code is new to this user, and was refused.
    """
    if trust not in (None, True, False):
        raise InputError(f"trust should be True, False or None, not {trust!r}.")
    unknown = [entry for entry, marker in _markers(files).items() if not _is_known(marker)]
    if unknown and not trust:
        names = ", ".join(sorted({_file_name(entry) for entry in unknown}))
        finding = f"{record} holds Python code that you have not run before: {names}."
        if trust is None and not _on_terminal():
            warn(f"{finding} It will be run. --no-trust refuses such code, and --trust accepts it.")
        elif trust is not None:
            raise InputError(f"{finding} Nothing was run. If you trust its author, give --trust.")
        elif not _agrees(f"{finding}\n{_RISK} Run it? [y/N] "):
            raise InputError(f"The code in {record} was not run.")
    remember(files)


def remember(files: Mapping[str, bytes]) -> None:
    """Note that this user runs the Python code among `files`, which are contents by entry."""
    for marker in set(_markers(files).values()) - _remembered:
        _remembered.add(marker)
        with suppress(OSError):
            marker.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            marker.touch()


def _markers(files: Mapping[str, bytes]) -> dict[str, Path]:
    return {
        entry: _state_folder() / "kalmesh" / "trusted" / hashlib.sha256(data).hexdigest()
        for entry, data in files.items()
        if entry.lower().endswith(".py")
    }


def _state_folder() -> Path:
    for name in (os.environ.get("XDG_STATE_HOME", ""), "~/.local/state"):
        with suppress(RuntimeError):
            folder = Path(name).expanduser()
            # A relative path would let the folder that came with a record vouch for it.
            if folder.is_absolute():
                return folder
    return Path(os.devnull)  # This user has no home, so nothing can be stored.


def _is_known(marker: Path) -> bool:
    with suppress(OSError):
        return marker in _remembered or marker.exists()
    return False


def _file_name(entry: str) -> str:
    """The name without the key in front of it, and with no control character."""
    name = entry.split(": ", 1)[-1]
    return name if name.isprintable() else ascii(name)


def _on_terminal() -> bool:
    return all(
        stream and not stream.closed and stream.isatty() for stream in (sys.stdin, sys.stderr)
    )


def _agrees(question: str) -> bool:
    print(question, end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
