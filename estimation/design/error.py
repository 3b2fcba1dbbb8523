"""The exact steady error of a buffered filter with fixed gains, on links with memory.

The moments are Y_s = E[e e' 1{the step's mode is s}]. Taking one mean covariance instead, as the
formula for independent loss does, ignores that a loss tends to follow a loss.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimation.design.solvers import Moments, Recursion, solve_lyapunov, transposed
from estimation.design.stream import Modes, Stream
from estimation.linalg import Matrix, Vector


class Update(NamedTuple):
    """In each mode, P ← F P F' + noise."""

    F: Matrix
    noise: Matrix

    @classmethod
    def by(cls, stream: Stream, gains: Matrix) -> "Update":
        """The update that a stack of gains makes, with one gain for each mode."""
        F = np.eye(len(stream.A)) - gains @ stream.C
        return cls(F, noise=gains @ stream.R @ transposed(gains))


def recursion(stream: Stream, modes: Modes, update: Update, gains: Matrix) -> Recursion:
    """The recursion from one step's prior moments to those of the next step."""
    A = stream.A
    AF = A @ update.F
    noise = modes.probabilities[:, None, None] * (A @ update.noise @ A.T + stream.Q)
    return Recursion(
        operator=lambda Y: _mixed(modes, AF @ Y @ transposed(AF)),
        constant=_mixed(modes, noise),
        gains=gains,
    )


def oldest_moments(stream: Stream, modes: Modes, update: Update) -> Moments | None:
    """The prior moments of the buffer's oldest step. None if they grow without bound."""
    operator, constant, _ = recursion(stream, modes, update, update.F)
    return solve_lyapunov(operator, constant)


def along_buffer(
    stream: Stream, modes: Modes, Y: Moments, depth: int, update_at: Callable[[int], Update]
) -> float:
    """E|e|² at the newest step, from the moments Y and the modes' probabilities at the oldest."""
    probabilities = modes.probabilities
    for age in reversed(range(depth)):
        F, noise = update_at(age)
        weights = probabilities[:, None, None]
        Z = F @ Y @ transposed(F) + weights * noise
        Y = _mixed(modes, stream.A @ Z @ stream.A.T + weights * stream.Q)
        probabilities = probabilities @ modes.transition
    return float(np.trace(Z.sum(axis=0)))


def steady_mse(
    stream: Stream, modes: Modes, depth: int, update_at: Callable[[int], Update]
) -> float:
    Y = oldest_moments(stream, modes, update_at(depth - 1))
    return np.inf if Y is None else along_buffer(stream, modes, Y, depth, update_at)


def independent_update(stream: Stream, K: Matrix, arrived: Vector) -> Recursion:
    """The mean of an update, when every packet arrives independently of all others."""
    C = stream.C
    arrival_covariance = stream.same_packet * arrived * (1 - arrived)
    F = np.eye(len(K)) - K * arrived @ C
    noise = K @ (stream.R * (np.outer(arrived, arrived) + arrival_covariance)) @ K.T
    return Recursion(
        operator=lambda P: F @ P @ F.T + K @ (arrival_covariance * (C @ P @ C.T)) @ K.T,
        constant=noise,
        gains=K,
    )


def then_predict(stream: Stream, update: Recursion) -> Recursion:
    """The measurement update `update`, followed by the time update."""
    A = stream.A
    return Recursion(
        operator=lambda P: A @ update.operator(P) @ A.T,
        constant=A @ update.constant @ A.T + stream.Q,
        gains=update.gains,
    )


def mse_by_age(stream: Stream, gains: Matrix) -> float | None:
    """The steady MSE with a gain for each age. None if `stream.modes` is needed and is None."""
    depth = len(gains)
    if stream.memoryless:
        updates = [independent_update(stream, K, stream.arrived(a)) for a, K in enumerate(gains)]
        oldest = then_predict(stream, updates[-1])
        P = solve_lyapunov(oldest.operator, oldest.constant)
        if P is None:
            return np.inf
        for operator, constant, _ in reversed(updates):
            Z = operator(P) + constant
            P = stream.A @ Z @ stream.A.T + stream.Q
        return float(np.trace(Z))
    modes = stream.modes
    if modes is None:
        return None
    return steady_mse(
        stream, modes, depth, lambda a: Update.by(stream, gains[a] * modes.arrived(a))
    )


def newest_estimate_mse(stream: Stream, central: Matrix) -> float | None:
    """The steady MSE on one link if each packet brings an estimate of covariance `central`."""
    modes = stream.modes
    if modes is None:
        return None

    def update_at(age: int) -> Update:
        arrived = modes.arrived(age)[:, :, :1]
        return Update(~arrived * np.eye(len(central)), arrived * central)

    return steady_mse(stream, modes, stream.depth, update_at)


def _mixed(modes: Modes, Y: Moments) -> Moments:
    """Σ_i Π_ij Y_i, for each j."""
    flat = Y.reshape(*Y.shape[:-2], -1)
    return (modes.transition.T @ flat).reshape(Y.shape)
