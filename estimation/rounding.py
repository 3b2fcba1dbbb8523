"""Repairing a covariance that is indefinite only because it was typed with few digits."""

import numpy as np

from estimation.linalg import ROUND_OFF, Matrix, equilibrate, symmetric

# The relative error that each entry is allowed, if all have three digits or fewer, and otherwise.
_THREE_DIGITS = 4e-3
_FOUR_DIGITS = 5e-4
_LARGEST_REPAIR = 0.05  # of an eigenvalue of the correlation matrix, however large that matrix is


def clipped(M: Matrix, *, definite: bool) -> Matrix | None:
    """Remove negative eigenvalues that rounding explains. The result does not depend on units.

    Args:
        M: A symmetric matrix that is not positive semidefinite, shape (n, n).
        definite: If true, a negative eigenvalue changes its sign. Otherwise it becomes zero.

    Returns:
        A covariance with the same variances, or None if M is too far from being one.
    """
    variances = M.diagonal()
    if (variances < 0).any() or M[variances == 0].any():
        return None
    deviations, correlations = equilibrate(M)
    values, vectors = np.linalg.eigh(correlations)
    is_short = all(float(f"{entry:.2e}") == entry for entry in M.flat)
    errors = np.abs(correlations) * (_THREE_DIGITS if is_short else _FOUR_DIGITS)
    # Errors of at most E in the entries move the eigenvalue of v by at most |v|' E |v|.
    explained = (np.abs(vectors) * (errors @ np.abs(vectors))).sum(axis=0)
    if (-values > np.minimum(explained, _LARGEST_REPAIR) + ROUND_OFF).any():
        return None
    values = np.maximum(np.abs(values), ROUND_OFF) if definite else np.maximum(values, 0)
    _, repaired = equilibrate((vectors * values) @ vectors.T)
    deviations[variances == 0] = 0
    return symmetric(repaired * np.outer(deviations, deviations))
