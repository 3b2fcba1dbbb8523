"""What the links did, and how well the host kept time."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from launch.results.metrics.accuracy import Mean
from netem.packet import DELIVERED, DROPPED, IN_FLIGHT, LOST, MILLISECOND, Fate

_BINS_PER_E = 100  # so that a percentile is right to 1%


@dataclass
class LinkTally:
    sent: int = 0
    lost: int = 0
    bursts: int = 0
    delay: Mean = field(default_factory=Mean)
    last_lost: int = -2  # the packet's number

    @property
    def loss(self) -> float:
        return self.lost / self.sent if self.sent else 0.0


class Traffic:
    """The packet accounts, in all and for each directed link."""

    def __init__(self) -> None:
        self.links: dict[tuple[str, str], LinkTally] = defaultdict(LinkTally)
        self.counts = dict.fromkeys(("sent", "duplicated", DELIVERED, LOST, DROPPED, IN_FLIGHT), 0)
        self.reasons: Counter[str] = Counter()  # of those lost or dropped
        self.rejected: Counter[str] = Counter()  # by the proxy or a receiver
        self._delay_errors: Counter[int] = Counter()

    def add(self, fate: Fate) -> None:
        _, _, sender, receiver, number, copy, _, outcome, reason, delay, error = fate
        link, counts = self.links[sender, receiver], self.counts
        counts["duplicated" if copy else "sent"] += 1
        counts[outcome] += 1
        if reason:
            self.reasons[reason] += 1
        if delay is not None:
            link.delay.add(delay / MILLISECOND)
        if error is not None:
            self._delay_errors[round(_BINS_PER_E * math.log(max(error, 1)))] += 1
        # A packet that never met the link's model says nothing of that link's loss.
        if not copy and not (outcome == DROPPED and delay is None):
            link.sent += 1
            if outcome == LOST:
                link.lost += 1
                link.bursts += number != link.last_lost + 1
                link.last_lost = number

    def delay_error_ms(self, share: float) -> float:
        """The proxy's lateness that `share` of its deliveries did not exceed."""
        remaining = share * self._delay_errors.total()
        for bin_, count in sorted(self._delay_errors.items()):
            remaining -= count
            if remaining <= 0:
                return round(math.exp(bin_ / _BINS_PER_E) / MILLISECOND, 3)
        return 0.0
