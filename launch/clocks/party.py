"""The life of a sensor's or the base station's process, in real time or in lockstep."""

import time
from collections import deque
from typing import Any, NamedTuple

import zmq

from estimation import Vector
from launch.actor import Actor
from launch.blueprint import Blueprint, title_of
from netem.packet import SECOND
from netem.sockets import Spoke
from netem.switch import Arrival
from netem.wire import dispatch_fields, read_delivery

REPORT_EVERY = 0.2  # seconds


class Contacts(NamedTuple):
    """How a child process reaches the others."""

    token: str
    launcher: str
    netem: str = ""


class _Launcher:
    """The control channel: readings come in and reports go out, both in batches."""

    def __init__(self, spoke: Spoke, actor: Actor, batch: int) -> None:
        self._spoke, self._actor, self._batch = spoke, actor, batch
        self._readings: deque[Vector | None] = deque()
        self._ended = False
        self._reported = time.monotonic()

    def await_start(self) -> int:
        """Say that this party is ready. Returns the moment of step 0 on the host's clock."""
        self._spoke.send("ready")
        _, (epoch,) = self._spoke.next()
        return int(epoch)

    def has_step(self) -> bool:
        """Whether the run has another step. It waits for the launcher to say."""
        while not self._readings and not self._ended:
            if not self._spoke.readable():
                self.report()
            _, (readings, self._ended) = self._spoke.next()
            self._readings.extend(readings)
        return bool(self._readings)

    def reading(self) -> Vector | None:
        return self._readings.popleft()

    def report_if_due(self) -> None:
        overdue = time.monotonic() - self._reported > REPORT_EVERY
        if overdue or len(self._actor.reports) >= self._batch:
            self.report()

    def report(self) -> None:
        if self._actor.reports:
            self._spoke.send("reports", self._actor.take_reports())
            self._reported = time.monotonic()


class _Lockstep:
    def __init__(self, actor: Actor, netem: Spoke) -> None:
        self._actor, self._netem = actor, netem

    def start_slot(self, reading: Vector | None) -> None:
        packets = self._actor.send(reading)
        self._netem.send("send", *dispatch_fields(None, self._actor.end, packets))

    def end_slot(self) -> None:
        while (message := self._netem.next())[0] != "deliver":
            pass
        self._actor.receive(packet for _, packet in read_delivery(message[1]))


class _Realtime:
    """Waits for nobody. A party that is behind takes its slots in order, without sleeping."""

    def __init__(self, actor: Actor, netem: Spoke, epoch: int) -> None:
        self._actor, self._netem, self._epoch = actor, netem, epoch
        self._arrivals: list[Arrival] = []

    def start_slot(self, reading: Vector | None) -> None:
        actor = self._actor
        self._sleep_until(actor.start)
        packets = actor.send(reading)
        now = self._now()
        if packets:
            self._netem.send("send", *dispatch_fields(now, None, packets))
        actor.missed += 2 * now > actor.start + actor.end

    def end_slot(self) -> None:
        actor, end = self._actor, self._actor.end
        self._sleep_until(end)
        for kind, fields in self._netem.receive():
            if kind == "deliver":
                self._arrivals += read_delivery(fields)
        # What was due after this slot waits for its own, even if it has come already.
        arrived = [arrival for arrival in self._arrivals if arrival[0] < end]
        self._arrivals = [arrival for arrival in self._arrivals if arrival[0] >= end]
        actor.late += sum(due < actor.start for due, _ in arrived)
        actor.receive(packet for _, packet in arrived)

    def _now(self) -> int:
        return time.monotonic_ns() - self._epoch

    def _sleep_until(self, moment: int) -> None:
        while (remaining := moment - self._now()) > 0:
            time.sleep(remaining / SECOND)


def live(
    context: zmq.Context[Any], blueprint: Blueprint, contacts: Contacts, name: str, batch: int
) -> list[Spoke]:
    """Take part in the run to its end. Returns the sockets, which may have more to send."""
    actor = Actor(blueprint, name)
    netem = Spoke(context, contacts.netem, contacts.token, name)
    control = Spoke(context, contacts.launcher, contacts.token, title_of(name))
    launcher = _Launcher(control, actor, batch)
    epoch = launcher.await_start()
    realtime = blueprint.clock == "realtime"
    clock = _Realtime(actor, netem, epoch) if realtime else _Lockstep(actor, netem)
    while launcher.has_step():
        step, reading = actor.step, launcher.reading()
        while actor.step == step:
            clock.start_slot(reading)
            launcher.report_if_due()  # after the packets, which are what has a deadline
            clock.end_slot()
    netem.send("bye")
    launcher.report()
    return [netem, control]
