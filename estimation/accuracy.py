"""Whether an estimate's covariance is consistent with its error."""

import numpy as np
from scipy.linalg import blas, lapack

from estimation.factored import carried_root, inverse_root, is_well_conditioned
from estimation.linalg import RANK_TOLERANCE, Matrix, Vector, kernels, spectral_whitener


def nees(error: Vector, P: Matrix) -> float:
    """Return the normalised estimation error squared (NEES), e' P⁻¹ e, per degree of freedom.

    A consistent estimate gives 1 on average. The degrees of freedom are the rank of P, and the
    result is NaN if that rank is zero. Unless P carries its root, a direction whose variance is
    lost in the round-off of P's entries is left out.
    """
    normalised: float | None = kernels and kernels.nees(error, P, RANK_TOLERANCE)
    if normalised is not None:
        return normalised
    L, failed = lapack.dpotrf(P.T, 1, 0)
    if carried_root(P) is not None:
        white = inverse_root(P).dot(error)
    elif failed or not is_well_conditioned(P, RANK_TOLERANCE):
        white = spectral_whitener(P).dot(error)
    else:
        white = blas.dtrsv(L, error, 1, 0, 1)
    return float(white.dot(white)) / len(white) if len(white) else np.nan
