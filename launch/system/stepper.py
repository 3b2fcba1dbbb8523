"""A node or the station, taken through its steps and slots. Every clock drives one of these."""

import traceback
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimation import Estimate, Matrix, ModelError, Vector
from estimation.setting import BASE
from estimation.shapes import describe
from launch.errors import RunError
from launch.system import user_code
from launch.system.builder import SystemBuilder
from launch.system.faults.schedule import FaultSchedule
from launch.system.names import NETEM, title_of
from launch.system.restart import Checkpoint
from netem.errors import InputError
from netem.packet import Packet


class StepReport(NamedTuple):
    """All that a participant reports about one step. The order of the fields is on the wire."""

    step: int
    estimates: list[tuple[Vector, Matrix | None]]  # in the order of its estimators
    inbox: list[tuple[int, str, int, int]]  # the slot, then each packet's sender, step and slot
    sent_bytes: dict[str, int]  # by channel
    rejected: dict[str, int]  # by reason
    missed: int  # slots that started more than half a slot late
    late: int  # packets that the host, not the link, made miss their slot
    gated: list[tuple[str, int, str]]  # the estimator, then each rejected reading's step and sensor
    unsent: list[tuple[int, str, int]]  # with netem down: each packet's slot, receiver and size
    own_reading: list[Vector | None]  # its reading, if it takes its own and not the launcher's


class Stepper:
    """Runs one participant. Call `send` when a slot starts, and `receive` when it ends.

    Args:
        builder: Builds the participant.
        fault_schedule: Says when netem is down.
        name: A sensor's id, or BASE.
        first: The step in which it starts. A restart needs a new stepper.
        checkpoint: What the base station reported before it was restarted.
    """

    def __init__(
        self,
        builder: SystemBuilder,
        fault_schedule: FaultSchedule,
        name: str,
        first: int = 0,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.name = name
        self.first = first
        self.step = first
        self.slot = 0
        self.reports: list[StepReport] = []
        # The driver sets these three, which go into the present step's report.
        self.missed = 0
        self.late = 0
        self.own_reading: list[Vector | None] = []
        self._participant = builder.participant(name, first, checkpoint)
        self._fault_schedule = fault_schedule
        # How many states each estimator has at this participant.
        self.sizes = dict.fromkeys(builder.config.labels(name), builder.model.plant.states)
        for label, estimator in self._participant.estimators.items():
            if name != BASE and estimator.states is not None:
                self.sizes[label] = len(estimator.states)
        self._inbox: list[tuple[int, str, int, int]] = []
        self._unsent: list[tuple[int, str, int]] = []

    def send(self, reading: Vector | None) -> list[Packet]:
        """Start the slot, and return the packets to send. `reading` is the present step's."""
        try:
            if self.slot == 0:
                self._participant.begin(self.step, reading)
            packets = self._participant.send(self.slot)
        except user_code.FAILURES as error:
            raise self._failure(error) from error
        fault_schedule = self._fault_schedule
        if fault_schedule.faults and fault_schedule.started_in(NETEM, self.step) is None:
            for packet in packets:
                self._unsent += [(packet.slot, to, len(packet.body)) for to in packet.to or ()]
            return []
        return packets

    def receive(self, packets: Iterable[Packet]) -> None:
        """End the slot with the `packets` that arrived in it. The last slot also ends the step."""
        participant = self._participant
        try:
            participant.receive(self.slot, packets)
            self._inbox += [
                (self.slot, packet.sender, packet.step, packet.slot)
                for packet in participant.mailbox.accepted
            ]
            self.slot += 1
            if self.slot == participant.slots:
                self._finish_step()
        except user_code.FAILURES as error:
            raise self._failure(error) from error

    def idle_until(self, step: int) -> None:
        """Go through the steps before `step` with no readings, no packets and no reports.

        These are the steps in which the participant was paused or asleep.
        """
        while self.step < step:
            idle_step = self.step
            self._participant.mailbox.discard_early()
            while self.step == idle_step:
                self.send(None)
                self.receive(())
            self.reports.pop()

    def take_reports(self) -> list[StepReport]:
        """Remove and return the reports of the steps that are finished."""
        reports = self.reports
        self.reports = []
        return reports

    def _finish_step(self) -> None:
        participant = self._participant
        estimates = list(map(_checked_copy, participant.finish(), self.sizes, self.sizes.values()))
        gated = []
        if self.name == BASE:
            for label, estimator in participant.estimators.items():
                gated += [(label, step, sensor) for step, sensor in estimator.gated()]
        sent_bytes, rejected = participant.mailbox.take_counts()
        report = StepReport(
            step=self.step,
            estimates=estimates,
            inbox=self._inbox,
            sent_bytes=sent_bytes,
            rejected=rejected,
            missed=self.missed,
            late=self.late,
            gated=gated,
            unsent=self._unsent,
            own_reading=self.own_reading,
        )
        self.reports.append(report)
        self._inbox = []
        self._unsent = []
        self.own_reading = []
        self.missed = 0
        self.late = 0
        self.slot = 0
        self.step += 1

    def _failure(self, error: BaseException) -> RunError:
        where = f"{title_of(self.name)} failed in step {self.step}"
        if user_code.is_involved(error):
            return RunError(f"{where}: your code {user_code.explain(error)}")
        if isinstance(error, ModelError | InputError):
            return RunError(f"{where}: {error}")
        return RunError(f"{where}:\n{''.join(traceback.format_exception(error)).rstrip()}")


class StepperSet:
    """The present stepper of every participant, for drivers that run all in one process."""

    def __init__(self, builder: SystemBuilder, fault_schedule: FaultSchedule) -> None:
        self._builder = builder
        self._fault_schedule = fault_schedule
        self._checkpoint: Checkpoint | None = None
        self.steppers: dict[str, Stepper] = {}

    def at(self, name: str, step: int) -> Stepper:
        """The stepper of `name`, ready to start `step`. It is restarted or woken if need be."""
        first = self._fault_schedule.started_in(name, step)
        assert first is not None
        stepper = self.steppers.get(name)
        if stepper is None or stepper.first != first:
            stepper = Stepper(self._builder, self._fault_schedule, name, first, self._checkpoint)
            self.steppers[name] = stepper
        stepper.idle_until(step)
        return stepper

    def take_reports(self, name: str) -> list[StepReport]:
        reports = self.steppers[name].take_reports()
        if name == BASE and reports:
            self._checkpoint = Checkpoint(reports[-1].step, reports[-1].estimates)
        return reports


def _checked_copy(result: Estimate | Vector, label: str, size: int) -> tuple[Vector, Matrix | None]:
    """Check an estimate's shape, and copy it, since the estimator may change it in place later."""
    mean, covariance = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    try:
        x = np.array(mean, float)
        P = None if covariance is None else np.array(covariance, float)
        if x.shape == (size,) and (P is None or P.shape == (size, size)):
            return x, P
        found = describe(x) + ("" if P is None else f" and {describe(P)}")
    except (TypeError, ValueError):
        found = f"a {type(result).__name__}"
    raise ModelError(
        f"{label} estimated {'nothing' if result is None else found}. Return a flat vector of "
        f"{size}, or an Estimate of that and a {size}x{size} covariance."
    )
