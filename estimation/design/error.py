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
        return cls(np.eye(len(stream.A)) - gains @ stream.C, gains @ stream.R @ transposed(gains))


def recursion(stream: Stream, modes: Modes, update: Update, gains: Matrix) -> Recursion:
    """From one step's prior moments to the next's."""
    A, AF = stream.A, stream.A @ update.F
    noise = modes.law[:, None, None] * (A @ update.noise @ A.T + stream.Q)
    return Recursion(lambda Y: _mixed(modes, AF @ Y @ transposed(AF)), _mixed(modes, noise), gains)


def settled(stream: Stream, modes: Modes, update: Update) -> Moments | None:
    """The prior moments of the buffer's oldest step. None if they grow without bound."""
    return solve_lyapunov(*recursion(stream, modes, update, update.F)[:2])


def along_buffer(
    stream: Stream, modes: Modes, Y: Moments, depth: int, update_at: Callable[[int], Update]
) -> float:
    """E|e|² at the newest step, from the moments Y at the oldest and its modes' chances."""
    law = modes.law
    for age in reversed(range(depth)):
        F, noise = update_at(age)
        Z = F @ Y @ transposed(F) + law[:, None, None] * noise
        Y = _mixed(modes, stream.A @ Z @ stream.A.T + law[:, None, None] * stream.Q)
        law = law @ modes.transition
    return float(np.trace(Z.sum(axis=0)))


def steady_mse(
    stream: Stream, modes: Modes, depth: int, update_at: Callable[[int], Update]
) -> float:
    Y = settled(stream, modes, update_at(depth - 1))
    return np.inf if Y is None else along_buffer(stream, modes, Y, depth, update_at)


def independent_update(stream: Stream, K: Matrix, arrived: Vector) -> Recursion:
    """The mean of an update, when every packet arrives independently of all others."""
    C, spread = stream.C, stream.together * arrived * (1 - arrived)
    F = np.eye(len(K)) - K * arrived @ C
    noise = K @ (stream.R * (np.outer(arrived, arrived) + spread)) @ K.T
    return Recursion(lambda P: F @ P @ F.T + K @ (spread * (C @ P @ C.T)) @ K.T, noise, K)


def then_predict(stream: Stream, update: Recursion) -> Recursion:
    A, (operator, constant, gains) = stream.A, update
    return Recursion(lambda P: A @ operator(P) @ A.T, A @ constant @ A.T + stream.Q, gains)


def mse_by_age(stream: Stream, gains: Matrix) -> float | None:
    """The steady MSE with a gain for each age. None if the links' joint chain is out of reach."""
    depth = len(gains)
    if stream.memoryless:
        updates = [independent_update(stream, K, stream.arrived(a)) for a, K in enumerate(gains)]
        if (P := solve_lyapunov(*then_predict(stream, updates[-1])[:2])) is None:
            return np.inf
        for operator, constant, _ in reversed(updates):
            Z = operator(P) + constant
            P = stream.A @ Z @ stream.A.T + stream.Q
        return float(np.trace(Z))
    if (modes := stream.modes) is None:
        return None
    return steady_mse(
        stream, modes, depth, lambda a: Update.by(stream, gains[a] * modes.arrived(a))
    )


def newest_estimate_mse(stream: Stream, central: Matrix) -> float | None:
    """The steady MSE on one link if each packet brings an estimate of covariance `central`."""
    if (modes := stream.modes) is None:
        return None

    def update_at(age: int) -> Update:
        arrived = modes.arrived(age)[:, :, :1]
        return Update(~arrived * np.eye(len(central)), arrived * central)

    return steady_mse(stream, modes, stream.depth, update_at)


def _mixed(modes: Modes, Y: Moments) -> Moments:
    """Σ_i Π_ij Y_i, for each j."""
    flat = Y.reshape(*Y.shape[:-2], -1)
    return (modes.transition.T @ flat).reshape(Y.shape)
