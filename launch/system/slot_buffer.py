"""The rule that assigns packets to slots in real time.

A slot is the interval from `start` up to, but not including, `end`. A packet belongs to the slot in
which its link made it due, however early it was read from the socket. So a participant that has
fallen behind still gives each slot the packets that it would have had on time. A packet that is
read only after its own slot goes to the present one, and counts as late.

All times are nanoseconds since step 0.
"""

from collections.abc import Iterable
from typing import NamedTuple

from netem.packet import Packet
from netem.switch import Arrival


class SlotPackets(NamedTuple):
    """What a participant receives at the end of one slot."""

    packets: list[Packet]  # in the order in which they were read
    late: int  # how many of them were due in an earlier slot


class SlotBuffer:
    """Holds the packets that one participant has read, until their slots end."""

    def __init__(self) -> None:
        self._waiting: list[Arrival] = []

    def add(self, arrivals: Iterable[Arrival]) -> None:
        """Hold packets, each with the time at which it was due."""
        self._waiting += arrivals

    def take(self, start: int, end: int) -> SlotPackets:
        """Remove and return the packets for the slot from `start` to `end`."""
        packets = []
        late = 0
        still_waiting = []
        for due, packet in self._waiting:
            if due >= end:
                still_waiting.append((due, packet))
                continue
            packets.append(packet)
            if due < start:
                late += 1
        self._waiting = still_waiting
        return SlotPackets(packets, late)


def misses_deadline(sent: int, start: int, end: int) -> bool:
    """Whether a participant that sends at the time `sent` is past the middle of its slot."""
    return 2 * sent > start + end
