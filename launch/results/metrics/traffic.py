"""What the links did, and how well the host kept time."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from estimation.compiled import load_compiled
from launch.results.metrics import fate_counts
from launch.results.metrics.fate_counts import BINS_PER_E
from netem.packet import DELIVERED, DROPPED, IN_FLIGHT, LOST, MILLISECOND, Fate

if TYPE_CHECKING:
    _kernel = fate_counts
else:
    _kernel = load_compiled("launch.results.metrics._fate_counts") or fate_counts


class LinkTally(_kernel.LinkCounts):
    """The counts of one directed link, and the share of its packets that it lost."""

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
        self.add_all([fate])

    def add_all(self, fates: Iterable[Fate]) -> None:
        """Count `fates`, of which those of one link are in the order of its packets."""
        _kernel.count_fates(fates, self.links, self.counts, self.reasons, self._delay_errors)

    def delay_error_ms(self, share: float) -> float:
        """The lateness, beyond the chosen delay, that `share` of the deliveries did not exceed."""
        remaining = share * self._delay_errors.total()
        for index, count in sorted(self._delay_errors.items()):
            remaining -= count
            if remaining <= 0:
                return round(math.exp(index / BINS_PER_E) / MILLISECOND, 3)
        return 0.0
