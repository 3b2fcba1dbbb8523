"""How hard a model is for double precision."""

import numpy as np

from estimation.analysis import sensitivities
from estimation.model import Model


def prior_to_noise(model: Model) -> float:
    """Return P0/R: the largest prior variance of a state, over the variance that a reading leaves.

    The ratio has no unit. A state that no sensor reads counts through its effect on those that are.
    """
    H = model.C / np.sqrt(np.where(model.R.diagonal() > 0, model.R.diagonal(), np.inf))[:, None]
    return float((sensitivities(model.plant.A, H) ** 2 * model.plant.P0.diagonal()).max())
