"""`duplicate`: a second copy of a packet that was not lost, with a delay of its own."""

from dataclasses import dataclass
from random import Random

from netem.impairments.base import Impairment, PacketState, Stage
from netem.words import Words


@dataclass(frozen=True)
class Duplicate(Impairment):
    probability: float

    def start(self, random: Random) -> Stage:
        def stage(packet: PacketState) -> None:
            packet.duplicated = random.random() < self.probability and not packet.lost

        return stage


def parse(words: Words) -> Impairment:
    """duplicate P"""
    probability = words.probability()
    words.no_correlation("duplicate", "Packets are then doubled independently.")
    return Duplicate(probability)
