"""The base station: given packets, it returns estimates. It does no I/O."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from basestation.estimator import Estimator
from basestation.feeds import PARSERS
from estimation import Estimate, Setting, Vector
from estimation.setting import BASE
from netem.mailbox import Mailbox
from netem.packet import Packet


class Station:
    """Runs its estimators side by side on the same packets. Its step is one long slot."""

    name = BASE
    slots = 1

    def __init__(self, setting: Setting, estimators: Mapping[str, Estimator[Any]]) -> None:
        self._estimators = list(estimators.values())
        parsers = {e.needs: partial(PARSERS[e.needs], setting.model) for e in self._estimators}
        self.mailbox = Mailbox(BASE, parsers, setting.rounds, setting.uplink_delay)

    def begin(self, step: int, reading: Vector | None) -> None:
        self._step = step

    def send(self, slot: int) -> list[Packet]:
        return []

    def receive(self, slot: int, packets: Iterable[Packet]) -> None:
        self._inboxes = self.mailbox.open(self._step, slot, packets)

    def finish(self) -> list[Estimate | Vector]:
        return [e.estimate(self._step, self._inboxes[e.needs]) for e in self._estimators]
