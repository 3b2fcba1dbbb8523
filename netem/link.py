"""A link model: its impairments, and how they are set to work on one directed link."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from random import Random

from netem.impairments.base import Impairment, Passage


@dataclass(frozen=True)
class LinkModel:
    """What a spec describes. It has no state, so any number of links can share one."""

    impairments: dict[str, Impairment] = field(default_factory=dict)  # by keyword, in working order
    warnings: tuple[str, ...] = ()  # about words that may not mean what was meant

    @cached_property
    def longest_delay(self) -> int:
        """No packet is delayed by more nanoseconds than this."""
        return sum(impairment.longest_delay() for impairment in self.impairments.values())


class Link:
    """One directed link. Its n-th packet's fate depends on the seed and on its two ends alone."""

    def __init__(self, model: LinkModel, seed: int, sender: str, receiver: str) -> None:
        self.carried = 0
        self._stages = [
            impairment.start(Random(json.dumps([seed, keyword, sender, receiver])))
            for keyword, impairment in model.impairments.items()
        ]

    def carry(self, sent: int, size: int) -> Passage:
        """Decide the fate of the next packet."""
        self.carried += 1
        passage = Passage(sent, size)
        for stage in self._stages:
            stage(passage)
        return passage
