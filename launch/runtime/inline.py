"""The `inline` clock: one process, no sockets, virtual time."""

import os
from collections.abc import Callable

from launch.runtime.collector import Collector
from launch.system.builder import SystemBuilder
from launch.system.names import NETEM
from launch.system.stepper import StepperSet
from launch.system.virtual_time import VirtualTime
from netem.switch import Arrival


def run_inline(builder: SystemBuilder, collector: Collector, go_on: Callable[[], bool]) -> None:
    """Run until the world ends, or `go_on` says no."""
    fault_schedule, local_clocks = collector.fault_schedule, builder.local_clocks()
    stepper_set = StepperSet(builder, fault_schedule)
    collector.pids.update(dict.fromkeys([NETEM, *local_clocks], os.getpid()))
    collector.start()

    def end_slot(name: str, arrivals: list[Arrival]) -> None:
        stepper = stepper_set.steppers[name]
        stepper.receive([packet for _, packet in arrivals])
        if stepper.reports:
            collector.add_reports(name, stepper_set.take_reports(name))

    def play(time: VirtualTime) -> bool:
        """One era. False if the user has ended the run."""
        while not time.over:
            time.known, time.ended = collector.generated, collector.ended
            time.advance()
            if not time.awaited and not time.over:
                collector.add_fates(time.switch.take_fates())
                collector.settle()
                if not go_on():
                    return False
                collector.draw(1)
            for name in list(time.awaited):
                step = time.steps[name]
                time.submit(name, stepper_set.at(name, step).send(collector.reading(name, step)))
        return True

    first, going = 0, True
    while going and not (collector.ended and first >= collector.generated):
        time, reason = (
            VirtualTime(builder.switch(first), fault_schedule, local_clocks, first, end_slot),
            None,
        )
        try:
            going = play(time)
            first = min(time.steps.values())
            reason = "netem down" if going and first < collector.generated else None
        finally:
            time.switch.close(reason)
            collector.add_fates(time.switch.take_fates())
