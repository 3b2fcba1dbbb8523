"""A sensor that joins a run by hand. It runs in this process, so it can hold real hardware open."""

import os
import threading
import traceback
from collections.abc import Callable, Iterator
from queue import SimpleQueue
from typing import Self

import numpy as np
import zmq

from launch.errors import RunError
from launch.runtime.events import Exited, ProcessEvent
from launch.runtime.remote.agent import run_agent
from launch.runtime.remote.device_input import Source, sensor_reader
from launch.runtime.remote.keys import JoinCredentials
from launch.system.builder import SystemBuilder
from launch.system.config import RunConfig
from launch.system.files import ScenarioFiles
from launch.system.names import ProcessName
from launch.worker.control_protocol import ProcessSpec
from launch.worker.fork_protocol import Failed, Signal, Started
from launch.worker.node_process import NodeProcess
from netem import InputError
from netem.codec import decode


def join(credentials: JoinCredentials, source: Source | None, say: Callable[[str], object]) -> None:
    """Join a run as one sensor, and take part until it ends.

    Args:
        credentials: The contents of the sensor's key file.
        source: The device's own readings. With None, they come from the launcher.
        say: Takes a line of progress for the user.

    Raises:
        InputError: The launcher refused the device.
        RunError: The launcher cannot be reached, or the sensor failed.
    """
    devices: list[_Device] = []

    def make_device(scenario: bytes) -> _Device:
        tables, contents, _ = decode(scenario)
        builder = SystemBuilder(RunConfig.from_tables(tables), ScenarioFiles(contents))
        devices.append(_Device(builder, credentials.name, source))
        say(f'Joined as sensor "{credentials.name}".')
        return devices[0]

    try:
        run_agent(credentials, make_device)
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
    """Runs the sensor in a thread. A fault ends or parks that thread, and never this process."""

    def __init__(self, builder: SystemBuilder, name: str, source: Source | None) -> None:
        self.failure: str | None = None
        self._builder = builder
        self._read_sensor = sensor_reader(source, builder, name) if source else None
        self._events: SimpleQueue[ProcessEvent] = SimpleQueue()
        self._killed = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def start(self, spec: ProcessSpec) -> None:
        threading.Thread(target=self._run_sensor, args=[spec], daemon=True).start()

    def signal(self, name: ProcessName, number: int) -> None:
        if number == Signal.SIGKILL:
            self._killed.set()

    def events(self) -> Iterator[ProcessEvent]:
        while not self._events.empty():
            yield self._events.get()

    def _run_sensor(self, spec: ProcessSpec) -> None:
        self._events.put(Started(spec.name, os.getpid()))
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            with np.errstate(all="ignore"):
                # This variable keeps the sockets open until the launcher has received everything.
                process = NodeProcess(context, self._builder, spec, self._read_sensor)
                process.run()
        except Exception as error:
            known = isinstance(error, RunError | InputError)
            self.failure = str(error) if known else traceback.format_exc()
            self._events.put(Failed(spec.name, self.failure))
            return
        self._killed.wait()
        self._killed.clear()
        context.destroy(linger=0)
        self._events.put(Exited(spec.name, "was ended"))
