"""A packet, and what can become of it. Times are whole nanoseconds since the run began."""

from typing import NamedTuple
from zlib import crc32

MILLISECOND = 1_000_000
SECOND = 1_000_000_000
LARGEST_BODY = 32_000_000  # bytes

DELIVERED = "delivered"
LOST = "lost"  # by the link model
DROPPED = "dropped"  # for any other reason
IN_FLIGHT = "in_flight"  # still on its way when the run ended


class Packet(NamedTuple):
    """One transmission, which the switch fans out to the links in `to`.

    Between mailboxes in one process, `body` may be a parcel of arrays that stands for the bytes.
    It has their length and a checksum of 0, and only a mailbox can open it.
    """

    sender: str
    to: tuple[str, ...] | None  # None: every link that leaves the sender
    step: int
    slot: int
    body: bytes
    checksum: int
    network: int = 0  # the copy of the network that carries it

    @classmethod
    def sealed(
        cls,
        sender: str,
        to: tuple[str, ...] | None,
        step: int,
        slot: int,
        body: bytes,
        network: int = 0,
    ) -> "Packet":
        """Make a packet with the checksum of its body."""
        if len(body) > LARGEST_BODY:
            raise ValueError(f"a packet of {len(body)} bytes is over the limit of {LARGEST_BODY}")
        return cls(sender, to, step, slot, body, crc32(body), network)

    @property
    def intact(self) -> bool:
        return self.checksum == (crc32(self.body) if isinstance(self.body, bytes) else 0)

    def with_flipped(self, bit: int) -> "Packet":
        """Return a copy with one bit inverted, which its checksum will reveal."""
        if not self.body or not isinstance(self.body, bytes):
            return self._replace(checksum=self.checksum ^ 1)
        body = bytearray(self.body)
        body[bit // 8] ^= 1 << bit % 8
        return self._replace(body=bytes(body))


class Fate(NamedTuple):
    """What became of one packet on one directed link."""

    step: int
    slot: int
    sender: str
    receiver: str
    number: int  # counts the link's packets from 0
    copy: int  # 0, or 1 for a duplicate that the link made
    size: int  # the body's, in bytes
    fate: str
    reason: str | None  # why it was lost or dropped
    delay: int | None  # what the link model chose
    delay_error: int | None  # how much later than that the proxy let it go, in real time
    network: int = 0  # the copy of the network that carried it
