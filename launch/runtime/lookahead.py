"""How far ahead of the participants the launcher generates steps.

Generating ahead keeps the participants from waiting for readings. Generating too far ahead fills
the queues, and delays live faults, which can only be added to steps that are not yet generated.
"""

from dataclasses import replace

from launch.runtime.collector import Collector
from launch.runtime.local.resource_check import step_bytes
from launch.system.builder import SystemBuilder
from launch.system.emulated_time import EmulatedTime
from launch.worker.control_channel import report_every
from netem.packet import SECOND

_REAL_TIME_AHEAD = round(0.8 * SECOND)  # of wall clock, for the readings that sensors hold
_LOCKSTEP_BATCHES_AHEAD = 3
_BATCH_BYTES = 8_000_000  # of all participants' reports together
_LONGEST_BATCH = 64  # steps
# How far anyone can be ahead of the slowest participant. This bounds every queue.
_MOST_STEPS_AHEAD = 2000
_MOST_BYTES_AHEAD = 500_000_000


class Lookahead:
    """Decides when the `collector` generates more steps of the run that `builder` describes."""

    def __init__(
        self, builder: SystemBuilder, collector: Collector, emulated_time: EmulatedTime
    ) -> None:
        self._emulated_time = emulated_time
        self._collector = collector
        self._realtime = builder.config.clock == "realtime"
        # Most participants have the same clock, so it is enough to keep the distinct ones.
        self._clocks = {
            replace(clock, seed="", slots=1) for clock in builder.local_clocks().values()
        }
        size = step_bytes(builder)
        self.batch = max(1, min(_BATCH_BYTES // size, _LONGEST_BATCH))  # steps in one report
        self._most_ahead = max(2, min(_MOST_BYTES_AHEAD // size, _MOST_STEPS_AHEAD))
        self._steps_per_report = report_every(builder) / (builder.config.period_ns / SECOND)

    def fastest_step(self, time: int) -> int:
        """The step of the fastest clock, `time` nanoseconds after the start of the run."""
        return max(clock.step_by(time) for clock in self._clocks)

    def slowest_start(self, step: int) -> int:
        """When the slowest clock starts `step`, in nanoseconds after the start of the run."""
        return max(clock.start(step) for clock in self._clocks)

    def generate(self, elapsed: int) -> None:
        """Generate the steps that are due. The wall clock has run for `elapsed` nanoseconds."""
        collector = self._collector
        if self._realtime:
            steps_per_report = round(self._steps_per_report * self._emulated_time.speed)
            count = max(1, min(steps_per_report, _LONGEST_BATCH, self._most_ahead // 2))
            ahead = self._emulated_time.emulated(elapsed + _REAL_TIME_AHEAD)
            wanted = self.fastest_step(ahead) + count + 1
            horizon = min(wanted, collector.scored + self._most_ahead)
        else:
            count = self.batch
            wanted = collector.scored + _LOCKSTEP_BATCHES_AHEAD * count
            # The fastest clock may be many steps ahead of the slowest.
            horizon = self.fastest_step(self.slowest_start(wanted))
        while not collector.ended and collector.generated + count <= horizon:
            collector.generate(count)
