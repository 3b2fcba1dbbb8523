"""A node or the station, taken through its steps and slots. Every clock drives one of these."""

import traceback
from collections.abc import Mapping, Sequence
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
from netem.packet import DROPPED, Fate, Packet

# Followed by a channel, these are further keys of a report's `rejected`. They count its messages.
MALFORMED_ON = "malformed on "
PARSED_ON = "parsed on "


class StepReport(NamedTuple):
    """All that a participant reports about one step. The order of the fields is on the wire."""

    step: int
    estimates: list[tuple[Vector, Matrix | None]]  # in the order of its estimators
    inbox: list[tuple[int, str, int, int]]  # the slot, then each packet's sender, step and slot
    sent_bytes: dict[str, int]  # by channel
    rejected: dict[str, int]  # by reason, and by channel once it has had a malformed message
    missed: int  # slots that started more than half a slot late
    late: int  # packets that the host, not the link, made miss their slot
    gated: list[tuple[str, int, str]]  # the estimator, then each rejected reading's step and sensor
    unsent: list[tuple[int, str, int]]  # with netem down: each packet's slot, receiver and size
    own_reading: list[Vector | None]  # its reading, if it takes its own and not the launcher's
    # With several copies of the network, the copy of each entry of `inbox` and of `unsent`.
    inbox_networks: Sequence[int] = ()
    unsent_networks: Sequence[int] = ()

    def to_wire(self) -> tuple[object, ...]:
        """Its fields. Format 1 lacks the last two, so they are left out if they are empty."""
        return self if self.inbox_networks or self.unsent_networks else self[:-2]

    def unsent_fates(self, sender: str) -> list[Fate]:
        """The fates of the packets that `sender` could not send because netem was down."""
        networks = self.unsent_networks or [0] * len(self.unsent)
        return [
            Fate(
                step=self.step,
                slot=slot,
                sender=sender,
                receiver=receiver,
                number=-1,
                copy=0,
                size=size,
                fate=DROPPED,
                reason="netem down",
                delay=None,
                delay_error=None,
                network=network,
            )
            for (slot, receiver, size), network in zip(self.unsent, networks, strict=True)
        ]


def reports_on(network: int, reports: Mapping[str, StepReport]) -> Mapping[str, StepReport]:
    """The participants' `reports`, with only what they received on the copy numbered `network`."""
    if not any(report.inbox_networks for report in reports.values()):
        return reports
    filtered = {}
    for name, report in reports.items():
        entries = zip(report.inbox, report.inbox_networks, strict=True)
        inbox = [entry for entry, number in entries if number == network]
        filtered[name] = report._replace(inbox=inbox, inbox_networks=[network] * len(inbox))
    return filtered


class Stepper:
    """Runs one participant. Call `send` when a slot starts, and `receive` when it ends.

    The participant has a `Node` or a `Station` on each copy of the network. All of them get the
    same readings, and each gets the packets of its own copy.

    Args:
        builder: Builds the participant.
        fault_schedule: Says when netem is down.
        name: A sensor's id, or BASE.
        first: The step in which it starts. A restart needs a new stepper.
        checkpoint: What the base station reported before it was restarted.
        in_process: Whether all participants are in this process, so that packets need no bytes.
    """

    def __init__(
        self,
        builder: SystemBuilder,
        fault_schedule: FaultSchedule,
        name: str,
        first: int = 0,
        checkpoint: Checkpoint | None = None,
        *,
        in_process: bool = False,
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
        self._participants = builder.participants(name, first, checkpoint)  # by copy
        for network, participant in enumerate(self._participants):
            participant.mailbox.network = network
            if in_process:
                participant.stay_in_process()
        self._has_copies = len(self._participants) > 1
        self._slots = self._participants[0].slots
        self._estimators = {
            label: estimator
            for participant in self._participants
            for label, estimator in participant.estimators.items()
        }
        self._fault_schedule = fault_schedule
        # How many states each estimator has at this participant.
        self.sizes = dict.fromkeys(builder.config.labels(name), builder.model.plant.states)
        for label, estimator in self._estimators.items():
            if name != BASE and estimator.states is not None:
                self.sizes[label] = len(estimator.states)
        # For each estimator, in the order of `sizes`: its place among those of all the copies.
        places = {label: place for place, label in enumerate(self._estimators)}
        self._reported = [(places[label], label, size) for label, size in self.sizes.items()]
        self._inbox: list[tuple[int, str, int, int]] = []
        self._unsent: list[tuple[int, str, int]] = []
        self._inbox_networks: list[int] = []
        self._unsent_networks: list[int] = []

    def send(self, reading: Vector | None) -> list[Packet]:
        """Start the slot, and return the packets to send. `reading` is the present step's."""
        packets: list[Packet] = []
        slot = self.slot
        try:
            for participant in self._participants:
                if slot == 0:
                    participant.begin(self.step, reading)
                packets += participant.send(slot)
        except user_code.FAILURES as error:
            raise self._failure(error) from error
        fault_schedule = self._fault_schedule
        if fault_schedule.faults and fault_schedule.started_in(NETEM, self.step) is None:
            for packet in packets:
                self._unsent += [(packet.slot, to, len(packet.body)) for to in packet.to or ()]
                if self._has_copies:
                    self._unsent_networks += [packet.network] * len(packet.to or ())
            return []
        return packets

    def receive(self, packets: Sequence[Packet]) -> None:
        """End the slot with the `packets` that arrived in it. The last slot also ends the step."""
        slot = self.slot
        try:
            if self._has_copies:
                self._receive_on_copies(packets)
            else:
                participant = self._participants[0]
                participant.receive(slot, packets)
                participant.mailbox.list_accepted(slot, self._inbox)
            self.slot = slot + 1
            if self.slot == self._slots:
                self._finish_step()
        except user_code.FAILURES as error:
            raise self._failure(error) from error

    def idle_until(self, step: int) -> None:
        """Go through the steps before `step` with no readings, no packets and no reports.

        These are the steps in which the participant was paused or asleep.
        """
        while self.step < step:
            idle_step = self.step
            for participant in self._participants:
                participant.mailbox.discard_early()
            while self.step == idle_step:
                self.send(None)
                self.receive(())
            self.reports.pop()

    def take_reports(self) -> list[StepReport]:
        """Remove and return the reports of the steps that are finished."""
        reports = self.reports
        self.reports = []
        return reports

    def _receive_on_copies(self, packets: Sequence[Packet]) -> None:
        for network, participant in enumerate(self._participants):
            participant.receive(self.slot, [each for each in packets if each.network == network])
            participant.mailbox.list_accepted(self.slot, self._inbox)
            self._inbox_networks += [network] * len(participant.mailbox.accepted)

    def _finish_step(self) -> None:
        results: list[Estimate | Vector] = []
        for participant in self._participants:
            results += participant.finish()
        estimates = []
        for place, label, size in self._reported:
            estimates.append(_checked_copy(results[place], label, size))
        gated = []
        if self.name == BASE:
            for label, estimator in self._estimators.items():
                gated += [(label, step, sensor) for step, sensor in estimator.gated()]
        sent_bytes, rejected = self._take_counts()
        # This runs for every participant and step, and keywords would double its cost.
        fields = (
            self.step,
            estimates,
            self._inbox,
            sent_bytes,
            rejected,
            self.missed,
            self.late,
            gated,
            self._unsent,
            self.own_reading,
            self._inbox_networks,
            self._unsent_networks,
        )
        self.reports.append(tuple.__new__(StepReport, fields))
        self._inbox = []
        self._unsent = []
        self._inbox_networks = []
        self._unsent_networks = []
        self.own_reading = []
        self.missed = 0
        self.late = 0
        self.slot = 0
        self.step += 1

    def _take_counts(self) -> tuple[dict[str, int], dict[str, int]]:
        """The bytes sent by channel, and the packets rejected by reason, over all the copies."""
        sent_bytes: dict[str, int] = {}
        rejected: dict[str, int] = {}
        for participant in self._participants:
            own_bytes, own_rejected = participant.mailbox.take_counts()
            sent_bytes |= own_bytes  # A channel is on one copy only.
            for reason in own_rejected:
                rejected[reason] = rejected.get(reason, 0) + own_rejected[reason]
            for channel, parsed, malformed in participant.mailbox.take_channel_counts():
                rejected[PARSED_ON + channel] = parsed
                rejected[MALFORMED_ON + channel] = malformed
        return sent_bytes, rejected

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
            stepper = Stepper(
                self._builder, self._fault_schedule, name, first, self._checkpoint, in_process=True
            )
            self.steppers[name] = stepper
        if stepper.step < step:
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
