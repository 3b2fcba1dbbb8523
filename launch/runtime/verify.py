"""Computing a run's estimates again, from its readings and from what was in each inbox."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from estimation import Vector
from estimation.setting import BASE
from launch.results.record.reader import Record
from launch.results.record.schema import from_blob
from launch.system.builder import SystemBuilder
from launch.system.faults.parse import UNPLANNED
from launch.system.files import ScenarioFiles
from launch.system.names import title_of
from launch.system.stepper import Stepper, StepperSet, StepReport
from netem.packet import Packet

TOLERANCE = 1e-9  # relative. On the machine that made the record, the difference is 0.

_Packets = dict[tuple[str, str, int], Packet]  # of one step, by sender, receiver and slot
# By receiver and slot: the sender, step and slot of each packet that was received.
_Inboxes = dict[tuple[str, int], list[tuple[str, int, int]]]


class CheckResult(NamedTuple):
    compared: int  # the number of estimates
    largest_difference: float  # relative
    disagreement: str | None  # where the first estimate that does not agree is
    steps: int  # the number that could be checked


def check(record: Record) -> CheckResult:
    """Compute the estimates again, and compare them with the record until one does not agree."""
    builder = SystemBuilder(record.config, ScenarioFiles(record.files))
    replay = _Replay(builder, record)
    # A process that crashed did not report its last steps, although others got its packets.
    crashes = [fault.step for fault in record.faults if fault.action in UNPLANNED]
    steps = min([record.steps, *crashes])
    tables = zip(
        range(steps),
        _by_step(record, "sensor, y FROM readings"),
        _by_step(record, "place, slot, sender, sent_step, sent_slot FROM inbox"),
        _by_step(record, "place, estimator, x, variance FROM estimates"),
        strict=False,
    )
    compared = 0
    largest = 0.0
    for step, reading_rows, inbox_rows, estimate_rows in tables:
        with np.errstate(all="ignore"):
            reports = replay.run_step(step, reading_rows, inbox_rows)
        recorded = {(place, label): (x, variance) for place, label, x, variance in estimate_rows}
        for name, report in reports.items():
            for label, (x, P) in zip(record.config.labels(name), report.estimates, strict=True):
                x_blob, variance_blob = recorded.get((name, label), (None, None))
                variances = np.empty(0) if P is None else P.diagonal()
                difference = max(
                    _difference(x, from_blob(x_blob)),
                    _difference(variances, from_blob(variance_blob)),
                )
                compared += 1
                largest = max(largest, difference)
                if difference > TOLERANCE:
                    where = f"{label} at {title_of(name)} in step {step}"
                    return CheckResult(compared, largest, where, steps)
    return CheckResult(compared, largest, None, steps)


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
        for place, slot, sender, sent_step, sent_slot in inbox_rows:
            inboxes[place, slot].append((sender, sent_step, sent_slot))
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
                    sent[packet.sender, receiver, packet.slot] = packet

    def _receive(self, steppers: list[Stepper], inboxes: _Inboxes) -> None:
        for stepper in steppers:
            packets = [
                self._sent.get(sent_step, {}).get((sender, stepper.name, sent_slot))
                for sender, sent_step, sent_slot in inboxes[stepper.name, stepper.slot]
            ]
            stepper.receive([packet for packet in packets if packet])


def _by_step(record: Record, columns_and_table: str) -> Iterator[list[Any]]:
    """Yield a list of rows for every step. The list is empty if the step has none."""
    rows = record.rows(f"SELECT step, {columns_and_table} ORDER BY rowid")
    groups = groupby(rows, itemgetter(0))
    group = next(groups, None)
    for step in range(record.steps):
        if group and group[0] == step:
            yield [row[1:] for row in group[1]]
            group = next(groups, None)
        else:
            yield []


def _difference(ours: Vector, theirs: Vector) -> float:
    """The largest difference, relative to the largest entry."""
    finite = np.isfinite(ours)
    if not np.array_equal(finite, np.isfinite(theirs)):
        return np.inf
    gap = np.abs(ours[finite] - theirs[finite]).max(initial=0)
    if not gap:
        return 0.0
    return float(gap / np.abs([ours[finite], theirs[finite]]).max())
