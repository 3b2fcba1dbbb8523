"""Checks that this machine can hold a run, before any process starts."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from launch.runtime.local.interpreters import forks
from launch.system.builder import SystemBuilder
from launch.system.sizes import filter_sizes
from netem import InputError
from netem.files import MEGABYTE

_SPARE_FILES = 128
_FORKED_BYTES = 6 * MEGABYTE
_SPAWNED_BYTES = 60 * MEGABYTE
_MATRICES_EACH = 30  # that a filter holds, sends or has on their way
_USABLE = 0.8  # of the memory that is free


def step_bytes(builder: SystemBuilder) -> int:
    """About how many bytes all the participants report for one step. It is never 0."""
    sizes = [n for name in builder.config.participants for n in filter_sizes(builder, name)]
    return 1 + sum(8 * (n + 5) ** 2 for n in sizes)


def check_resources(builder: SystemBuilder, sensors_here: bool = True) -> None:
    """Raise the limit on open files if need be, and check that there is enough memory.

    Args:
        builder: Describes the run.
        sensors_here: Whether the sensors run on this machine. If not, memory is not checked.

    Raises:
        InputError: The limit on open files or the free memory is too low.
    """
    if sys.platform == "win32":
        return
    import resource

    participants = len(builder.config.participants)
    processes = 0 if builder.config.clock == "inline" else participants + len(builder.shards.names)
    # At the limit a ROUTER does not fail: it just accepts fewer peers.
    files = processes * (1 if forks() else 3) + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if processes and soft != resource.RLIM_INFINITY and soft < files:
        if hard != resource.RLIM_INFINITY and hard < files:
            raise InputError(
                f"{processes} processes need {files} open files, but the limit is {hard}. "
                f'Raise it with "ulimit -n {files}", or use --clock inline.'
            )
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard))

    needed = _MATRICES_EACH * step_bytes(builder)
    needed += processes * (_FORKED_BYTES if forks() else _SPAWNED_BYTES)
    memory = _free_memory()
    if sensors_here and needed > _USABLE * memory:
        raise InputError(
            f"{participants - 1} sensors on a plant of {builder.model.plant.states} states need "
            f"about {needed / 1e9:.1f} GB, and {memory / 1e9:.1f} are free. Lower --nodes, or use "
            "--plant tracking, or --algorithm reduced-order --base none."
        )


def _free_memory() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, IndexError):
        found = re.findall(r"MemAvailable: *(\d+)", Path("/proc/meminfo").read_text())
        limits.append(1024 * int(found[0]))
    with suppress(OSError, ValueError):  # a container's own limit
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
