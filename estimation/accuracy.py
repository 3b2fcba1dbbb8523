"""How good, and how honest, an estimate is."""

import numpy as np
from scipy.linalg import blas

from estimation.linalg import Matrix, Vector, cholesky, whitener


def nees(error: Vector, P: Matrix) -> float:
    """e' P⁻¹ e per degree of freedom, so that 1 is honest.

    The degrees of freedom are the rank of P. NaN if there are none: nothing was uncertain.
    """
    L = cholesky(P.T)
    white = whitener(P).dot(error) if L is None else blas.dtrsv(L, error, 1, 0, 1)
    return float(white.dot(white)) / len(white) if len(white) else np.nan
