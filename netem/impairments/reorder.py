"""`reorder`: some packets skip the delay, and so overtake the others."""

from dataclasses import dataclass
from random import Random

from netem.impairments.base import Impairment, PacketState, Stage
from netem.markov import DelayDistribution
from netem.words import Words


@dataclass(frozen=True)
class Reorder(Impairment):
    probability: float
    gap: int = 1  # After one that skips, the next gap − 1 packets do not.

    def start(self, random: Random) -> Stage:
        delayed = 0

        def stage(packet: PacketState) -> None:
            nonlocal delayed
            if random.random() < self.probability and delayed >= self.gap - 1:
                packet.delay = 0
                packet.overtakes = True
                delayed = 0
            else:
                delayed += 1

        return stage

    def amend(self, distribution: DelayDistribution, period: int) -> DelayDistribution | None:
        if self.gap > 1:
            return None
        outcomes = distribution.outcomes.copy()
        outcomes[:, :-1] *= 1 - self.probability
        outcomes[:, 0] += self.probability * (1 - outcomes[:, -1])
        return DelayDistribution(distribution.transition, outcomes)


def parse(words: Words) -> Impairment:
    """reorder P"""
    probability = words.probability()
    words.no_correlation("reorder", 'To space the overtaking packets, use "gap N".')
    return Reorder(probability)
