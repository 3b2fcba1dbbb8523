"""Generates the steps of a run, gathers their reports, and passes on those that are complete."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from itertools import groupby, islice
from operator import itemgetter
from typing import NamedTuple

from estimation import Vector
from launch.results.metrics.live_state import LiveRunState
from launch.results.metrics.scorer import Scorer
from launch.results.record.writer import Writer
from launch.system.data_source import DataSource, Sample
from launch.system.faults.sensor_faults import SensorFaults
from launch.system.stepper import StepReport
from netem.packet import Fate

_STEP_OF_FATE = itemgetter(Fate._fields.index("step"))


class _PendingStep(NamedTuple):
    """A step that has been generated and not yet scored."""

    sample: Sample
    taken: dict[str, Vector]  # the readings after the faults have been applied


class Collector:
    """Connects a clock to the data source, the scorer and the record.

    A step is complete once every participant that is up in it has reported it. Only complete
    steps are scored, so all the estimators are always compared over the same steps.

    Args:
        data_source: The simulation or the log.
        scorer: What scores each complete step.
        run_state: Where the progress, the timing and the traffic are counted.
        writer: The record, or None if the run has none.
        needs_fates: Whether the fates of packets are counted and recorded. If not, a clock need
            not pass them on.

    Attributes:
        generated: The number of steps that have been taken from the data source.
        ended: Whether the data source has no more steps.
    """

    def __init__(
        self,
        data_source: DataSource,
        scorer: Scorer,
        run_state: LiveRunState,
        writer: Writer | None = None,
        *,
        needs_fates: bool = True,
    ) -> None:
        self.needs_fates = needs_fates
        self.fault_schedule = run_state.fault_schedule
        self.pids = run_state.pids
        self.generated = 0
        self.ended = False
        self._samples = iter(data_source)
        self._scorer = scorer
        self._run_state = run_state
        self._writer = writer
        self._sensor_faults = SensorFaults(run_state.fault_schedule)
        self._pending: dict[int, _PendingStep] = {}
        self._reports: dict[str, deque[StepReport]] = {
            name: deque() for name in run_state.config.participants
        }
        self._fates: dict[int, list[Fate]] = defaultdict(list)  # by step

    @property
    def scored(self) -> int:
        """The number of steps that have been scored."""
        return self._run_state.steps

    @property
    def done(self) -> bool:
        return self.ended and not self._pending

    def start(self, lead: float = 0.0) -> None:
        """Note that every process is ready, and that step 0 starts in `lead` seconds."""
        self._run_state.start(lead)

    def generate(self, count: int) -> None:
        """Generate up to `count` more steps. No live fault can be added to them afterwards."""
        samples = list(islice(self._samples, count))
        for sample in samples:
            self._pending[sample.step] = _PendingStep(sample, self._sensor_faults.apply(sample))
        self.generated += len(samples)
        self.ended = len(samples) < count or self.generated == self._run_state.config.steps

    def reading(self, name: str, step: int) -> Vector | None:
        """The reading that sensor `name` takes in a pending step, or None if it takes none."""
        pending = self._pending.get(step)
        return pending.taken.get(name) if pending else None

    def add_reports(self, name: str, reports: Iterable[StepReport]) -> None:
        """Take in the next reports of the participant `name`, in the order of their steps."""
        waiting = self._reports[name]
        for report in reports:
            waiting.append(report)
            self._run_state.add_report(name, report.step)
            if report.unsent:
                self.add_fates(report.unsent_fates(name))

    def add_fates(self, fates: Iterable[Fate], rejected: Mapping[str, int] | None = None) -> None:
        """Take in the fates of packets, and the numbers of rejected messages by reason."""
        if self.needs_fates:
            for step, of_step in groupby(fates, _STEP_OF_FATE):
                self._fates[step] += of_step
        if rejected:
            self._run_state.traffic.rejected.update(rejected)

    def reported(self, name: str) -> int:
        """The first step that is not scored and that the participant `name` has not reported."""
        return self._run_state.reported(name)

    def awaited_participants(self) -> list[str]:
        """The participants that the next step is waiting for."""
        return [name for name in self._participants_up() if not self._reports[name]]

    def score_complete_steps(self, until: int | None = None) -> None:
        """Score and record the steps that are complete, and their packets.

        Args:
            until: The step to stop before. A step in which nobody is up is complete at once, so
                real time needs this limit to keep from running ahead.
        """
        while self.scored in self._pending and self.scored != until and self._all_have_reported():
            self._score_next_step()
        for step in sorted(step for step in self._fates if step < self.scored):
            fates = self._fates.pop(step)
            self._run_state.traffic.add_all(fates)
            if self._writer:
                self._writer.add_fates(fates)

    def finish(self) -> None:
        """End the run. Steps that are not complete are left out, and so are their packets."""
        self.score_complete_steps()
        self._run_state.finish()

    def _all_have_reported(self) -> bool:
        """Whether nobody is awaited. It stops at the first who is, since it is asked often."""
        if self.fault_schedule.quiet:
            return all(self._reports.values())
        step = self.scored
        missing = (name for name, reports in self._reports.items() if not reports)
        return all(self.fault_schedule.state(name, step) != "up" for name in missing)

    def _score_next_step(self) -> None:
        reports = {name: self._reports[name].popleft() for name in self._participants_up()}
        sample, taken = self._pending.pop(self.scored)
        own_readings = {
            name: report.own_reading[0] for name, report in reports.items() if report.own_reading
        }
        if own_readings:
            taken = {name: y for name, y in (taken | own_readings).items() if y is not None}
        scored = self._scorer.score(sample, taken, reports, self.fault_schedule)
        if self._writer:
            self._writer.add_step(Sample(sample.step, sample.truth, taken), reports, scored)
        self._run_state.add_step(reports)

    def _participants_up(self) -> Iterable[str]:
        """Those that are up in the next step to be scored."""
        if self.fault_schedule.quiet:
            return self._reports
        step = self.scored
        return [name for name in self._reports if self.fault_schedule.state(name, step) == "up"]
