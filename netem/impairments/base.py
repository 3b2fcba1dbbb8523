"""What every impairment is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from random import Random


@dataclass(slots=True)
class Passage:
    """One packet's way across one link, which each impairment amends in turn."""

    sent: int
    size: int
    delay: int = 0
    lost: str | None = None  # the reason


Stage = Callable[[Passage], None]


class Impairment(ABC):
    """An impairment's parameters, which any number of links can share."""

    @abstractmethod
    def start(self, random: Random) -> Stage:
        """The impairment at work on one link. It sees every packet, lost ones too.

        Draw the same amount from `random` whatever the other impairments did, so that changing
        one of them leaves this one's choices as they were.
        """

    def longest_delay(self) -> int:
        """The most that it can add to a packet's delay, in nanoseconds."""
        return 0
