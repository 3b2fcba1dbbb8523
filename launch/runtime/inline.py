"""The `inline` clock: one process, no sockets, and virtual time.

Theory of operation
-------------------
The launcher holds every participant's `Stepper`, and drives `VirtualTime` itself. In each slot it
asks all the awaited steppers for their packets, and submits them together.

Steps are generated and scored in blocks. Between two blocks the caller gets a turn, for the view,
Ctrl-C and live faults. A live fault applies only to steps that are not yet generated, so its step
is exact. A block is sized to take about `_TURN_EVERY` seconds. If its steps become slow, the caller
also gets turns between them. No result depends on where the blocks end.

Each incarnation of netem gets a new switch and a new `VirtualTime`, as its new process would in
lockstep. The two clocks use the same objects in the same order, so their results are identical.
"""

import math
import os
from collections.abc import Callable, Iterable
from time import monotonic

from launch.runtime.collector import Collector
from launch.runtime.interrupts import Abandoned, abandonable
from launch.system.builder import SystemBuilder
from launch.system.names import NETEM, ProcessName
from launch.system.stepper import StepperSet
from launch.system.virtual_time import Inboxes, VirtualTime
from netem.packet import Packet

_TURN_EVERY = 0.05  # seconds
_LONGEST_BLOCK = 32  # steps


def run_inline(builder: SystemBuilder, collector: Collector, go_on: Callable[[], bool]) -> None:
    """Run in this process until the data source ends.

    Args:
        builder: Builds the participants and the switch.
        collector: Generates the steps, and takes the reports and the fates.
        go_on: Is called between steps. If it returns False, the run ends. It also ends if a stop
            signal abandons a step, and `go_on` then returns False.
    """
    _InlineRun(builder, collector, go_on).run()


class _InlineRun:
    def __init__(
        self, builder: SystemBuilder, collector: Collector, go_on: Callable[[], bool]
    ) -> None:
        self._builder = builder
        self._collector = collector
        self._go_on = go_on
        self._fault_schedule = collector.fault_schedule
        self._stepper_set = StepperSet(builder, collector.fault_schedule)
        self._known = 0  # how many steps may start
        self._block = 1  # how many steps are generated next
        self._turn_due = -math.inf  # by the monotonic clock
        self._source_error: Exception | None = None

    def run(self) -> None:
        collector = self._collector
        local_clocks = self._builder.local_clocks()
        names: list[ProcessName] = [NETEM, *local_clocks]
        collector.pids.update(dict.fromkeys(names, os.getpid()))
        collector.start()
        first = 0
        while not (collector.ended and first >= collector.generated):
            switch = self._builder.switch(first)
            if not collector.needs_fates:
                switch.keep_no_fates()
            time = VirtualTime(
                switch, self._fault_schedule, local_clocks, first, end_slots=self._end_slots
            )
            drop_reason = None
            try:
                if not self._run_incarnation(time):
                    return
                first = min(time.steps.values())
                if first < collector.generated:
                    drop_reason = "netem down"
            except Abandoned:
                if self._go_on():  # The caller would take the steps so far for the whole run.
                    raise
                return
            finally:
                switch.close(drop_reason)
                self._hand_in(time)

    def _run_incarnation(self, time: VirtualTime) -> bool:
        """Return False if the user has ended the run."""
        collector = self._collector
        while True:
            time.known = self._known
            time.ended = collector.ended and self._known == collector.generated
            time.advance()
            while time.awaited:
                time.submit_all(self._send(time))
                time.advance()
            if time.over:
                return True
            is_overdue = monotonic() > self._turn_due
            if is_overdue or self._known == collector.generated:
                self._hand_in(time)
                collector.score_complete_steps()
                if not self._go_on():
                    return False
                self._turn_due = monotonic() + _TURN_EVERY
                resized = self._block // 2 if is_overdue else self._block * 2
                self._block = min(max(resized, 1), _LONGEST_BLOCK)
                if self._known == collector.generated:
                    self._generate(self._block)
            self._known = min(self._known + 1, collector.generated)

    def _generate(self, count: int) -> None:
        """Generate up to `count` steps. An error waits until the steps before it have been run."""
        collector = self._collector
        try:
            while count and not (collector.ended or self._source_error):
                collector.generate(1)
                count -= 1
        except Exception as error:
            self._source_error = error
        if self._source_error and self._known == collector.generated:
            raise self._source_error

    @abandonable
    def _send(self, time: VirtualTime) -> list[Packet]:
        """Start the slot of each awaited participant, and return all their packets."""
        steppers = self._stepper_set.steppers
        quiet = self._fault_schedule.quiet
        packets: list[Packet] = []
        for name in time.awaited:
            stepper = steppers.get(name)
            if stepper is not None and stepper.slot:
                packets += stepper.send(None)  # Only a step's first slot takes the reading.
                continue
            step = time.steps[name]
            if stepper is None or not quiet:
                stepper = self._stepper_set.at(name, step)
            packets += stepper.send(self._collector.reading(name, step))
        return packets

    @abandonable
    def _receive(self, inboxes: Inboxes) -> None:
        steppers = self._stepper_set.steppers
        for name, arrivals in inboxes.items():
            steppers[name].receive([packet for _, packet in arrivals])

    def _end_slots(self, inboxes: Inboxes) -> None:
        self._receive(inboxes)
        if not self._fault_schedule.quiet:  # A restart may replace a stepper within the block.
            self._hand_in_reports(inboxes)

    def _hand_in(self, time: VirtualTime) -> None:
        """Give the collector the reports and the fates that it does not have yet."""
        if self._fault_schedule.quiet:
            self._hand_in_reports(self._stepper_set.steppers)
        self._collector.add_fates(time.switch.take_fates())

    def _hand_in_reports(self, names: Iterable[str]) -> None:
        stepper_set = self._stepper_set
        for name in names:
            if stepper_set.steppers[name].reports:
                self._collector.add_reports(name, stepper_set.take_reports(name))
