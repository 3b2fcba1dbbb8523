"""The base station: given packets, it returns estimates. It does no I/O."""

from collections.abc import Iterable, Mapping
from functools import partial
from operator import attrgetter
from typing import Any

from basestation.estimator import Estimator
from estimation import Estimate, Setting, Vector
from estimation.feeds import FEEDS
from estimation.setting import BASE
from netem import Inbox, Message
from netem.mailbox import Mailbox
from netem.packet import Packet

_SENT_STEP = attrgetter("step")


class Station:
    """Runs its estimators side by side on the same packets. Its step is one long slot."""

    name = BASE
    slots = 1

    def __init__(
        self,
        setting: Setting,
        estimators: Mapping[str, Estimator[Any]],
        channels: Mapping[str, str],
    ) -> None:
        """`channels` gives, for each estimator, the channel on which its feed comes."""
        self.estimators: Mapping[str, Any] = estimators
        self._channels = channels
        feeds = {channels[label]: FEEDS[each.needs] for label, each in estimators.items()}
        parsers = {channel: partial(feed.unpack, setting) for channel, feed in feeds.items()}
        self.mailbox = Mailbox(
            BASE, parsers, setting.rounds, setting.uplink_delay, setting.first_step
        )
        self._last_slot = setting.rounds - 1
        self._acknowledged = [channel for channel, feed in feeds.items() if feed.acknowledged]
        # The acknowledgements to send. By sensor and channel, the step of its newest report.
        self._acks: dict[str, dict[str, int]] = {}

    def stay_in_process(self) -> None:
        """Promise that its packets go only to participants in this process."""
        self.mailbox.stay_in_process()

    def begin(self, step: int, reading: Vector | None) -> None:
        self._step = step

    def send(self, slot: int) -> list[Packet]:
        packets: list[Packet] = []
        for sensor, acks in self._acks.items():
            packets += self.mailbox.pack(self._step, 0, (sensor,), acks)
        self._acks = {}
        return packets

    def receive(self, slot: int, packets: Iterable[Packet]) -> None:
        reports = self.mailbox.open(self._step, self._last_slot, packets)
        for channel in self._acknowledged:
            for report in reports[channel]:
                self._acks.setdefault(report.sender, {})[channel] = report.step
        self._inboxes = {channel: _split_reports(inbox) for channel, inbox in reports.items()}

    def finish(self) -> list[Estimate | Vector]:
        return [
            estimator.estimate(self._step, self._inboxes[self._channels[label]])
            for label, estimator in self.estimators.items()
        ]


def _split_reports(reports: Inbox[Any]) -> Inbox[Any]:
    """A message for each value in the reports, as if its source had sent it in its own step."""
    messages = [
        Message(source, report.step - age, 0, value)
        for report in reports
        for age, source, value in report.content
        if age <= report.step
    ]
    return Inbox(reports.step, 0, sorted(messages, key=_SENT_STEP))
