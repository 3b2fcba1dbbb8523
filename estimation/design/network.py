"""The exact steady error of fixed-gain filters on the nodes, when links are perfect."""

import math

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from estimation.analysis import spectral_radius
from estimation.design.prediction import Prediction
from estimation.design.solvers import kalman_gain, steady_prior
from estimation.linalg import Matrix, Vector
from estimation.setting import Setting
from estimation.traits import NOT_STEADY, Trait

_MOST_STATES = 600  # of all the nodes together


def predictable(setting: Setting, states: int) -> bool:
    steady = not setting.traits & (NOT_STEADY | Trait.GAPS)
    return steady and setting.perfect_links and states <= _MOST_STATES


def lone_filter(setting: Setting, name: str) -> tuple[Matrix, Matrix] | None:
    """The steady gain and P(k|k) of a sensor on its own. None if it has no steady state."""
    plant, sensor = setting.model.plant, setting.model.sensors[name]
    if (P := steady_prior(plant.A, plant.Q, sensor.C, sensor.R)) is None:
        return None
    K = kalman_gain(P, sensor.C, sensor.R)
    return K, P - K @ sensor.C @ P


def steady_error(
    setting: Setting,
    *,
    predict: Matrix,
    copies: Matrix,
    gains: list[Matrix],
    mix: Matrix,
    shares: Vector,
) -> Prediction:
    """Σ shares × e², for stacked errors e ← mix ((I − K C)(predict e + copies w) − K v)."""
    model, K = setting.model, block_diag(*gains)
    # C's columns for each copy of a state: a sensor reads its own node's copies only.
    C = (block_diag(*(np.ones(gain.T.shape) for gain in gains))) * (model.C @ copies.T)
    kept = mix @ (np.eye(len(K)) - K @ C)
    if spectral_radius(kept @ predict) >= 1:
        return Prediction(math.inf)
    noise = kept @ copies @ model.plant.Q @ copies.T @ kept.T + mix @ K @ model.R @ K.T @ mix.T
    return Prediction(float(shares @ solve_discrete_lyapunov(kept @ predict, noise).diagonal()))
