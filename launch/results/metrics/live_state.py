"""The progress and the timing of a run while it goes on."""

import time
from collections import Counter
from collections.abc import Mapping

from estimation.setting import BASE
from launch.results.metrics.accuracy import Mean, RunScores
from launch.results.metrics.rejected_messages import RejectedMessages
from launch.results.metrics.run_state import RunState
from launch.system.builder import SystemBuilder
from launch.system.emulated_time import EmulatedTime
from launch.system.names import ProcessName
from launch.system.stepper import StepReport
from netem.packet import SECOND

_SILENCE = 2.0  # seconds without a report, beyond a step's length
_REPORT_DELAY = 0.7 * _SILENCE  # seconds by which reports may lag in a run that keeps time


class LiveRunState(RunState):
    """Follows who has reported which step, and whether they did so in time.

    Args:
        builder: The system that is run.
        scores: The scores that the run's `Scorer` keeps.
        launched: When the user asked for the run, in seconds on the monotonic clock.
    """

    def __init__(self, builder: SystemBuilder, scores: RunScores, launched: float) -> None:
        super().__init__(builder.config, builder.fault_schedule(), scores)
        self.missed = {name: Mean() for name in builder.config.participants}
        self.ended: float | None = None  # when the last step was scored, on the monotonic clock
        self.netem_shards = builder.shards.names
        self.self_sensing: set[str] = set()  # the sensors that take their own readings
        self.rejected_messages = RejectedMessages(builder)
        self.emulated_time = EmulatedTime()
        self.speed_changes: list[tuple[int, float]] = []  # each with the step from which it holds
        self.bad_steps = 0  # those with a missed deadline or a late packet
        self._local_clocks = builder.local_clocks()
        self._reported: Counter[str] = Counter()  # by participant, a number of steps
        self._launched = launched
        self._last_step_at = launched

    def start(self, lead: float) -> None:
        """Note that step 0 starts in `lead` seconds."""
        self.began = time.monotonic() + lead

    def add_report(self, name: str, step: int) -> None:
        """Note that the participant `name` has finished `step`."""
        self._reported[name] = step + 1

    def add_step(self, reports: Mapping[str, StepReport]) -> None:
        """Count the next step as complete. `reports` is keyed by participant."""
        rounds = self.config.network.rounds
        is_bad = False
        for name, report in reports.items():
            if report.missed or report.late:
                is_bad = True
            self.missed[name].add(report.missed, 1 if name == BASE else rounds)
            self.late.add(report.late, len(report.inbox))
            if report.rejected:
                self.traffic.rejected.update(self.rejected_messages.take(name, report.rejected))
            if report.own_reading:
                self.self_sensing.add(name)
        self.steps += 1
        self.bad_steps += is_bad
        self._last_step_at = time.monotonic()

    def finish(self) -> None:
        """Stop `elapsed` at the time of the last complete step."""
        self.ended = self._last_step_at

    def reported(self, name: str) -> int:
        """The first step that is not complete and that `name` has not reported."""
        return max(self._reported[name], self.steps)

    @property
    def startup(self) -> float:
        """The seconds from the launch to step 0, or 0 before it is known."""
        return 0.0 if self.began is None else self.began - self._launched

    @property
    def elapsed(self) -> float:
        if self.began is None:
            return 0.0
        now = self.ended or time.monotonic()
        return max(0, now - self.began)

    @property
    def missed_deadlines(self) -> float:
        missed = sum(mean.total for mean in self.missed.values())
        deadlines = sum(mean.count for mean in self.missed.values())
        return missed / max(1, deadlines)

    @property
    def speed(self) -> float:
        return self.emulated_time.speed

    @property
    def slowdown(self) -> float:
        """The time that the steps took, divided by the time that they should have taken."""
        planned = self.emulated_time.wall((self.steps + 1) * self.config.period_ns) / SECOND
        return (self.elapsed - _REPORT_DELAY) / planned

    def is_silent(self, name: ProcessName) -> bool:
        if not isinstance(name, str) or name not in self._local_clocks:  # netem sends no reports.
            return False
        step = self.reported(name)
        has_finished = 0 < self.config.steps <= step
        if has_finished or self.fault_schedule.state(name, step) != "up":
            return False
        due = self.emulated_time.wall(self._local_clocks[name].start(step + 1)) / SECOND
        return self.elapsed > due + _SILENCE
