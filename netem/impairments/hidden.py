"""What the Markov impairments share: a hidden state decides each packet's loss and delay."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, islice
from random import Random

import numpy as np

from netem.compiled import load_compiled
from netem.impairments.base import DrawnStage, Impairment, PacketState, Stage
from netem.markov import Array, DelayDistribution, stationary_distribution

# A group's chain is drawn afresh every so many steps, so a link can join it at any step quickly.
_BLOCK_STEPS = 100_000

_compiled = load_compiled("netem.impairments._draws")


@dataclass(frozen=True)
class HiddenChain(Impairment):
    """A chain that starts from its stationary distribution, and moves once for each packet."""

    transition: tuple[tuple[float, ...], ...]
    losses: tuple[float, ...]  # the probability in each state
    step: int = 0  # State i delays a packet by i times this many nanoseconds.

    def start(self, random: Random) -> Stage:
        draws = _compiled.chain_draws if _compiled else chain_draws
        return DrawnStage(draws(self._thresholds, tuple(self.losses), self.step, random))

    def start_in_group(self, random: Random, group: str) -> Stage:
        """The chain moves once a step, so links that carry unequal traffic stay together."""
        states: Iterator[int] = iter(())
        reached = -1  # the step that `state` belongs to
        state = 0
        thresholds = self._thresholds

        def stage(packet: PacketState) -> None:
            nonlocal states, reached, state
            block = packet.step // _BLOCK_STEPS
            if block != reached // _BLOCK_STEPS or packet.step < reached:
                states = _walk(thresholds, Random(f"{group}{block}"))
                reached = block * _BLOCK_STEPS - 1
            if packet.step > reached:
                state = next(islice(states, packet.step - reached - 1, None))
                reached = packet.step
            if random.random() < self.losses[state]:
                packet.lost = "loss"
            else:
                packet.delay += state * self.step

        return stage

    def longest_delay(self, size: int) -> int:
        return self.step * max((i for i, loss in enumerate(self.losses) if loss < 1), default=0)

    def mean_loss(self) -> float:
        return float(self._stationary @ self.losses)

    def amend(self, distribution: DelayDistribution, period: int) -> DelayDistribution | None:
        if self.step % period:
            return None
        outcomes = np.zeros((len(self.losses), self.longest_delay(0) // period + 2))
        outcomes[:, -1] = self.losses
        for state, loss in enumerate(self.losses):
            if loss < 1:
                outcomes[state, state * self.step // period] = 1 - loss
        return distribution.then(DelayDistribution(np.array(self.transition), outcomes))

    @cached_property
    def _stationary(self) -> Array:
        return stationary_distribution(np.array(self.transition, float))

    @cached_property
    def _thresholds(self) -> list[list[float]]:
        """The running sums of each row, and last those of the stationary distribution."""
        return [list(accumulate(row)) for row in (*self.transition, self._stationary.tolist())]


def chain_draws(
    thresholds: list[list[float]], losses: tuple[float, ...], step: int, random: Random
) -> Iterator[int | None]:
    """Yield each packet's delay in nanoseconds, or None if it is lost.

    Args:
        thresholds: The running sums of each row, and last those of the first state's distribution.
        losses: The probability of loss in each state.
        step: State i delays a packet by i times this many nanoseconds.
        random: Gives two numbers for each packet: one for the state, and one for the loss.
    """
    for state in _walk(thresholds, random):
        yield None if random.random() < losses[state] else state * step


def _walk(thresholds: list[list[float]], random: Random) -> Iterator[int]:
    row = thresholds[-1]
    while True:
        state = bisect_right(row, random.random() * row[-1])
        yield state
        row = thresholds[state]
