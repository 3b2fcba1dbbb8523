"""When a participant's steps and slots begin, by a clock that may be off."""

from dataclasses import dataclass
from random import Random
from typing import Self

from estimation.setting import BASE
from launch.system.config import ClockError, RunConfig
from netem.packet import SECOND


@dataclass(frozen=True, slots=True)
class LocalClock:
    """The clock of one participant. All times are whole nanoseconds of the true clock."""

    period: int
    slots: int
    offset: int = 0
    drift: float = 0.0  # how much longer than the period its steps are, as a share of it
    jitter: int = 0  # Each step starts up to this much early or late.
    seed: str = ""  # of the jitter. Without jitter it is empty, so that like clocks are equal.

    @classmethod
    def of(cls, config: RunConfig, name: str) -> Self:
        """The clock of the participant `name`. The base station has one slot in each step."""
        error = None if name == BASE else config.sensors_by_id[name].clock
        error = error or ClockError()
        return cls(
            period=config.period_ns,
            slots=1 if name == BASE else config.network.rounds,
            offset=round(error.offset * SECOND),
            drift=error.drift,
            jitter=round(error.jitter * SECOND),
            seed=f"{config.seed} {name}" if error.jitter else "",
        )

    def start(self, step: int) -> int:
        """The time at which `step` starts."""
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
        """The latest step that can have begun by `time`."""
        return int(max(0, time - self.offset + self.jitter) / (self.period * (1 + self.drift)))
