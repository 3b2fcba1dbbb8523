"""What the links did, and how well the host kept time."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from launch.results.metrics.accuracy import Mean
from netem.packet import DELIVERED, DROPPED, IN_FLIGHT, LOST, MILLISECOND, Fate

# Delay errors are counted in bins of their logarithm, so that a percentile is right to 1%.
_BINS_PER_E = 100


@dataclass
class LinkTally:
    """The counts of one directed link, over all the copies of the network."""

    sent: int = 0
    lost: int = 0
    bursts: int = 0  # of consecutive losses
    delay: Mean = field(default_factory=Mean)  # milliseconds
    # By copy of the network, the number of the last packet that was lost.
    last_lost: dict[int, int] = field(default_factory=dict)

    @property
    def loss(self) -> float:
        return self.lost / self.sent if self.sent else 0.0


class Traffic:
    """The counts of packets, in total and for each directed link."""

    def __init__(self) -> None:
        self.links: dict[tuple[str, str], LinkTally] = defaultdict(LinkTally)
        self.counts = dict.fromkeys(("sent", "duplicated", DELIVERED, LOST, DROPPED, IN_FLIGHT), 0)
        self.reasons: Counter[str] = Counter()  # why packets were lost or dropped
        self.rejected: Counter[str] = Counter()  # why netem or a receiver refused them
        self._delay_errors: Counter[int] = Counter()

    def add(self, fate: Fate) -> None:
        self.counts["duplicated" if fate.copy else "sent"] += 1
        outcome = fate.fate
        self.counts[outcome] += 1
        if fate.reason:
            self.reasons[fate.reason] += 1
        link = self.links[fate.sender, fate.receiver]
        if fate.delay is not None:
            link.delay.add(fate.delay / MILLISECOND)
        if fate.delay_error is not None:
            self._delay_errors[round(_BINS_PER_E * math.log(max(fate.delay_error, 1)))] += 1
        # A packet that never met the link's model says nothing about that link's loss.
        if fate.copy or (outcome == DROPPED and fate.delay is None):
            return
        link.sent += 1
        if outcome == LOST:
            link.lost += 1
            if fate.number - 1 != link.last_lost.get(fate.network):
                link.bursts += 1
            link.last_lost[fate.network] = fate.number

    def delay_error_ms(self, share: float) -> float:
        """The lateness, beyond the chosen delay, that `share` of the deliveries did not exceed."""
        remaining = share * self._delay_errors.total()
        for index, count in sorted(self._delay_errors.items()):
            remaining -= count
            if remaining <= 0:
                return round(math.exp(index / _BINS_PER_E) / MILLISECOND, 3)
        return 0.0
