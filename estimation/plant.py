"""The plant: x(k+1) = A(k) x + B u(k) + G w."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimation import kalman
from estimation.continuous import Dynamics
from estimation.errors import ModelError
from estimation.gaussian import Estimate
from estimation.inputs import Input
from estimation.linalg import Matrix, Vector, symmetric
from estimation.shapes import (
    Varying,
    as_array,
    as_columns,
    as_covariance,
    as_varying,
    as_vector,
    describe,
    has,
)
from estimation.traits import NOTHING, Trait


class Plant:
    """x(k+1) = A x(k) + B u(k) + G w(k), with cov(w) = Q. x(0) has mean x0 and covariance P0.

    The attribute `Q` is G Q G'. If A changes with time, the attribute is A(0): see `A_at`.
    """

    dynamics: Dynamics | None = None  # what it is a sample of, if it is in continuous time

    def __init__(
        self,
        A: Varying,
        Q: ArrayLike,
        x0: ArrayLike | None = None,
        P0: ArrayLike = 1.0,
        *,
        B: ArrayLike | None = None,
        u: Input | ArrayLike | None = None,
        G: ArrayLike | None = None,
    ) -> None:
        self.A, self._varying = as_varying("A", A)
        self.states = n = len(self.A)
        if self.A.shape != (n, n):
            raise ModelError(f"A is {describe(self.A)}. It must be square: a row for each state.")
        if G is None:
            self.Q = as_covariance("Q", Q, n, has(n))
        else:
            G = as_columns("G", G, n)
            self.Q = symmetric(G @ as_covariance("Q", Q, G.shape[1], f"G is {describe(G)}") @ G.T)
        self.x0 = np.zeros(n) if x0 is None else as_vector("x0", x0, n, has(n))
        self.P0 = as_covariance("P0", P0, n, has(n))
        if B is None and u is not None:
            raise ModelError("u needs B, which says how it moves the state. Add B.")
        self.B = np.zeros((n, 0)) if B is None else as_columns("B", B, n)
        self._u = u if u is None or callable(u) else lambda step: u
        self.input(0)
        self.traits = Trait.DISCRETE | (Trait.VARYING if self._varying else NOTHING)
        self.traits |= NOTHING if u is None else Trait.INPUTS

    def sampled(self, period: float) -> Self:
        """Take A, B and Q to be in continuous time, and replace them by their exact samples."""
        if self.traits & (Trait.VARYING | Trait.NONLINEAR | Trait.RANDOM):
            raise ModelError(
                "continuous needs a constant matrix A. Give the sampled model instead."
            )
        self.dynamics = Dynamics(self.A, self.B, self.Q, period)
        with np.errstate(all="ignore"):
            self.A, self.B, self.Q = self.dynamics.sampled()
        if not np.isfinite(self.Q).all():
            raise ModelError("A makes the state overflow within one step. Shorten the period.")
        self.traits &= ~Trait.DISCRETE
        return self

    def A_at(self, step: int) -> Matrix:
        """The matrix that takes x(step) to x(step + 1)."""
        return self.A if self._varying is None else self._varying(step)

    def input(self, step: int) -> Vector:
        """u(step). One number stands for every input."""
        size = self.B.shape[1]
        if self._u is None:
            return np.zeros(size)
        u = as_array("u", self._u(step))
        why = f"B has {size} column(s); a table of u has one column for each, and none for time"
        return as_vector("u", u.repeat(size) if u.size == 1 else u, size, why)

    def move(self, step: int, x: Vector) -> Vector:
        """x(step + 1) if there were no noise."""
        return self._driven(step, self.A_at(step).dot(x))

    def mean(self, step: int, previous: Vector | None) -> Vector:
        """As `prior`, for an estimate that has no covariance."""
        return self.x0 if previous is None else self.move(step - 1, previous)

    def prior(self, step: int, previous: Estimate | None) -> Estimate:
        """x(k|k−1) for k = `step`, from x(k−1|k−1). Step 0 has no previous estimate: pass None."""
        if previous is None:
            return Estimate(self.x0, self.P0)
        prior = kalman.predict(previous, self.A_at(step - 1), self.Q)
        return prior if self._u is None else Estimate(self._driven(step - 1, prior.x), prior.P)

    def forecast(self, step: int, estimate: Estimate, ahead: int) -> Estimate:
        """x(k+h|k) from x(k|k), for k = `step` and h = `ahead`."""
        if ahead < 0:
            raise ModelError("ahead cannot be negative: a forecast goes forward.")
        if ahead > 100 and not self.traits & (Trait.VARYING | Trait.NONLINEAR | Trait.INPUTS):
            A, Q = self.A, self.Q  # over 1, 2, 4, … steps
            for bit in bin(ahead)[:1:-1]:
                estimate = kalman.predict(estimate, A, Q) if bit == "1" else estimate
                A, Q = A @ A, A @ Q @ A.T + Q
            return estimate
        for later in range(step + 1, step + ahead + 1):
            estimate = self.prior(later, estimate)
        return estimate

    def _driven(self, step: int, x: Vector) -> Vector:
        return x if self._u is None else x + self.B.dot(self.input(step))
