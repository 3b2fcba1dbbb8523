"""A sensor: given readings and packets, it returns packets and estimates. It does no I/O."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from estimation import Estimate, Setting, Vector
from estimation.feeds.feed import Feed, parse_age
from estimation.setting import BASE
from netem.mailbox import Mailbox, Parser
from netem.packet import Packet
from nodes.algorithm import Algorithm
from nodes.averaging import Averaging


class Node:
    """Runs its algorithms and feeds side by side, on the same readings and in the same packets."""

    def __init__(
        self,
        setting: Setting,
        name: str,
        algorithms: Mapping[str, Algorithm[Any]],
        feeds: Mapping[str, Feed[Any]],
    ) -> None:
        """`algorithms` and `feeds` are keyed by the channel that carries their messages."""
        self.name = name
        self.estimators: Mapping[str, Any] = algorithms
        self.slots = setting.rounds
        self._setting = setting
        self._feeds = feeds
        self._algorithms = list(algorithms.items())
        self._parts: list[Algorithm[Any] | Feed[Any]] = [*algorithms.values(), *feeds.values()]
        self._neighbours = tuple(setting.graph.receivers[name])
        tree = setting.tree
        self._parent = tree.parents.get(name, BASE) if tree else BASE
        self._report_slot = tree.slot(name) if tree and feeds else 0
        parsers: dict[str, Parser] = {label: each.parse for label, each in algorithms.items()}
        self._listening_feeds = [
            (channel, feed)
            for channel, feed in feeds.items()
            if feed.acknowledged or setting.children(name)
        ]
        for channel, feed in self._listening_feeds:
            parsers[channel] = partial(self._parse_for, feed)
        delay = max(setting.link_delay, setting.uplink_delay)
        self.mailbox = Mailbox(name, parsers, setting.rounds, delay, setting.first_step)

    def stay_in_process(self) -> None:
        """Promise that its packets go only to participants in this process."""
        parsed_once = [label for label, each in self._algorithms if _shares_messages(type(each))]
        self.mailbox.stay_in_process(parsed_once)

    def begin(self, step: int, reading: Vector | None) -> None:
        self._step = step
        if reading is not None:
            reading = self._setting.model.without_feedthrough(step, {self.name: reading})[self.name]
        for part in self._parts:
            part.sense(step, reading if reading is None else reading.copy())

    def send(self, slot: int) -> list[Packet]:
        step = self._step
        mailbox = self.mailbox
        contents = {}
        for label, algorithm in self._algorithms:
            contents[label] = algorithm.send(slot)
        if slot != self._report_slot or not self._feeds:
            return mailbox.pack(step, slot, self._neighbours, contents)
        reports = {channel: feed.report(step) for channel, feed in self._feeds.items()}
        return mailbox.pack(step, slot, self._neighbours, contents, (self._parent, reports))

    def receive(self, slot: int, packets: Iterable[Packet]) -> None:
        inboxes = self.mailbox.open(self._step, slot, packets)
        for label, algorithm in self._algorithms:
            algorithm.receive(inboxes[label])
        for channel, feed in self._listening_feeds:
            for sender, sent_step, _, content in inboxes[channel]:
                if sender == BASE:
                    feed.acknowledge(content)
                    continue
                for age, source, value in content:
                    if age <= sent_step:
                        feed.accept(sent_step - age, source, value)

    def finish(self) -> list[Estimate | Vector]:
        return [algorithm.estimate() for algorithm in self.estimators.values()]

    def _parse_for(self, feed: Feed[Any], sender: str, content: Any) -> Any:
        if sender == BASE:
            return parse_age(content)
        if sender not in self._setting.children(self.name):
            raise ValueError("not from a child")
        return feed.unpack(self._setting, sender, content)


def _shares_messages(kind: type[Algorithm[Any]]) -> bool:
    """Whether every receiver is known to parse a message alike, and to leave it unchanged."""
    return kind.parse is Averaging.parse and kind.__module__.startswith("nodes.algorithms.")
