"""The Kalman filter's steps, as pure functions. None inverts A or P, so both may be singular."""

import numpy as np
from scipy.linalg import lapack

from estimation.gaussian import Estimate, Information, Observation
from estimation.linalg import Matrix, identity, solve, solve_definite, symmetric


def predict(estimate: Estimate, A: Matrix, Q: Matrix) -> Estimate:
    """x ← A x and P ← A P A' + Q."""
    x, P = estimate
    return Estimate(A.dot(x), symmetric(A.dot(P).dot(A.T) + Q))


def update(prior: Estimate, observation: Observation) -> Estimate:
    """Condition on readings."""
    x, P = prior
    z, H = observation
    if len(z) == 0:
        return prior
    if len(z) > len(x):
        # A rotation leaves unit noise as it is, and packs all that the rows say into n of them.
        packed = np.triu(lapack.dgeqrf(np.column_stack([H, z]))[0][: len(x)])
        z, H = packed[:, -1], packed[:, :-1]
    # K = P H' (H P H' + I)⁻¹
    HP = H.dot(P)
    K = solve_definite(HP.dot(H.T) + identity(len(z)), HP).T
    # Joseph's form, P ← (I − K H) P (I − K H)' + K K', stays positive through round-off.
    F = identity(len(x)) - K.dot(H)
    return Estimate(x + K.dot(z - H.dot(x)), symmetric(F.dot(P).dot(F.T) + K.dot(K.T)))


def add_information(prior: Estimate, pair: Information) -> Estimate:
    """Condition on an information pair (s, S)."""
    x, P = prior
    # (P⁻¹ + S)⁻¹ = (I + P S)⁻¹ P
    posterior = symmetric(solve(identity(len(x)) + P @ pair.Y, P))
    return Estimate(x + posterior @ (pair.eta - pair.Y @ x), posterior)
