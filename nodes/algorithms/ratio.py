"""Ratio consensus with running sums (after Hadjicostis, Vaidya and Domínguez-García).

A node keeps a share of its mass, and adds an equal share to a running sum that it broadcasts. Each
receiver takes the increase in that sum since the last packet that it got. So a lost or late packet
only delays mass and never destroys it, and mass divided by weight tends to the plain average.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from estimation import (
    Estimate,
    Information,
    ModelError,
    Setting,
    Trait,
    Vector,
    add_information,
)
from estimation.feeds.feed import parse_age
from netem import Inbox
from nodes.algorithm import Algorithm

# A node with less weight than this sends none, because round-off in the sums would swamp it.
_LEAST_WEIGHT = 1e-4
_LONGEST_WINDOW = 100  # steps


class Mass(NamedTuple):
    weight: float
    pair: Information


@dataclass
class _Average:
    """The averaging of one step's readings."""

    held: Mass
    sent: Mass
    heard: dict[str, Mass] = field(default_factory=dict)


class RatioConsensus(Algorithm[list[tuple[int, Mass]]]):
    """Reaches the true average on directed, lossy, delaying links.

    It averages the readings of the last `window` steps at once. The default is 2, plus the links'
    delay in steps, and at most 100.
    """

    refuses = Trait.CORRELATED | Trait.RANDOM

    def __init__(self, setting: Setting, name: str, *, window: int | None = None) -> None:
        super().__init__(setting, name)
        self.window = min(setting.link_delay + 2, _LONGEST_WINDOW) if window is None else window
        if not 1 <= self.window <= _LONGEST_WINDOW:
            raise ModelError("window, the steps that are averaged at once, must be from 1 to 100.")
        self.share = 1 / (1 + len(setting.graph.receivers[name]))
        self.averages: dict[int, _Average] = {}
        self.settled: Estimate | None = None  # of the step before the oldest that is still open
        self.latest: Estimate | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step = step
        about = self.plant.mean(step, self.latest and self.latest.x)
        pair = self.sensor.information(step, reading, about)
        self.averages[step] = _Average(Mass(1.0, pair), Mass(0.0, pair * 0))

    def send(self, slot: int) -> list[tuple[int, Mass]]:
        for average in self.averages.values():
            if average.held.weight > _LEAST_WEIGHT:
                held, sent = average.held, average.sent
                part = Mass(held.weight * self.share, held.pair * self.share)
                average.held = part
                average.sent = Mass(sent.weight + part.weight, sent.pair + part.pair)
        return [(self.step - k, average.sent) for k, average in self.averages.items()]

    def parse(self, sender: str, content: Any) -> list[tuple[int, Mass]]:
        n = self.plant.states
        return [
            (parse_age(age), Mass(float(w), Information.parse(pair, n)))
            for age, (w, pair) in content
        ]

    def receive(self, inbox: Inbox[list[tuple[int, Mass]]]) -> None:
        for sender, step, _, sums in inbox:
            for age, total in sums:
                average = self.averages.get(step - age)
                if average is None:
                    continue
                before = average.heard.get(sender) or Mass(0.0, total.pair * 0)
                if total.weight > before.weight:  # Otherwise a later packet has overtaken it.
                    weight, pair = average.held
                    average.held = Mass(
                        weight + (total.weight - before.weight), pair + (total.pair - before.pair)
                    )
                    average.heard[sender] = total

    def estimate(self) -> Estimate:
        estimate = self.settled
        count = len(self.setting.model.sensors)
        for k, average in list(self.averages.items()):
            weight, pair = average.held
            estimate = add_information(self.plant.prior(k, estimate), pair * (count / weight))
            if k <= self.step - self.window + 1:
                self.settled = estimate
                del self.averages[k]
        assert estimate is not None
        self.latest = estimate
        return estimate
