"""Checks that this machine can hold a run, before any process starts."""

import signal
import sys
from collections.abc import Iterable

from launch.runtime.local.interpreters import forks
from launch.scenario.workload import FORKED_BYTES, Workload
from launch.system.builder import SystemBuilder
from launch.system.faults.parse import Fault
from launch.system.sizes import filter_sizes
from netem import InputError
from netem.files import MEGABYTE

_SPARE_FILES = 128
_SPAWNED_BYTES = 60 * MEGABYTE


def step_bytes(builder: SystemBuilder) -> int:
    """About how many bytes all the participants report for one step. It is never 0."""
    return _workload(builder).step_bytes


def check_resources(builder: SystemBuilder, sensors_here: bool = True) -> None:
    """Raise the limit on open files if need be, and check the memory and the faults.

    Args:
        builder: Describes the run. Its estimators are built, so the size of every filter is known.
        sensors_here: Whether the sensors run on this machine. If not, their memory is not counted.

    Raises:
        InputError: There are too few open files or too little memory, or a fault cannot be done.
    """
    check_pauses(builder, builder.fault_schedule().faults)
    participants = len(builder.config.participants)
    processes = 0 if builder.config.clock == "inline" else participants + len(builder.shards.names)
    _allow_open_files(processes)
    _workload(builder).check_memory(
        sensors_here=sensors_here,
        interpreter_bytes=processes * (FORKED_BYTES if forks() else _SPAWNED_BYTES),
    )


def check_pauses(builder: SystemBuilder, faults: Iterable[Fault]) -> None:
    """Raise InputError if one of `faults` pauses a process, and this system cannot do that."""
    if hasattr(signal, "SIGSTOP") or builder.config.clock == "inline":
        return
    for fault in faults:
        if fault.action == "pause":
            raise InputError(
                f'Cannot "{fault}": this system has no SIGSTOP with which to pause a process. '
                "Use kill and restart, or --clock inline."
            )


def _workload(builder: SystemBuilder) -> Workload:
    sizes = [n for name in builder.config.participants for n in filter_sizes(builder, name)]
    return Workload(builder.config, builder.model.plant.states, sizes)


def _allow_open_files(processes: int) -> None:
    if sys.platform == "win32":
        return
    import resource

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
