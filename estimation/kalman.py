"""The Kalman filter's steps, as pure functions. None inverts A or P, so both may be singular."""

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dgemm, dgemv

from estimation.gaussian import Estimate, Information, Observation
from estimation.linalg import Matrix, identity, solve, solve_definite, symmetric

# At these sizes a call costs more than its arithmetic, so BLAS multiplies and adds in one:
# dgemm(a, X, Y, b, Z, tx, ty) is a X Y + b Z, with X or Y transposed if tx or ty is set, and dgemv
# is the same for a vector. It reads by columns, so it gets transposed views, which need no copy.


def predict(estimate: Estimate, A: Matrix, Q: Matrix) -> Estimate:
    """x ← A x and P ← A P A' + Q."""
    x, P = estimate
    At = A.T
    APA = dgemm(1.0, At, dgemm(1.0, P.T, At), 1.0, Q.T, True)
    return Estimate(A.dot(x), symmetric(APA.T))


def update(prior: Estimate, observation: Observation) -> Estimate:
    """Condition on readings."""
    x, P = prior
    z, H = observation
    if (p := len(z)) == 0:
        return prior
    if p > (n := len(x)):
        # A rotation leaves unit noise as it is, and packs all that the rows say into n of them.
        packed = np.triu(lapack.dgeqrf(np.column_stack([H, z]))[0][:n])
        z, H, p = packed[:, -1], packed[:, :-1], n
    # K = P H' (H P H' + I)⁻¹
    P, Ht = P.T, H.T
    PHt = dgemm(1.0, P, Ht)
    S = dgemm(1.0, Ht, PHt, 1.0, identity(p).T, True)
    K = PHt / S.item() if p == 1 else solve_definite(S, PHt.T).T
    # Joseph's form, P ← F P F' + K K' with F = I − K H, stays positive through round-off.
    # Forms that avoid F are quicker, but lose six digits after a diffuse prior.
    F = dgemm(-1.0, K, Ht, 1.0, identity(n).T, False, True)
    joseph = dgemm(1.0, dgemm(1.0, F, P), F, 1.0, dgemm(1.0, K, K.T), False, True)
    return Estimate(dgemv(1.0, K, z - H.dot(x), 1.0, x), symmetric(joseph.T))


def add_information(prior: Estimate, pair: Information) -> Estimate:
    """Condition on an information pair (s, S)."""
    x, P = prior
    # (P⁻¹ + S)⁻¹ = (I + P S)⁻¹ P
    posterior = symmetric(solve(identity(len(x)) + P @ pair.Y, P))
    return Estimate(x + posterior @ (pair.eta - pair.Y @ x), posterior)
