"""When a party's steps and slots begin, by a clock that may be off."""

from dataclasses import dataclass
from random import Random


@dataclass(frozen=True, slots=True)
class LocalClock:
    """Times are whole nanoseconds of the true clock."""

    period: int
    slots: int
    offset: int = 0
    drift: float = 0.0  # how much longer than the period its steps are, as a share of it
    jitter: int = 0  # Each step starts up to this much early or late.
    seed: str = ""

    def start(self, step: int) -> int:
        time = step * self.period + self.offset
        if self.drift:
            time += round(step * self.period * self.drift)
        if self.jitter:
            time += round(self.jitter * Random(f"{self.seed} {step}").uniform(-1, 1))
        return max(0, time)

    def boundaries(self, step: int) -> list[int]:
        """The start of each slot, and then the end of the last."""
        start, end = self.start(step), self.start(step + 1)
        return [start + slot * (end - start) // self.slots for slot in range(self.slots + 1)]

    def step_by(self, time: int) -> int:
        """The latest step that can have begun by then."""
        return int(max(0, time - self.offset + self.jitter) / (self.period * (1 + self.drift)))
