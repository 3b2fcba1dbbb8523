"""Run emulated sensor networks, and open their records."""

from importlib import import_module
from typing import TYPE_CHECKING

from launch.system.version import __version__ as __version__

if TYPE_CHECKING:
    from launch.errors import RunError
    from launch.results.record.reader import Run, open_run
    from launch.runtime.api import run
    from netem import InputError

__all__ = ["InputError", "Run", "RunError", "open_run", "run"]

# Loaded on first use: sensor processes and `launch --help` import this package and need none.
_HOMES = {
    "InputError": "netem",
    "Run": "launch.results.record.reader",
    "RunError": "launch.errors",
    "open_run": "launch.results.record.reader",
    "run": "launch.runtime.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'launch' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
