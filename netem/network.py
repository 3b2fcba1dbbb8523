"""What carries packets, and several independent copies of it behind the same interface."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

from netem.packet import Fate, Packet
from netem.switch import Arrival, Conditions, Handover


class Network(Protocol):
    """Decides which packets arrive, and when. `PlainSwitch` describes each method."""

    conditions: Conditions | None

    @property
    def copies(self) -> int: ...

    @property
    def fates(self) -> list[Fate]: ...

    @property
    def next_due(self) -> int | None: ...

    def offer(self, packet: Packet, sent: int) -> None: ...

    def offer_all(self, packets: Iterable[Packet], sent: int) -> None: ...

    def release(
        self, before: int, hand_over: Handover, clock: Callable[[], int] | None = None
    ) -> None: ...

    def release_into(self, before: int, inboxes: Mapping[str, list[Arrival]]) -> None: ...

    def close(self, reason: str | None = None) -> None: ...

    def take_fates(self) -> list[Fate]: ...

    def keep_no_fates(self) -> None: ...


class ParallelNetworks:
    """Copies of a network that share no queue and no random stream. A fault applies to all.

    Args:
        networks: The copies. Each carries the packets whose `network` is its index.
    """

    def __init__(self, networks: Sequence[Network]) -> None:
        self.conditions: Conditions | None = None
        self.copies = len(networks)
        self._networks = networks

    @property
    def fates(self) -> list[Fate]:
        return [fate for network in self._networks for fate in network.fates]

    @property
    def next_due(self) -> int | None:
        times = (network.next_due for network in self._networks)
        return min((time for time in times if time is not None), default=None)

    def offer(self, packet: Packet, sent: int) -> None:
        network = self._networks[packet.network]
        network.conditions = self.conditions
        network.offer(packet, sent)

    def offer_all(self, packets: Iterable[Packet], sent: int) -> None:
        networks = self._networks
        for network in networks:
            network.conditions = self.conditions
        for packet in packets:
            networks[packet.network].offer(packet, sent)

    def release(
        self, before: int, hand_over: Handover, clock: Callable[[], int] | None = None
    ) -> None:
        for network in self._networks:
            network.release(before, hand_over, clock)

    def release_into(self, before: int, inboxes: Mapping[str, list[Arrival]]) -> None:
        for network in self._networks:
            network.release_into(before, inboxes)

    def close(self, reason: str | None = None) -> None:
        for network in self._networks:
            network.close(reason)

    def take_fates(self) -> list[Fate]:
        return [fate for network in self._networks for fate in network.take_fates()]

    def keep_no_fates(self) -> None:
        for network in self._networks:
            network.keep_no_fates()
