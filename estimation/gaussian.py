"""Gaussian knowledge of the state: an estimate, an information pair, or whitened readings."""

from typing import NamedTuple

import numpy as np

from estimation.linalg import (
    Matrix,
    Vector,
    invert_definite,
    is_semidefinite,
    is_symmetric,
    symmetric,
    whitener,
)


class Estimate(NamedTuple):
    """A state estimate and its error covariance.

    Args:
        x: The mean, shape (n,), in the units of the state.
        P: The error covariance, shape (n, n), in those units squared.
    """

    x: Vector
    P: Matrix

    def with_mean(self, x: Vector) -> "Estimate":
        """Replace the mean, and keep the covariance.

        Args:
            x: The new mean, shape (n,).
        """
        return Estimate(x, self.P)

    @classmethod
    def parse(cls, content: object, states: int) -> "Estimate":
        """Check a received message, and return it as an estimate.

        Args:
            content: The message, which should be a pair (x, P) of arrays.
            states: The number of states, n.

        Returns:
            The estimate, which shares the message's arrays.

        Raises:
            ValueError: If a shape is wrong, or P is not symmetric and positive semidefinite.
        """
        return cls(*_vector_and_matrix(content, states))


class Information(NamedTuple):
    """An information pair. The pairs of independent sources add.

    Pairs can be added, subtracted, and multiplied by a number.

    Args:
        eta: The information vector η = P⁻¹ x, shape (n,), in the inverse of the state's units.
        Y: The information matrix P⁻¹, shape (n, n), in the inverse of those units squared.
    """

    eta: Vector
    Y: Matrix

    @classmethod
    def of(cls, estimate: Estimate) -> "Information":
        """Convert an estimate to information form.

        Args:
            estimate: x of shape (n,), and a positive definite P of shape (n, n).

        Returns:
            The pair with Y = P⁻¹ and η = Y x. It is NaN if P is not positive definite.
        """
        Y = invert_definite(estimate.P)
        return cls(Y.dot(estimate.x), Y)

    @classmethod
    def parse(cls, content: object, states: int) -> "Information":
        """Check a received message, and return it as an information pair.

        Args:
            content: The message, which should be a pair (η, Y) of arrays.
            states: The number of states, n.

        Returns:
            The pair, which shares the message's arrays.

        Raises:
            ValueError: If a shape is wrong, or Y is not symmetric and positive semidefinite.
        """
        return cls(*_vector_and_matrix(content, states))

    def estimate(self) -> Estimate:
        """Convert the pair to covariance form.

        Returns:
            The estimate with P = Y⁻¹ and x = P η. It is NaN if Y is not positive definite.
        """
        P = invert_definite(self.Y)
        return Estimate(P.dot(self.eta), P)

    def __add__(self, other: "Information") -> "Information":  # type: ignore[override]
        return Information(self.eta + other.eta, self.Y + other.Y)

    def __sub__(self, other: "Information") -> "Information":
        return Information(self.eta - other.eta, self.Y - other.Y)

    def __mul__(self, weight: float) -> "Information":  # type: ignore[override]
        return Information(weight * self.eta, weight * self.Y)

    def __rmul__(self, weight: float) -> "Information":  # type: ignore[override]
        return self * weight


# Without this a numpy weight on the left would treat the pair as an array.
Information.__array_ufunc__ = None  # type: ignore[attr-defined]


class Observation(NamedTuple):
    """Readings scaled to unit noise: z = H x + e, with cov(e) = I. It may have no rows."""

    z: Vector
    H: Matrix

    @classmethod
    def nothing(cls, states: int) -> "Observation":
        return cls(np.empty(0), np.empty((0, states)))

    @classmethod
    def of(cls, y: Vector, C: Matrix, R: Matrix) -> "Observation":
        """Whiten y = C x + v, where cov(v) = R. The components of y that are NaN are left out."""
        present = np.isfinite(y)
        if not present.any():
            return cls.nothing(C.shape[1])
        W = whitener(R[np.ix_(present, present)])
        return cls(W @ y[present], W @ C[present])

    def information(self) -> Information:
        """s = C' R⁻¹ y and S = C' R⁻¹ C."""
        return Information(self.z @ self.H, symmetric(self.H.T @ self.H))


def _vector_and_matrix(content: object, states: int) -> tuple[Vector, Matrix]:
    if isinstance(content, (tuple, list)) and len(content) == 2:
        vector, matrix = content
        if (
            getattr(vector, "shape", None) == (states,)
            and getattr(matrix, "shape", None) == (states, states)
            and is_symmetric(matrix)
            and is_semidefinite(matrix)
        ):
            return vector, matrix
    raise ValueError(f"expected a vector of {states} and a positive semidefinite matrix")


def parse_vector(content: object, size: int) -> Vector:
    """Return `content` if it is an array of shape (size,). Otherwise raise ValueError."""
    if isinstance(content, np.ndarray) and content.shape == (size,):
        return content
    raise ValueError(f"expected a vector of {size}")
