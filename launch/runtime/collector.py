"""Draws steps from the world, gathers their reports, and passes on those that are whole."""

import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from itertools import islice

from estimation import Vector
from launch.results.metrics.scorer import Scorer
from launch.results.record.writer import Writer
from launch.system.data_source import DataSource, Sample
from launch.system.faults.sensor_faults import SensorFaults
from launch.system.stepper import StepReport
from netem.packet import DROPPED, Fate


class Collector:
    """A step counts once all who are up in it have finished it, so scores are always paired."""

    def __init__(
        self, scorer: Scorer, data_source: DataSource, writer: Writer | None, launched: float
    ) -> None:
        self.fault_schedule, self.pids = scorer.fault_schedule, scorer.pids
        self.generated, self.ended = (
            0,
            False,
        )  # how many steps have been, and whether there are no more
        self._scorer, self._writer, self._launched = scorer, writer, launched
        self._data_source, self._sensor_faults = (
            iter(data_source),
            SensorFaults(scorer.fault_schedule),
        )
        # The steps that are drawn and not yet settled, with the readings that are really taken.
        self._open: dict[int, tuple[Sample, dict[str, Vector]]] = {}
        self._reports: dict[str, deque[StepReport]] = {
            n: deque() for n in scorer.builder.config.participants
        }
        self._fates: dict[int, list[Fate]] = defaultdict(list)  # by step
        self._last_step = launched  # when it was scored

    @property
    def scored(self) -> int:
        return self._scorer.steps

    @property
    def done(self) -> bool:
        return self.ended and not self._open

    def start(self, lead: float = 0.0) -> None:
        """Every process is ready, and step 0 starts in `lead` seconds."""
        self._scorer.began = time.monotonic() + lead
        self._scorer.startup = self._scorer.began - self._launched

    def draw(self, count: int) -> None:
        """From here on no fault can be ordered for these steps."""
        samples = list(islice(self._data_source, count))
        self._open |= {
            sample.step: (sample, self._sensor_faults.taken(sample)) for sample in samples
        }
        self.generated += len(samples)
        self.ended = len(samples) < count or self.generated == self._scorer.builder.config.steps

    def reading(self, name: str, step: int) -> Vector | None:
        return self._open[step][1].get(name) if step in self._open else None

    def add_reports(self, name: str, reports: Iterable[StepReport]) -> None:
        for report in reports:
            self._reports[name].append(report)
            self._scorer.progress[name] = report.step + 1
            for slot, to, size in report.unsent:
                fate = Fate(
                    report.step, slot, name, to, -1, 0, size, DROPPED, "netem down", None, None
                )
                self._fates[report.step].append(fate)

    def add_fates(self, fates: Iterable[Fate], rejected: Mapping[str, int] | None = None) -> None:
        for fate in fates:
            self._fates[fate.step].append(fate)
        if rejected:
            self._scorer.traffic.rejected.update(rejected)

    def reported(self, name: str) -> int:
        """The first step of which nothing has been heard from a party, and that is still open."""
        return max(self._scorer.progress[name], self.scored)

    def laggards(self) -> list[str]:
        """The parties that the next step is waiting for."""
        return [name for name in self._present() if not self._reports[name]]

    def finish(self) -> None:
        """The run is over. Steps that some party did not finish are left out, packets and all."""
        self.settle()
        self._scorer.ended = self._last_step

    def settle(self, until: int | None = None) -> None:
        """Score and record the steps that are complete, and their packets.

        A step in which nobody is up is complete at once, so real time gives `until`.
        """
        scorer, writer = self._scorer, self._writer
        while scorer.steps in self._open and scorer.steps != until and not self.laggards():
            reports = {name: self._reports[name].popleft() for name in self._present()}
            sample, taken = self._open.pop(scorer.steps)
            if sensed := {name: r.sensed[0] for name, r in reports.items() if r.sensed}:
                taken = {name: y for name, y in (taken | sensed).items() if y is not None}
                scorer.sensing |= sensed.keys()
            marked = scorer.score(sample, taken, reports)
            if writer:
                sample = sample._replace(readings=taken)
                writer.add_step(sample, reports, marked, scorer.central_estimate, scorer.away)
            self._last_step = time.monotonic()
        for step in sorted(step for step in self._fates if step < scorer.steps):
            ripe = self._fates.pop(step)
            for fate in ripe:
                scorer.traffic.add(fate)
            if writer:
                writer.add_fates(ripe)

    def _present(self) -> Iterable[str]:
        if self.fault_schedule.quiet:
            return self._reports
        return [
            name for name in self._reports if self.fault_schedule.state(name, self.scored) == "up"
        ]
