"""The best constant gains for what the buffer shows: those of a Markov jump linear system."""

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

    `state` is the oldest step's. The bits of `pattern`, highest first, say which of steps 1 to j−1
    have arrived. So there are (N+1)·2^(N−1) gains, where the source stores (N+1)!·N.
    """

    gains: list[Matrix]
    mse: float


def jump_gains(setting: Setting) -> JumpGains:
    setting.once(require_steady_gain)
    stream = setting.once(Stream.of)
    (chain,), A, depth = stream.chains, stream.A, stream.depth
    if (depth + 1) * 2**depth * max(A.size, depth) > MOST_ENTRIES:
        raise ModelError(
            f"delays that span {depth} steps would need {depth + 1}·2^{depth - 1} gains, which is "
            'over its limit. Use "chain-gain" or "kalman".'
        )
    # Axes: the oldest step's state, the pattern so far, and then a matrix or the present state.
    P = _oldest_priors(stream)[:, None]
    chances = np.diag(chain.stationary)[:, None]
    gains = []
    for age in reversed(range(depth)):
        gains.append(kalman_gain(P, stream.C, stream.R))
        F, noise = error.Update.by(stream, gains[-1])
        updated, arrived = F @ P @ transposed(F) + noise, np.arange(depth + 1) <= age
        if age == depth - 1:  # The oldest step's state says whether it arrived.
            Z = np.where(arrived[:, None, None, None], updated, P)
        else:
            Z = np.stack([P, updated], axis=2).reshape(depth + 1, -1, *A.shape)
            chances = np.stack([chances * ~arrived, chances * arrived], axis=2)
            chances = chances.reshape(depth + 1, -1, depth + 1)
        P, chances = A @ Z @ A.T + stream.Q, chances @ chain.transition
    return JumpGains(gains, float((chances.sum(axis=2) * np.trace(Z, axis1=2, axis2=3)).sum()))


def _oldest_priors(stream: Stream) -> Moments:
    """M_i = Σ_j (π_j Π_ji / π_i)(A Z_j A' + Q), where Z_j is M_j after an update if j arrives."""
    modes, (chain,) = stream.modes, stream.chains
    assert modes is not None
    law = modes.law[:, None, None]

    def best_for(Y: Moments) -> Recursion:
        gains = kalman_gain(Y / law, stream.C, stream.R) * modes.arrived(stream.depth)
        return error.recursion(stream, modes, error.Update.by(stream, gains), gains)

    Y = solve_riccati(best_for, law * stream.start)
    # A busy host can bring about a state that the link never has. It gets the mean.
    M = np.tile(Y.sum(axis=0), (chain.depth + 1, 1, 1))
    M[chain.stationary > 0] = Y / law
    return M
