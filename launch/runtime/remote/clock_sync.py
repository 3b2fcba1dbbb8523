"""Another host's clock against ours, from round trips, as NTP does it."""

from collections import deque
from typing import NamedTuple

from netem.packet import MILLISECOND

_KEPT = 40  # round trips: few enough to follow a clock that drifts


class RoundTrip(NamedTuple):
    """In nanoseconds. Each offset is theirs less ours, and is right to half the round trip."""

    round_trip: int
    monotonic: int
    wall: int


class Offset:
    def __init__(self) -> None:
        self.count = 0
        self.best = RoundTrip(0, 0, 0)  # the quickest of late, which waited least in any queue
        self._samples: deque[RoundTrip] = deque(maxlen=_KEPT)

    def add(self, sent: int, theirs: tuple[int, int], ours: tuple[int, int]) -> None:
        """`theirs` is when it was answered, and `ours` when that came: monotonic, then wall."""
        trip = ours[0] - sent
        self._samples.append(
            RoundTrip(trip, *(a - b + trip // 2 for a, b in zip(theirs, ours, strict=True)))
        )
        self.count, self.best = self.count + 1, min(self._samples)

    def figures(self) -> dict[str, float]:
        return {
            "clock_offset_ms": round(self.best.wall / MILLISECOND, 3),
            "network_delay_ms": round(self.best.round_trip / 2 / MILLISECOND, 3),
        }
