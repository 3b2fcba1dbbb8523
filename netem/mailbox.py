"""Several conversations share one packet, each on a named channel. This packs and sorts them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

from netem.codec import decode, decode_finite, encode
from netem.errors import InputError
from netem.packet import Packet

Content = TypeVar("Content")
Parser = Callable[[str, Any], Any]  # (sender, content) to content; ValueError if it is malformed

# A packet can be told from its duplicate while it is among this many of its sender's latest steps,
# beyond the greatest delay.
_REMEMBERED_STEPS = 1000
# A packet from a slot that its receiver has not reached waits for it, within these limits.
_MOST_EARLY, _MOST_HELD = 64, 10_000  # steps, and packets

_IN_ORDER = attrgetter("step", "slot", "sender")
# What a parser may raise when the content has some other form than it expects.
_MALFORMED = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, RecursionError)


class Message(NamedTuple, Generic[Content]):
    """What one sender said on one channel, and when it said it."""

    sender: str
    step: int
    slot: int
    content: Content


class Inbox(Generic[Content]):
    """The messages that arrived in one slot, oldest first. No message ever comes twice."""

    def __init__(self, step: int, slot: int, messages: list[Message[Content]]) -> None:
        self.step, self.slot = step, slot
        self._messages = messages

    def __iter__(self) -> Iterator[Message[Content]]:
        return iter(self._messages)

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def current(self) -> dict[str, Content]:
        """What was sent in this very slot, by sender."""
        now = self.step, self.slot
        return {
            sender: content for sender, step, slot, content in self._messages if (step, slot) == now
        }


class Mailbox:
    """One party's post: what it sends is counted, and what it gets is checked and sorted."""

    def __init__(
        self, owner: str, parsers: Mapping[str, Parser], rounds: int, delay: int, first: int = 0
    ) -> None:
        """`parsers` are by channel. `delay` is the most steps by which a packet can be late.

        `first` is the owner's first step: what was sent before it was meant for a former self.
        """
        self.owner = owner
        self.sent_bytes: dict[str, int] = {}  # by channel, a broadcast counted once
        self.rejected: dict[str, int] = {}  # by reason
        self.accepted: list[Packet] = []  # the latest slot's
        self._parsers = parsers
        self._rounds, self._first = rounds, first
        self._early: list[Packet] = []  # from senders whose clocks are ahead
        self._window = (delay + _REMEMBERED_STEPS) * rounds
        self._mask = (1 << self._window) - 1
        self._seen: dict[str, tuple[int, int]] = {}  # the newest slot, and a bit for each before

    def pack(
        self,
        step: int,
        slot: int,
        to: tuple[str, ...],
        contents: Mapping[str, object],
        aside: tuple[str, Mapping[str, object]] | None = None,
    ) -> list[Packet]:
        """At most one packet for each receiver. Channels whose content is None are left out.

        `aside` is one receiver, perhaps among `to`, and further contents that are for it alone.
        """
        shared = self._encoded(contents) if to else {}
        if not (aside and (own := self._encoded(aside[1]))):
            return [Packet.sealed(self.owner, to, step, slot, encode(shared))] if shared else []
        others = tuple(name for name in to if name != aside[0])
        batches = [(others, shared), ((aside[0],), own if others == to else shared | own)]
        return [
            Packet.sealed(self.owner, receivers, step, slot, encode(parts))
            for receivers, parts in batches
            if receivers and parts
        ]

    def open(self, step: int, slot: int, packets: Iterable[Packet]) -> dict[str, Inbox[Any]]:
        """An inbox for every channel. A bad part of a packet does not spoil the others."""
        messages: dict[str, list[Message[Any]]] = {channel: [] for channel in self._parsers}
        self.accepted = []
        if self._early:
            packets, self._early = [*self._early, *packets], []
        for packet in sorted(packets, key=_IN_ORDER):
            early = (packet.step, packet.slot) > (step, slot)
            if early and packet.step <= step + _MOST_EARLY and len(self._early) < _MOST_HELD:
                self._early.append(packet)
            elif reason := "mistimed" if early else self._objection(packet):
                self._reject(reason)
            else:
                self.accepted.append(packet)
                self._sort(packet, messages)
        return {channel: Inbox(step, slot, heard) for channel, heard in messages.items()}

    def discard_early(self) -> None:
        self._early = []

    def take_counts(self) -> tuple[dict[str, int], dict[str, int]]:
        """The bytes sent and the packets rejected since this was last called."""
        counts = self.sent_bytes, self.rejected
        self.sent_bytes, self.rejected = {}, {}
        return counts

    def _encoded(self, contents: Mapping[str, object]) -> dict[str, bytes]:
        parts, sent = {}, self.sent_bytes
        for channel, content in contents.items():
            if content is not None:
                try:
                    parts[channel] = part = encode(content)
                except (TypeError, OverflowError, ValueError) as error:
                    raise InputError(f"in the message of {channel}, {error}") from None
                sent[channel] = sent.get(channel, 0) + len(part)
        return parts

    def _reject(self, reason: str) -> None:
        self.rejected[reason] = self.rejected.get(reason, 0) + 1

    def _objection(self, packet: Packet) -> str | None:
        if not packet.intact:
            return "corrupt"
        if packet.slot >= self._rounds:
            return "mistimed"
        if packet.step < self._first:
            return "stale"
        index = packet.step * self._rounds + packet.slot
        newest, bits = self._seen.get(packet.sender, (index, 0))
        if index > newest:
            bits = (bits << min(index - newest, self._window)) & self._mask
            newest = index
        if newest - index >= self._window:
            return "stale"
        bit = 1 << (newest - index)
        self._seen[packet.sender] = newest, bits | bit
        return "duplicate" if bits & bit else None

    def _sort(self, packet: Packet, messages: dict[str, list[Message[Any]]]) -> None:
        sender, _, step, slot, body, _ = packet
        try:
            parts = dict(decode(body))
        except _MALFORMED:
            return self._reject("malformed")
        for channel, parse in self._parsers.items():
            if channel in parts:
                try:
                    content = parse(sender, decode_finite(parts[channel]))
                    messages[channel].append(Message(sender, step, slot, content))
                except _MALFORMED:
                    self._reject("malformed")
        return None
