"""The best constant gains for each pattern of arrivals: those of a Markov jump linear system."""

from typing import NamedTuple

import numpy as np

from estimation.design import error
from estimation.design.solvers import Moments, Recursion, kalman_gain, solve_riccati, transposed
from estimation.design.stream import Stream, require_steady_gain
from estimation.errors import ModelError
from estimation.linalg import Matrix
from estimation.setting import Setting

MOST_ENTRIES = 20_000_000  # of all the covariances that the design goes through


class JumpGains(NamedTuple):
    """`gains[j][state, pattern]` is for the buffer's j-th step, counting the oldest as 0.

    `state` is the chain's state in the oldest step. The bits of `pattern`, highest first, say
    which of steps 1 to j−1 have arrived. So there are (N+1)·2^(N−1) gains, where Brighenti et al.
    store (N+1)!·N.
    """

    gains: list[Matrix]
    mse: float


def jump_gains(setting: Setting) -> JumpGains:
    setting.once(require_steady_gain)
    stream = setting.once(Stream.of)
    (chain,) = stream.chains
    A = stream.A
    depth = stream.depth
    if (depth + 1) * 2**depth * max(A.size, depth) > MOST_ENTRIES:
        raise ModelError(
            f"delays that span {depth} steps would need {depth + 1}·2^{depth - 1} gains, which is "
            'over its limit. Use "chain-gain" or "kalman".'
        )
    # Axes: the oldest step's state, the pattern so far, and then a matrix or the present state.
    P = _oldest_priors(stream)[:, None]
    probabilities = np.diag(chain.stationary)[:, None]
    gains = []
    for age in reversed(range(depth)):
        gains.append(kalman_gain(P, stream.C, stream.R))
        F, noise = error.Update.by(stream, gains[-1])
        updated = F @ P @ transposed(F) + noise
        arrived = np.arange(depth + 1) <= age
        if age == depth - 1:  # The oldest step's state says whether it arrived.
            Z = np.where(arrived[:, None, None, None], updated, P)
        else:
            Z = np.stack([P, updated], axis=2).reshape(depth + 1, -1, *A.shape)
            probabilities = np.stack([probabilities * ~arrived, probabilities * arrived], axis=2)
            probabilities = probabilities.reshape(depth + 1, -1, depth + 1)
        P = A @ Z @ A.T + stream.Q
        probabilities = probabilities @ chain.transition
    mse = (probabilities.sum(axis=2) * np.trace(Z, axis1=2, axis2=3)).sum()
    return JumpGains(gains, float(mse))


def _oldest_priors(stream: Stream) -> Moments:
    """M_i = Σ_j (π_j Π_ji / π_i)(A Z_j A' + Q), where Z_j is M_j after an update if j arrives."""
    modes = stream.modes
    (chain,) = stream.chains
    assert modes is not None
    probabilities = modes.probabilities[:, None, None]

    def best_for(Y: Moments) -> Recursion:
        gains = kalman_gain(Y / probabilities, stream.C, stream.R) * modes.arrived(stream.depth)
        return error.recursion(stream, modes, error.Update.by(stream, gains), gains)

    Y = solve_riccati(best_for, probabilities * stream.start)
    # A busy host can cause a delay that the link never has. Such a state gets the mean covariance.
    M = np.tile(Y.sum(axis=0), (chain.depth + 1, 1, 1))
    M[chain.stationary > 0] = Y / probabilities
    return M
