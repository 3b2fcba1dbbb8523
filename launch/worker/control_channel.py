"""A child's end of the control channel: readings and faults come in, and reports go out."""

import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import zmq

from estimation import Vector
from launch.system.builder import Blueprint, Checkpoint, title_of
from launch.system.faults.parse import Fault
from netem.keys import Key, Lock
from netem.sockets import LOOPBACK, Spoke

REPORT_EVERY = 0.2  # seconds


def report_every(blueprint: Blueprint) -> float:
    """Seconds between a party's reports. In a large network, fewer leave more time for filters."""
    return min(max(len(blueprint.names) / 150, REPORT_EVERY), 1.0)


class Job(NamedTuple):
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
    def of(cls, fields: Iterable[Any]) -> "Job":
        """From the plain form in which it was sent."""
        job = cls._make(fields)
        return job._replace(key=job.key and Key(*job.key), lock=job.lock and Lock(*job.lock))


class Control:
    """All that the launcher has said so far."""

    def __init__(self, context: zmq.Context[Any], blueprint: Blueprint, job: Job) -> None:
        self.spoke = Spoke(
            context, job.launcher, job.token, title_of(job.name), incarnation=job.first, key=job.key
        )
        self.timetable = blueprint.timetable(())
        self.known, self.ended = 0, False  # the steps that have been drawn, and whether that is all
        self.readings: dict[int, Vector | None] = {}
        self.addresses: dict[tuple[str, int], str] = {}  # by netem's shard and first step
        self.epoch: int | None = None  # the moment of step 0 on the host's clock
        self.woken = False
        self.farewells: tuple[str, ...] | None = None  # once netem is to stop: whose to wait for
        self._files = blueprint.sources.files

    def hear(self) -> None:
        """Wait for one message."""
        kind, fields = self.spoke.next()
        if kind == "steps":
            self.known, self.ended, readings, faults, files = fields
            self.readings.update(enumerate(readings, self.known - len(readings)))
            self._files.update(files)
            for fault in faults:
                self.timetable.add(Fault.of(fault))
        elif kind == "netem":
            self.addresses[fields[:2]] = fields[2]
        elif kind == "start":
            (self.epoch,) = fields
        elif kind == "wake":
            self.woken = True
        elif kind == "stop":
            (self.farewells,) = fields

    def now(self) -> int:
        """Nanoseconds since step 0, and 0 until it is known when that is."""
        return 0 if self.epoch is None else time.monotonic_ns() - self.epoch

    def catch_up(self) -> None:
        while self.spoke.readable():
            self.hear()
