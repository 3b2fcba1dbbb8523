"""Gaussian knowledge of the state: an estimate, an information pair, or whitened readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from estimation.factored import (
    carried_root,
    covariance_of,
    gram,
    inverse_root,
    is_well_conditioned,
    root_of,
    triangle,
    with_root,
)
from estimation.linalg import (
    ROUND_OFF,
    Matrix,
    Vector,
    identity,
    invert_definite,
    is_semidefinite,
    is_symmetric,
    kernels,
    symmetric,
    whitener,
)

_new = tuple.__new__  # This makes a named tuple in half the time that its constructor takes.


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

    def message(self) -> tuple[Matrix, ...]:
        """Return what to send: (x, P), followed by a root of P if P alone would lose digits."""
        L = carried_root(self.P)
        return self if L is None else (*self, L)

    @classmethod
    def parse(cls, content: object, states: int) -> "Estimate":
        """Check a received message, and return it as an estimate.

        Args:
            content: The message, which should be a pair (x, P) of arrays, or what `message` gave.
            states: The number of states, n.

        Returns:
            The estimate, which shares the message's arrays.

        Raises:
            ValueError: If a shape is wrong, or P is not symmetric and positive semidefinite.
        """
        if kernels and kernels.is_pair(content, states, ROUND_OFF):
            return _new(cls, content)  # type: ignore[arg-type]
        if isinstance(content, (tuple, list)) and len(content) == 3:
            x, P = _vector_and_matrix(content[:2], states)
            return cls(x, with_root(P, _checked_root(content[2], P)))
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
        if kernels and (quick := kernels.invert(estimate.x, estimate.P, 0.0, False)):
            return _new(cls, quick)
        if carried_root(estimate.P) is not None:
            rows = Observation.of_estimate(estimate)
            if len(rows.z) == len(estimate.x):
                return Information.of_rows([rows])
        Y = invert_definite(estimate.P)
        return cls(Y.dot(estimate.x), Y)

    @staticmethod
    def of_rows(parts: Sequence["Observation"]) -> "Information":
        """Add up the information of independent observations, without losing digits.

        Args:
            parts: One or more observations, each with z of shape (p_i,) and H of shape (p_i, n).

        Returns:
            The pair Σ (H'z, H'H). It keeps its rows if the pair alone would lose digits.
        """
        stacked = np.vstack([np.column_stack([H, z]) for z, H in parts])
        packed = triangle(stacked)[: stacked.shape[1] - 1]
        rows = Observation(packed[:, -1], packed[:, :-1])
        pair = rows.information()
        if is_well_conditioned(pair.Y) or not np.isfinite(pair.Y).all():
            return pair
        return RootInformation.carrying(pair, rows)

    def observation(self) -> "Observation":
        """Find whitened readings that have this information.

        Returns:
            z of shape (r,) and H of shape (r, n), with H'z = η and H'H = Y, where r is Y's rank.
        """
        # Round-off in Y and η would pass for information in the directions that Y does not see.
        H = root_of(self.Y).T
        return Observation(solve_in_range(H, self.eta), H)

    def message(self) -> tuple[Matrix, ...]:
        """Return what to send: (η, Y), followed by z and H if the pair alone would lose digits."""
        return self

    @classmethod
    def parse(cls, content: object, states: int) -> "Information":
        """Check a received message, and return it as an information pair.

        Args:
            content: The message, which should be a pair (η, Y) of arrays, or what `message` gave.
            states: The number of states, n.

        Returns:
            The pair, which shares the message's arrays.

        Raises:
            ValueError: If a shape is wrong, or Y is not symmetric and positive semidefinite.
        """
        if kernels and kernels.is_pair(content, states, ROUND_OFF):
            return _new(cls, content)  # type: ignore[arg-type]
        if isinstance(content, (tuple, list)) and len(content) == 4:
            pair = cls(*_vector_and_matrix(content[:2], states))
            H = _checked_root(np.transpose(content[3]), pair.Y).T
            return RootInformation.carrying(pair, Observation(parse_vector(content[2], len(H)), H))
        return cls(*_vector_and_matrix(content, states))

    def estimate(self) -> Estimate:
        """Convert the pair to covariance form.

        Returns:
            The estimate with P = Y⁻¹ and x = P η. It is NaN if Y is not positive definite.
        """
        eta, Y = self
        if kernels and (quick := kernels.invert(eta, Y, 0.0, True)):
            return _new(Estimate, quick)
        factor, inverse, failed = lapack.dposv(Y.T, identity(len(Y)).T)
        if failed:
            return Estimate(np.full(eta.shape, np.nan), np.full(Y.shape, np.nan))
        # Solving for x loses fewer digits than P η does, which matters far from the origin.
        return Estimate(lapack.dpotrs(factor, eta)[0], symmetric(inverse.T))

    def __add__(self, other: "Information") -> "Information":  # type: ignore[override]
        if type(self) is RootInformation or type(other) is RootInformation:
            return Information.of_rows([self.observation(), other.observation()])
        if kernels and (quick := kernels.add_pairs(self, other, 1.0)):
            return _new(Information, quick)
        return Information(self.eta + other.eta, self.Y + other.Y)

    def __sub__(self, other: "Information") -> "Information":
        if kernels and (quick := kernels.add_pairs(self, other, -1.0)):
            return _new(Information, quick)
        return Information(self.eta - other.eta, self.Y - other.Y)

    def __mul__(self, weight: float) -> "Information":  # type: ignore[override]
        compiled = kernels and type(weight) in (int, float)
        if compiled and (quick := kernels.scale_pair(self, weight)):
            return _new(Information, quick)
        return Information(weight * self.eta, weight * self.Y)

    def __rmul__(self, weight: float) -> "Information":  # type: ignore[override]
        return self * weight


# Without this a numpy weight on the left would treat the pair as an array.
Information.__array_ufunc__ = None  # type: ignore[attr-defined]


class RootInformation(Information):
    """A pair that keeps the rows it was made of, because η and Y alone would lose digits."""

    _rows: "Observation | None" = None

    @classmethod
    def carrying(cls, pair: Information, rows: "Observation") -> "RootInformation":
        carrier = cls(*pair)
        carrier._rows = rows
        return carrier

    def observation(self) -> "Observation":
        return self._rows or super().observation()

    def message(self) -> tuple[Matrix, ...]:
        return (*self, *self.observation())

    def estimate(self) -> Estimate:
        z, H = self.observation()
        if len(z) < len(self.eta):
            return Estimate(self.eta * np.nan, self.Y * np.nan)
        packed = triangle(np.column_stack([H, z]))
        T = packed[:, :-1]
        L, failed = lapack.dtrtri(T)
        if failed:
            return Estimate(self.eta * np.nan, self.Y * np.nan)
        return Estimate(lapack.dtrtrs(T, packed[:, -1])[0], covariance_of(L))

    def __mul__(self, weight: float) -> Information:  # type: ignore[override]
        pair = super().__mul__(weight)
        if weight <= 0:
            return pair
        z, H = self.observation()
        return RootInformation.carrying(pair, Observation(z * weight**0.5, H * weight**0.5))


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

    @classmethod
    def of_estimate(cls, estimate: Estimate) -> "Observation":
        """Express an estimate as a reading of the whole state, whose noise has covariance P."""
        W = inverse_root(estimate.P)
        return cls(W @ estimate.x, W)

    def information(self) -> Information:
        """s = C' R⁻¹ y and S = C' R⁻¹ C."""
        return Information(self.z @ self.H, symmetric(self.H.T @ self.H))


def solve_in_range(H: Matrix, eta: Vector) -> Vector:
    """Return the shortest z for which H'z is nearest to η, in any units of the states."""
    if not (np.isfinite(H).all() and np.isfinite(eta).all()):
        return np.full(len(H), np.nan)
    lengths = np.linalg.norm(H, axis=0)
    lengths[lengths == 0] = 1.0
    return np.asarray(np.linalg.lstsq((H / lengths).T, eta / lengths, rcond=1e-13)[0])


def _checked_root(L: object, M: Matrix) -> Matrix:
    """Return L if L L' = M, to within round-off. Otherwise raise ValueError."""
    if isinstance(L, np.ndarray) and L.ndim == 2 and len(M) == len(L) >= L.shape[1]:
        deviations = np.sqrt(np.abs(M.diagonal()))
        if (np.abs(gram(L) - M) <= ROUND_OFF * np.outer(deviations, deviations)).all():
            return L
    raise ValueError("expected a square root of the matrix")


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
