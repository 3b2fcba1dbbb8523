"""The Kalman filter's steps, as pure functions. None inverts A or P, so both may be singular."""

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dgemm

from estimation.gaussian import Estimate, Information, Observation
from estimation.linalg import Matrix, identity, solve, solve_definite, symmetric

# At these sizes a call costs more than its arithmetic, so BLAS multiplies and adds in one:
# dgemm(a, X, Y, b, Z, tx, ty) is a X Y + b Z, with X or Y transposed if tx or ty is set. It reads
# by columns, so it gets transposed views, which need no copy.


def predict(estimate: Estimate, A: Matrix, Q: Matrix) -> Estimate:
    """x ← A x and P ← A P A' + Q."""
    x, P = estimate
    At = A.T
    half = dgemm(0.5, At, dgemm(1.0, P.T, At), 0.5, Q.T, True)
    return Estimate(A.dot(x), _plus_transpose(half))


def update(prior: Estimate, observation: Observation) -> Estimate:
    """Do the Kalman filter's measurement update.

    Args:
        prior: x(k|k−1) of shape (n,), and its covariance of shape (n, n), which may be singular.
        observation: Readings scaled to unit noise, from `Sensor.observation` or
            `Model.observation`: z of shape (p,) and H of shape (p, n).

    Returns:
        x(k|k) and its covariance. With p = 0 this is `prior` itself.
    """
    x, P = prior
    z, H = observation
    p = len(z)
    if p == 0:
        return prior
    n = len(x)
    if p > n:
        # A QR factorisation keeps the noise white, and puts all the information into n rows.
        packed = np.triu(lapack.dgeqrf(np.column_stack([H, z]))[0][:n])
        z = packed[:, -1]
        H = packed[:, :-1]
        p = n
    # K' = (H P H' + I)⁻¹ H P
    P = P.T
    Ht = H.T
    HP = dgemm(1.0, Ht, P, 0.0, None, True)
    S = dgemm(1.0, HP, Ht, 1.0, identity(p).T)
    Kt = HP / S.item() if p == 1 else solve_definite(S, HP)
    # Joseph's form, P ← F P F' + K K' with F = I − K H, stays positive through round-off.
    # Forms that avoid F are quicker, but lose six digits after a diffuse prior.
    Ft = dgemm(-1.0, Ht, Kt, 1.0, identity(n).T)
    KK = dgemm(1.0, Kt, Kt, 0.0, None, True)
    half = dgemm(0.5, Ft, dgemm(1.0, P, Ft), 0.5, KK, True)
    return Estimate(x + (z - H.dot(x)).dot(Kt), _plus_transpose(half))


def add_information(prior: Estimate, pair: Information) -> Estimate:
    """Do the measurement update with readings in information form.

    Args:
        prior: x(k|k−1) of shape (n,), and its covariance of shape (n, n), which may be singular.
        pair: s = C' R⁻¹ y of shape (n,) and S = C' R⁻¹ C of shape (n, n), as from
            `Sensor.information`, or a sum of such pairs.

    Returns:
        x(k|k) and its covariance.
    """
    x, P = prior
    # (P⁻¹ + S)⁻¹ = (I + P S)⁻¹ P
    posterior = symmetric(solve(identity(len(x)) + P @ pair.Y, P))
    return Estimate(x + posterior @ (pair.eta - pair.Y @ x), posterior)


def _plus_transpose(half: Matrix) -> Matrix:
    """half + half', which is symmetric to the last bit."""
    whole = half.copy()
    whole += half.T
    return whole
