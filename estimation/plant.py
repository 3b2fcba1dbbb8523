"""The plant: x(k+1) = A(k) x + B(k) u(k) + G w."""

from functools import partial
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
    """The linear plant x(k+1) = A x(k) + B u(k) + G w(k), with n states and white noise w.

    Units are yours to choose, and a covariance has the units of its variable squared. For a
    covariance, one number means that multiple of the identity. A, B and Q may change with time:
    give a function of the step, or a list of matrices that is repeated.

    Args:
        A: The state matrix, shape (n, n).
        Q: The covariance of w in one step, shape (q, q). Without `G`, q is n.
        x0: The mean of x(0), shape (n,). The default is zero.
        P0: The covariance of x(0), shape (n, n).
        B: The input matrix, shape (n, m).
        u: The known input: a vector of shape (m,), or a function of the step that returns one.
            One number stands for every input. The default is zero.
        G: The noise matrix, shape (n, q). The default is the identity.
        inputs: The number of inputs, m, if there is no `B` and u acts in some other way.

    Attributes:
        states: The number of states, n.
        A: The state matrix at step 0. Use `A_at` for other steps.
        B: The input matrix at step 0. Use `B_at` for other steps.
        Q: The covariance of G w at step 0, which is G Q G', shape (n, n). Use `Q_at` for others.
        noise_varies: Whether Q changes with time.
        notes: What was repaired in the arguments, as sentences for the user.
        dynamics: The continuous-time model after `sampled`, and otherwise None.
        traits: The features of the plant that some estimators do not support.

    Raises:
        ModelError: If the shapes disagree, a number is not finite, a covariance is not symmetric
            and positive semidefinite, or `u` is given without `B`.
    """

    dynamics: Dynamics | None = None

    def __init__(
        self,
        A: Varying,
        Q: Varying,
        x0: ArrayLike | None = None,
        P0: ArrayLike = 1.0,
        *,
        B: Varying | None = None,
        u: Input | ArrayLike | None = None,
        G: ArrayLike | None = None,
        inputs: int = 0,
    ) -> None:
        self.A, self._varying = as_varying("A", A)
        self.states = n = len(self.A)
        if self.A.shape != (n, n):
            raise ModelError(f"A is {describe(self.A)}. It must be square: a row for each state.")
        self.notes: list[str] = []
        noise_matrix = None if G is None else as_columns("G", G, n)
        self.Q, self._varying_Q = as_varying("Q", Q, partial(self._process_noise, G=noise_matrix))
        self.noise_varies = self._varying_Q is not None
        self.x0 = np.zeros(n) if x0 is None else as_vector("x0", x0, n, has(n))
        self.P0 = as_covariance("P0", P0, n, has(n), notes=self.notes)
        if B is None and u is not None and not inputs:
            raise ModelError(
                "u needs B, which says how it moves the state. Add B, or a sensor's D, or an "
                "argument named u to f."
            )
        self.B: Matrix = np.zeros((n, inputs))
        self._varying_B = None
        if B is not None:
            self.B, self._varying_B = as_varying("B", B, partial(as_columns, rows=n))
        self._u = u if u is None or callable(u) else lambda step: u
        self.input(0)  # This checks the shape of u before the run.
        varies = self._varying or self._varying_B or self._varying_Q
        self.traits = Trait.DISCRETE | (Trait.VARYING if varies else NOTHING)
        self.traits |= NOTHING if u is None else Trait.INPUTS

    def sampled(self, period: float) -> Self:
        """Treat the model as dx/dt = A x + B u + G w, and discretise it exactly, in place.

        Q is then the spectral density of w, and u is held constant through each step.

        Args:
            period: The length of a step, in seconds.

        Returns:
            This plant, with A, B and Q replaced by their values over one step.

        Raises:
            ModelError: If the plant is time-varying, nonlinear or random, or its state overflows
                within one step.
        """
        if self.traits & (Trait.VARYING | Trait.NONLINEAR | Trait.RANDOM):
            raise ModelError(
                "continuous needs a constant matrix A, and constant B and Q. "
                "Give the sampled model instead."
            )
        self.dynamics = Dynamics(self.A, self.B, self.Q, period)
        with np.errstate(all="ignore"):
            self.A, self.B, self.Q = self.dynamics.sampled()
        if not np.isfinite(self.Q).all():
            raise ModelError("A makes the state overflow within one step. Shorten the period.")
        self.traits &= ~Trait.DISCRETE
        return self

    def A_at(self, step: int) -> Matrix:
        """Get the state matrix of a step.

        Args:
            step: The step, k.

        Returns:
            The matrix of shape (n, n) that takes x(k) to x(k+1).
        """
        return self.A if self._varying is None else self._varying(step)

    def B_at(self, step: int) -> Matrix:
        """Get the input matrix of a step.

        Args:
            step: The step, k.

        Returns:
            The matrix of shape (n, m) by which u(k) moves x(k+1).
        """
        return self.B if self._varying_B is None else self._varying_B(step)

    def Q_at(self, step: int) -> Matrix:
        """Get the covariance of the process noise of a step.

        Args:
            step: The step, k.

        Returns:
            The covariance, of shape (n, n), of the noise that is added to x(k+1).
        """
        return self.Q if self._varying_Q is None else self._varying_Q(step)

    def input(self, step: int) -> Vector:
        """Get the known input of a step.

        Args:
            step: The step, k.

        Returns:
            u(k), of shape (m,).

        Raises:
            ModelError: If the function `u` returns the wrong shape, or a number that is not finite.
        """
        size = self.B.shape[1]
        if self._u is None:
            return np.zeros(size)
        u = as_array("u", self._u(step))
        why = f"B has {size} column(s); a table of u has one column for each, and none for time"
        return as_vector("u", u.repeat(size) if u.size == 1 else u, size, why)

    def move(self, step: int, x: Vector) -> Vector:
        """Advance a state by one step, without noise.

        Args:
            step: The step that the state is at, k.
            x: x(k), of shape (n,).

        Returns:
            A(k) x + B(k) u(k), of shape (n,).
        """
        return self._driven(step, self.A_at(step).dot(x))

    def mean(self, step: int, previous: Vector | None) -> Vector:
        """Do the time update of an estimate that has no covariance.

        Args:
            step: The step to predict, k.
            previous: x(k−1|k−1), of shape (n,), or None at the first step.

        Returns:
            x(k|k−1), of shape (n,). At the first step this is x0.
        """
        return self.x0 if previous is None else self.move(step - 1, previous)

    def prior(self, step: int, previous: Estimate | None) -> Estimate:
        """Do the Kalman filter's time update.

        Args:
            step: The step to predict, k.
            previous: x(k−1|k−1) of shape (n,) and its covariance of shape (n, n), or None at the
                first step.

        Returns:
            x(k|k−1) and its covariance. At the first step these are x0 and P0.
        """
        if previous is None:
            return Estimate(self.x0, self.P0)
        prior = kalman.predict(previous, self.A_at(step - 1), self.Q_at(step - 1))
        return prior if self._u is None else prior.with_mean(self._driven(step - 1, prior.x))

    def forecast(self, step: int, estimate: Estimate, ahead: int) -> Estimate:
        """Predict several steps ahead, with no further readings.

        Args:
            step: The step of the estimate, k.
            estimate: x(k|k) of shape (n,), and its covariance of shape (n, n).
            ahead: The number of steps to predict, h.

        Returns:
            x(k+h|k) and its covariance.

        Raises:
            ModelError: If `ahead` is negative.
        """
        if ahead < 0:
            raise ModelError("ahead cannot be negative: a forecast goes forward.")
        if ahead > 100 and not self.traits & (Trait.VARYING | Trait.NONLINEAR | Trait.INPUTS):
            # Repeated squaring: A and Q cover 1, 2, 4, … steps, for each binary digit of `ahead`.
            A, Q = self.A, self.Q
            for bit in reversed(f"{ahead:b}"):
                if bit == "1":
                    estimate = kalman.predict(estimate, A, Q)
                Q = A @ Q @ A.T + Q
                A = A @ A
            return estimate
        for later in range(step + 1, step + ahead + 1):
            estimate = self.prior(later, estimate)
        return estimate

    def _process_noise(self, name: str, Q: ArrayLike, G: Matrix | None) -> Matrix:
        """Check one Q, and return G Q G'."""
        if G is None:
            return as_covariance(name, Q, self.states, has(self.states), notes=self.notes)
        noise = as_covariance(name, Q, G.shape[1], f"G is {describe(G)}", notes=self.notes)
        return symmetric(G @ noise @ G.T)

    def _driven(self, step: int, x: Vector) -> Vector:
        return x if self._u is None else x + self.B_at(step).dot(self.input(step))
