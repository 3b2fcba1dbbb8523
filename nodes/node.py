"""A sensor: given readings and packets, it returns packets and estimates. It does no I/O."""

from collections.abc import Iterable, Mapping
from typing import Any

from estimation import Estimate, Setting, Vector
from estimation.setting import BASE
from netem.mailbox import Mailbox
from netem.packet import Packet
from nodes.algorithm import Algorithm
from nodes.feeds import FEEDS


class Node:
    """Runs its algorithms side by side, on the same readings and inside the same packets."""

    def __init__(
        self,
        setting: Setting,
        name: str,
        algorithms: Mapping[str, Algorithm[Any]],
        feeds: Iterable[str],
    ) -> None:
        self.name = name
        self.slots = setting.rounds
        parsers = {label: algorithm.parse for label, algorithm in algorithms.items()}
        self.mailbox = Mailbox(name, parsers, setting.rounds, setting.link_delay)
        self._algorithms = algorithms
        self._feeds = {feed: FEEDS[feed](setting, name) for feed in feeds}
        self._neighbours = tuple(setting.graph.receivers[name])

    def begin(self, step: int, reading: Vector | None) -> None:
        self._step = step
        for algorithm in self._algorithms.values():
            algorithm.sense(step, reading)
        self._reports = {name: feed.report(step, reading) for name, feed in self._feeds.items()}

    def send(self, slot: int) -> list[Packet]:
        contents = {label: algorithm.send(slot) for label, algorithm in self._algorithms.items()}
        packets = self.mailbox.pack(self._step, slot, self._neighbours, contents)
        if slot == 0:
            packets += self.mailbox.pack(self._step, slot, (BASE,), self._reports)
        return packets

    def receive(self, slot: int, packets: Iterable[Packet]) -> None:
        for label, inbox in self.mailbox.open(self._step, slot, packets).items():
            self._algorithms[label].receive(inbox)

    def finish(self) -> list[Estimate | Vector]:
        return [algorithm.estimate() for algorithm in self._algorithms.values()]
