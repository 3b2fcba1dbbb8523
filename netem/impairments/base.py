"""What every impairment is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from netem.markov import DelayDistribution


@dataclass(slots=True)
class PacketState:
    """One packet's way across one link, which each impairment amends in turn."""

    sent: int
    size: int
    step: int = 0
    delay: int = 0
    lost: str | None = None  # the reason
    doubled: bool = False
    flipped: int | None = None  # which bit
    hurried: bool = False  # It overtakes whatever is waiting.


Stage = Callable[[PacketState], None]


class Impairment(ABC):
    """An impairment's parameters, which any number of links can share."""

    @abstractmethod
    def start(self, random: Random) -> Stage:
        """The impairment at work on one link. It sees every packet, lost ones too.

        Draw the same amount from `random` whatever the other impairments did, so that changing
        one of them leaves this one's choices as they were.
        """

    def start_in_group(self, random: Random, group: str) -> Stage:
        """As `start`, on one of several links whose common chances are all seeded by `group`."""
        return self.start(random)

    def longest_delay(self, size: int) -> int:
        """The most that it can add to the delay of packets of `size` bytes, in nanoseconds."""
        return 0

    def mean_loss(self) -> float:
        return 0.0

    def amend(self, law: DelayDistribution, period: int) -> DelayDistribution | None:
        """`law` with this impairment after it, or None if only simulation can tell."""
        return None
