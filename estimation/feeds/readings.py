"""Feeds of the readings themselves."""

from typing import Any

import numpy as np

from estimation.feeds.feed import Feed, parse_age
from estimation.gaussian import parse_vector
from estimation.linalg import Vector
from estimation.setting import Setting

USUAL_WINDOW = 100  # steps


def pack_reading(reading: Vector) -> object:
    # NaN is never sent, so a reading with parts missing says which parts it has.
    present = np.isfinite(reading)
    return reading if present.all() else (present.tolist(), reading[present])


def parse_reading(content: Any, outputs: int) -> Vector:
    match content:
        case (tuple(flags), parts) if len(flags) == outputs:
            present = [flag is True for flag in flags]
            reading = np.full(outputs, np.nan)
            reading[present] = parse_vector(parts, sum(present))
            return reading
    return parse_vector(content, outputs)


class Readings(Feed[Vector]):
    """The sensor's reading. On a tree, it also forwards the readings of its subtree."""

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        self._waiting: list[tuple[int, str, Vector]] = []

    def sense(self, step: int, reading: Vector | None) -> None:
        if reading is not None:
            self.accept(step, self.name, reading)

    def accept(self, step: int, source: str, value: Vector) -> None:
        self._waiting.append((step, source, value))

    def report(self, step: int) -> object | None:
        waiting = self._waiting
        self._waiting = []
        if not self.setting.children(self.name):
            return pack_reading(waiting[-1][2]) if waiting else None
        return [(step - k, source, pack_reading(y)) for k, source, y in waiting] or None

    @classmethod
    def unpack(cls, setting: Setting, sender: str, content: Any) -> list[tuple[int, str, Vector]]:
        sensors = setting.model.sensors
        if not setting.children(sender):
            return [(0, sender, parse_reading(content, sensors[sender].outputs))]
        sources = {source for _, source, _ in content}
        if not sources <= set(setting.once(Setting.below, sender)):
            raise ValueError("not from the sender's subtree")
        return [
            (parse_age(age), source, parse_reading(y, sensors[source].outputs))
            for age, source, y in content
        ]


class Unacknowledged(Feed[Vector]):
    """Every reading of the last `window` steps that the base station is not known to have."""

    acknowledged = True

    def __init__(self, setting: Setting, name: str, *, window: int = USUAL_WINDOW) -> None:
        super().__init__(setting, name)
        self._window = window
        self._unacknowledged: dict[int, object] = {}

    def sense(self, step: int, reading: Vector | None) -> None:
        self.acknowledge(step - self._window)
        if reading is not None:
            self._unacknowledged[step] = pack_reading(reading)

    def acknowledge(self, step: int) -> None:
        # That report held every earlier reading that was still unacknowledged.
        self._unacknowledged = {k: y for k, y in self._unacknowledged.items() if k > step}

    def report(self, step: int) -> object | None:
        return [(step - k, y) for k, y in self._unacknowledged.items()] or None

    @classmethod
    def unpack(cls, setting: Setting, sender: str, content: Any) -> list[tuple[int, str, Vector]]:
        outputs = setting.model.sensors[sender].outputs
        return [(parse_age(age), sender, parse_reading(y, outputs)) for age, y in content]
