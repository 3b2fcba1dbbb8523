"""Computing a run's estimates again, from its readings and from what was in each inbox."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from estimation import Matrix, Vector
from estimation.setting import BASE
from launch.results.record.reader import Record
from launch.results.record.schema import from_blob
from launch.scenario.trust import confirm
from launch.system.builder import SystemBuilder
from launch.system.corrections import REVISION, Corrected, corrected_since
from launch.system.faults.parse import UNPLANNED
from launch.system.files import ScenarioFiles
from launch.system.names import location_of, title_of
from launch.system.stepper import Stepper, StepperSet, StepReport
from netem.packet import Packet

TOLERANCE = 1e-9  # relative. On the machine that made the record, the difference is 0.
# Another revision may order its arithmetic differently, and a filter accumulates the round-off.
TOLERANCE_ACROSS_REVISIONS = 1e-7

# The packets of one step, by sender, receiver, slot and copy of the network.
_Packets = dict[tuple[str, str, int, int], Packet]
# By receiver and slot: the sender, step, slot and copy of each packet that was received.
_Inboxes = dict[tuple[str, int], list[tuple[str, int, int, int]]]


class CheckResult(NamedTuple):
    compared: int  # the number of estimates, without those that differ because of a correction
    largest_difference: float  # relative
    disagreement: str | None  # where the first estimate that does not agree is
    steps: int  # the number that could be checked
    # By key, each estimator that differs because it was corrected, from the step where it does.
    corrected: dict[str, Corrected]
    warnings: list[str]  # about scores that agree with the record, but may mislead


def check(record: Record, trust: bool | None = None) -> CheckResult:
    """Compute the estimates again, and compare them with the record until one does not agree.

    An estimator that has been corrected since the record was made is compared until it first
    differs in a step to which the correction applies. The others are compared to the end.
    `trust` says whether to run code in the record that this user has not run before.
    """
    files = record.files
    confirm(record.path, files, trust)
    builder = SystemBuilder(record.config, ScenarioFiles(files), layout=record.networks)
    faults = record.faults
    replay = _Replay(builder, record)
    comparison = _Comparison(record.revision, corrected_since(record.revision, builder, faults))
    # A process that crashed did not report its last steps, although others got its packets.
    crashes = [fault.step for fault in faults if fault.action in UNPLANNED]
    steps = min([record.steps, *crashes])
    network = "network" if record.networks else "0"
    tables = zip(
        range(steps),
        _by_step(record, "sensor, y FROM readings"),
        _by_step(record, f"place, slot, sender, sent_step, sent_slot, {network} FROM inbox"),
        _by_step(record, "place, estimator, x, variance FROM estimates"),
        strict=False,
    )
    disagreement = None
    for step, reading_rows, inbox_rows, estimate_rows in tables:
        with np.errstate(all="ignore"):
            reports = replay.run_step(step, reading_rows, inbox_rows)
        computed = {
            (name, label): estimate
            for name, report in reports.items()
            for label, estimate in zip(record.config.labels(name), report.estimates, strict=True)
        }
        disagreement = comparison.first_disagreement(step, computed, estimate_rows)
        if disagreement:
            break
    return CheckResult(
        compared=comparison.compared,
        largest_difference=comparison.largest,
        disagreement=disagreement,
        steps=steps,
        corrected=comparison.corrected,
        warnings=builder.sharing_warnings(builder.fault_schedule(faults)),
    )


class _Comparison:
    """Compares estimates with those of a record of `revision`, to which `corrections` apply."""

    def __init__(self, revision: int, corrections: dict[str, Corrected]) -> None:
        self.compared = 0
        self.largest = 0.0
        self.corrected: dict[str, Corrected] = {}
        self._corrections = corrections
        self._same_revision = revision == REVISION
        self._tolerance = TOLERANCE if self._same_revision else TOLERANCE_ACROSS_REVISIONS
        self._previous_size: dict[tuple[str, str], float] = {}  # of x, by place and label

    def first_disagreement(
        self,
        step: int,
        computed: dict[tuple[str, str], tuple[Vector, Matrix | None]],
        estimate_rows: list[Any],
    ) -> str | None:
        """Compare one step, and say where it first differs for no known reason."""
        recorded = {(place, label): (x, variance) for place, label, x, variance in estimate_rows}
        for (place, label), (x, P) in computed.items():
            key = f"{location_of(place)}/{label}"
            x_blob, variance_blob = recorded.get((place, label), (None, None))
            recorded_x = from_blob(x_blob)
            variances = np.empty(0) if P is None else P.diagonal()
            difference = max(
                _difference(x, recorded_x, self._least_scale(place, label, x)),
                _difference(variances, from_blob(variance_blob)),
            )
            # No correction explains an estimate that is missing, or has the wrong size.
            is_whole = len(recorded_x) == len(x)
            correction = self._corrections.get(key)
            differs = difference > self._tolerance
            if is_whole and correction and differs and step >= correction.first_step:
                self.corrected.setdefault(key, correction._replace(first_step=step))
            if is_whole and key in self.corrected:
                continue
            self.compared += 1
            self.largest = max(self.largest, difference)
            if differs:
                return f"{label} at {title_of(place)} in step {step}"
        return None

    def _least_scale(self, place: str, label: str, x: Vector) -> float:
        """An estimate that passes near zero keeps the round-off of the step before."""
        if self._same_revision:
            return 0.0
        previous = self._previous_size.get((place, label), 0.0)
        self._previous_size[place, label] = np.abs(x[np.isfinite(x)]).max(initial=0)
        return previous


class _Replay:
    """Runs the participants again. Each gets the packets that the record says it received.

    The record does not hold the contents of packets, so their senders make them again.
    """

    def __init__(self, builder: SystemBuilder, record: Record) -> None:
        self._participants = builder.config.participants
        self._fault_schedule = builder.fault_schedule(record.faults)
        self._steppers = StepperSet(builder, self._fault_schedule)
        self._longest_wait = record.value("SELECT max(step - sent_step) FROM inbox") or 0
        self._sent: dict[int, _Packets] = {}  # by step

    def run_step(
        self, step: int, reading_rows: list[Any], inbox_rows: list[Any]
    ) -> dict[str, StepReport]:
        """Run the next step, and return the report of each participant that is up in it."""
        readings = {sensor: from_blob(y) for sensor, y in reading_rows}
        inboxes: _Inboxes = defaultdict(list)
        for place, slot, sender, sent_step, sent_slot, network in inbox_rows:
            inboxes[place, slot].append((sender, sent_step, sent_slot, network))
        self._sent.pop(step - self._longest_wait - 1, None)
        self._sent[step] = {}
        up = [name for name in self._participants if self._fault_schedule.state(name, step) == "up"]
        steppers = [self._steppers.at(name, step) for name in up]
        sensors = [stepper for stepper in steppers if stepper.name != BASE]

        # The base station has one slot, which starts with the sensors' first and ends with their
        # last.
        self._send(steppers, readings)
        self._receive(sensors, inboxes)
        while sensors and sensors[0].step == step:
            self._send(sensors, readings)
            self._receive(sensors, inboxes)
        self._receive([stepper for stepper in steppers if stepper.name == BASE], inboxes)
        return {name: self._steppers.take_reports(name)[0] for name in up}

    def _send(self, steppers: list[Stepper], readings: dict[str, Vector]) -> None:
        for stepper in steppers:
            sent = self._sent[stepper.step]
            for packet in stepper.send(readings.get(stepper.name)):
                for receiver in packet.to or ():
                    sent[packet.sender, receiver, packet.slot, packet.network] = packet

    def _receive(self, steppers: list[Stepper], inboxes: _Inboxes) -> None:
        for stepper in steppers:
            packets = [
                self._sent.get(sent_step, {}).get((sender, stepper.name, sent_slot, network))
                for sender, sent_step, sent_slot, network in inboxes[stepper.name, stepper.slot]
            ]
            stepper.receive([packet for packet in packets if packet])


def _by_step(record: Record, columns_and_table: str) -> Iterator[list[Any]]:
    """Yield a list of rows for every step. The list is empty if the step has none."""
    rows = record.buffered_rows(f"SELECT step, {columns_and_table} ORDER BY rowid")
    groups = groupby(rows, itemgetter(0))
    group = next(groups, None)
    for step in range(record.steps):
        if group and group[0] == step:
            yield [row[1:] for row in group[1]]
            group = next(groups, None)
        else:
            yield []


def _difference(ours: Vector, theirs: Vector, least_scale: float = 0.0) -> float:
    """The largest difference, relative to the largest entry or to `least_scale` if that is more."""
    if ours.tobytes() == theirs.tobytes():
        return 0.0
    finite = np.isfinite(ours)
    if not np.array_equal(finite, np.isfinite(theirs)):
        return np.inf
    gap = np.abs(ours[finite] - theirs[finite]).max(initial=0)
    if not gap:
        return 0.0
    return float(gap / np.abs([ours[finite], theirs[finite]]).max(initial=least_scale))
