"""The life of a sensor's or the base station's process, in real time or in lockstep."""

import time
from itertools import pairwise
from typing import Any

import numpy as np
import zmq

from estimation import Information, Model, Plant, Sensor, Vector
from estimation.setting import BASE
from launch.actor import Actor
from launch.blueprint import Blueprint
from launch.clocks.control import Control, Job, report_every
from launch.faults.language import NETEM
from netem.mailbox import Mailbox
from netem.packet import SECOND
from netem.scheduling import give_way
from netem.sockets import Spoke
from netem.switch import Arrival
from netem.wire import dispatch_fields, read_delivery

_MOST_WARMED = 50  # states
_HANDSHAKE = 60.0  # seconds
_LONGEST_RUSH = SECOND // 10


class Party:
    def __init__(self, context: zmq.Context[Any], blueprint: Blueprint, job: Job) -> None:
        self._context, self._job = context, job
        self._control = control = Control(context, blueprint, job)
        self._actor = Actor(blueprint, control.timetable, job.name, job.first, job.checkpoint)
        self._pace, self._realtime = blueprint.paces()[job.name], blueprint.clock == "realtime"
        self._netem: Spoke | None = None
        self._netem_life: int | None = None
        self._arrivals: list[Arrival] = []
        self._report_every = round(report_every(blueprint) * SECOND)
        # Parties take turns to report, so that the launcher's work is spread.
        self._report_at = (
            self._report_every * blueprint.model.rank.get(job.name, 0) // len(blueprint.names)
        )
        if self._realtime:
            give_way(1 if job.name == BASE else len(blueprint.names))
            _warm_up(blueprint, job.name)

    def live(self) -> None:
        """Take part until the run ends, or until this life does. The launcher does the killing."""
        control, name, step = self._control, self._job.name, self._job.first
        control.spoke.send("here")
        while not control.known and not control.ended:
            control.hear()
        self._connect(step)
        control.spoke.send("ready")
        while control.epoch is None:
            control.hear()
        play = self._play_in_real_time if self._realtime else self._play_in_lockstep
        while self._has(step) and control.timetable.life(name, step) == self._job.first:
            state, reading = control.timetable.state(name, step), control.readings.pop(step, None)
            if state == "up":
                self._connect(step)
                self._actor.idle_until(step)
                play(reading)
            elif state == "paused" and (
                step == self._job.first or not control.timetable.paused(name, step - 1)
            ):
                self._park(step)
            else:
                self._report()
                self._actor.idle_until(step + 1)
            step += 1
        self._connect(None)
        self._report()
        control.spoke.send("done")

    def _has(self, step: int) -> bool:
        """Whether the run has this step. It waits for the launcher to say."""
        control = self._control
        while step >= control.known and not control.ended:
            if not control.spoke.readable():
                self._report()
            control.hear()
        return step < control.known

    def _park(self, step: int) -> None:
        """Stand still, at a moment when being stopped loses nothing."""
        self._report()
        self._control.woken = False
        self._control.spoke.send("parked", step)
        while not self._control.woken:
            self._control.hear()

    def _connect(self, step: int | None) -> None:
        """To the netem of this step, if there is one."""
        control, job = self._control, self._job
        life = None if step is None else control.timetable.life(NETEM, step)
        if life == self._netem_life:
            return
        if self._netem:
            self._netem.send("bye")
            self._netem.socket.close(linger=2000)
        self._netem, self._netem_life = None, life
        if life is not None:
            self._report()
            while life not in control.addresses:
                control.hear()
            # Once the run is going, that netem may be dead by the time that it is greeted.
            timeout = None if control.epoch or job.first else _HANDSHAKE
            self._netem = Spoke(
                self._context,
                control.addresses[life],
                job.token,
                job.name,
                incarnation=job.first,
                timeout=timeout,
            )

    def _play_in_lockstep(self, reading: Vector | None) -> None:
        actor, netem = self._actor, self._netem
        for _ in range(self._pace.slots):
            packets = actor.send(reading)
            if netem is None:
                actor.receive(())
                continue
            netem.send("send", *dispatch_fields(None, packets))
            while (message := netem.next())[0] != "deliver":
                pass
            actor.receive([packet for _, packet in read_delivery(message[1])])
        if self._report_is_due():
            self._report()

    def _play_in_real_time(self, reading: Vector | None) -> None:
        """It waits for nobody. If it is behind, it takes its slots in order without sleeping."""
        actor, netem, boundaries = self._actor, self._netem, self._pace.boundaries(self._actor.step)
        for start, end in pairwise(boundaries):
            self._sleep_until(start)
            packets, now = actor.send(reading), self._control.now()
            if packets and netem:
                netem.send("send", *dispatch_fields(now, packets))
            actor.missed += 2 * now > start + end
            if self._report_is_due():
                # After the rush at the slot's start, when every party sends and netem is busiest.
                self._sleep_until(start + min((end - start) * 11 // 20, _LONGEST_RUSH))
                self._report()
            self._sleep_until(end)
            for kind, fields in netem.receive() if netem else ():
                if kind == "deliver":
                    self._arrivals += read_delivery(fields)
            # What was due after this slot waits for its own, even if it has come already.
            arrived = [arrival for arrival in self._arrivals if arrival[0] < end]
            self._arrivals = [arrival for arrival in self._arrivals if arrival[0] >= end]
            actor.late += sum(due < start for due, _ in arrived)
            actor.receive([packet for _, packet in arrived])

    def _report_is_due(self) -> bool:
        waiting = len(self._actor.reports)
        return waiting >= self._job.batch or (waiting > 0 and self._control.now() > self._report_at)

    def _report(self) -> None:
        if self._actor.reports:
            self._control.spoke.send("reports", self._actor.take_reports())
            overdue = max(0, self._control.now() - self._report_at)
            self._report_at += (
                (overdue // self._report_every + 1) * self._report_every if overdue else 0
            )

    def _sleep_until(self, moment: int) -> None:
        while (remaining := moment - self._control.now()) > 0:
            time.sleep(remaining / SECOND)


def _warm_up(blueprint: Blueprint, name: str) -> None:
    """A forked process copies each page that it first touches. Get that over before step 0."""
    model = blueprint.model
    if model.plant.states > _MOST_WARMED:
        model = Model(Plant(np.eye(2), 1.0), {name: Sensor(np.eye(2), 1.0)})
    readings = {name: np.zeros(model.sensors[name].outputs)} if name in model.sensors else {}
    estimate = model.filter(1, model.filter(0, None, readings), readings)
    mailbox = Mailbox(name, {"": lambda _, pair: Information.parse(pair, len(estimate.x))}, 1, 0)
    mailbox.open(0, 0, mailbox.pack(0, 0, (name,), {"": Information.of(estimate) * 0.5}))
