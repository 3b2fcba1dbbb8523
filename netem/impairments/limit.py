"""`limit`: a link holds so many packets, and loses any that comes while it is full."""

import heapq
from dataclasses import dataclass
from random import Random

from netem.impairments.base import Impairment, PacketState, Stage
from netem.words import Words


@dataclass(frozen=True)
class Limit(Impairment):
    packets: int = 1000

    def start(self, random: Random) -> Stage:
        dues: list[int] = []
        previous: PacketState | None = None

        def stage(packet: PacketState) -> None:
            nonlocal previous
            # A packet's delay is final only once the later stages have seen it.
            if previous and not previous.lost:
                heapq.heappush(dues, previous.sent + previous.delay)
            previous = packet
            while dues and dues[0] <= packet.sent:
                heapq.heappop(dues)
            if len(dues) >= self.packets and not packet.lost:
                packet.lost = "limit"

        return stage


def parse(words: Words) -> Impairment:
    """limit PACKETS"""
    return Limit(words.whole("a number of packets, such as 100", least=1, most=2**32))
