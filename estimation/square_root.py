"""The Kalman filter's steps on a root of P. They lose half as many digits as those on P itself."""

import numpy as np
from scipy.linalg.blas import dtrsm

from estimation.factored import covariance_of, root_of, triangle
from estimation.gaussian import Estimate, Observation
from estimation.linalg import Matrix, identity, solve


def predict(estimate: Estimate, A: Matrix, Q: Matrix) -> Estimate:
    """x ← A x and P ← A P A' + Q, whose root is [A L, √Q] reduced to n columns."""
    x, P = estimate
    wide = np.hstack([A @ root_of(P), root_of(Q)])
    return Estimate(A.dot(x), covariance_of(triangle(wide.T).T))


def update(prior: Estimate, observation: Observation) -> Estimate:
    """Do the measurement update, as a least-squares problem."""
    x, P = prior
    z, H = observation
    L = root_of(P, H)
    rank = L.shape[1]
    if rank == 0:
        return prior
    # The state is x + L u with cov(u) = I, so u solves [H L; I] u ≈ [z − H x; 0].
    T = triangle(np.block([[H @ L, (z - H @ x)[:, None]], [identity(rank), np.zeros((rank, 1))]]))
    L = dtrsm(1.0, T[:rank, :rank], L, side=1)
    return Estimate(x + L @ T[:rank, rank], covariance_of(L))


def downdate(posterior: Estimate, observation: Observation) -> Estimate:
    """Undo a measurement update. The result is NaN if that leaves no positive covariance."""
    x, P = posterior
    z, H = observation
    L = root_of(P)
    if not (L.size and len(z)):
        return posterior
    HL = H @ L
    try:
        remaining = np.linalg.cholesky(identity(L.shape[1]) - HL.T @ HL)
    except np.linalg.LinAlgError:
        return Estimate(x * np.nan, P * np.nan)
    L = solve(remaining, L.T).T
    return Estimate(x - L @ solve(remaining, HL.T @ (z - H @ x)), covariance_of(L))
