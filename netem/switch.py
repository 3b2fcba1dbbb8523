"""The switch decides which packets arrive, and when. It does no I/O and has no clock of its own.

Theory of operation
-------------------
The switch holds a `Link` for each directed link, and one queue of the packets in flight, ordered
by the time at which they are due. Its owner supplies the time, in nanoseconds since the run began.
So the same switch serves virtual time and real time, and one seed gives the same fates in both.

    offer ---> link model ---> queue ---> release ---> DELIVERED
      |            |             |           |
      v            v             v           v
    DROPPED       LOST         close:      DROPPED (the receiver is absent or stalled)
    (no link,                  IN_FLIGHT   LOST (corrupt)
    cut, full)                 or DROPPED

1. `offer` passes a packet to each link that it is addressed to. The link model decides at once
   whether the packet is lost, delayed, duplicated or corrupted. The surviving copies join the
   queue. A cut link still draws its random numbers, so a cut does not alter later packets' fates.
2. `release` hands over everything that is due, in one batch for each receiver. Packets that are
   due at the same time keep the order in which they were offered. A corrupted packet is handed
   over too, but it counts as lost, because the receiver's checksum rejects it.
3. `close` accounts for whatever is still in the queue.

Every copy of a packet on every link ends in exactly one `Fate`, which `take_fates` collects.
LOST is the work of the link model. DROPPED has any other cause, which the fate's reason names.

`PlainSwitch` is the definition. `Switch` is its compiled twin in _switch.pyx, if that was built.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

from netem.compiled import load_compiled
from netem.link import Link, LinkModel
from netem.packet import DELIVERED, DROPPED, IN_FLIGHT, LOST, Fate, Packet

Arrival = tuple[int, Packet]  # when it was due, and the packet
# Hands arrivals to a receiver. It returns None, or the reason why they had to be dropped.
Handover = Callable[[str, list[Arrival]], str | None]
# For a sender, a receiver and a step: a model in place of the link's own, and whether it is cut.
Conditions = Callable[[str, str, int], tuple[LinkModel | None, bool]]

MOST_BYTES_IN_FLIGHT = 2_000_000_000
BOOKKEEPING_BYTES = 400  # what a packet in flight costs besides its body


class _Transit(NamedTuple):
    """One copy of a packet in flight on one link."""

    due: int
    order: int  # breaks ties
    receiver: str
    packet: Packet
    number: int
    copy: int
    delay: int
    corrupt: bool


class PlainSwitch:
    """Every directed link of a network, and the packets that are on their way.

    Args:
        links: The model of each directed link, by sender and receiver.
        seed: Fixes every random draw of every link.
    """

    copies = 1  # of the network

    def __init__(self, links: Mapping[tuple[str, str], LinkModel], seed: int) -> None:
        self.conditions: Conditions | None = None
        self.capacity = MOST_BYTES_IN_FLIGHT  # With more bytes in flight, packets are dropped.
        self._keeps_fates = True
        self._seed = seed
        self.fates: list[Fate] = []  # each packet's, once it is final
        self._links: dict[str, dict[str, Link]] = defaultdict(dict)
        for (sender, receiver), model in links.items():
            self._links[sender][receiver] = Link(model, seed, sender, receiver)
        self._queue: list[_Transit] = []
        self._queued_bytes = 0
        self._order = count()

    @property
    def next_due(self) -> int | None:
        return self._queue[0].due if self._queue else None

    def offer_all(self, packets: Iterable[Packet], sent: int) -> None:
        """Offer each of `packets` in turn, all at the time `sent` in nanoseconds."""
        for packet in packets:
            self.offer(packet, sent)

    def offer(self, packet: Packet, sent: int) -> None:
        """Put a packet on each link that it is addressed to, at the time `sent` in nanoseconds."""
        links = self._links[packet.sender]
        size = len(packet.body)
        for receiver in links if packet.to is None else packet.to:
            link = links.get(receiver)
            if link is None:
                self._record(
                    packet, receiver, number=0, copy=0, fate=DROPPED, reason="no such link"
                )
                continue
            number = link.carried
            cut = False
            if self.conditions:
                model, cut = self.conditions(packet.sender, receiver, packet.step)
                if model is not None and model is not link.model:
                    link = Link(model, self._seed, packet.sender, receiver)
                    link.carried = number
                    links[receiver] = link
            for copy, state in enumerate(link.carry(sent, size, packet.step)):
                if cut:
                    self._record(packet, receiver, number, copy, DROPPED, "cut")
                elif state.lost:
                    self._record(packet, receiver, number, copy, LOST, state.lost)
                elif self._queued_bytes > self.capacity:
                    self._record(packet, receiver, number, copy, DROPPED, "proxy full")
                else:
                    delay = state.delay
                    due = sent + delay
                    order = next(self._order)
                    bit = state.flipped
                    corrupt = bit is not None
                    arriving = packet if bit is None else packet.with_flipped(bit)
                    transit = _Transit(due, order, receiver, arriving, number, copy, delay, corrupt)
                    heapq.heappush(self._queue, transit)
                    self._queued_bytes += size + BOOKKEEPING_BYTES

    def release(
        self, before: int, hand_over: Handover, clock: Callable[[], int] | None = None
    ) -> None:
        """Deliver the packets that are due.

        Args:
            before: Packets that are due strictly before this time, in nanoseconds, are delivered.
            hand_over: Gives one receiver its packets.
            clock: Returns the time in nanoseconds, to measure how late each delivery is.
        """
        batches: dict[str, list[_Transit]] = defaultdict(list)
        while self._queue and self._queue[0].due < before:
            transit = heapq.heappop(self._queue)
            self._queued_bytes -= len(transit.packet.body) + BOOKKEEPING_BYTES
            batches[transit.receiver].append(transit)
        for receiver, batch in batches.items():
            now = clock() if clock else None
            refusal = hand_over(receiver, [(transit.due, transit.packet) for transit in batch])
            fate = DROPPED if refusal else DELIVERED
            for due, _, _, packet, number, copy, delay, corrupt in batch:
                if corrupt:  # It is handed over, but its receiver can make nothing of it.
                    self._record(packet, receiver, number, copy, LOST, "corrupt")
                else:
                    delay_error = None if now is None else now - due
                    self._record(packet, receiver, number, copy, fate, refusal, delay, delay_error)

    def release_into(self, before: int, inboxes: Mapping[str, list[Arrival]]) -> None:
        """Deliver the packets that are due, with no call for each receiver.

        Args:
            before: Packets that are due strictly before this time, in nanoseconds, are delivered.
            inboxes: The list to which each receiver's packets are added. A receiver that has none
                is away, and its packets are dropped.
        """

        def hand_over(receiver: str, arrivals: list[Arrival]) -> str | None:
            if receiver not in inboxes:
                return "receiver away"
            inboxes[receiver].extend(arrivals)
            return None

        self.release(before, hand_over)

    def close(self, reason: str | None = None) -> None:
        """Record the queued packets as in flight, or as dropped if there is a `reason`."""
        for transit in sorted(self._queue):
            self._record(
                transit.packet,
                transit.receiver,
                number=transit.number,
                copy=transit.copy,
                fate=DROPPED if reason else IN_FLIGHT,
                reason=reason,
                delay=transit.delay,
            )
        self._queue.clear()
        self._queued_bytes = 0

    def take_fates(self) -> list[Fate]:
        """Return the fates that have become final since this was last called."""
        fates = self.fates
        self.fates = []
        return fates

    def keep_no_fates(self) -> None:
        """Record no further fates, which saves time if nobody reads them. Packets fare the same."""
        self._keeps_fates = False

    def _record(
        self,
        packet: Packet,
        receiver: str,
        number: int,
        copy: int,
        fate: str,
        reason: str | None,
        delay: int | None = None,
        delay_error: int | None = None,
    ) -> None:
        if not self._keeps_fates:
            return
        sender, _, step, slot, body, _, network = packet
        size = len(body)
        # This runs for every packet, and keywords would double the cost of making a Fate.
        self.fates.append(
            Fate(
                step,
                slot,
                sender,
                receiver,
                number,
                copy,
                size,
                fate,
                reason,
                delay,
                delay_error,
                network,
            )
        )


_compiled = load_compiled("netem._switch")
if TYPE_CHECKING or _compiled is None:  # noqa: SIM108 (mypy reads only this form as a type)
    Switch = PlainSwitch
else:
    Switch = _compiled.Switch
