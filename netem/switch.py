"""The link switch: given packets and the time, it says who gets what. It does no I/O."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import count
from typing import NamedTuple

from netem.link import Link, LinkModel
from netem.packet import DELIVERED, DROPPED, IN_FLIGHT, LOST, Fate, Packet

Arrival = tuple[int, Packet]  # when it was due, and the packet
# Hands arrivals to a receiver. It returns None, or the reason why they had to be dropped.
Handover = Callable[[str, list[Arrival]], str | None]
# For a sender, a receiver and a step: a model in place of the link's own, and whether it is cut.
Conditions = Callable[[str, str, int], tuple[LinkModel | None, bool]]

_MOST_BYTES_IN_FLIGHT = 2_000_000_000
_BOOKKEEPING_BYTES = 400  # what a packet in flight costs besides its body


class _Transit(NamedTuple):
    due: int
    order: int  # breaks ties
    receiver: str
    packet: Packet
    number: int
    copy: int
    delay: int
    corrupt: bool


class Switch:
    """Every directed link of a network, and the packets that are on their way."""

    def __init__(self, links: Mapping[tuple[str, str], LinkModel], seed: int) -> None:
        self.conditions: Conditions | None = None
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

    def offer(self, packet: Packet, sent: int) -> None:
        """Put a packet on each of the links that it is addressed to."""
        links = self._links[packet.sender]
        size = len(packet.body)
        for receiver in links if packet.to is None else packet.to:
            if (link := links.get(receiver)) is None:
                self._settle(packet, receiver, 0, 0, DROPPED, "no such link")
                continue
            number, cut = link.carried, False
            if self.conditions:
                model, cut = self.conditions(packet.sender, receiver, packet.step)
                if model is not None and model is not link.model:
                    link = links[receiver] = Link(model, self._seed, packet.sender, receiver)
                    link.carried = number
            for copy, passage in enumerate(link.carry(sent, size, packet.step)):
                if cut:
                    self._settle(packet, receiver, number, copy, DROPPED, "cut")
                elif passage.lost:
                    self._settle(packet, receiver, number, copy, LOST, passage.lost)
                elif self._queued_bytes > _MOST_BYTES_IN_FLIGHT:
                    self._settle(packet, receiver, number, copy, DROPPED, "proxy full")
                else:
                    delay, bit = passage.delay, passage.flipped
                    carried = packet if bit is None else packet.with_flipped(bit)
                    rest = receiver, carried, number, copy, delay, bit is not None
                    heapq.heappush(self._queue, _Transit(sent + delay, next(self._order), *rest))
                    self._queued_bytes += size + _BOOKKEEPING_BYTES

    def release(
        self, before: int, hand_over: Handover, clock: Callable[[], int] | None = None
    ) -> None:
        """Deliver all that is due strictly before `before`. A `clock` times the deliveries."""
        batches: dict[str, list[_Transit]] = defaultdict(list)
        while self._queue and self._queue[0].due < before:
            transit = heapq.heappop(self._queue)
            self._queued_bytes -= len(transit.packet.body) + _BOOKKEEPING_BYTES
            batches[transit.receiver].append(transit)
        for receiver, batch in batches.items():
            now = clock() if clock else None
            refusal = hand_over(receiver, [(transit.due, transit.packet) for transit in batch])
            fate = DROPPED if refusal else DELIVERED
            for due, _, _, packet, number, copy, delay, corrupt in batch:
                if corrupt:  # It is handed over, but its receiver can make nothing of it.
                    self._settle(packet, receiver, number, copy, LOST, "corrupt")
                else:
                    error = None if now is None else now - due
                    self._settle(packet, receiver, number, copy, fate, refusal, delay, error)

    def close(self, reason: str | None = None) -> None:
        """Whatever is still on its way stays in flight, or is dropped if there is a `reason`."""
        for _, _, receiver, packet, number, copy, delay, _ in sorted(self._queue):
            self._settle(
                packet, receiver, number, copy, DROPPED if reason else IN_FLIGHT, reason, delay
            )
        self._queue.clear()

    def take_fates(self) -> list[Fate]:
        fates, self.fates = self.fates, []
        return fates

    def _settle(
        self,
        packet: Packet,
        receiver: str,
        number: int,
        copy: int,
        fate: str,
        reason: str | None,
        delay: int | None = None,
        error: int | None = None,
    ) -> None:
        sender, _, step, slot, body, _ = packet
        self.fates.append(
            Fate(step, slot, sender, receiver, number, copy, len(body), fate, reason, delay, error)
        )
