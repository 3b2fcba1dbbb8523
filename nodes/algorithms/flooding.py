"""Flooding: every reading is relayed. No algorithm is more accurate on the same packets.

Theory of operation
-------------------
Each packet says which readings its sender has, and carries those of the last `window` steps that
some neighbour is not known to have. Readings always travel with all their predecessors, so one
number for each sensor says which of them a node has.

A restart breaks both rules: the sensor loses what it was known to have, and its new readings
travel without its old ones. So for `window` steps after a restart, packets have a third part. It
counts the new readings apart from the old, which also tells everyone of the restart. The sensor's
neighbours then send the whole window again, and a summary of the readings from before the window.
"""

from typing import Any, NamedTuple

import numpy as np

from estimation import Buffer, Estimate, ModelError, Setting, Vector
from estimation.feeds.feed import parse_age
from estimation.feeds.readings import pack_reading, parse_reading
from estimation.setting import SPARE_STEPS
from estimation.unaided import state_before
from netem import Inbox
from nodes.algorithm import Algorithm

_LONGEST_WINDOW = 100_000  # steps


class Summary(NamedTuple):
    """The filter's state after some step, and the number of readings that went into it."""

    readings: int
    estimate: Estimate


class Batch(NamedTuple):
    """A flooding message. Steps are given as ages, counted back from the step of sending."""

    has: list[int]  # for each sensor, the newest step up to which the sender has its readings
    readings: list[tuple[int, int, Any]]  # the sensor's number, the age, the reading
    # The sensor's number, its restart, and the newest step up to which its new readings are held.
    restarts: list[tuple[int, int, int]]
    summary: Summary | None  # of the readings that are too old to be relayed


class Holdings:
    """Which readings a node has. Sensors are given by their numbers."""

    def __init__(self, sensors: int) -> None:
        self.newest = [-1] * sensors  # It has each sensor's readings up to this step.
        # It also has those from a restart up to this step. The key is the sensor and its restart.
        self.since_restart: dict[tuple[int, int], int] = {}

    def add(self, newest: list[int], since_restart: dict[tuple[int, int], int]) -> None:
        self.newest = list(map(max, self.newest, newest))
        for restart, step in since_restart.items():
            self.since_restart[restart] = max(step, self.since_restart.get(restart, step))

    def includes(self, sensor: int, step: int) -> bool:
        return step <= self.newest[sensor] or any(
            source == sensor and first <= step <= last
            for (source, first), last in self.since_restart.items()
        )

    def forget_restarts(self, until: int) -> None:
        """Stop counting restarts up to step `until`. No reading from before them is relayed."""
        for sensor, first in [key for key in self.since_restart if key[1] <= until]:
            self.newest[sensor] = max(self.newest[sensor], self.since_restart.pop((sensor, first)))


class Flooding(Algorithm[Any]):
    """Relays each reading that a neighbour may lack. Attains the bound.

    A reading is relayed for `window` steps. The default is 50, plus the steps that N hops take.
    A restarted sensor is sent what it lost as soon as a neighbour has heard from it. With
    `eager=true` every packet carries all that its sender knows, which saves that round trip.
    """

    attains_bound = True

    def __init__(
        self, setting: Setting, name: str, *, window: int | None = None, eager: bool = False
    ) -> None:
        super().__init__(setting, name)
        # After a restart it filters readings from before its start, so it needs the run's prior.
        self.model = setting.once(_original).model
        self.names = list(self.model.sensors)
        self.number = self.model.rank[name]
        self.eager = eager
        hops = len(self.names) * (setting.link_delay + 1) // setting.rounds
        self.window = min(50 + hops, _LONGEST_WINDOW) if window is None else window
        if not 1 <= self.window <= _LONGEST_WINDOW:
            raise ModelError(f"window must be from 1 to {_LONGEST_WINDOW} steps.")
        length = self.window + setting.link_delay + SPARE_STEPS
        run_start = setting.once(_original).first_step
        oldest = max(run_start, setting.first_step - length)
        self.start = state_before(self.model, oldest, run_start)
        self.buffer: Buffer[Summary, Any] = Buffer(self._advance, length, first=oldest)
        self.summaries: dict[int, Summary] = {}  # by step, over the buffer
        self.held: dict[int, dict[int, object]] = {}  # by step and sensor, ready to send
        self.own = Holdings(len(self.names))
        # What a neighbour has is known only from its own packets, so never over a one-way link.
        self.theirs = {other: Holdings(len(self.names)) for other in setting.graph.receivers[name]}
        self.started = dict.fromkeys(self.names, 0)  # each sensor's latest known start
        self.started[name] = setting.first_step

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step = step
        if self.setting.first_step:
            self.own.since_restart[self.number, self.setting.first_step] = step
        else:
            self.own.newest[self.number] = step
        for holdings in (self.own, *self.theirs.values()):
            holdings.forget_restarts(step - self.window)
        self.held = {k: held for k, held in self.held.items() if k > step - self.window}
        self.summaries.pop(step - self.buffer.length, None)
        if reading is not None:
            self._take(step, self.number, reading)

    def send(self, slot: int) -> tuple[Any, ...] | None:
        if not self.theirs:
            return None
        step = self.step
        has = [step - newest for newest in self.own.newest]
        restarts = [
            (sensor, step - first, step - last)
            for (sensor, first), last in self.own.since_restart.items()
        ]
        summary = self._summary_to_send()
        if restarts or summary:
            return has, self._missing(), (restarts, summary)
        return has, self._missing()

    def parse(self, sender: str, content: Any) -> Batch:
        has, readings, *recovery = content
        ((restarts, summary),) = recovery or [((), None)]
        sources = [parse_age(entry[0]) for entry in (*readings, *restarts)]
        if len(has) != len(self.names) or max(sources, default=0) >= len(has):
            raise ValueError("not of this network")
        if summary is not None:
            count, estimate = summary
            states = len(self.buffer.look(self.step).estimate.x)
            summary = Summary(parse_age(count), Estimate.parse(estimate, states))
        sensors = self.model.sensors
        return Batch(
            has=[parse_age(age) for age in has],
            readings=[
                (source, parse_age(age), parse_reading(y, sensors[self.names[source]].outputs))
                for source, age, y in readings
            ],
            restarts=[(s, parse_age(first), parse_age(last)) for s, first, last in restarts],
            summary=summary,
        )

    def receive(self, inbox: Inbox[Batch]) -> None:
        for sender, step, _, batch in inbox:
            for source, age, reading in batch.readings:
                self._take(step - age, source, reading)
            if batch.summary:
                self._take_summary(step - self.window, batch.summary)
            newest = [step - age for age in batch.has]
            since_restart = {(s, step - first): step - last for s, first, last in batch.restarts}
            for restart in since_restart:
                self._note_restart(*restart)
            if self._sent_all_that_is_missing(sender, newest, since_restart):
                self.own.add(newest, since_restart)
            if sender in self.theirs and step >= self.started[sender] and not self.eager:
                self.theirs[sender].add(newest, since_restart)

    def estimate(self) -> Estimate:
        return self.model.of_plant(self.buffer.close(self.step).estimate)

    def _missing(self) -> list[tuple[int, int, object]]:
        """The readings of the window that some neighbour is not known to have."""
        neighbours = self.theirs.values()
        common = np.min([holdings.newest for holdings in neighbours], axis=0).tolist()
        return [
            (source, self.step - k, reading)
            for k in range(max(min(common), self.step - self.window) + 1, self.step + 1)
            for source, reading in self.held.get(k, {}).items()
            if k > common[source] and not all(each.includes(source, k) for each in neighbours)
        ]

    def _summary_to_send(self) -> Summary | None:
        """The filter's state just before the window, if a neighbour may have lost it."""
        last = self.step - self.window
        wanted = self.eager or any(self.started[other] > last for other in self.theirs)
        if last < 0 or not wanted:
            return None
        self.buffer.look(self.step)
        summary = self.summaries.get(last)
        if summary is None or not all(np.isfinite(part).all() for part in summary.estimate):
            return None
        return summary

    def _sent_all_that_is_missing(
        self, sender: str, newest: list[int], since_restart: dict[tuple[int, int], int]
    ) -> bool:
        """False if the sender may have left out readings that this node lost in its restart."""
        first = self.setting.first_step
        knows_of_restart = (self.number, first) in since_restart or newest[self.number] >= first
        return not first or knows_of_restart or self.eager or sender not in self.theirs

    def _note_restart(self, sensor: int, first: int) -> None:
        name = self.names[sensor]
        if first > self.started[name]:
            self.started[name] = first
            if name in self.theirs:
                self.theirs[name] = Holdings(len(self.names))

    def _take(self, step: int, source: int, reading: Vector) -> None:
        if self.buffer.add(step, str(source), reading):
            self.held.setdefault(step, {})[source] = pack_reading(reading)

    def _take_summary(self, step: int, summary: Summary) -> None:
        self.buffer.look(self.step)
        if step in self.summaries and summary.readings > self.summaries[step].readings:
            self.buffer.add(step, f"summary of {summary.readings}", summary)

    def _advance(self, step: int, previous: Summary | None, items: dict[str, Any]) -> Summary:
        """Filter one step. A received summary replaces the result if it has more readings."""
        received = [item for item in items.values() if isinstance(item, Summary)]
        readings = {self.names[int(key)]: y for key, y in items.items() if key.isdigit()}
        count, estimate = previous or (0, self.start)
        own = Summary(count + len(readings), self.model.filter(step, estimate, readings))
        self.summaries[step] = max([own, *received], key=lambda summary: summary.readings)
        return self.summaries[step]


def _original(setting: Setting) -> Setting:
    """Through `Setting.once`, this gives the setting of the start of the run."""
    return setting
