"""Counting what became of packets. `_fate_counts.pyx` is the compiled twin."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

from launch.results.metrics.accuracy import Mean
from netem.packet import DROPPED, LOST, MILLISECOND, Fate

# Delay errors are counted in bins of their logarithm, so that a percentile is right to 1%.
BINS_PER_E = 100


class LinkCounts:
    """The counts of one directed link, over all the copies of the network."""

    def __init__(self, delay: Mean | None = None) -> None:
        self.sent = 0
        self.lost = 0
        self.bursts = 0  # of consecutive losses
        self.delay = delay or Mean()  # milliseconds
        # By copy of the network, the number of the last packet that was lost.
        self.last_lost: dict[int, int] = {}


def count_fates(
    fates: Iterable[Fate],
    links: Mapping[tuple[str, str], LinkCounts],
    counts: dict[str, int],
    reasons: Counter[str],
    delay_errors: Counter[int],
) -> None:
    """Add `fates` to the other arguments.

    Args:
        fates: The fates. Those of one link are in the order of its packets.
        links: The counts by sender and receiver. It makes those that it lacks.
        counts: The totals of "sent", "duplicated" and each outcome.
        reasons: The totals by the reason for a loss or a drop.
        delay_errors: The totals by the bin of the delay error.
    """
    for fate in fates:
        counts["duplicated" if fate.copy else "sent"] += 1
        outcome = fate.fate
        counts[outcome] += 1
        if fate.reason:
            reasons[fate.reason] += 1
        link = links[fate.sender, fate.receiver]
        if fate.delay is not None:
            link.delay.add(fate.delay / MILLISECOND)
        if fate.delay_error is not None:
            delay_errors[round(BINS_PER_E * math.log(max(fate.delay_error, 1)))] += 1
        # A packet that never met the link's model says nothing about that link's loss.
        if fate.copy or (outcome == DROPPED and fate.delay is None):
            continue
        link.sent += 1
        if outcome == LOST:
            link.lost += 1
            if fate.number - 1 != link.last_lost.get(fate.network):
                link.bursts += 1
            link.last_lost[fate.network] = fate.number
