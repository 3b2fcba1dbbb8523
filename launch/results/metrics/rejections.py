"""Which readings an estimator's gate has rejected, and when."""

from typing import Any, NamedTuple

_LONGEST_GAP = 20  # steps without a rejection, after which a burst is over


class _Burst(NamedTuple):
    """Rejections that follow each other closely. A burst with more of them compares greater."""

    rejections: int
    first: int
    last: int


class Rejections:
    """The readings of one sensor that one estimator has rejected.

    Args:
        step: The step of the first one, which must still be given to `add`.
    """

    def __init__(self, step: int) -> None:
        self.count = 0
        self.first = step
        self.last = step
        self._burst = _Burst(rejections=0, first=step, last=step)
        self._worst_burst = self._burst

    def add(self, step: int) -> None:
        """Count the reading of `step`. Late readings can come out of order."""
        if step > self.last + _LONGEST_GAP:
            self._burst = _Burst(rejections=0, first=step, last=step)
        self.count += 1
        self.first = min(self.first, step)
        self.last = max(self.last, step)
        self._burst = _Burst(self._burst.rejections + 1, self._burst.first, self.last)
        self._worst_burst = max(self._worst_burst, self._burst)

    def metrics(self) -> dict[str, Any]:
        return {
            "count": self.count,
            "first": self.first,
            "last": self.last,
            "worst_spell": [self._worst_burst.first, self._worst_burst.last],
        }
