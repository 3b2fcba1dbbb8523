"""The life of a sensor's or the base station's process, in real time or in lockstep."""

import time
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import zmq

from estimation import Vector
from estimation.setting import BASE
from launch.errors import RunError
from launch.system.builder import SystemBuilder
from launch.system.names import NETEM
from launch.system.sizes import feed_filter_sizes
from launch.system.stepper import Stepper
from launch.worker.control_channel import ControlClient, ProcessSpec, report_every
from launch.worker.netem_client import NetemClient
from netem.codec import decode, encode
from netem.packet import SECOND, Packet
from netem.scheduling import give_way
from netem.switch import Arrival
from netem.wire import delivery_fields, read_delivery

_MOST_WARMED, _WARM_STEPS = 50, 3  # states, and steps
_LONGEST_RUSH = SECOND // 10

Sense = Callable[[int], Vector | None]  # a step's reading, in place of the launcher's


class NodeProcess:
    def __init__(
        self,
        context: zmq.Context[Any],
        builder: SystemBuilder,
        spec: ProcessSpec,
        sense: Sense | None = None,
    ) -> None:
        self._spec, self._sense = spec, sense
        self._control = control = ControlClient(context, builder, spec)
        self._stepper = Stepper(
            builder, control.fault_schedule, spec.name, spec.first, spec.checkpoint
        )
        self._local_clock, self._realtime = (
            builder.local_clock(spec.name),
            builder.config.clock == "realtime",
        )
        self._netem = NetemClient(context, spec, control, builder.shards.joined[spec.name])
        self._arrivals: list[Arrival] = []
        self._report_every = round(report_every(builder) * SECOND)
        # Parties take turns to report, so that the launcher's work is spread.
        turn = builder.model.rank.get(spec.name, 0) / len(builder.config.names)
        self._report_at = round(turn * self._report_every)
        if self._realtime:
            give_way(1 if spec.name == BASE else len(builder.config.names))
            _warm_up(builder, spec.name, self._stepper.sizes.values())

    def live(self) -> None:
        """Take part until the run ends, or until this life does. The launcher does the killing."""
        control, name, step = self._control, self._spec.name, self._spec.first
        control.spoke.send("here")
        while not control.known and not control.ended:
            control.hear()
        self._connect(step)
        control.spoke.send("ready")
        while control.epoch is None:
            control.hear()
        play = self._play_in_real_time if self._realtime else self._play_in_lockstep
        while self._has(step) and control.fault_schedule.life(name, step) == self._spec.first:
            state, reading = (
                control.fault_schedule.state(name, step),
                control.readings.pop(step, None),
            )
            if state == "up":
                self._connect(step)
                self._stepper.idle_until(step)
                try:
                    play(reading)
                except RunError:
                    self._report()
                    raise
            elif state == "paused" and (
                step == self._spec.first or not control.fault_schedule.paused(name, step - 1)
            ):
                self._park(step)
            else:
                self._report()
                self._stepper.idle_until(step + 1)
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
        life = None if step is None else self._control.fault_schedule.life(NETEM, step)
        self._netem.connect(life, self._report)

    def _start_slot(self, reading: Vector | None) -> list[Packet]:
        stepper = self._stepper
        if self._sense and stepper.slot == 0:
            stepper.sensed = [reading := self._sense(stepper.step)]
        return stepper.send(reading)

    def _play_in_lockstep(self, reading: Vector | None) -> None:
        for _ in range(self._local_clock.slots):
            # Should another party fail, the steps that this one has finished are not lost.
            self._stepper.receive(self._netem.exchange(self._start_slot(reading), self._report))
        if self._report_is_due():
            self._report()

    def _play_in_real_time(self, reading: Vector | None) -> None:
        """It waits for nobody. If it is behind, it takes its slots in order without sleeping."""
        stepper, netem = self._stepper, self._netem
        for start, end in pairwise(self._local_clock.boundaries(stepper.step)):
            self._sleep_until(start)
            packets, now = self._start_slot(reading), self._control.now()
            if packets:
                # From another host, the modelled delay starts where the real one ends.
                netem.send(None if self._spec.remote else now, packets)
            stepper.missed += 2 * now > start + end
            if self._report_is_due():
                # After the rush at the slot's start, when every party sends and netem is busiest.
                self._sleep_until(start + min((end - start) * 11 // 20, _LONGEST_RUSH))
                self._report()
            self._sleep_until(end)
            # What was due after this slot waits for its own, even if it has come already.
            arrivals, self._arrivals, packets = self._arrivals + netem.arrived(), [], []
            for due, packet in arrivals:
                if due >= end:
                    self._arrivals.append((due, packet))
                else:
                    packets.append(packet)
                    stepper.late += due < start
            stepper.receive(packets)

    def _report_is_due(self) -> bool:
        waiting = len(self._stepper.reports)
        return waiting >= self._spec.batch or (
            waiting > 0 and self._control.now() > self._report_at
        )

    def _report(self) -> None:
        if self._stepper.reports:
            self._control.spoke.send("reports", self._stepper.take_reports())
            if (overdue := self._control.now() - self._report_at) > 0:
                self._report_at += (overdue // self._report_every + 1) * self._report_every

    def _sleep_until(self, moment: int) -> None:
        while (remaining := moment - self._control.now()) > 0:
            time.sleep(remaining / SECOND)


def _warm_up(builder: SystemBuilder, name: str, sizes: Iterable[int]) -> None:
    """A forked process copies each page that it first touches. Get that over before step 0.

    A stand-in plays a few steps and hears its own echo. Users' code is never run for this.
    """
    homes = {
        c.kind.__module__.partition(".")[0] for location in builder.specs.values() for c in location
    }
    foreign = builder.files.modules or homes - {"nodes", "basestation"}
    if foreign or max([*sizes, *feed_filter_sizes(builder)], default=0) > _MOST_WARMED:
        return
    stepper = Stepper(builder, builder.fault_schedule(()), name)
    sensor = builder.model.sensors.get(name)
    senders = builder.setting.graph.senders.get(name, ())
    while stepper.step < _WARM_STEPS:
        packets = stepper.send(np.zeros(sensor.outputs) if sensor else None)
        echoes = [(0, packet._replace(sender=other)) for packet in packets[:1] for other in senders]
        stepper.receive(
            [packet for _, packet in read_delivery(decode(encode(delivery_fields(echoes))))]
        )
    encode(stepper.take_reports())
