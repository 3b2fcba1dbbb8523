"""The process of a sensor or the base station, in real time or in lockstep.

Theory of operation
-------------------
The process takes its `Stepper` through one step after another. It starts a step only when the
launcher has sent that step's reading and faults. The fault schedule then says what to do: run the
step, sleep through it, park for a pause, or finish because the process is to be killed.

A step has one or more slots. The participant sends at the start of a slot, and receives at its end.
The two clocks differ only in how a slot ends:

- In lockstep, it ends when every shard of netem has answered. netem keeps the virtual time.
- In real time, it ends by the participant's own clock, and `SlotBuffer` picks its packets. The
  participant waits for nobody. If it is behind, it takes its slots in order without sleeping.

Reports go to the launcher in batches. They are also sent before any wait that may be long, because
the launcher may need them before it can send what the participant is waiting for. In
real time, reports and new steps are dealt with in the second half of a slot. So between waking and
sending, the process does only what its next packet depends on.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import zmq

from estimation import Vector
from estimation.setting import BASE
from launch.errors import RunError
from launch.system.builder import SystemBuilder
from launch.system.names import NETEM
from launch.system.slot_buffer import SlotBuffer, misses_deadline
from launch.system.stepper import Stepper
from launch.worker.control_channel import ControlClient, report_every
from launch.worker.control_protocol import Done, Parked, ProcessSpec, Ready, Reports
from launch.worker.netem_client import NetemClient
from launch.worker.warm_up import warm_up
from netem.packet import SECOND, Packet
from netem.scheduling import give_way, take_turns

# How long after the start of a slot a report may wait. A large network needs longer to send.
_LONGEST_REPORT_DELAY = SECOND // 10
_REPORT_DELAY_PER_SENSOR = SECOND // 1000

ReadSensor = Callable[[int], Vector | None]  # gives the reading of a step


class NodeProcess:
    """Runs one participant.

    Args:
        context: The ZeroMQ context for its sockets.
        builder: Builds the participant.
        spec: Says which participant it is, and where the launcher is.
        read_sensor: A device's own source of readings, which replace the launcher's.
    """

    def __init__(
        self,
        context: zmq.Context[Any],
        builder: SystemBuilder,
        spec: ProcessSpec,
        read_sensor: ReadSensor | None = None,
    ) -> None:
        name = spec.name
        assert isinstance(name, str)
        sensor_count = len(builder.config.names)
        self._spec = spec
        self._read_sensor = read_sensor
        self._realtime = builder.config.clock == "realtime"
        self._local_clock = builder.local_clock(name)
        self._control = ControlClient(context, builder, spec)
        self._fault_schedule = self._control.fault_schedule
        self._stepper = Stepper(
            builder, self._fault_schedule, name, first=spec.first_step, checkpoint=spec.checkpoint
        )
        shards = builder.shards.connected_to(name)
        self._netem = NetemClient(context, spec, self._control, shards, builder.wire_format)
        self._slot_buffer = SlotBuffer()
        self._lag = _lag_of(builder, name)
        self._report_every = round(report_every(builder) * SECOND)
        self._longest_report_delay = max(
            _LONGEST_REPORT_DELAY, sensor_count * _REPORT_DELAY_PER_SENSOR
        )
        # Participants take turns to report, so that the launcher's work is spread.
        turn = builder.model.rank.get(name, 0) / sensor_count
        self._report_at = round(turn * self._report_every)
        if self._realtime:
            give_way(1 if name == BASE else sensor_count)
            warm_up(builder, name, self._stepper.sizes.values())
        else:
            take_turns()

    def run(self) -> None:
        """Take part until the run ends or this process is to be killed. The launcher kills it."""
        control = self._control
        step = self._spec.first_step
        control.announce()
        self._connect(step)
        control.send(Ready())
        while control.epoch is None:
            control.receive()
        while self._wait_for_step(step) and self._is_alive_in(step):
            self._take_step(step)
            step += 1
        self._netem.connect(None, self._report)
        self._report()
        control.send(Done())

    def _wait_for_step(self, step: int) -> bool:
        """Wait until the launcher has generated a step. Return False if the run ends before it."""
        control = self._control
        while step >= control.generated and not control.ended:
            if not control.connection.readable():
                self._report()
            control.receive()
        return step < control.generated

    def _is_alive_in(self, step: int) -> bool:
        schedule = self._fault_schedule
        return schedule.quiet or schedule.started_in(self._spec.name, step) == self._spec.first_step

    def _take_step(self, step: int) -> None:
        reading = self._control.readings.pop(step, None)
        if self._fault_schedule.quiet:
            self._run_slots(reading)
            return
        state = self._fault_schedule.state(self._spec.name, step)
        if state == "up":
            self._connect(step)
            self._stepper.idle_until(step)
            self._run_slots(reading)
        elif state == "paused" and not self._was_paused_before(step):
            self._park(step)
        else:
            self._report()
            self._stepper.idle_until(step + 1)

    def _was_paused_before(self, step: int) -> bool:
        if step == self._spec.first_step:
            return False
        return self._fault_schedule.paused(self._spec.name, step - 1)

    def _park(self, step: int) -> None:
        """Report everything, and wait. The launcher can then stop this process without loss."""
        self._report()
        self._control.woken = False
        self._control.send(Parked(step))
        while not self._control.woken:
            self._control.receive()

    def _connect(self, step: int) -> None:
        """Connect to the netem that runs in this step, if there is one."""
        self._netem.connect(self._fault_schedule.started_in(NETEM, step), self._report)

    def _run_slots(self, reading: Vector | None) -> None:
        try:
            if self._realtime:
                self._run_slots_in_real_time(reading)
            else:
                self._run_slots_in_lockstep(reading)
        except RunError:
            self._report()
            raise

    def _run_slots_in_lockstep(self, reading: Vector | None) -> None:
        for _ in range(self._local_clock.slots):
            sending = self._start_slot(reading)
            # If another participant fails, the steps that this one has finished are not lost.
            received = self._netem.exchange(sending, if_kept_waiting=self._report)
            self._stepper.receive(received)
        if self._report_is_due():
            self._report()

    def _run_slots_in_real_time(self, reading: Vector | None) -> None:
        stepper = self._stepper
        boundaries = self._local_clock.boundaries(stepper.step)
        self._netem.sleep_until(boundaries[0])
        for start, end in pairwise(boundaries):
            sending = self._start_slot(reading)
            now = self._control.now()
            if sending:
                # From another host, the modelled delay starts where the real one ends.
                self._netem.send(None if self._spec.remote else now, sending)
            if misses_deadline(now, start, end):
                stepper.missed += 1
            if self._report_is_due() or (end == boundaries[-1] and self._lacks_next_step()):
                self._talk_to_launcher(start, end)
            self._netem.sleep_until(end + self._lag)
            self._slot_buffer.add(self._netem.arrived())
            received = self._slot_buffer.take(start, end)
            stepper.late += received.late
            stepper.receive(received.packets)

    def _lacks_next_step(self) -> bool:
        return self._stepper.step + 1 >= self._control.generated and not self._control.ended

    def _talk_to_launcher(self, start: int, end: int) -> None:
        """Report and take in new steps late in a slot, when nobody is hurrying to send."""
        just_past_middle = (end - start) * 11 // 20
        self._netem.sleep_until(start + min(just_past_middle, self._longest_report_delay))
        if self._report_is_due():
            self._report()
        self._control.receive_pending()

    def _start_slot(self, reading: Vector | None) -> list[Packet]:
        stepper = self._stepper
        if self._read_sensor and stepper.slot == 0:
            reading = self._read_sensor(stepper.step)
            stepper.own_reading = [reading]
        return stepper.send(reading)

    def _report_is_due(self) -> bool:
        waiting = len(self._stepper.reports)
        if waiting >= self._spec.batch:
            return True
        return waiting > 0 and self._control.wall_now() > self._report_at

    def _report(self) -> None:
        if not self._stepper.reports:
            return
        self._control.send(Reports(self._stepper.take_reports()))
        overdue = self._control.wall_now() - self._report_at
        if overdue > 0:
            self._report_at += (overdue // self._report_every + 1) * self._report_every


def _lag_of(builder: SystemBuilder, name: str) -> int:
    """The nanoseconds by which a participant waits after a slot ends, before it reads its inbox.

    The base station lets the sensors send their first packets before it takes a core, if it has
    nothing to send and can still meet its own deadline. `SlotBuffer` gives it the same packets.
    """
    rounds = builder.config.network.rounds
    if name != BASE or rounds < 3 or any(sender == BASE for sender, _ in builder.links):
        return 0
    return builder.config.period_ns // rounds // 2
