"""The Kalman-Bucy filter, integrated exactly over a step in which the readings are held."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_continuous_are

from estimation.continuous import flow
from estimation.errors import ModelError, UnboundedError
from estimation.gaussian import Estimate
from estimation.linalg import Matrix, Vector, solve, symmetric
from estimation.model import Model

_LONGEST_FLOW = 4.0  # time constants in one exponential, which loses e^8 of its precision
_MOST_PIECES = 1000


class Bucy:
    """dx/dt = A x + B u + P C' V⁻¹ (y − C x), where V = R × period is the noise's density.

    A component of y that is NaN is left out, of the correction and of the Riccati equation.
    """

    def __init__(self, model: Model) -> None:
        assert model.plant.dynamics is not None
        self._A, self._B, self._W, self._period = model.plant.dynamics
        self._C = model.C
        self._V = model.R * self._period
        self._held = lru_cache(maxsize=64)(self._held)  # type: ignore[method-assign]
        self._riccati = lru_cache(maxsize=64)(self._riccati)  # type: ignore[method-assign]

    def steady(self) -> tuple[Matrix, Matrix]:
        """P with A P + P A' − P C' V⁻¹ C P + W = 0, and the gain L = P C' V⁻¹."""
        try:
            P = solve_continuous_are(self._A.T, self._C.T, self._W, self._V)
        except (np.linalg.LinAlgError, ValueError):
            raise UnboundedError("its Riccati equation has no steady solution.") from None
        return symmetric(P), np.linalg.solve(self._V, self._C @ P).T

    def step_steady(self, P: Matrix, x: Vector, y: Vector, u: Vector) -> Vector:
        """Advance x by one step, with the gain of the steady covariance P."""
        present = np.isfinite(y)
        decay, integral, L = self._held(P.tobytes(), present.tobytes())
        return decay @ x + integral @ (self._B @ u + L @ y[present])

    def step(self, estimate: Estimate, y: Vector, u: Vector) -> Estimate:
        """Advance x and P by one step.

        With P = Y X⁻¹ the Riccati equation is linear in (X, Y), and d(X'x)/dt = X' B u + Y' s,
        where s = C' V⁻¹ y.
        """
        origin, P = estimate
        present = np.isfinite(y)
        n = len(self._A)
        pieces, end, integral = self._riccati(present.tobytes())
        # The state is measured from its first estimate, so a distant origin costs no digits.
        innovation = (y - self._C @ origin)[present]
        drive = np.concatenate(
            [self._A @ origin + self._B @ u, self._weights(present) @ innovation]
        )
        x: Vector = np.zeros(n)
        for _ in range(pieces):
            start = np.vstack([np.eye(n), P])
            X, Y = np.split(end @ start, 2)
            solved = solve(X.T, np.column_stack([x + drive @ integral @ start, Y.T]))
            x = solved[:, 0]
            P = symmetric(solved[:, 1:])
        return Estimate(origin + x, P)

    def pieces(self) -> int:
        """Return the number of substeps in a step. Raise ModelError if the plant is too stiff."""
        return self._riccati(np.ones(len(self._C), bool).tobytes())[0]

    def _weights(self, present: NDArray[np.bool_]) -> Matrix:
        """Return C' V⁻¹ for the components that are present."""
        return np.linalg.solve(self._V[np.ix_(present, present)], self._C[present]).T

    def _held(self, steady: bytes, mask: bytes) -> tuple[Matrix, Matrix, Matrix]:
        present = np.frombuffer(mask, bool)
        L = np.frombuffer(steady).reshape(self._A.shape) @ self._weights(present)
        return *flow(self._A - L @ self._C[present], self._period), L

    def _riccati(self, mask: bytes) -> tuple[int, Matrix, Matrix]:
        present = np.frombuffer(mask, bool)
        S = self._weights(present) @ self._C[present]
        hamiltonian = np.block([[-self._A.T, S], [self._W, self._A]])
        fastest = np.abs(np.linalg.eigvals(hamiltonian).real).max()
        pieces = math.ceil(fastest * self._period / _LONGEST_FLOW) or 1
        if pieces > _MOST_PIECES:
            raise ModelError(
                'the plant is too stiff for this period. Use "kalman-bucy:steady=true".'
            )
        return pieces, *flow(hamiltonian, self._period / pieces)
