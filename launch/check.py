"""Computing a run's estimates again, from its readings and from what was in each inbox."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from estimation import Vector
from launch.actor import Actor
from launch.blueprint import Blueprint, title_of
from launch.clocks.inline import play_step
from launch.record.reader import Record
from launch.record.schema import from_blob
from launch.sources import Sources
from netem.packet import Packet

TOLERANCE = 1e-9  # relative. On the machine that made the record, the difference is 0.


class Verdict(NamedTuple):
    compared: int
    largest_difference: float
    disagreement: str | None  # the first


class _RecordedPost:
    """Gives each actor the packets that the record says it had. Their bodies are made afresh."""

    def __init__(self) -> None:
        self.inboxes: dict[tuple[str, int], list[tuple[str, int, int]]] = {}
        self.sent: dict[int, dict[tuple[str, str, int], Packet]] = defaultdict(dict)

    def offer(self, packet: Packet, sent: int) -> None:
        for receiver in packet.to or ():
            self.sent[packet.step][packet.sender, receiver, packet.slot] = packet

    def collect(self, actor: Actor) -> list[Packet]:
        return [
            packet
            for sender, step, slot in self.inboxes.get((actor.name, actor.slot), ())
            if (packet := self.sent[step].get((sender, actor.name, slot)))
        ]


def check(record: Record) -> Verdict:
    blueprint = Blueprint(record.document, Sources(record.files))
    actors = [Actor(blueprint, name) for name in blueprint.parties]
    post = _RecordedPost()
    longest_wait = record.value("SELECT max(step - sent_step) FROM inbox") or 0
    tables = zip(
        range(record.steps),
        _by_step(record, "sensor, y FROM readings"),
        _by_step(record, "place, slot, sender, sent_step, sent_slot FROM inbox"),
        _by_step(record, "place, estimator, x, variance FROM estimates"),
        strict=True,
    )
    compared, largest = 0, 0.0
    for step, readings, inboxes, estimates in tables:
        post.sent.pop(step - longest_wait - 1, None)
        post.inboxes = defaultdict(list)
        for place, slot, sender, sent_step, sent_slot in inboxes:
            post.inboxes[place, slot].append((sender, sent_step, sent_slot))
        with np.errstate(all="ignore"):
            play_step(actors, {sensor: from_blob(y) for sensor, y in readings}, post)
        recorded = {(place, label): blobs for place, label, *blobs in estimates}
        for actor in actors:
            (report,) = actor.take_reports()
            for label, (x, P) in zip(blueprint.labels(actor.name), report.estimates, strict=True):
                their_x, their_variance = map(
                    from_blob, recorded.get((actor.name, label), [b""] * 2)
                )
                variance = np.empty(0) if P is None else P.diagonal()
                difference = max(_difference(x, their_x), _difference(variance, their_variance))
                compared, largest = compared + 1, max(largest, difference)
                if difference > TOLERANCE:
                    where = f"{label} at {title_of(actor.name)} in step {step}"
                    return Verdict(compared, largest, where)
    return Verdict(compared, largest, None)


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
