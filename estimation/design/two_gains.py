"""Two gains, designed for a link that alternates runs of arrivals and losses of mean length."""

import math

import numpy as np

from estimation.design import error
from estimation.design.constant import central
from estimation.design.solvers import TOLERANCE, kalman_gain
from estimation.design.stream import Modes, Stream, require_steady_gain
from estimation.errors import ModelError, UnboundedError
from estimation.factored import has_settled
from estimation.linalg import Matrix
from estimation.setting import Setting

_MAX_STEPS = 200_000  # of the recursion


def two_gains(setting: Setting) -> Matrix:
    """K(P_min), for a packet that follows another; then K(P_max), for the first after a loss."""
    setting.once(require_steady_gain)
    stream = setting.once(Stream.of)
    P, _ = setting.once(central)
    (chain,) = stream.chains
    A, C, R = stream.A, stream.C, stream.R
    if chain.loss in (0, 1):
        return np.array([kalman_gain(P, C, R)] * 2)
    # Halves round up, as in the MATLAB code of Brighenti et al.
    mean_run = chain.mean_burst * (1 - chain.loss) / chain.loss
    arrivals = math.floor(mean_run + 0.5 + 1e-9)
    losses = math.floor(chain.mean_burst + 0.5 + 1e-9)
    steps = 0
    while steps < _MAX_STEPS:
        P_min = P
        for _ in range(min(losses, _MAX_STEPS)):
            P = A @ P @ A.T + stream.Q
            if not (P.diagonal() < 1e30 * stream.start.diagonal()).all():
                raise UnboundedError("the error outgrows every bound within a usual burst.")
        P_max = P
        steps += losses
        for _ in range(min(arrivals, _MAX_STEPS)):
            before = P
            F, noise = error.Update.by(stream, kalman_gain(P, C, R))
            P = A @ (F @ P @ F.T + noise) @ A.T + stream.Q
            steps += 1
            if _same(P, before):
                break  # More arrivals would change nothing.
        if _same(P, P_min):
            return kalman_gain(np.array([P, P_max]), C, R)
    raise ModelError('its cycle of covariances does not settle. Use "jump-gain".')


def two_gain_mse(stream: Stream, gains: Matrix) -> float | None:
    """The steady MSE with the gains of `two_gains`. None if the chain is too large.

    The gain depends on the previous packet, so a mode here is a pair of the link's states.
    """
    single = stream.modes
    if single is None:
        return None
    before, now = np.nonzero(single.transition)
    if len(now) > 1000:
        return None
    conditional = single.transition[before, now]
    modes = Modes(
        transition=(now[:, None] == before) * conditional,
        probabilities=single.probabilities[before] * conditional,
        delays=single.delays[now],
    )

    def update_at(age: int) -> error.Update:
        after_loss = single.delays[before, 0] > min(age + 1, stream.depth - 1)
        return error.Update.by(stream, gains[after_loss.astype(int)] * modes.arrived(age))

    return error.steady_mse(stream, modes, stream.depth, update_at)


def _same(P: Matrix, other: Matrix) -> bool:
    return has_settled(P, other, TOLERANCE / 10)
