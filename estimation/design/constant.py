"""A gain for each age, from the chance that a reading of that age has arrived."""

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
    prior = _oldest(stream, 1)
    return prior, symmetric(prior - kalman_gain(prior, stream.C, stream.R) @ stream.C @ prior)


def constant_gains(setting: Setting, depth: int) -> Matrix:
    """The gains by age, for a buffer of `depth` steps."""
    setting.once(require_steady_gain)
    stream = setting.once(Stream.of)
    return _along(stream, _oldest(stream, depth), [stream.arrived(age) for age in range(depth)])


def chain_gains(setting: Setting) -> Matrix:
    """The gains by the oldest step's state and by age. Each chance is conditioned on that state."""
    setting.once(require_steady_gain)
    stream = setting.once(Stream.of)
    (chain,), outputs = stream.chains, len(stream.C)
    if chain.depth > MOST_CHAIN_DEPTH:
        raise ModelError(
            f"the link's delays span {chain.depth} steps, and its limit is {MOST_CHAIN_DEPTH}. "
            'Use "constant-gain" or "kalman".'
        )
    V, tables = _oldest(stream, chain.depth), []
    for law in np.eye(chain.depth + 1):
        chances: list[Vector] = []
        for age in reversed(range(chain.depth)):
            chances.insert(0, np.full(outputs, chain.arrived(age, law)))
            law = law @ chain.transition
        tables.append(_along(stream, V, chances))
    return np.array(tables)


def chain_gain_mse(stream: Stream, gains: Matrix) -> float:
    modes, depth = stream.modes, stream.depth
    assert modes is not None

    def update(table: Matrix, age: int) -> error.Update:
        return error.Update.by(stream, table[age] * modes.arrived(age))

    # Every table has the same gain for the oldest step.
    if (Y := error.settled(stream, modes, update(gains[0], depth - 1))) is None:
        return np.inf
    total = 0.0
    for only, delay in zip(np.eye(len(Y)), modes.delays[:, 0], strict=True):
        table, given = gains[min(delay, depth)], modes._replace(law=modes.law * only)
        total += error.along_buffer(
            stream, given, Y * only[:, None, None], depth, partial(update, table)
        )
    return total


def _best_step(stream: Stream, V: Matrix, arrived: Vector) -> Recursion:
    """Φ_λ. With one link its gain is K(V) whatever λ is."""
    # The gain is V C' (S ∘ W)⁻¹ Λ⁻¹, written so that a chance may be zero.
    S = stream.C @ V @ stream.C.T + stream.R
    weights = arrived[:, None] + stream.together * (1 - arrived)
    K = np.linalg.solve((S * weights).T, stream.C @ V).T
    return error.then_predict(stream, error.independent_update(stream, K, arrived))


def _oldest(stream: Stream, depth: int) -> Matrix:
    """V = Φ_λ(V), for the last age that the buffer holds."""
    arrived = stream.arrived(depth - 1)
    if (arrived == 1).all() and (
        V := steady_prior(stream.A, stream.Q, stream.C, stream.R)
    ) is not None:
        return V
    return solve_riccati(lambda V: _best_step(stream, V, arrived), stream.start)


def _along(stream: Stream, V: Matrix, chances: list[Vector]) -> Matrix:
    gains = []
    for arrived in reversed(chances):
        operator, constant, K = _best_step(stream, V, arrived)
        gains.append(K)
        V = operator(V) + constant
    return np.array(gains[::-1])
