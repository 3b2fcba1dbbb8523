"""Whether an estimate's covariance is consistent with its error."""

import numpy as np
from scipy.linalg import blas

from estimation.linalg import Matrix, Vector, cholesky, whitener


def nees(error: Vector, P: Matrix) -> float:
    """Return the normalised estimation error squared (NEES), e' P⁻¹ e, per degree of freedom.

    A consistent estimate gives 1 on average. The degrees of freedom are the rank of P, and the
    result is NaN if that rank is zero.
    """
    L = cholesky(P.T)
    white = whitener(P).dot(error) if L is None else blas.dtrsv(L, error, 1, 0, 1)
    return float(white.dot(white)) / len(white) if len(white) else np.nan
