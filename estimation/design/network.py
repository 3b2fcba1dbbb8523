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


def local_filter(setting: Setting, name: str) -> tuple[Matrix, Matrix] | None:
    """The steady gain and P(k|k) of a sensor on its own. None if it has no steady state."""
    plant = setting.model.plant
    sensor = setting.model.sensors[name]
    P = steady_prior(plant.A, plant.Q, sensor.C, sensor.R)
    if P is None:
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
    mse_weights: Vector,
) -> Prediction:
    """Return the steady Σ_i mse_weights[i] E[e_i²], where e stacks the errors of all nodes.

    In each step, e ← mix ((I − K C)(predict e + copies w) − K v), where K has the nodes' `gains` on
    its diagonal, and `copies` maps the plant's states to the nodes' copies of them.
    """
    model = setting.model
    K = block_diag(*gains)
    # C's columns for each copy of a state: a sensor reads its own node's copies only.
    own_columns = block_diag(*(np.ones(gain.T.shape) for gain in gains))
    C = own_columns * (model.C @ copies.T)
    update = mix @ (np.eye(len(K)) - K @ C)
    transition = update @ predict
    if spectral_radius(transition) >= 1:
        return Prediction(math.inf)
    process_noise = update @ copies @ model.plant.Q @ copies.T @ update.T
    sensor_noise = mix @ K @ model.R @ K.T @ mix.T
    P = solve_discrete_lyapunov(transition, process_noise + sensor_noise)
    return Prediction(float(mse_weights @ P.diagonal()))
