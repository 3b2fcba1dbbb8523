"""A sensor that joins a run by hand. It runs in this process, so it can hold real hardware open."""

import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from queue import SimpleQueue
from typing import Self

import numpy as np
import zmq

from launch.errors import RunError
from launch.runtime.local.process_group import Event
from launch.runtime.remote.agent import attend
from launch.runtime.remote.device_input import Source, sensing
from launch.runtime.remote.keys import JoinCredentials
from launch.system.builder import SystemBuilder
from launch.system.config import RunConfig
from launch.system.files import ScenarioFiles
from launch.worker.control_channel import ProcessSpec
from launch.worker.node_process import NodeProcess
from netem import InputError
from netem.codec import decode


def join(credentials: JoinCredentials, source: Source | None, say: Callable[[str], object]) -> None:
    """Until the run ends. Without a `source`, readings come from the launcher."""
    devices: list[_Device] = []

    def keeper(scenario: bytes) -> _Device:
        tables, contents, _ = decode(scenario)
        devices.append(
            _Device(
                SystemBuilder(RunConfig.from_tables(tables), ScenarioFiles(contents)),
                credentials.name,
                source,
            )
        )
        say(f'Joined as sensor "{credentials.name}".')
        return devices[0]

    try:
        attend(credentials, keeper)
    except ConnectionRefusedError as error:
        cause = str(error).partition(". ")[0] or "the key is wrong"
        remedy = "Use this run's file for this sensor as it came, and its version of Kalmesh."
        if "already connected" in cause:
            remedy = "End the other, or wait three seconds if it has just been cut off."
        raise InputError(f"{credentials.address} refused: {cause}. {remedy}") from None
    except TimeoutError:
        raise RunError(
            f"{credentials.address} did not answer. See that the run is going, and that its "
            "--bind is an address that this host can reach."
        ) from None
    except ConnectionResetError:
        raise RunError(
            f"the connection to {credentials.address} was lost. Join again if the run goes on."
        ) from None
    if devices[0].failure:
        raise RunError(devices[0].failure)


class _Device:
    """Each life of the sensor is a thread. A fault ends or parks that, and never this process."""

    def __init__(self, builder: SystemBuilder, name: str, source: Source | None) -> None:
        self.failure: str | None = None
        self._builder, self._sense = builder, source and sensing(source, builder, name)
        self._events: SimpleQueue[Event] = SimpleQueue()
        self._killed = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def start(self, spec: ProcessSpec) -> None:
        threading.Thread(target=self._live, args=[spec], daemon=True).start()

    def signal(self, name: str, number: int) -> None:
        if number == signal.SIGKILL:
            self._killed.set()

    def events(self) -> Iterator[Event]:
        while not self._events.empty():
            yield self._events.get()

    def _live(self, spec: ProcessSpec) -> None:
        self._events.put(("started", spec.name, os.getpid()))
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            with np.errstate(all="ignore"):
                participant = NodeProcess(context, self._builder, spec, self._sense)
                participant.live()
        except Exception as error:
            known = isinstance(error, RunError | InputError)
            self.failure = str(error) if known else traceback.format_exc()
            self._events.put(("failed", spec.name, self.failure))
            return
        self._killed.wait()
        self._killed.clear()
        context.destroy(linger=0)
        self._events.put(("exited", spec.name, "was ended"))
