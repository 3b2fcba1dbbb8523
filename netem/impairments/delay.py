"""`delay`: a fixed time, with bounded jitter."""

from dataclasses import dataclass
from random import Random

from netem.errors import InputError
from netem.impairments.base import Impairment, Passage, Stage
from netem.words import Words


@dataclass(frozen=True)
class Delay(Impairment):
    """Uniform on [time − jitter, time + jitter), and never negative."""

    time: int
    jitter: int = 0

    def start(self, random: Random) -> Stage:
        def stage(passage: Passage) -> None:
            spread = int(random.random() * 2 * self.jitter)
            passage.delay += max(0, self.time - self.jitter + spread)

        return stage

    def longest_delay(self) -> int:
        return self.time + max(0, self.jitter - 1)


def parse(words: Words) -> Impairment:
    """delay TIME [JITTER]"""
    time = words.duration()
    jitter = words.duration() if words.has_number() else 0
    if words.probability(0.0):
        raise InputError("a correlation after the jitter is not supported. Leave it out.")
    return Delay(time, jitter)
