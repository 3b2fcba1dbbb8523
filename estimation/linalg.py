"""Small dense linear algebra, straight on LAPACK, with no tolerance that depends on units.

A solve that breaks down gives NaN, as arithmetic does. One estimator's divergence is then a result
that the scores report, and the estimators beside it run on.
"""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from estimation.compiled import load_compiled

# The compiled ordinary cases, or None. What a kernel declines is done by the code after its call.
kernels: Any = load_compiled("estimation._kernels")

Vector: TypeAlias = NDArray[np.floating]  # shape (n,), never a column
Matrix: TypeAlias = NDArray[np.floating]

# An eigenvalue of a unit-diagonal matrix counts as zero below this.
RANK_TOLERANCE = 1e-12
# How far such a matrix may be from symmetric and positive: enough for one printed to ten digits.
ROUND_OFF = 1e-9

_HALF = np.array(0.5)  # as an array, which numpy need not convert each time
_LARGE = 40_000  # entries


@cache
def identity(size: int) -> Matrix:
    """A shared, read-only identity matrix."""
    eye = np.eye(size)
    eye.flags.writeable = False
    return eye


def symmetric(M: Matrix) -> Matrix:
    """The symmetric part, exact to the last bit, so that one triangle describes it."""
    S = M.T.astype(float, "C")  # Copying first is quicker than adding across strides.
    S += M
    S *= _HALF
    return S


def compact(M: Matrix) -> Any:
    """For `@` alone: M itself, or a sparse matrix if it is large and mostly zeros."""
    if M.size < _LARGE or np.count_nonzero(M) > M.size // 10:
        return M
    from scipy.sparse import csr_array  # Small models never pay for importing it.

    return csr_array(M)


def is_symmetric(M: Matrix) -> bool:
    """Whether a square matrix is symmetric, to within round-off."""
    if M.tobytes() == M.T.tobytes():
        return True
    unit = equilibrate(M)[1]
    return bool(np.abs(unit - unit.T).max() <= ROUND_OFF)


def solve(M: Matrix, B: Matrix) -> Matrix:
    """M⁻¹ B, for any square M."""
    _, _, X, failed = lapack.dgesv(M, B)
    return np.full(B.shape, np.nan) if failed else X


def solve_definite(M: Matrix, B: Matrix) -> Matrix:
    """M⁻¹ B, for a positive definite M."""
    _, X, failed = lapack.dposv(M, B)
    return np.full(B.shape, np.nan) if failed else X


def invert_definite(M: Matrix) -> Matrix:
    """M⁻¹, for a positive definite M."""
    # LAPACK takes a transposed view without copying it across, and gives one back.
    return symmetric(solve_definite(M.T, identity(len(M)).T).T)


def equilibrate(M: Matrix) -> tuple[Vector, Matrix]:
    """Split a covariance as M = diag(d) U diag(d): standard deviations d, and correlations U.

    U is the same in any units, so it is where rank and definiteness are judged.
    """
    deviations = np.sqrt(np.abs(M.diagonal()))
    deviations[deviations == 0] = 1.0
    return deviations, M / deviations / deviations[:, None]


def smallest_eigenvalue(M: Matrix) -> float:
    """The least eigenvalue of a symmetric matrix, once scaled to a unit diagonal."""
    return float(np.linalg.eigvalsh(equilibrate(M)[1])[0])


def is_definite(M: Matrix) -> bool:
    """Whether a symmetric matrix is positive definite by a margin that round-off cannot erase."""
    return bool(np.isfinite(M).all()) and smallest_eigenvalue(M) > RANK_TOLERANCE


def cholesky(M: Matrix) -> Matrix | None:
    """The lower triangular L with L L' = M, or None unless M is clearly positive definite."""
    L, failed = lapack.dpotrf(M, 1)
    if failed:
        return None
    pivots = L.diagonal()
    clear_pivots = np.count_nonzero(pivots * pivots > RANK_TOLERANCE * M.diagonal())
    return L if clear_pivots == len(M) else None


def is_semidefinite(M: Matrix) -> bool:
    """Whether a symmetric matrix has no eigenvalue further below zero than round-off explains."""
    if kernels and kernels.is_covariance(M, ROUND_OFF):
        return True
    if not lapack.dpotrf(M.T, 1, 0)[1]:
        return True
    # The same as scaling it to a unit diagonal, and adding ROUND_OFF to every eigenvalue.
    variances = M.diagonal()
    shifted = M + identity(len(M)) * np.where(variances == 0, 1, ROUND_OFF * variances)
    return not lapack.dpotrf(shifted, lower=1)[1] and not M[variances == 0].any()


def factor(M: Matrix) -> Matrix:
    """A square L with L L' = M, for a positive semidefinite M of any rank."""
    L = cholesky(M)
    if L is not None:
        return L
    deviations, unit = equilibrate(M)
    values, vectors = np.linalg.eigh(unit)
    values[values < RANK_TOLERANCE] = 0.0
    root: Matrix = deviations[:, None] * vectors * np.sqrt(values)
    root[M.diagonal() == 0] = 0.0
    return root


def whitener(M: Matrix) -> Matrix:
    """A W with W M W' = I, and as many rows as the covariance M has rank.

    W'W is the inverse of M where there is one, and otherwise inverts it on its range.
    """
    L = cholesky(M)
    if L is not None:
        return np.asarray(lapack.dtrtri(L, lower=1)[0])
    return spectral_whitener(M)


def spectral_whitener(M: Matrix) -> Matrix:
    """As `whitener`, from the eigenvectors. It is slower, and surer of a nearly singular M."""
    if not np.isfinite(M).all():
        return np.full(M.shape, np.nan)
    deviations, unit = equilibrate(M)
    values, vectors = np.linalg.eigh(unit)
    kept = values > RANK_TOLERANCE
    W: Matrix = (vectors[:, kept] / np.sqrt(values[kept])).T / deviations
    return W
