"""A link as designs see it: a Markov chain over delays of 0 to N−1 steps, and then loss."""

from typing import NamedTuple

import numpy as np

from estimation.linalg import Matrix, Vector


class Chain(NamedTuple):
    transition: Matrix
    stationary: Vector
    method: str = "exact"  # or how it was fitted to the link
    group: str | None = None  # Links of one group are not independent.

    @classmethod
    def gilbert(cls, loss: float, burst: float | None = None) -> "Chain":
        """No delay, and losses in bursts of this mean length, or else independent."""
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
        ending = float(self.transition[-1, :-1].sum())
        return 0.0 if not self.loss else 1 / ending if ending else np.inf

    @property
    def memoryless(self) -> bool:
        rows = self.transition[self.stationary > 0]
        return bool(np.allclose(rows, self.stationary, rtol=1e-12, atol=0))

    def arrived(self, age: int, law: Vector | None = None) -> float:
        """λ = P(delay ≤ age), under the stationary law or another."""
        shares = self.stationary if law is None else law
        return min(1.0, float(shares[: min(age + 1, self.depth)].sum()))
