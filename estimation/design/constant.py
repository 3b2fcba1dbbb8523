"""A gain for each age, from the probability that a reading of that age has arrived."""

from functools import partial

import numpy as np

from estimation.design import error
from estimation.design.solvers import Recursion, kalman_gain, solve_riccati, steady_prior
from estimation.design.stream import Stream, require_detectable, require_steady_gain
from estimation.errors import ModelError
from estimation.linalg import Matrix, Vector, symmetric
from estimation.setting import Setting

MOST_CHAIN_DEPTH = 100


def central(setting: Setting) -> tuple[Matrix, Matrix]:
    """The steady P(k|k−1) and P(k|k) of the filter that gets every reading at once."""
    setting.once(require_detectable)
    stream = Stream.lossless(setting)
    prior = _oldest_prior(stream, 1)
    return prior, symmetric(prior - kalman_gain(prior, stream.C, stream.R) @ stream.C @ prior)


def constant_gains(setting: Setting, depth: int) -> Matrix:
    """The gains by age, for a buffer of `depth` steps."""
    setting.once(require_steady_gain)
    stream = setting.once(Stream.of)
    V = _oldest_prior(stream, depth)
    return _gains_by_age(stream, V, [stream.arrived(age) for age in range(depth)])


def chain_gains(setting: Setting) -> Matrix:
    """The gains by the oldest step's state and by age.

    Each probability of arrival is conditioned on that state.
    """
    setting.once(require_steady_gain)
    stream = setting.once(Stream.of)
    (chain,) = stream.chains
    outputs = len(stream.C)
    if chain.depth > MOST_CHAIN_DEPTH:
        raise ModelError(
            f"the link's delays span {chain.depth} steps, and its limit is {MOST_CHAIN_DEPTH}. "
            'Use "constant-gain" or "kalman".'
        )
    V = _oldest_prior(stream, chain.depth)
    tables = []
    for distribution in np.eye(chain.depth + 1):
        probabilities: list[Vector] = []
        for age in reversed(range(chain.depth)):
            probabilities.insert(0, np.full(outputs, chain.arrived(age, distribution)))
            distribution = distribution @ chain.transition
        tables.append(_gains_by_age(stream, V, probabilities))
    return np.array(tables)


def chain_gain_mse(stream: Stream, gains: Matrix) -> float:
    """The steady MSE with the gains of `chain_gains`."""
    modes = stream.modes
    depth = stream.depth
    assert modes is not None

    def update(table: Matrix, age: int) -> error.Update:
        return error.Update.by(stream, table[age] * modes.arrived(age))

    # Every table has the same gain for the oldest step.
    Y = error.oldest_moments(stream, modes, update(gains[0], depth - 1))
    if Y is None:
        return np.inf
    total = 0.0
    for indicator, delay in zip(np.eye(len(Y)), modes.delays[:, 0], strict=True):
        table = gains[min(delay, depth)]
        total += error.along_buffer(
            stream,
            modes=modes._replace(probabilities=modes.probabilities * indicator),
            Y=Y * indicator[:, None, None],
            depth=depth,
            update_at=partial(update, table),
        )
    return total


def _best_step(stream: Stream, V: Matrix, arrived: Vector) -> Recursion:
    """Φ_λ: one Riccati step, with the best gain for the arrival probabilities λ = `arrived`.

    With one link the gain is the Kalman gain K(V), whatever λ is.
    """
    # The gain is V C' (S ∘ W)⁻¹ Λ⁻¹, written so that a probability may be zero.
    S = stream.C @ V @ stream.C.T + stream.R
    weights = arrived[:, None] + stream.same_packet * (1 - arrived)
    K = np.linalg.solve((S * weights).T, stream.C @ V).T
    return error.then_predict(stream, error.independent_update(stream, K, arrived))


def _oldest_prior(stream: Stream, depth: int) -> Matrix:
    """Solve V = Φ_λ(V), for the last age that the buffer holds."""
    arrived = stream.arrived(depth - 1)
    if (arrived == 1).all():
        V = steady_prior(stream.A, stream.Q, stream.C, stream.R)
        if V is not None:
            return V
    return solve_riccati(lambda V: _best_step(stream, V, arrived), stream.start)


def _gains_by_age(stream: Stream, V: Matrix, probabilities: list[Vector]) -> Matrix:
    gains = []
    for arrived in reversed(probabilities):
        operator, constant, K = _best_step(stream, V, arrived)
        gains.append(K)
        V = operator(V) + constant
    return np.array(gains[::-1])
