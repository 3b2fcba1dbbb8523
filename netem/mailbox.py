"""Packs the messages of several estimators into one packet, and unpacks them by channel."""

from collections.abc import Callable, Collection, Iterable, Mapping
from operator import attrgetter
from typing import Any

from netem import mailbox_limits as limits
from netem.codec import decode, decode_finite, encode
from netem.compiled import load_compiled
from netem.inbox import Inbox, Message
from netem.packet import LARGEST_BODY, Packet

Parser = Callable[[str, Any], Any]  # (sender, content) to content; ValueError if it is malformed

_IN_ORDER = attrgetter("step", "slot", "sender")


class PlainMailbox:
    """Packs and counts what one participant sends, and checks and sorts what it receives.

    Make one with `Mailbox`, which is the compiled twin of this class if that is in use.

    Args:
        owner: The id of the sensor or base station.
        parsers: For each channel, the function that checks and converts received content.
        rounds: The number of slots in a step.
        delay: The most steps by which a packet can be late.
        first: The owner's first step. Earlier packets were meant for it before a restart.
    """

    def __init__(
        self, owner: str, parsers: Mapping[str, Parser], rounds: int, delay: int, first: int = 0
    ) -> None:
        self.owner = owner
        self.network = 0  # the copy of the network that carries its packets
        self.sent_bytes: dict[str, int] = {}  # by channel, a broadcast counted once
        self.rejected: dict[str, int] = {}  # by reason
        self.accepted: list[Packet] = []  # the latest slot's
        self._parsers = parsers
        # By channel, the messages that have not yet been reported by `take_channel_counts`.
        self._parsed = dict.fromkeys(parsers, 0)
        self._malformed: dict[str, int] = {}
        self._rounds = rounds
        self._first_step = first
        self._early: list[Packet] = []  # from senders whose clocks are ahead
        self._window = (delay + limits.REMEMBERED_STEPS) * rounds
        self._mask = (1 << self._window) - 1
        # For each sender: its newest slot, and a bit for each slot up to it that was received.
        self._seen: dict[str, tuple[int, int]] = {}

    def stay_in_process(self, parsed_once: Collection[str] = ()) -> None:
        """Promise that its packets go only to mailboxes in this process.

        The compiled mailbox then passes arrays instead of bytes. This one always makes bytes,
        and so defines the contents and the sizes that the other must give.

        Args:
            parsed_once: The channels on which all receivers of a message may share one result of
                parsing it. The parser must give the same for each, and none may change the result.
        """

    def pack(
        self,
        step: int,
        slot: int,
        to: tuple[str, ...],
        contents: Mapping[str, object],
        aside: tuple[str, Mapping[str, object]] | None = None,
    ) -> list[Packet]:
        """Make at most one packet for each receiver.

        Args:
            step: The current step, counted from 0.
            slot: The current slot of that step, counted from 0.
            to: The receivers of `contents`.
            contents: What to send, by channel. A channel whose content is None is left out.
            aside: One receiver, perhaps among `to`, and further contents for it alone.

        Raises:
            InputError: Some content is of a type that cannot be sent, or is too large.
        """
        shared = self._encoded(contents) if to else {}
        private = self._encoded(aside[1]) if aside else None
        if not aside or not private:
            return [self._packet(to, step, slot, shared)] if shared else []
        addressee = aside[0]
        others = tuple(name for name in to if name != addressee)
        for_addressee = shared | private if addressee in to else private
        return [
            self._packet(receivers, step, slot, parts)
            for receivers, parts in ((others, shared), ((addressee,), for_addressee))
            if receivers and parts
        ]

    def open(self, step: int, slot: int, packets: Iterable[Packet]) -> dict[str, Inbox[Any]]:
        """Return an inbox for every channel. A bad part of a packet does not spoil the others."""
        messages: dict[str, list[Message[Any]]] = {channel: [] for channel in self._parsers}
        self.accepted = []
        if self._early:
            packets = [*self._early, *packets]
            self._early = []
        for packet in sorted(packets, key=_IN_ORDER):
            if (packet.step, packet.slot) > (step, slot):
                self._hold(packet, step)
                continue
            reason = self._reason_to_reject(packet)
            if reason:
                self._reject(reason)
            else:
                self.accepted.append(packet)
                self._unpack(packet, messages)
        for channel, received in messages.items():
            self._parsed[channel] += len(received)
        return {channel: Inbox(step, slot, received) for channel, received in messages.items()}

    def list_accepted(self, slot: int, rows: list[tuple[int, str, int, int]]) -> None:
        """Append to `rows`, for each packet in `accepted`: `slot`, its sender, step and slot."""
        rows += [(slot, packet.sender, packet.step, packet.slot) for packet in self.accepted]

    def discard_early(self) -> None:
        self._early = []

    def take_counts(self) -> tuple[dict[str, int], dict[str, int]]:
        """Return the bytes sent and the packets rejected since this was last called."""
        counts = self.sent_bytes, self.rejected
        self.sent_bytes = {}
        self.rejected = {}
        return counts

    def take_channel_counts(self) -> list[tuple[str, int, int]]:
        """For each channel that has ever had a malformed message, return its name and two counts.

        They are the messages that were parsed and that were malformed, since it was last returned.
        """
        counts = [(channel, self._parsed[channel], bad) for channel, bad in self._malformed.items()]
        for channel in self._malformed:
            self._parsed[channel] = self._malformed[channel] = 0
        return counts

    def _encoded(self, contents: Mapping[str, object]) -> dict[str, bytes]:
        parts = {}
        sent = self.sent_bytes
        for channel, content in contents.items():
            if content is not None:
                try:
                    part = encode(content)
                except limits.UNSENDABLE as error:
                    raise limits.unsendable(channel, error) from None
                parts[channel] = part
                sent[channel] = sent.get(channel, 0) + len(part)
        return parts

    def _packet(self, to: tuple[str, ...], step: int, slot: int, parts: dict[str, bytes]) -> Packet:
        body = encode(parts)
        if len(body) > LARGEST_BODY:
            sizes = {channel: len(part) for channel, part in parts.items()}
            raise limits.too_large(len(body), sizes)
        return Packet.sealed(self.owner, to, step, slot, body, self.network)

    def _hold(self, packet: Packet, step: int) -> None:
        """Keep a packet from a future slot, if it is within the limits."""
        is_near = packet.step <= step + limits.MOST_STEPS_EARLY
        if is_near and len(self._early) < limits.MOST_PACKETS_HELD:
            self._early.append(packet)
        else:
            self._reject("mistimed")

    def _reject(self, reason: str) -> None:
        self.rejected[reason] = self.rejected.get(reason, 0) + 1

    def _reason_to_reject(self, packet: Packet) -> str | None:
        if not packet.intact:
            return "corrupt"
        if packet.slot >= self._rounds:
            return "mistimed"
        if packet.step < self._first_step:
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

    def _unpack(self, packet: Packet, messages: dict[str, list[Message[Any]]]) -> None:
        sender, _, step, slot, body, _, _ = packet
        try:
            parts = dict(decode(body))
        except limits.MALFORMED:
            self._reject("malformed")
            return
        for channel, parse in self._parsers.items():
            if channel in parts:
                try:
                    content = parse(sender, decode_finite(parts[channel]))
                    messages[channel].append(Message(sender, step, slot, content))
                except limits.MALFORMED:
                    self._reject("malformed")
                    self._malformed[channel] = self._malformed.get(channel, 0) + 1


_kernel = load_compiled("netem._mailbox")
Mailbox: type[PlainMailbox] = _kernel.Mailbox if _kernel else PlainMailbox
