"""Two gains, from the cycle that a run of usual arrivals and a burst of usual losses would make."""

import math

import numpy as np

from estimation.design import error
from estimation.design.constant import central
from estimation.design.solvers import TOLERANCE, kalman_gain
from estimation.design.stream import Modes, Stream, require_steady_gain
from estimation.errors import ModelError, UnboundedError
from estimation.linalg import Matrix
from estimation.setting import Setting

_PATIENCE = 200_000  # steps of the recursion, after which it gives up and says so


def two_gains(setting: Setting) -> Matrix:
    """K(P_min), for a packet that follows another; then K(P_max), for the first after a loss."""
    setting.once(require_steady_gain)
    stream, P = setting.once(Stream.of), setting.once(central)[0]
    (chain,), A, C, R = stream.chains, stream.A, stream.C, stream.R
    if chain.loss in (0, 1):
        return np.array([kalman_gain(P, C, R)] * 2)
    # Halves round up, as in the source's MATLAB.
    runs = chain.mean_burst * (1 - chain.loss) / chain.loss, chain.mean_burst
    arrivals, losses = (math.floor(length + 0.5 + 1e-9) for length in runs)
    work = 0
    while work < _PATIENCE:
        least = P
        for _ in range(min(losses, _PATIENCE)):
            P = A @ P @ A.T + stream.Q
            if not np.abs(P).max() < 1e30 * np.abs(stream.start).max():
                raise UnboundedError("the error outgrows every bound within a usual burst.")
        most, work = P, work + losses
        for _ in range(min(arrivals, _PATIENCE)):
            before, (F, noise) = P, error.Update.by(stream, kalman_gain(P, C, R))
            P, work = A @ (F @ P @ F.T + noise) @ A.T + stream.Q, work + 1
            if _same(P, before):
                break  # More arrivals would change nothing.
        if _same(P, least):
            return kalman_gain(np.array([P, most]), C, R)
    raise ModelError('its cycle of covariances does not settle. Use "jump-gain".')


def two_gain_mse(stream: Stream, gains: Matrix) -> float | None:
    """The gain depends on the packet before, so a mode here is a pair of the link's states."""
    if (single := stream.modes) is None:
        return None
    before, now = np.nonzero(single.transition)
    if len(now) > 1000:
        return None
    chances = single.transition[before, now]
    follows = (now[:, None] == before) * chances
    modes = Modes(follows, single.law[before] * chances, single.delays[now])

    def update_at(age: int) -> error.Update:
        after_loss = single.delays[before, 0] > min(age + 1, stream.depth - 1)
        return error.Update.by(stream, gains[after_loss.astype(int)] * modes.arrived(age))

    return error.steady_mse(stream, modes, stream.depth, update_at)


def _same(P: Matrix, other: Matrix) -> bool:
    return bool(np.abs(P - other).max() <= TOLERANCE / 10 * np.abs(P).max())
