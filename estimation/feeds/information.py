"""The feed of information pairs, which add along the way."""

from typing import Any

from estimation.feeds.feed import Feed, parse_age
from estimation.gaussian import Information
from estimation.linalg import Vector
from estimation.setting import Setting


class InformationSums(Feed[Information]):
    """The sum of the subtree's pairs. Pairs that arrive late are summed by their own step."""

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        self._sums: dict[int, Information] = {}

    def sense(self, step: int, reading: Vector | None) -> None:
        if reading is not None:
            self.accept(step, self.name, self.model.sensors[self.name].information(step, reading))

    def accept(self, step: int, source: str, value: Information) -> None:
        self._sums[step] = self._sums[step] + value if step in self._sums else value

    def report(self, step: int) -> object | None:
        sums = self._sums
        self._sums = {}
        return [(step - k, pair) for k, pair in sums.items()] or None

    @classmethod
    def unpack(
        cls, setting: Setting, sender: str, content: Any
    ) -> list[tuple[int, str, Information]]:
        n = setting.model.plant.states
        return [(parse_age(age), sender, Information.parse(pair, n)) for age, pair in content]
