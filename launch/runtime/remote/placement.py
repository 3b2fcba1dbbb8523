"""Where a run's sensors are to be, checked before anything starts."""

import ipaddress
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from launch.system.builder import SystemBuilder
from netem.errors import InputError, suggest

if TYPE_CHECKING:
    from launch.runtime.remote.dask_cluster import Cluster

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Placement:
    """Where the sensors run. By default all of them run on this machine."""

    cluster: "Cluster | None" = None
    outside: tuple[str, ...] = ()  # the sensors that join by hand
    host: str = LOOPBACK  # this machine's address, as the others reach it

    @property
    def local(self) -> bool:
        return not self.cluster and not self.outside and self.host == LOOPBACK


@contextmanager
def open_placement(
    builder: SystemBuilder, scheduler: str | None, outside: Sequence[str] | None, bind: str | None
) -> Iterator[Placement]:
    """Check the options that place sensors, and stay connected to the cluster if there is one.

    Args:
        builder: Describes the run.
        scheduler: The address of a Dask scheduler, whose workers are to run the sensors.
        outside: The ids of the sensors that are devices.
        bind: The IPv4 address at which other hosts reach this machine.

    Raises:
        InputError: One of the options cannot be used.
    """
    if builder.config.clock == "inline" and (scheduler or outside or bind):
        raise InputError("--clock inline has one process, and none to place. Use lockstep.")
    sensors = builder.config.names
    for name in outside or ():
        if name not in sensors:
            raise InputError(f'--outside: "{name}" is not a sensor. {suggest(name, sensors)}')
    host = _own_address(bind) if bind else LOOPBACK
    with ExitStack() as stack:
        cluster = None
        if scheduler:
            from launch.runtime.remote.dask_cluster import Cluster

            cluster = stack.enter_context(Cluster(scheduler))
        yield Placement(cluster=cluster, outside=tuple(dict.fromkeys(outside or ())), host=host)


def _own_address(bind: str) -> str:
    remedy = "Give the IPv4 address at which the other hosts reach this one."
    try:
        if ipaddress.IPv4Address(bind).is_unspecified:
            raise ValueError
        with socket.socket() as trial:
            trial.bind((bind, 0))
    except ValueError:
        raise InputError(f'--bind: "{bind}" is not one address. {remedy}') from None
    except OSError:
        raise InputError(f"--bind: {bind} is not an address of this machine. {remedy}") from None
    return bind
