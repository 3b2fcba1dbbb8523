"""`corrupt`: one bit is flipped. The packet travels on, and its receiver's checksum rejects it."""

from dataclasses import dataclass
from random import Random

from netem.impairments.base import Impairment, PacketState, Stage
from netem.markov import DelayDistribution
from netem.words import Words


@dataclass(frozen=True)
class Corrupt(Impairment):
    probability: float

    def start(self, random: Random) -> Stage:
        def stage(packet: PacketState) -> None:
            hit = random.random() < self.probability
            where = random.random()  # This is drawn for every packet, to keep later draws in step.
            if hit:
                packet.flipped = int(where * 8 * packet.size)

        return stage

    def mean_loss(self) -> float:
        return self.probability

    def amend(self, distribution: DelayDistribution, period: int) -> DelayDistribution:
        return distribution.then(
            DelayDistribution.memoryless(1 - self.probability, self.probability)
        )


def parse(words: Words) -> Impairment:
    """corrupt P"""
    probability = words.probability()
    words.no_correlation("corrupt", 'For bursts, use "loss gemodel".')
    return Corrupt(probability)
