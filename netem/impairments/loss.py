"""`loss`: independent, or in bursts from a hidden Markov chain."""

from dataclasses import dataclass
from random import Random

from netem.errors import InputError, suggest
from netem.impairments.base import Impairment, Passage, Stage
from netem.words import Words


@dataclass(frozen=True)
class GilbertElliott(Impairment):
    """A link that is good or bad, and loses packets at a different rate in each state."""

    p: float  # good to bad
    r: float  # bad to good
    bad_loss: float = 1.0  # tc's 1-h
    good_loss: float = 0.0  # tc's 1-k

    @classmethod
    def independent(cls, loss: float) -> "GilbertElliott":
        return cls(loss, 1 - loss)

    def start(self, random: Random) -> Stage:
        # A chain that never moves has no one stationary law. Like tc's, it is then good.
        bad = random.random() * (self.p + self.r) < self.p

        def stage(passage: Passage) -> None:
            nonlocal bad
            if random.random() < (self.bad_loss if bad else self.good_loss):
                passage.lost = "loss"
            bad = random.random() < (1 - self.r if bad else self.p)

        return stage


def parse(words: Words) -> Impairment:
    """loss [random] P | loss gemodel P [R [1-H [1-K]]]"""
    if words.skip("gemodel"):
        p = words.probability()
        return GilbertElliott(
            p, words.probability(1 - p), words.probability(1.0), words.probability(0.0)
        )
    if not words.skip("random") and words and not words.has_number():
        word = words.take("a loss model")
        raise InputError(f'"{word}" is not a loss model. {suggest(word, ["random", "gemodel"])}')
    loss = words.probability()
    if correlation := words.probability(0.0):
        # The two-state chain with this mean loss and this correlation between neighbours.
        p, r = loss * (1 - correlation), (1 - loss) * (1 - correlation)
        raise InputError(
            "a correlation after the loss rate is not supported, because tc's formula for it "
            f'changes the rate. For such bursts write "loss gemodel {100 * p:.4g}% {100 * r:.4g}%".'
        )
    return GilbertElliott.independent(loss)
