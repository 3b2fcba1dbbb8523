"""`corrupt`: one bit is flipped. The packet travels on, and its receiver's checksum rejects it."""

from dataclasses import dataclass
from random import Random

from netem.impairments.base import Impairment, PacketState, Stage
from netem.markov import DelayDistribution
from netem.words import Words


@dataclass(frozen=True)
class Corrupt(Impairment):
    chance: float

    def start(self, random: Random) -> Stage:
        def stage(passage: PacketState) -> None:
            hit, where = random.random() < self.chance, random.random()
            if hit:
                passage.flipped = int(where * 8 * passage.size)

        return stage

    def mean_loss(self) -> float:
        return self.chance

    def amend(self, law: DelayDistribution, period: int) -> DelayDistribution:
        return law.then(DelayDistribution.memoryless(1 - self.chance, self.chance))


def parse(words: Words) -> Impairment:
    """corrupt P"""
    chance = words.probability()
    words.no_correlation("corrupt", 'For bursts, use "loss gemodel".')
    return Corrupt(chance)
