"""The numbers by which one estimate is scored. `_measures.pyx` is the compiled twin."""

import numpy as np

from estimation import Matrix, Vector
from estimation.accuracy import nees
from estimation.linalg import ROUND_OFF


def measure_error(x: Vector, P: Matrix | None, truth: Vector) -> tuple[float, float | None]:
    """Return the squared error of an estimate, and its NEES if it has a covariance.

    Args:
        x: The estimate, of shape (n,).
        P: Its covariance, of shape (n, n), or None.
        truth: The true state, of shape (n,).
    """
    error = x - truth
    return float(error.dot(error)), None if P is None else nees(error, P)


def measure_variances(variances: Vector | list[float]) -> tuple[float, int, bool]:
    """Return their sum, how many are not zero, and whether one is negative beyond round-off.

    Args:
        variances: The diagonal of a covariance, of shape (n,).
    """
    values = np.asarray(variances).tolist()
    lowest = min(values, default=0.0)
    negative = lowest < 0 and lowest < -ROUND_OFF * max(values)
    return sum(values), len(values) - values.count(0.0), negative


def measure_by_state(error: Vector, variances: Vector) -> tuple[float, float, float | None]:
    """Score an estimate of whose covariance only the diagonal is known.

    Args:
        error: The estimate minus the true state, of shape (n,).
        variances: The variance of each state, of shape (n,).

    Returns:
        The squared error, the sum of the variances, and the mean of e² / variance over the
        uncertain states. That mean is None if all states are known exactly.
    """
    uncertain = ~(variances <= 0)
    squares = error[uncertain] ** 2 / variances[uncertain]
    normalised = float(squares.mean()) if len(squares) else None
    return float(error.dot(error)), float(variances.sum()), normalised
