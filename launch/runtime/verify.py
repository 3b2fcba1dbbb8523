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
from launch.system.faults.parse import UNORDERED
from launch.system.files import ScenarioFiles
from launch.system.names import title_of
from launch.system.stepper import Stepper, StepperSet
from netem.packet import Packet

TOLERANCE = 1e-9  # relative. On the machine that made the record, the difference is 0.

_Packets = dict[tuple[str, str, int], Packet]  # of one step, by sender, receiver and slot


class Verdict(NamedTuple):
    compared: int
    largest_difference: float
    disagreement: str | None  # the first
    steps: int  # that could be checked


def check(record: Record) -> Verdict:
    builder = SystemBuilder(record.config, ScenarioFiles(record.files))
    fault_schedule = builder.fault_schedule(record.faults)
    stepper_set, sent = StepperSet(builder, fault_schedule), dict[int, _Packets]()
    longest_wait = record.value("SELECT max(step - sent_step) FROM inbox") or 0
    # A process that crashed took the record of its last steps with it, though others heard them.
    steps = min(
        [record.steps, *(fault.step for fault in record.faults if fault.action in UNORDERED)]
    )
    tables = zip(
        range(steps),
        _by_step(record, "sensor, y FROM readings"),
        _by_step(record, "place, slot, sender, sent_step, sent_slot FROM inbox"),
        _by_step(record, "place, estimator, x, variance FROM estimates"),
        strict=False,
    )
    compared, largest = 0, 0.0
    for step, readings, inboxes, estimates in tables:
        sent.pop(step - longest_wait - 1, None)
        steppers = [
            stepper_set.at(n, step)
            for n in builder.config.participants
            if fault_schedule.state(n, step) == "up"
        ]
        with np.errstate(all="ignore"):
            _replay(steppers, {sensor: from_blob(y) for sensor, y in readings}, inboxes, sent, step)
        recorded = {(place, label): blobs for place, label, *blobs in estimates}
        for stepper in steppers:
            (report,) = stepper_set.take_reports(stepper.name)
            for label, (x, P) in zip(
                builder.config.labels(stepper.name), report.estimates, strict=True
            ):
                their_x, their_variance = map(
                    from_blob, recorded.get((stepper.name, label), [b""] * 2)
                )
                variance = np.empty(0) if P is None else P.diagonal()
                difference = max(_difference(x, their_x), _difference(variance, their_variance))
                compared, largest = compared + 1, max(largest, difference)
                if difference > TOLERANCE:
                    where = f"{label} at {title_of(stepper.name)} in step {step}"
                    return Verdict(compared, largest, where, steps)
    return Verdict(compared, largest, None, steps)


def _replay(
    steppers: list[Stepper],
    readings: dict[str, Vector],
    inboxes: list[Any],
    sent: dict[int, _Packets],
    step: int,
) -> None:
    """One step, in which each gets the packets that the record says it had, made afresh."""
    had: dict[tuple[str, int], list[Any]] = defaultdict(list)
    for place, slot, *which in inboxes:
        had[place, slot].append(which)
    sent[step] = {}
    while playing := [stepper for stepper in steppers if stepper.step == step]:
        # The base station's one slot ends with the sensors' last.
        sensing = [stepper for stepper in playing if stepper.name != BASE]
        for stepper in playing if not sensing or sensing[0].slot == 0 else sensing:
            for packet in stepper.send(readings.get(stepper.name)):
                sent[step] |= {(packet.sender, to, packet.slot): packet for to in packet.to or ()}
        for stepper in sensing:
            _receive(stepper, had, sent)
        if all(stepper.step > step for stepper in sensing):
            for stepper in (stepper for stepper in playing if stepper.name == BASE):
                _receive(stepper, had, sent)


def _receive(
    stepper: Stepper, had: dict[tuple[str, int], list[Any]], sent: dict[int, _Packets]
) -> None:
    found = (
        sent.get(k, {}).get((sender, stepper.name, slot))
        for sender, k, slot in had[stepper.name, stepper.slot]
    )
    stepper.receive(list(filter(None, found)))


def _by_step(record: Record, columns_and_table: str) -> Iterator[list[Any]]:
    """For every step, its rows, which may be none."""
    groups = groupby(record.rows(f"SELECT step, {columns_and_table} ORDER BY rowid"), itemgetter(0))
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
    return float(gap and gap / np.abs([ours[finite], theirs[finite]]).max())
