"""`rate`: a packet takes time to transmit, and waits for those before it."""

import math
from dataclasses import dataclass
from random import Random

from netem.errors import InputError
from netem.impairments.base import Impairment, PacketState, Stage
from netem.packet import SECOND
from netem.words import Words

_PREFIXES = {"": 1} | {
    letter + binary: (1024 if binary else 1000) ** power
    for power, letter in enumerate("kmgt", 1)
    for binary in ("", "i")
}
_UNITS = {
    prefix + unit: factor * bits
    for unit, bits in (("bit", 1), ("bps", 8))
    for prefix, factor in _PREFIXES.items()
}
_MOST_BYTES = 1_000_000  # of an overhead or a cell


@dataclass(frozen=True)
class Rate(Impairment):
    bits: int  # per second
    packet_overhead: int = 0  # in bytes, like the two below
    cell_size: int = 0
    cell_overhead: int = 0

    def transmission(self, size: int) -> int:
        """Return the nanoseconds that it takes to transmit `size` bytes."""
        size = max(0, size + self.packet_overhead)
        if self.cell_size:
            size = math.ceil(size / self.cell_size) * max(0, self.cell_size + self.cell_overhead)
        return 8 * size * SECOND // self.bits

    def start(self, random: Random) -> Stage:
        free = 0  # when the packets so far will all have gone

        def stage(packet: PacketState) -> None:
            nonlocal free
            if not (packet.lost or packet.overtakes):
                free = max(packet.sent + packet.delay, free) + self.transmission(packet.size)
                packet.delay = free - packet.sent

        return stage


def parse(words: Words) -> Impairment | None:
    """rate RATE [PACKETOVERHEAD [CELLSIZE [CELLOVERHEAD]]]. A rate of 0 is no impairment."""
    word = words.peek()
    number, unit = words.quantity("a rate, such as 250kbit", _UNITS)
    bits = round(number * _UNITS[unit or "bit"])
    if number and bits < 8:
        raise InputError(f'"{word}" is under a byte a second. Give a rate such as 250kbit.')
    if unit.endswith("bps"):
        words.warnings.append(
            f'"{unit}" means bytes a second, as in tc. For bits write "{unit[:-3]}bit".'
        )
    sizes = []
    for name in ("packetoverhead", "cellsize", "celloverhead"):
        given = words.skip(name) or words.has_number()
        least = 0 if name == "cellsize" else -_MOST_BYTES
        sizes.append(words.whole("a number of bytes", least, _MOST_BYTES) if given else 0)
    if not number:
        words.warnings.append(f'"rate {word}" means that the rate has no limit, as in tc.')
        return None
    packet_overhead, cell_size, cell_overhead = sizes
    return Rate(bits, packet_overhead, cell_size, cell_overhead)
