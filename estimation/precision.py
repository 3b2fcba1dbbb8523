"""How hard a model is for double precision. No measure here depends on the states' units."""

import numpy as np

from estimation.analysis import sensitivities
from estimation.factored import singular_values
from estimation.linalg import Matrix
from estimation.model import Model

_UNSEEN = 1e-13  # a singular value, relative to the largest, that is only round-off


def whitened_rows(model: Model) -> Matrix:
    """Return C, shape (p, n), with each row divided by the standard deviation of its noise."""
    variances = model.R.diagonal()
    return np.asarray(model.C / np.sqrt(np.where(variances > 0, variances, np.inf))[:, None])


def prior_to_noise(model: Model) -> float:
    """Return P0/R: the largest prior variance of a state, over the variance that a reading leaves.

    A state that no sensor reads counts through its effect on those that are read.
    """
    weights = sensitivities(model.plant.A, whitened_rows(model))
    return float((weights**2 * model.plant.P0.diagonal()).max())


def state_to_noise(model: Model) -> float:
    """Return the largest term of C x0, in standard deviations of its reading's noise."""
    return float(np.abs(whitened_rows(model) * model.plant.x0).max())


def sensor_contrast(model: Model) -> float:
    """Return the condition number of C' R⁻¹ C, scaled to a unit diagonal, on its range."""
    values = singular_values(whitened_rows(model).T)
    seen = values[values > _UNSEEN * values[0]]
    return float(seen[0] / seen[-1]) ** 2 if len(seen) else 1.0
