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
    """All that a party has to tell about one step."""

    step: int
    estimates: list[tuple[Vector, Matrix | None]]  # in the order of its estimators
    inbox: list[tuple[int, str, int, int]]  # the slot, then each packet's sender, step and slot
    sent_bytes: dict[str, int]  # by channel
    rejected: dict[str, int]  # by reason
    missed: int  # slots that started more than half a slot late
    late: int  # packets that the host, not the link, made miss their slot
    gated: list[tuple[str, int, str]]  # the estimator, then each rejected reading's step and sensor
    unsent: list[tuple[int, str, int]]  # with netem down: each packet's slot, receiver and size
    sensed: list[Vector | None]  # its reading, if it takes its own and not the launcher's


class Stepper:
    """One life of a party. Call `send` when a slot starts, and `receive` when it ends."""

    def __init__(
        self,
        builder: SystemBuilder,
        fault_schedule: FaultSchedule,
        name: str,
        first: int = 0,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.name, self.first = name, first
        self.step, self.slot = first, 0
        self.missed = self.late = 0  # for a real-time driver to count in
        self.sensed: list[Vector | None] = []  # for a driver to fill
        self.reports: list[StepReport] = []
        self._participant, self._fault_schedule = (
            builder.participant(name, first, checkpoint),
            fault_schedule,
        )
        # By estimator, how many states it has here.
        self.sizes = dict.fromkeys(builder.config.labels(name), builder.model.plant.states)
        for label, each in self._participant.estimators.items():
            if name != BASE and each.states is not None:
                self.sizes[label] = len(each.states)
        self._inbox: list[tuple[int, str, int, int]] = []
        self._unsent: list[tuple[int, str, int]] = []

    def send(self, reading: Vector | None) -> list[Packet]:
        """Start the slot. `reading` is the present step's."""
        try:
            if self.slot == 0:
                self._participant.begin(self.step, reading)
            packets = self._participant.send(self.slot)
        except user_code.FAILURES as error:
            raise self._failure(error) from error
        if self._fault_schedule.faults and self._fault_schedule.life(NETEM, self.step) is None:
            self._unsent += [(p.slot, to, len(p.body)) for p in packets for to in p.to or ()]
            return []
        return packets

    def receive(self, packets: Iterable[Packet]) -> None:
        """End the slot, and with the last one the step."""
        participant = self._participant
        try:
            participant.receive(self.slot, packets)
            self._inbox += [
                (self.slot, p.sender, p.step, p.slot) for p in participant.mailbox.accepted
            ]
            self.slot += 1
            if self.slot == participant.slots:
                self._finish()
        except user_code.FAILURES as error:
            raise self._failure(error) from error

    def idle_until(self, step: int) -> None:
        """Go through the steps in which it was paused or asleep: blind, deaf and unscored."""
        while (idle := self.step) < step:
            self._participant.mailbox.discard_early()
            while self.step == idle:
                self.send(None)
                self.receive(())
            self.reports.pop()

    def take_reports(self) -> list[StepReport]:
        reports, self.reports = self.reports, []
        return reports

    def _finish(self) -> None:
        participant = self._participant
        estimates = list(map(_checked, participant.finish(), self.sizes.items()))
        gating = participant.estimators.items() if self.name == BASE else ()
        gated = [(label, k, sensor) for label, each in gating for k, sensor in each.gated()]
        sent, rejected = participant.mailbox.take_counts()
        counts = sent, rejected, self.missed, self.late
        rest = gated, self._unsent, self.sensed
        self.reports.append(StepReport(self.step, estimates, self._inbox, *counts, *rest))
        self._inbox, self._unsent, self.sensed = [], [], []
        self.missed = self.late = self.slot = 0
        self.step += 1

    def _failure(self, error: BaseException) -> RunError:
        where = f"{title_of(self.name)} failed in step {self.step}"
        if user_code.is_involved(error):
            return RunError(f"{where}: your code {user_code.explain(error)}")
        if isinstance(error, ModelError | InputError):
            return RunError(f"{where}: {error}")
        return RunError(f"{where}:\n{''.join(traceback.format_exception(error)).rstrip()}")


class StepperSet:
    """Every party's present actor, for the drivers that hold them all in one process."""

    def __init__(self, builder: SystemBuilder, fault_schedule: FaultSchedule) -> None:
        self._builder, self._fault_schedule = builder, fault_schedule
        self._checkpoint: Checkpoint | None = None
        self.steppers: dict[str, Stepper] = {}

    def at(self, name: str, step: int) -> Stepper:
        """The party's actor, restarted and woken as need be, about to start `step`."""
        began, stepper = self._fault_schedule.life(name, step), self.steppers.get(name)
        assert began is not None
        if stepper is None or stepper.first != began:
            stepper = Stepper(self._builder, self._fault_schedule, name, began, self._checkpoint)
            self.steppers[name] = stepper
        stepper.idle_until(step)
        return stepper

    def take_reports(self, name: str) -> list[StepReport]:
        reports = self.steppers[name].take_reports()
        if name == BASE and reports:
            self._checkpoint = Checkpoint(reports[-1].step, reports[-1].estimates)
        return reports


def _checked(result: Estimate | Vector, expected: tuple[str, int]) -> tuple[Vector, Matrix | None]:
    """Copies, since an estimator is free to change its arrays in place in the next step."""
    label, size = expected
    mean, covariance = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    try:
        x, P = np.array(mean, float), None if covariance is None else np.array(covariance, float)
        if x.shape == (size,) and (P is None or P.shape == (size, size)):
            return x, P
        found = describe(x) + ("" if P is None else f" and {describe(P)}")
    except (TypeError, ValueError):
        found = f"a {type(result).__name__}"
    raise ModelError(
        f"{label} estimated {'nothing' if result is None else found}. Return a flat vector of "
        f"{size}, or an Estimate of that and a {size}x{size} covariance."
    )
