"""A first model of a log, by moments: a random walk whose steps are correlated."""

from typing import NamedTuple

import numpy as np

from estimation.errors import ModelError
from estimation.linalg import Matrix, Vector, symmetric

_SHRINKAGE = 0.05  # the least weight that correlations give to their common mean
_NOISE_SHARE = (0.01, 0.45)  # bounds on R, as a share of the variance of a one-step change
_FEWEST_CHANGES = 3  # with fewer, a sensor is taken to be like the others


class RandomWalk(NamedTuple):
    """x(k+1) = x(k) + w and y_i = x_i + v_i, with x(0) the step after the log ends."""

    Q: Matrix
    R: Vector  # one variance for each sensor
    x0: Vector
    P0: Matrix


def fit_random_walk(values: Matrix) -> RandomWalk:
    """Fit by the method of moments. `values` has shape (steps, sensors), with NaN where missing."""
    changes, spans = _changes(values)
    counts = np.isfinite(changes).sum(axis=0)
    variance = np.nansum(changes**2, axis=0) / np.maximum(counts, 1)
    known = (counts >= _FEWEST_CHANGES) & (variance > 0)
    if not known.any():
        raise ModelError(
            f"no sensor has {_FEWEST_CHANGES + 1} readings that vary, so there is nothing to "
            "learn from. Use a longer log."
        )
    variance[~known] = np.median(variance[known])
    # Changes are compared across sensors only where they cover one and the same step.
    standard = np.where((spans == 1) & known, changes / np.sqrt(variance), np.nan)

    # A change is w(k) + v(k+1) − v(k): its variance is Q + 2R, and −R is shared with the next.
    products = standard[1:] * standard[:-1]
    lagged = np.nansum(products, axis=0) / np.maximum(np.isfinite(products).sum(axis=0), 1)
    share = np.clip(-lagged, *_NOISE_SHARE)
    scaled = _nearest_definite(_correlation(standard) - np.diag(2 * share))
    Q = scaled * np.outer(np.sqrt(variance), np.sqrt(variance))
    R = share * variance
    return RandomWalk(Q, R, *_start(values, Q, R))


def last_values(values: Matrix) -> tuple[Vector, Vector]:
    """Find each sensor's last reading.

    Args:
        values: The log, of shape (steps, sensors), with NaN where there is no reading.

    Returns:
        The last readings, and their ages in steps, where the log's last row has age 1. Both have
        shape (sensors,), and are NaN for a sensor with no reading.
    """
    ages = np.isfinite(values)[::-1].argmax(axis=0)
    last = values[-1 - ages, np.arange(values.shape[1])]
    return last, np.where(np.isfinite(last), ages + 1, np.nan)


def _changes(values: Matrix) -> tuple[Matrix, Matrix]:
    """Return (y(k) − y(j)) / √(k − j) and k − j, where j is the step of the previous reading."""
    changes = np.full(values.shape, np.nan)
    spans = np.zeros(values.shape)
    for column, series in enumerate(values.T):
        steps = np.flatnonzero(np.isfinite(series))
        spans[steps[1:], column] = np.diff(steps)
        changes[steps[1:], column] = np.diff(series[steps]) / np.sqrt(np.diff(steps))
    return changes, spans


def _correlation(standard: Matrix) -> Matrix:
    """Pairwise correlations, shrunk towards their mean. A pair with fewer data is shrunk more."""
    present = np.isfinite(standard).astype(float)
    filled = np.nan_to_num(standard)
    power = (filled**2).T @ present
    scale = np.sqrt(power * power.T)
    raw = np.divide(filled.T @ filled, scale, out=np.zeros_like(scale), where=scale > 0)
    shared = present.T @ present
    np.fill_diagonal(shared, 0)
    mean = (raw * shared).sum() / max(shared.sum(), 1)
    trust = (1 - _SHRINKAGE) * shared / (shared + len(shared) / 2)
    correlation: Matrix = trust * raw + (1 - trust) * mean
    np.fill_diagonal(correlation, 1)
    return correlation


def _nearest_definite(scaled: Matrix) -> Matrix:
    # Pairs that are estimated from different steps need not fit together.
    values, vectors = np.linalg.eigh(scaled)
    return symmetric((vectors * np.maximum(values, _NOISE_SHARE[0])) @ vectors.T)


def _start(values: Matrix, Q: Matrix, R: Vector) -> tuple[Vector, Matrix]:
    last, ages = last_values(values)
    has_reading = np.isfinite(last)
    ages[~has_reading] = 1
    # Two walks share the steps since the later of their last readings.
    P0 = Q * np.minimum.outer(ages, ages) + np.diag(np.where(has_reading, R, np.nanvar(values)))
    return np.where(has_reading, last, np.nanmean(last)), P0
