"""The interface that every impairment implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from random import Random

from netem.markov import DelayDistribution


@dataclass(slots=True)
class PacketState:
    """One packet on one link. Each impairment changes this state in turn."""

    sent: int  # nanoseconds
    size: int  # bytes
    step: int = 0
    delay: int = 0  # nanoseconds
    lost: str | None = None  # the reason
    duplicated: bool = False
    flipped: int | None = None  # which bit
    overtakes: bool = False  # It overtakes whatever is waiting.


Stage = Callable[[PacketState], None]


@dataclass(frozen=True, slots=True)
class DrawnStage:
    """A stage that need not look at the packet. A link with only such stages is much faster.

    Args:
        draws: Without end, the nanoseconds to add to each packet's delay, or None to lose it.
        reason: What the fate of a lost packet gives as its reason.
    """

    draws: Iterator[int | None]
    reason: str = "loss"

    def __call__(self, packet: PacketState) -> None:
        delay = next(self.draws)
        if delay is None:
            packet.lost = self.reason
        else:
            packet.delay += delay


class Impairment(ABC):
    """An impairment's parameters, which any number of links can share."""

    @abstractmethod
    def start(self, random: Random) -> Stage:
        """Return the function that applies this to one link's packets, including lost ones.

        Draw the same amount from `random` whatever the other impairments did, so that changing
        one of them leaves this one's choices as they were.
        """

    def start_in_group(self, random: Random, group: str) -> Stage:
        """Start on one of several links, whose shared random draws are seeded by `group`."""
        return self.start(random)

    def longest_delay(self, size: int) -> int:
        """Return the most nanoseconds that this can add to the delay of `size` bytes."""
        return 0

    def mean_loss(self) -> float:
        """Return the long-run probability that this loses a packet."""
        return 0.0

    def amend(self, distribution: DelayDistribution, period: int) -> DelayDistribution | None:
        """Return `distribution` followed by this impairment, or None if that needs simulation.

        Args:
            distribution: The delays in steps, and the losses, from the impairments before this.
            period: The length of a step, in nanoseconds.
        """
        return None
