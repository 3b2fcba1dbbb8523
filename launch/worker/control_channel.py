"""A child's end of the control channel. `control_protocol` describes the messages."""

import time
from typing import Any

import zmq

from estimation import Vector
from launch.system.builder import SystemBuilder
from launch.system.emulated_time import EmulatedTime
from launch.system.names import NetemShard, title_of
from launch.worker.control_protocol import (
    ChildMessage,
    Here,
    NetemAddress,
    ProcessSpec,
    Rehearse,
    Rehearsed,
    Speed,
    Start,
    Steps,
    Stop,
    Wake,
    read_launcher_message,
)
from launch.worker.rehearsal import Understudy
from netem.packet import SECOND
from netem.sockets import DealerClient

REPORT_EVERY = 0.2  # seconds


def report_every(builder: SystemBuilder) -> float:
    """The seconds between a participant's reports. A large network reports less often."""
    return min(max(len(builder.config.names) / 150, REPORT_EVERY), 1.0)


class ControlClient:
    """Connects to the launcher, and keeps all that the launcher has said so far."""

    def __init__(
        self, context: zmq.Context[Any], builder: SystemBuilder, spec: ProcessSpec
    ) -> None:
        self.connection = DealerClient(
            context,
            spec.launcher,
            spec.token,
            title_of(spec.name),
            incarnation=spec.first_step,
            key=spec.key,
        )
        self.fault_schedule = builder.fault_schedule(())
        self.generated = 0  # how many steps there are so far
        self.ended = False  # whether there will be no more
        self.readings: dict[int, Vector | None] = {}  # by step
        self.addresses: dict[tuple[NetemShard, int], str] = {}  # by shard and its first step
        self.epoch: int | None = None  # when step 0 starts, on this host's monotonic clock
        self.woken = False
        self.stop: Stop | None = None
        self._time: EmulatedTime | None = None  # None while the whole run is at speed 1
        self._builder = builder
        self._name = spec.name
        self._understudy: Understudy | None = None  # during a rehearsal
        self._files = builder.files.contents

    def send(self, message: ChildMessage) -> None:
        self.connection.send(*message.to_wire())

    def announce(self) -> None:
        """Say that this process is here, and wait for the first steps and their faults."""
        self.send(Here())
        while not self.generated and not self.ended:
            self.receive()

    def receive(self) -> None:
        """Wait for one message, and take it in."""
        message = read_launcher_message(*self.connection.next())
        match message:
            case Steps():
                self._add_steps(message)
            case NetemAddress():
                self.addresses[message.shard, message.first_step] = message.address
            case Start():
                self.epoch = message.epoch
                self._understudy = None
            case Rehearse():
                self._rehearse(message.slots)
            case Speed():
                self._time = self._time or EmulatedTime()
                self._time.change_speed(message.since, message.speed)
            case Wake():
                self.woken = True
            case Stop():
                self.stop = message

    def receive_pending(self) -> None:
        """Take in the messages that have arrived, without waiting."""
        while self.connection.readable():
            self.receive()

    def now(self) -> int:
        """The emulated nanoseconds since step 0 started, or 0 until that time is known."""
        if self.epoch is None:
            return 0
        wall = time.monotonic_ns() - self.epoch
        return wall if self._time is None else self._time.emulated(wall)

    def wall_now(self) -> int:
        """The nanoseconds of wall clock since step 0 started, or 0 until that time is known."""
        return 0 if self.epoch is None else time.monotonic_ns() - self.epoch

    def wall_seconds(self, pause: float) -> float:
        """The seconds of wall clock that the next `pause` seconds of emulated time take."""
        if self._time is None:
            return pause
        wall = self.wall_now()
        end = self._time.emulated(wall) + round(pause * SECOND)
        return max(self._time.wall(end) - wall, 0) / SECOND

    def _rehearse(self, slots: int) -> None:
        assert isinstance(self._name, str)
        self._understudy = self._understudy or Understudy(self._builder, self._name)
        body = self._understudy.run_slots(slots)
        self.send(Rehearsed(body, time.process_time()))

    def _add_steps(self, steps: Steps) -> None:
        self.generated = steps.generated
        self.ended = steps.ended
        first = steps.generated - len(steps.readings)
        self.readings.update(enumerate(steps.readings, first))
        self._files.update(steps.files)
        for fault in steps.faults:
            self.fault_schedule.add(fault)
