"""Covariances that carry a square root, for when the matrix alone would lose digits.

After a diffuse prior, P can be 1e16 times larger in one direction than in another. Its entries
then cannot hold the small variance. A root L with P = L L' spans only 1e8, and holds both.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dgemm

from estimation.linalg import Matrix, equilibrate, kernels, symmetric, whitener

# A matrix needs a root if it has an eigenvalue below this, once scaled to a unit diagonal.
LEAST_EIGENVALUE = 1e-6
# An update needs a root if the prior variance of a reading is over this many times its noise's.
LARGEST_RATIO = 1e5

_ZERO_PIVOT = 1e-13  # of a matrix with a unit diagonal
_ZERO_SINGULAR_VALUE = 1e-13  # of a root with rows of unit length


class Factored(np.ndarray[Any, np.dtype[np.float64]]):
    """An ordinary array P that also holds L. Arrays that are computed from it do not hold L."""

    root: Matrix | None = None
    entries = b""  # those that the root describes, so that a change in place is noticed

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array


def with_root(P: Matrix, L: Matrix) -> Matrix:
    """Return P, of shape (n, n), carrying its root L, of shape (n, r)."""
    factored = P.view(Factored)
    factored.root = L
    factored.entries = P.tobytes()
    return factored


def carried_root(P: Matrix) -> Matrix | None:
    """Return the root that P carries, or None if it is a plain matrix."""
    return P.root if type(P) is Factored and P.entries == P.tobytes() else None


def root_of(P: Matrix, H: Matrix | None = None) -> Matrix:
    """Return an L of shape (n, r) with L L' = P, for a positive semidefinite P of rank r.

    If H is given, the states that it measures are preferred as pivots. An update with H then
    subtracts no large numbers in their rows of L.
    """
    carried = carried_root(P)
    if carried is not None:
        return carried
    deviations, unit = equilibrate(P)
    if H is not None:
        preference = np.where(H.any(axis=0), 2.0, 1.0)
        deviations = deviations / preference
        unit = unit * np.outer(preference, preference)
    packed, order, rank, _ = lapack.dpstrf(unit, tol=_ZERO_PIVOT, lower=1)
    L = np.empty((len(P), rank))
    L[order - 1] = np.tril(packed)[:, :rank]
    return deviations[:, None] * L


def covariance_of(L: Matrix) -> Matrix:
    """Return L L'. It carries a root only if its own entries would lose digits."""
    P = gram(L)
    if is_well_conditioned(P) or not np.isfinite(P).all():
        return P
    values = singular_values(L)
    endangered = (values > _ZERO_SINGULAR_VALUE) & (values**2 < LEAST_EIGENVALUE)
    return with_root(P, L) if endangered.any() else P


def gram(L: Matrix) -> Matrix:
    """Return L L' as a plain matrix that is exactly symmetric."""
    return symmetric(dgemm(1.0, L, L, 0.0, None, False, True)) if L.size else L @ L.T


def singular_values(L: Matrix) -> Matrix:
    """Return those of L with its rows scaled to unit length. They do not depend on units."""
    return np.linalg.svd(L / _row_lengths(L), compute_uv=False)


def inverse_root(P: Matrix) -> Matrix:
    """Return W with W P W' = I and a row for each rank of P. It uses the root that P carries."""
    L = carried_root(P)
    if L is None:
        return whitener(P)
    lengths = _row_lengths(L)
    directions, values, _ = np.linalg.svd(L / lengths, full_matrices=False)
    kept = values > _ZERO_SINGULAR_VALUE
    W: Matrix = (directions[:, kept] / values[kept] / lengths).T
    return W


def triangle(M: Matrix) -> Matrix:
    """Return the upper triangular T with T'T = M'M, which has no more rows than columns."""
    return np.triu(lapack.dgeqrf(M)[0][: M.shape[1]]) if M.size else M[:0]


def is_well_conditioned(M: Matrix, least: float = LEAST_EIGENVALUE) -> bool:
    """Whether M, scaled to a unit diagonal, has no eigenvalue below `least`.

    Rows and columns of zeros, which belong to states that are known exactly, are left out.
    """
    if kernels and kernels.is_well_conditioned(M, least):
        return True
    shrunk = M * _shrinking(len(M), least)
    if not lapack.dpotrf(shrunk.T, 1, 0, 1)[1]:
        return True
    known = M.diagonal() == 0
    if not known.any():
        return False
    return not lapack.dpotrf(M * _shrinking(len(M), least) + np.diag(known), 1, 0, 1)[1]


def has_settled(P: Matrix, before: Matrix, tolerance: float) -> bool:
    """Whether no entry has changed by over `tolerance`, relative to its standard deviations.

    A matrix that carries its root never has, since its entries would not show every change.
    """
    deviations = np.sqrt(np.abs(P.diagonal()))
    unchanged = np.abs(P - before) <= tolerance * np.outer(deviations, deviations)
    return carried_root(P) is None and bool(unchanged.all())


@cache
def _shrinking(size: int, least: float) -> Matrix:
    """The entrywise factor that lowers each eigenvalue of a unit-diagonal matrix by `least`."""
    return 1 - least * np.eye(size)


def _row_lengths(L: Matrix) -> Matrix:
    lengths = np.linalg.norm(L, axis=1, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)
