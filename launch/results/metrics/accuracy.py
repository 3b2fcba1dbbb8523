"""An estimator's running score."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from estimation.linalg import ROUND_OFF
from launch.results.metrics.rejections import Rejections

HISTORY = 200  # steps that views can look back on

_SHORTEST_BATCH, _FEWEST_BATCHES = 10, 10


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


class Batches:
    """Means of consecutive stretches of a series, which are nearly independent if they are long."""

    def __init__(self) -> None:
        self._means: list[float] = []
        self._length = _SHORTEST_BATCH
        self._open = Mean()

    def add(self, value: float) -> None:
        self._open.add(value)
        if self._open.count == self._length:
            self._means.append(self._open.total / self._length)
            self._open = Mean()
        if len(self._means) == 2 * _FEWEST_BATCHES:
            pairs = zip(self._means[::2], self._means[1::2], strict=True)
            self._means, self._length = [(a + b) / 2 for a, b in pairs], 2 * self._length

    @property
    def margin(self) -> float | None:
        """Half the width of the mean's 95% interval, or None if the series is too short."""
        if (count := len(self._means)) < _FEWEST_BATCHES:
            return None
        margin = student(count - 1) * float(np.std(self._means, ddof=1)) / math.sqrt(count)
        return margin if math.isfinite(margin) else None


def student(freedom: int) -> float:
    """The 97.5% point of Student's t, by its expansion about the normal's. Good to 0.1% from 9."""
    return 1.959964 + 2.372271 / freedom + 2.8225 / freedom**2 + 2.556 / freedom**3


@dataclass
class Score:
    """Averages over steps and over the places where the estimator runs."""

    squared_error: Mean = field(default_factory=Mean)
    nees: Mean = field(default_factory=Mean)
    unseen: Mean = field(default_factory=Mean)  # squared error on readings that had not arrived
    nis: Mean = field(default_factory=Mean)  # the same, over the variance that was claimed
    gated: dict[str, Rejections] = field(default_factory=dict)  # by sensor
    sent_bytes: int = 0
    diverged_at: int | None = None
    negative_at: int | None = None  # the first step with a variance below zero
    history: deque[float] = field(default_factory=lambda: deque(maxlen=HISTORY))
    batches: Batches = field(default_factory=Batches)
    _before: tuple[float, int] = (0.0, 0)

    def check_variances(self, step: int, variances: list[float]) -> None:
        lowest = min(variances, default=0.0)
        if lowest < 0 and self.negative_at is None and lowest < -ROUND_OFF * max(variances):
            self.negative_at = step

    def end_step(self) -> None:
        """Add the step's mean squared error to the history."""
        mean = self.squared_error if self.squared_error.count else self.unseen
        total, count = self._before
        step = Mean(mean.total - total, mean.count - count)
        self.history.append(math.nan if step.value is None else step.value)
        if step.count:
            self.batches.add(self.history[-1])
        self._before = mean.total, mean.count
