"""A child's end of the control channel: readings and faults come in, and reports go out."""

import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import zmq

from estimation import Vector
from launch.system.builder import SystemBuilder
from launch.system.faults.parse import Fault
from launch.system.names import title_of
from launch.system.restart import Checkpoint
from netem.keys import Key, Lock
from netem.sockets import LOOPBACK, DealerClient

REPORT_EVERY = 0.2  # seconds


def report_every(builder: SystemBuilder) -> float:
    """Seconds between a party's reports. In a large network, fewer leave more time for filters."""
    return min(max(len(builder.config.names) / 150, REPORT_EVERY), 1.0)


class ProcessSpec(NamedTuple):
    """One life of one child process."""

    name: str  # a party's, or that of one of netem's processes
    first: int  # the step in which this life begins
    token: str
    launcher: str  # its address
    batch: int  # the most steps to report at once
    checkpoint: Checkpoint | None = None
    key: Key | None = None
    bind: str = LOOPBACK  # for netem
    lock: Lock | None = None  # for netem
    remote: bool = False  # whether a real network lies between it and netem

    @classmethod
    def of(cls, fields: Iterable[Any]) -> "ProcessSpec":
        """From the plain form in which it was sent."""
        spec = cls._make(fields)
        return spec._replace(key=spec.key and Key(*spec.key), lock=spec.lock and Lock(*spec.lock))


class ControlClient:
    """All that the launcher has said so far."""

    def __init__(
        self, context: zmq.Context[Any], builder: SystemBuilder, spec: ProcessSpec
    ) -> None:
        self.spoke = DealerClient(
            context,
            spec.launcher,
            spec.token,
            title_of(spec.name),
            incarnation=spec.first,
            key=spec.key,
        )
        self.fault_schedule = builder.fault_schedule(())
        self.known, self.ended = 0, False  # the steps that have been drawn, and whether that is all
        self.readings: dict[int, Vector | None] = {}
        self.addresses: dict[tuple[str, int], str] = {}  # by netem's shard and first step
        self.epoch: int | None = None  # the moment of step 0 on the host's clock
        self.woken = False
        self.wait_for: tuple[str, ...] | None = None  # once netem is to stop: whose to wait for
        self._files = builder.files.contents

    def hear(self) -> None:
        """Wait for one message."""
        kind, fields = self.spoke.next()
        if kind == "steps":
            self.known, self.ended, readings, faults, files = fields
            self.readings.update(enumerate(readings, self.known - len(readings)))
            self._files.update(files)
            for fault in faults:
                self.fault_schedule.add(Fault.of(fault))
        elif kind == "netem":
            self.addresses[fields[:2]] = fields[2]
        elif kind == "start":
            (self.epoch,) = fields
        elif kind == "wake":
            self.woken = True
        elif kind == "stop":
            (self.wait_for,) = fields

    def now(self) -> int:
        """Nanoseconds since step 0, and 0 until it is known when that is."""
        return 0 if self.epoch is None else time.monotonic_ns() - self.epoch

    def catch_up(self) -> None:
        while self.spoke.readable():
            self.hear()
