"""Whether this machine can hold a run, settled before any process starts."""

import os
import sys

from launch.blueprint import Blueprint
from launch.processes.family import forks
from netem import InputError
from netem.files import MEGABYTE

_SPARE_FILES = 128
_FORKED_BYTES, _SPAWNED_BYTES = 5 * MEGABYTE, 60 * MEGABYTE
_MATRICES_EACH = 12  # n×n matrices that an estimator holds, sends or has on their way


def reserve(blueprint: Blueprint) -> None:
    """Raise the limit on open files if need be. InputError if files or memory cannot suffice."""
    if sys.platform == "win32":
        return
    import resource

    parties = len(blueprint.parties)
    processes = 0 if blueprint.clock == "inline" else parties + 1
    # At the limit a ROUTER does not fail: it just hears fewer peers.
    files = processes * (1 if forks() else 3) + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if processes and soft != resource.RLIM_INFINITY and soft < files:
        if hard != resource.RLIM_INFINITY and hard < files:
            raise InputError(
                f"{processes} processes need {files} open files, but the limit is {hard}. "
                f'Raise it with "ulimit -n {files}", or use --clock inline.'
            )
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard))

    states = blueprint.model.plant.states
    estimators = len(blueprint.choices["nodes"]) + len(blueprint.choices["base"])
    needed = parties * estimators * _MATRICES_EACH * 8 * states**2
    needed += processes * (_FORKED_BYTES if forks() else _SPAWNED_BYTES)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > memory:
        raise InputError(
            f"{parties - 1} sensors that each filter {states} states need about "
            f"{needed / 1e9:.0f} GB, and this machine has {memory / 1e9:.0f}. "
            "Use fewer sensors or estimators, or a smaller plant (--plant tracking)."
        )
