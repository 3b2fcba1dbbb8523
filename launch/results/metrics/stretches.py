"""A series of any length, kept as the sums over a few consecutive stretches of steps."""

from array import array
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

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
        self._index = 0  # of the present stretch's total
        # By place, the total and the count of each stretch in turn. Unlike a list, an array of
        # doubles is read by numpy with no conversion, which matters with a thousand places.
        self._sums: dict[str, array[float]] = {}

    def add(self, total: float, count: int = 1, place: str = "") -> None:
        """Add `count` values of the present step, whose sum is `total`, at `place`."""
        sums = self._sums.get(place)
        if sums is None:
            sums = self._sums[place] = array("d", [0.0, 0.0]) * _MOST_STRETCHES
        sums[self._index] += total
        sums[self._index + 1] += count

    def end_step(self) -> None:
        self.steps += 1
        if self.steps == _MOST_STRETCHES * self._length:
            self._length *= 2
            self._merge_pairs()
        self._index = 2 * (self.steps // self._length)

    def means_by_place(self) -> dict[str, float]:
        """The mean over the whole run at each place that has any value."""
        with np.errstate(all="ignore"):
            sums = _stacked(self._sums.values()).sum(axis=1).tolist()
        places = zip(self._sums, sums, strict=True)
        return {place: total / count for place, (total, count) in places if count}

    def sums(self, place: str | None = None) -> tuple[Vector, Vector]:
        """The totals and the counts of the stretches with values, at `place` or at all places."""
        chosen = self._sums.values() if place is None else [self._sums[place]]
        totals, counts = _stacked(chosen).sum(axis=0).T
        return totals[counts > 0], counts[counts > 0]

    def means(self) -> Vector:
        """The mean over all places of each stretch that has values."""
        totals, counts = self.sums()
        return totals / counts

    def _merge_pairs(self) -> None:
        old = _stacked(self._sums.values())
        merged = np.zeros_like(old)
        with np.errstate(all="ignore"):
            merged[:, : _MOST_STRETCHES // 2] = old[:, ::2] + old[:, 1::2]
        for place, sums in zip(self._sums, merged, strict=True):
            self._sums[place] = array("d", sums.tobytes())


def _stacked(sums: Iterable["array[float]"]) -> NDArray[np.float64]:
    """The totals and the counts of some places, with the shape (places, stretches, 2)."""
    return np.frombuffer(b"".join(sums)).reshape(-1, _MOST_STRETCHES, 2)
