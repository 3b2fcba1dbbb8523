"""An estimator's running score."""

import math
from collections import deque
from dataclasses import dataclass, field

HISTORY = 200  # steps that views can look back on


@dataclass
class Mean:
    total: float = 0.0
    count: int = 0

    def add(self, total: float, count: int = 1) -> None:
        self.total += total
        self.count += count

    @property
    def value(self) -> float | None:
        """None if there is nothing to average, or the sum is no longer finite."""
        return self.total / self.count if self.count and math.isfinite(self.total) else None

    @property
    def root(self) -> float | None:
        return None if self.value is None else math.sqrt(self.value)


@dataclass
class Score:
    """Averages over steps and over the places where the estimator runs."""

    squared_error: Mean = field(default_factory=Mean)
    nees: Mean = field(default_factory=Mean)
    unseen: Mean = field(default_factory=Mean)  # squared error on readings that had not arrived
    sent_bytes: int = 0
    diverged_at: int | None = None
    history: deque[float] = field(default_factory=lambda: deque(maxlen=HISTORY))
    _before: tuple[float, int] = (0.0, 0)

    def end_step(self) -> None:
        """Add the step's mean squared error to the history."""
        mean = self.squared_error if self.squared_error.count else self.unseen
        total, count = self._before
        step = Mean(mean.total - total, mean.count - count)
        self.history.append(math.nan if step.value is None else step.value)
        self._before = mean.total, mean.count
