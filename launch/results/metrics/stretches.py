"""A series of any length, kept as the sums over a few consecutive stretches of steps."""

import numpy as np

from estimation import Vector

_MOST_STRETCHES = 64


class Stretches:
    """Sums values by place and by stretch. Neighbouring stretches merge as the run grows.

    All stretches have the same number of steps. After 32 steps there are from 32 to 64 of them.

    Attributes:
        steps: The number of steps that have ended.
    """

    def __init__(self) -> None:
        self.steps = 0
        self._length = 1  # of a stretch, in steps
        self._index = 0  # of the present stretch
        self._sums: dict[str, tuple[list[float], list[float]]] = {}  # totals and counts, by place

    def add(self, total: float, count: int = 1, place: str = "") -> None:
        """Add `count` values of the present step, whose sum is `total`, at `place`."""
        if place not in self._sums:
            self._sums[place] = ([0.0] * _MOST_STRETCHES, [0.0] * _MOST_STRETCHES)
        totals, counts = self._sums[place]
        totals[self._index] += total
        counts[self._index] += count

    def end_step(self) -> None:
        self.steps += 1
        if self.steps == _MOST_STRETCHES * self._length:
            self._length *= 2
            for totals, counts in self._sums.values():
                _merge_pairs(totals)
                _merge_pairs(counts)
        self._index = self.steps // self._length

    def means_by_place(self) -> dict[str, float]:
        """The mean over the whole run at each place that has any value."""
        return {
            place: sum(totals) / sum(counts)
            for place, (totals, counts) in self._sums.items()
            if any(counts)
        }

    def sums(self, place: str | None = None) -> tuple[Vector, Vector]:
        """The totals and the counts of the stretches with values, at `place` or at all places."""
        chosen = list(self._sums.values()) if place is None else [self._sums[place]]
        totals, counts = np.reshape(chosen, (-1, 2, _MOST_STRETCHES)).sum(axis=0)
        return totals[counts > 0], counts[counts > 0]

    def means(self) -> Vector:
        """The mean over all places of each stretch that has values."""
        totals, counts = self.sums()
        return totals / counts


def _merge_pairs(sums: list[float]) -> None:
    merged = [first + second for first, second in zip(sums[::2], sums[1::2], strict=True)]
    sums[:] = merged + [0.0] * len(merged)
