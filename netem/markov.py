"""Markov chains over what becomes of a link's packets, counted in steps."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

EXACT = "exact"


def stationary_distribution(transition: Array) -> Array:
    """Return each state's long-run probability. If the start matters, it is state 0."""
    if (transition == transition[0]).all():
        return np.array(transition[0])
    # Standing still half of the time changes no share, and makes a periodic chain converge.
    power = (transition + np.eye(len(transition))) / 2
    for _ in range(100):  # 2¹⁰⁰ packets, in which anything possible has happened
        previous = power
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
        power[power < 1e-150] = 0
        if np.allclose(power, previous, rtol=1e-14, atol=0):
            break
    return np.asarray(power[0])


@dataclass(frozen=True, eq=False)
class StepChain:
    """A chain whose states are delays of 0, 1, …, N−1 steps, and then "lost".

    Args:
        transition: Shape (N+1, N+1). Row i holds the probabilities of the state after state i.
        stationary: Shape (N+1,). The long-run probability of each state.
        method: "exact", or a phrase that says how the chain was fitted.
    """

    transition: Array
    stationary: Array
    method: str

    @classmethod
    def of_pairs(cls, pairs: Array, method: str) -> "StepChain":
        """Make a chain from how often each state follows each other state.

        Args:
            pairs: Shape (N+1, N+1). Entry (i, j) is the count or probability of i followed by j.
                A state that never occurs gets the stationary distribution as its row.
            method: How the pairs were found.
        """
        totals = pairs.sum(axis=1, keepdims=True)
        stationary = totals[:, 0] / totals.sum()
        rows = np.tile(stationary, (len(pairs), 1))
        transition = np.divide(pairs, totals, out=rows, where=totals > 0)
        return cls(transition, stationary, method)

    @classmethod
    def of_sequence(cls, delays: list[int | None], method: str) -> "StepChain":
        """Make a chain from consecutive packets. The first is taken to follow the last.

        Args:
            delays: Each packet's delay in steps, or None if it was lost.
            method: Where the delays came from.
        """
        lost = max(filter(None, delays), default=0) + 1
        states = np.array([lost if delay is None else delay for delay in delays])
        pairs = np.zeros((lost + 1, lost + 1))
        np.add.at(pairs, (states, np.roll(states, -1)), 1)
        return cls.of_pairs(pairs, method)


class DelayDistribution(NamedTuple):
    """A hidden chain whose states each give probabilities of 0, 1, … steps' delay and of loss."""

    transition: Array
    outcomes: Array

    @classmethod
    def memoryless(cls, *outcomes: float) -> "DelayDistribution":
        return cls(np.ones((1, 1)), np.array([outcomes], float))

    def then(self, other: "DelayDistribution") -> "DelayDistribution":
        """Join two independent impairments. Their delays add, and either can lose a packet."""
        rows = [
            [*np.convolve(first[:-1], second[:-1]), first[-1] + (1 - first[-1]) * second[-1]]
            for first in self.outcomes
            for second in other.outcomes
        ]
        return DelayDistribution(
            np.kron(self.transition, other.transition).astype(float), np.array(rows)
        )

    def step_chain(self) -> StepChain:
        """Return the chain with the same probabilities of outcomes, and of pairs of outcomes."""
        weighted = stationary_distribution(self.transition)[:, None] * self.outcomes
        # The outcomes are themselves a chain if each one tells all there is to know of the next.
        futures = (self.transition[possible > 0] for possible in weighted.T)
        exact = all(np.allclose(rows, rows[:1], rtol=1e-12, atol=0) for rows in futures)
        method = EXACT if exact else "fitted to consecutive pairs of packets"
        return StepChain.of_pairs(weighted.T @ self.transition @ self.outcomes, method)

    def burst_lengths(self, longest: int) -> Array:
        """Return the probabilities that a burst of losses is 1, 2, … `longest` packets long."""
        lost = self.outcomes[:, -1]
        running = (stationary_distribution(self.transition) * (1 - lost)) @ self.transition * lost
        running /= running.sum() or 1
        probabilities = []
        for _ in range(longest):
            following = running @ self.transition
            probabilities.append(following @ (1 - lost))
            running = following * lost
        return np.array(probabilities)
