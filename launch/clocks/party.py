"""The life of a sensor's or the base station's process, in real time or in lockstep."""

import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import zmq

from estimation import Information, Vector
from launch.actor import Actor
from launch.blueprint import Blueprint, title_of
from netem.mailbox import Mailbox
from netem.packet import SECOND
from netem.scheduling import give_way
from netem.sockets import Spoke
from netem.switch import Arrival
from netem.wire import dispatch_fields, read_delivery

REPORT_EVERY = 0.2  # seconds

_LONGEST_RUSH = SECOND // 10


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
        while (epoch := self._hear()) is None:
            pass
        return epoch

    def has_step(self) -> bool:
        """Whether the run has another step. It waits for the launcher to say."""
        while not self._readings and not self._ended:
            if not self._spoke.readable():
                self.report()
            self._hear()
        return bool(self._readings)

    def _hear(self) -> int | None:
        """Wait for one message. Returns the moment of step 0, if that is what it says."""
        kind, fields = self._spoke.next()
        if kind == "start":
            return int(fields[0])
        readings, self._ended = fields
        self._readings.extend(readings)
        return None

    def reading(self) -> Vector | None:
        return self._readings.popleft()

    def report_is_due(self) -> bool:
        waiting = len(self._actor.reports)
        overdue = time.monotonic() - self._reported > REPORT_EVERY
        return waiting >= (1 if overdue else self._batch)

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

    def await_lull(self) -> None:
        pass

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

    def await_lull(self) -> None:
        """Sleep past the rush at the slot's start, when every party sends and netem is busiest."""
        start, end = self._actor.start, self._actor.end
        self._sleep_until(start + min((end - start) * 11 // 20, _LONGEST_RUSH))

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


def _warm_up(blueprint: Blueprint, name: str) -> None:
    """A forked process copies each page that it first touches. Get that over before step 0."""
    model = blueprint.model
    readings = {name: np.zeros(model.sensors[name].outputs)} if name in model.sensors else {}
    estimate = model.filter(1, model.filter(0, None, readings), readings)
    mailbox = Mailbox(name, {"": lambda _, pair: Information.parse(pair, len(estimate.x))}, 1, 0)
    mailbox.open(0, 0, mailbox.pack(0, 0, (name,), {"": Information.of(estimate) * 0.5}))


def live(
    context: zmq.Context[Any], blueprint: Blueprint, contacts: Contacts, name: str, batch: int
) -> list[Spoke]:
    """Take part in the run to its end. Returns the sockets, which may have more to send."""
    actor = Actor(blueprint, name)
    netem = Spoke(context, contacts.netem, contacts.token, name)
    control = Spoke(context, contacts.launcher, contacts.token, title_of(name))
    launcher = _Launcher(control, actor, batch)
    if realtime := blueprint.clock == "realtime":
        give_way()
        _warm_up(blueprint, name)
    epoch = launcher.await_start()
    clock = _Realtime(actor, netem, epoch) if realtime else _Lockstep(actor, netem)
    while launcher.has_step():
        step, reading = actor.step, launcher.reading()
        while actor.step == step:
            clock.start_slot(reading)
            if launcher.report_is_due():
                clock.await_lull()
                launcher.report()
            clock.end_slot()
    netem.send("bye")
    launcher.report()
    return [netem, control]
