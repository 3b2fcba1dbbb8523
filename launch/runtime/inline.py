"""The `inline` clock: one process, no sockets, and virtual time.

Theory of operation
-------------------
The launcher holds every participant's `Stepper`, and drives `VirtualTime` itself. Whenever a
participant is awaited, its stepper is asked for the slot's packets. When time stops at a step that
is not yet generated, the finished steps are scored, the caller gets a turn (for the view, Ctrl-C
and live faults), and one more step is generated.

Each incarnation of netem gets a new switch and a new `VirtualTime`, as its new process would in
lockstep. The two clocks use the same objects in the same order, so their results are identical.
"""

import os
from collections.abc import Callable

from launch.runtime.collector import Collector
from launch.runtime.interrupts import Abandoned, abandonable
from launch.system.builder import SystemBuilder
from launch.system.names import NETEM, ProcessName
from launch.system.stepper import StepperSet
from launch.system.virtual_time import VirtualTime
from netem.packet import Packet
from netem.switch import Arrival


def run_inline(builder: SystemBuilder, collector: Collector, go_on: Callable[[], bool]) -> None:
    """Run in this process until the data source ends.

    Args:
        builder: Builds the participants and the switch.
        collector: Generates the steps, and takes the reports and the fates.
        go_on: Is called between steps. If it returns False, the run ends. It also ends if a stop
            signal abandons a step, and `go_on` then returns False.
    """
    fault_schedule = collector.fault_schedule
    local_clocks = builder.local_clocks()
    stepper_set = StepperSet(builder, fault_schedule)
    names: list[ProcessName] = [NETEM, *local_clocks]
    collector.pids.update(dict.fromkeys(names, os.getpid()))
    collector.start()

    @abandonable
    def send(name: str, step: int) -> list[Packet]:
        return stepper_set.at(name, step).send(collector.reading(name, step))

    @abandonable
    def receive(name: str, arrivals: list[Arrival]) -> None:
        stepper_set.steppers[name].receive([packet for _, packet in arrivals])

    def end_slot(name: str, arrivals: list[Arrival]) -> None:
        receive(name, arrivals)
        if stepper_set.steppers[name].reports:
            collector.add_reports(name, stepper_set.take_reports(name))

    def run_incarnation(time: VirtualTime) -> bool:
        """Return False if the user has ended the run."""
        while not time.over:
            time.known = collector.generated
            time.ended = collector.ended
            time.advance()
            if not time.awaited and not time.over:
                collector.add_fates(time.switch.take_fates())
                collector.score_complete_steps()
                if not go_on():
                    return False
                collector.generate(1)
            for name in list(time.awaited):
                time.submit(name, send(name, time.steps[name]))
        return True

    first = 0
    while not (collector.ended and first >= collector.generated):
        time = VirtualTime(builder.switch(first), fault_schedule, local_clocks, first, end_slot)
        drop_reason = None
        try:
            if not run_incarnation(time):
                return
            first = min(time.steps.values())
            if first < collector.generated:
                drop_reason = "netem down"
        except Abandoned:
            if go_on():  # The caller would take the steps so far for the whole run.
                raise
            return
        finally:
            time.switch.close(drop_reason)
            collector.add_fates(time.switch.take_fates())
