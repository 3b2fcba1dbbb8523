"""The link model for gain design: a Markov chain over delays of 0 to N−1 steps, and loss."""

from typing import NamedTuple

import numpy as np

from estimation.linalg import Matrix, Vector


class Chain(NamedTuple):
    """A Markov chain with N + 1 states. State d < N is a delay of d steps, and state N is loss."""

    transition: Matrix
    stationary: Vector
    method: str = "exact"  # or how it was fitted to the link
    group: str | None = None  # Links of one group are not independent.

    @classmethod
    def gilbert(cls, loss: float, burst: float | None = None) -> "Chain":
        """Return a chain with no delay, which loses packets with probability `loss`.

        `burst` is the mean length of a burst in packets. If it is None, losses are independent.
        """
        q = 1 - loss if burst is None else 1 / burst
        p = loss if burst is None else min(1, q * loss / (1 - loss))
        return cls(np.array([[1 - p, p], [q, 1 - q]]), np.array([q, p]) / (p + q))

    @property
    def depth(self) -> int:
        """N: a packet that has not come within this many steps never will."""
        return len(self.stationary) - 1

    @property
    def loss(self) -> float:
        return float(self.stationary[-1])

    @property
    def mean_burst(self) -> float:
        """The mean number of packets in a burst of losses."""
        if not self.loss:
            return 0.0
        recovery = float(self.transition[-1, :-1].sum())
        return 1 / recovery if recovery else np.inf

    @property
    def memoryless(self) -> bool:
        rows = self.transition[self.stationary > 0]
        return bool(np.allclose(rows, self.stationary, rtol=1e-12, atol=0))

    def arrived(self, age: int, distribution: Vector | None = None) -> float:
        """Return λ = P(delay ≤ age), under `distribution` or else the stationary distribution."""
        probabilities = self.stationary if distribution is None else distribution
        return min(1.0, float(probabilities[: min(age + 1, self.depth)].sum()))

    def outage_persistence(self, buffer: int | None = None) -> float:
        """Return the probability that a long outage goes on for another step.

        A packet that is `buffer` or more steps late counts as lost. If `buffer` is None, none does.
        """
        first = min(buffer or self.depth, self.depth)
        silent = first + np.flatnonzero(self.stationary[first:])
        if not len(silent):
            return 0.0
        return float(np.abs(np.linalg.eigvals(self.transition[np.ix_(silent, silent)])).max())
