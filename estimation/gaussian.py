"""The three forms in which knowledge of the state is held."""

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
    """A mean and its error covariance."""

    x: Vector
    P: Matrix

    @classmethod
    def parse(cls, content: object, states: int) -> "Estimate":
        """The estimate that was received as `content`. ValueError if it cannot be one."""
        return cls(*_vector_and_matrix(content, states))


class Information(NamedTuple):
    """An information vector η and matrix Y. Those of independent sources add."""

    eta: Vector
    Y: Matrix

    @classmethod
    def of(cls, estimate: Estimate) -> "Information":
        """Y = P⁻¹ and η = Y x. P must be positive definite."""
        Y = invert_definite(estimate.P)
        return cls(Y.dot(estimate.x), Y)

    @classmethod
    def parse(cls, content: object, states: int) -> "Information":
        """The pair that was received as `content`. ValueError if it cannot be one."""
        return cls(*_vector_and_matrix(content, states))

    def estimate(self) -> Estimate:
        """P = Y⁻¹ and x = P η. Y must be positive definite."""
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
        """From y = C x + v with cov(v) = R, without the components of y that are NaN."""
        if not (present := np.isfinite(y)).any():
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
    """The vector that was received as `content`. ValueError if it cannot be one."""
    if isinstance(content, np.ndarray) and content.shape == (size,):
        return content
    raise ValueError(f"expected a vector of {size}")
