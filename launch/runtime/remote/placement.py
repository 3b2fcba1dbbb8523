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
    cluster: "Cluster | None" = None
    outside: tuple[str, ...] = ()  # the sensors that join by hand
    host: str = LOOPBACK  # this machine's address, as the others reach it

    @property
    def local(self) -> bool:
        return not self.cluster and not self.outside and self.host == LOOPBACK


@contextmanager
def placing(
    builder: SystemBuilder, scheduler: str | None, outside: Sequence[str] | None, bind: str | None
) -> Iterator[Placement]:
    if builder.config.clock == "inline" and (scheduler or outside or bind):
        raise InputError("--clock inline has one process, and none to place. Use lockstep.")
    for name in (name for name in outside or () if name not in builder.config.names):
        raise InputError(
            f'--outside: "{name}" is not a sensor. {suggest(name, builder.config.names)}'
        )
    host = _own_address(bind) if bind else LOOPBACK
    with ExitStack() as stack:
        cluster = None
        if scheduler:
            from launch.runtime.remote.dask_cluster import Cluster

            cluster = stack.enter_context(Cluster(scheduler))
        yield Placement(cluster, tuple(dict.fromkeys(outside or ())), host)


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
