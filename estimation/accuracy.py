"""How good, and how honest, an estimate is."""

import numpy as np

from estimation.linalg import Matrix, Vector, whitener


def nees(error: Vector, P: Matrix) -> float:
    """e' P⁻¹ e per degree of freedom, so that 1 is honest.

    The degrees of freedom are the rank of P. NaN if there are none: nothing was uncertain.
    """
    white = whitener(P).dot(error)
    return float(white.dot(white)) / len(white) if len(white) else np.nan
