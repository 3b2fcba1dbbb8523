"""Whom a gate has kept out, and when."""

from dataclasses import dataclass
from typing import Any

_PAUSE = 20  # steps without a rejection, after which a spell is over


@dataclass
class Rejections:
    """One sensor's, by one estimator."""

    count: int
    first: int
    last: int
    spell: tuple[int, int]  # the first step of the present spell, and the count before it
    longest: tuple[int, int, int]  # the spell with the most: its count, first step and last

    @classmethod
    def at(cls, step: int) -> "Rejections":
        return cls(0, step, step, (step, 0), (0, step, step))

    def add(self, step: int) -> None:
        if step > self.last + _PAUSE:
            self.spell = step, self.count
        self.count, self.first, self.last = (
            self.count + 1,
            min(self.first, step),
            max(self.last, step),
        )
        self.longest = max(self.longest, (self.count - self.spell[1], self.spell[0], self.last))

    def figures(self) -> dict[str, Any]:
        return {
            "count": self.count,
            "first": self.first,
            "last": self.last,
            "worst_spell": list(self.longest[1:]),
        }
