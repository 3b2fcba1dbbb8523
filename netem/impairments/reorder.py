"""`reorder`: some packets skip the delay, and so overtake the others."""

from dataclasses import dataclass
from random import Random

from netem.impairments.base import Impairment, PacketState, Stage
from netem.markov import DelayDistribution
from netem.words import Words


@dataclass(frozen=True)
class Reorder(Impairment):
    chance: float
    gap: int = 1  # After one that skips, the next gap − 1 packets do not.

    def start(self, random: Random) -> Stage:
        delayed = 0

        def stage(passage: PacketState) -> None:
            nonlocal delayed
            if random.random() < self.chance and delayed >= self.gap - 1:
                passage.delay, passage.hurried, delayed = 0, True, 0
            else:
                delayed += 1

        return stage

    def amend(self, law: DelayDistribution, period: int) -> DelayDistribution | None:
        if self.gap > 1:
            return None
        outcomes = law.outcomes.copy()
        outcomes[:, :-1] *= 1 - self.chance
        outcomes[:, 0] += self.chance * (1 - outcomes[:, -1])
        return DelayDistribution(law.transition, outcomes)


def parse(words: Words) -> Impairment:
    """reorder P"""
    chance = words.probability()
    words.no_correlation("reorder", 'To space the overtaking packets, use "gap N".')
    return Reorder(chance)
