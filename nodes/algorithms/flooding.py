"""Flooding: every reading is relayed. No algorithm is more accurate on the same packets."""

from typing import Any, NamedTuple

import numpy as np

from estimation import Buffer, Estimate, ModelError, Setting, Vector
from estimation.feeds.feed import parse_age
from estimation.feeds.readings import pack_reading, parse_reading
from estimation.setting import SPARE_STEPS
from netem import Inbox
from nodes.algorithm import Algorithm


class Batch(NamedTuple):
    """A flooding message. Steps are given as ages, counted back from the step of sending."""

    has: list[int]  # for each sensor, the newest step up to which the sender has its readings
    readings: list[tuple[int, int, Any]]  # the sensor's number, the age, the reading


class Flooding(Algorithm[Batch]):
    """Relays each reading that a neighbour may lack. Attains the bound.

    A reading is relayed for `window` steps. The default is 50, plus the steps that N hops take.
    """

    attains_bound = True

    def __init__(self, setting: Setting, name: str, *, window: int | None = None) -> None:
        super().__init__(setting, name)
        self.model = setting.model
        self.names = list(setting.model.sensors)
        hops = len(self.names) * (setting.link_delay + 1) // setting.rounds
        self.window = 50 + hops if window is None else window
        if not 1 <= self.window <= 100_000:
            raise ModelError("window must be from 1 to 100000 steps.")
        length = self.window + setting.link_delay + SPARE_STEPS
        self.buffer = Buffer(self.model.filter, length, first=setting.first_step)
        self.held: dict[int, dict[int, object]] = {}  # by step and sensor, ready to send
        self.has = np.full(len(self.names), -1)
        # What a neighbour has is known only from its own packets, so never over a one-way link.
        self.theirs = {other: self.has.copy() for other in setting.graph.receivers[name]}

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step = step
        self.has[self.model.rank[self.name]] = step
        self.held = {k: held for k, held in self.held.items() if k > step - self.window}
        if reading is not None:
            self._take(step, self.model.rank[self.name], reading)

    def send(self, slot: int) -> Batch | None:
        if not self.theirs:
            return None
        common = np.min(list(self.theirs.values()), axis=0).tolist()
        missing = [
            (source, self.step - k, reading)
            for k in range(max(min(common), self.step - self.window) + 1, self.step + 1)
            for source, reading in self.held.get(k, {}).items()
            if k > common[source]
        ]
        return Batch(has=(self.step - self.has).tolist(), readings=missing)

    def parse(self, sender: str, content: Any) -> Batch:
        has, readings = content
        if len(has) != len(self.names) or any(parse_age(s) >= len(has) for s, _, _ in readings):
            raise ValueError("not of this network")
        sensors = self.model.sensors
        return Batch(
            has=[min(parse_age(age), 2**62) for age in has],
            readings=[
                (source, parse_age(age), parse_reading(y, sensors[self.names[source]].outputs))
                for source, age, y in readings
            ],
        )

    def receive(self, inbox: Inbox[Batch]) -> None:
        for sender, step, _, (ages, readings) in inbox:
            for source, age, reading in readings:
                self._take(step - age, source, reading)
            # The sender included all that this node lacked, so this node has all that it has.
            has = step - np.array(ages)
            self.has = np.maximum(self.has, has)
            if sender in self.theirs:
                self.theirs[sender] = np.maximum(self.theirs[sender], has)

    def estimate(self) -> Estimate:
        return self.model.of_plant(self.buffer.close(self.step))

    def _take(self, step: int, source: int, reading: Vector) -> None:
        if self.buffer.add(step, self.names[source], reading):
            self.held.setdefault(step, {})[source] = pack_reading(reading)
