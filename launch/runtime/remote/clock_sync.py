"""Estimates the offset of another host's clock from round trips, as NTP does."""

from collections import deque
from typing import NamedTuple

from netem.packet import MILLISECOND

_KEPT = 40  # round trips: few enough to follow a clock that drifts


class RoundTrip(NamedTuple):
    """One measurement, in nanoseconds.

    Each offset is the host's clock minus ours, and is correct to within half the round trip.
    """

    round_trip: int
    monotonic: int
    wall: int


class ClockOffset:
    """Trusts the quickest recent round trip, because that one waited least in any queue."""

    def __init__(self) -> None:
        self.count = 0
        self.best = RoundTrip(0, 0, 0)
        self._samples: deque[RoundTrip] = deque(maxlen=_KEPT)

    def add(self, sent: int, theirs: tuple[int, int], ours: tuple[int, int]) -> None:
        """Add one round trip. All times are in nanoseconds.

        Args:
            sent: Our monotonic clock when the ping was sent.
            theirs: The host's monotonic and wall clocks when it answered.
            ours: Our monotonic and wall clocks when the answer came.
        """
        their_monotonic, their_wall = theirs
        our_monotonic, our_wall = ours
        round_trip = our_monotonic - sent
        one_way = round_trip // 2
        sample = RoundTrip(
            round_trip=round_trip,
            monotonic=their_monotonic + one_way - our_monotonic,
            wall=their_wall + one_way - our_wall,
        )
        self._samples.append(sample)
        self.count += 1
        self.best = min(self._samples)

    def metrics(self) -> dict[str, float]:
        return {
            "clock_offset_ms": round(self.best.wall / MILLISECOND, 3),
            "network_delay_ms": round(self.best.round_trip / 2 / MILLISECOND, 3),
        }
