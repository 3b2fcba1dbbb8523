"""The Kalman filter's steps, as pure functions. None inverts A or P, so both may be singular.

Each step has a plain form, which is quick. Where that would lose digits, the step is done by
`estimation.square_root` instead, and the covariance that it returns carries its root.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dgemm

from estimation import square_root
from estimation.factored import (
    LARGEST_RATIO,
    LEAST_EIGENVALUE,
    Factored,
    carried_root,
    is_well_conditioned,
)
from estimation.gaussian import Estimate, Information, Observation, RootInformation
from estimation.linalg import (
    Matrix,
    identity,
    is_semidefinite,
    kernels,
    solve,
    solve_definite,
    symmetric,
)

# At these sizes a call costs more than its arithmetic, so BLAS multiplies and adds in one:
# dgemm(a, X, Y, b, Z, tx, ty) is a X Y + b Z, with X or Y transposed if tx or ty is set. It reads
# by columns, so it gets transposed views, which need no copy.

_new = tuple.__new__  # This makes an Estimate in half the time that its constructor takes.


def predict(estimate: Estimate, A: Matrix, Q: Matrix) -> Estimate:
    """x ← A x and P ← A P A' + Q."""
    if kernels and (quick := kernels.predict(estimate, A, Q, LEAST_EIGENVALUE)):
        return _new(Estimate, quick)
    P = estimate[1]
    if type(P) is not Factored or carried_root(P) is None:
        prior = plain_predict(estimate, A, Q)
        if is_well_conditioned(prior[1]) or not (_has_root(P) and _has_root(Q)):
            return prior
    return square_root.predict(estimate, A, Q)


def plain_predict(estimate: Estimate, A: Matrix, Q: Matrix) -> Estimate:
    """Do the time update on P itself, whatever its condition."""
    x, P = estimate
    At = A.T
    half = dgemm(0.5, At, dgemm(1.0, P.T, At), 0.5, Q.T, True)
    return _new(Estimate, (A.dot(x), _plus_transpose(half)))


def update(prior: Estimate, observation: Observation) -> Estimate:
    """Do the Kalman filter's measurement update.

    Args:
        prior: x(k|k−1) of shape (n,), and its covariance of shape (n, n), which may be singular.
        observation: Readings scaled to unit noise, from `Sensor.observation` or
            `Model.observation`: z of shape (p,) and H of shape (p, n).

    Returns:
        x(k|k) and its covariance. With p = 0 this is `prior` itself.
    """
    if not len(observation[0]):
        return prior
    P = prior[1]
    if type(P) is not Factored or carried_root(P) is None:
        posterior = plain_update(prior, observation, LARGEST_RATIO)
        if posterior is not None:
            return posterior
        if not _has_root(P):
            return plain_update(prior, observation, np.inf) or prior
    return square_root.update(prior, observation)


def plain_update(prior: Estimate, observation: Observation, limit: float) -> Estimate | None:
    """Do the measurement update on P itself. Return None if an entry of S is over `limit`."""
    x, P = prior
    z, H = observation
    p = len(z)
    n = len(x)
    if p > n:
        # A QR factorisation keeps the noise white, and puts all the information into n rows.
        packed = np.triu(lapack.dgeqrf(np.column_stack([H, z]))[0][:n])
        z = packed[:, -1]
        H = packed[:, :-1]
        p = n
    if kernels and (quick := kernels.update(x, P, z, H, limit)):
        return _new(Estimate, quick)
    # K' = S⁻¹ H P, where S = H P H' + I
    P = P.T
    Ht = H.T
    HP = dgemm(1.0, Ht, P, 0.0, None, True)
    S = dgemm(1.0, HP, Ht, 1.0, identity(p).T)
    largest = S.item() if p == 1 else max(S.diagonal().tolist())
    if largest > limit:
        return None
    Kt = HP / largest if p == 1 else solve_definite(S, HP)
    # Joseph's form, P ← F P F' + K K' with F = I − K H, stays positive through round-off.
    # Forms that avoid F are quicker, but lose six digits after a diffuse prior.
    Ft = dgemm(-1.0, Ht, Kt, 1.0, identity(n).T)
    KK = dgemm(1.0, Kt, Kt, 0.0, None, True)
    half = dgemm(0.5, Ft, dgemm(1.0, P, Ft), 0.5, KK, True)
    return _new(Estimate, (x + (z - H.dot(x)).dot(Kt), _plus_transpose(half)))


def add_information(prior: Estimate, pair: Information) -> Estimate:
    """Do the measurement update with readings in information form.

    Args:
        prior: x(k|k−1) of shape (n,), and its covariance of shape (n, n), which may be singular.
        pair: s = C' R⁻¹ y of shape (n,) and S = C' R⁻¹ C of shape (n, n), as from
            `Sensor.information`, or a sum of such pairs.

    Returns:
        x(k|k) and its covariance.
    """
    P = prior[1]
    delicate = type(pair) is RootInformation or carried_root(P) is not None
    if (delicate or np.vdot(P, pair.Y) > LARGEST_RATIO) and _has_root(P) and _has_root(pair.Y):
        return square_root.update(prior, pair.observation())
    return plain_add_information(prior, pair)


def plain_add_information(prior: Estimate, pair: Information) -> Estimate:
    """Do the update of `add_information` on P itself, whatever its condition."""
    x, P = prior
    eta, S = pair
    if kernels and (quick := kernels.add_information(x, P, eta, S)):
        return _new(Estimate, quick)
    eye = identity(len(x))
    # (P⁻¹ + S)⁻¹ = L (I + L' S L)⁻¹ L', whose round-off does not depend on the states' units.
    L, failed = lapack.dpotrf(P.T, 1)
    if not failed:
        _, X, failed = lapack.dposv(dgemm(1.0, L, dgemm(1.0, S.T, L), 1.0, eye.T, True), L.T)
    # A singular P has no such L, but (P⁻¹ + S)⁻¹ = (I + P S)⁻¹ P holds for it too.
    posterior = symmetric(solve(eye + P @ S, P)) if failed else _plus_transpose(dgemm(0.5, L, X))
    return _new(Estimate, (x + posterior.dot(eta - S.dot(x)), posterior))


def _has_root(M: Matrix) -> bool:
    """A filter that has diverged has none, and goes on in the plain form so that this shows."""
    return bool(np.isfinite(M).all()) and is_semidefinite(M)


def _plus_transpose(half: Matrix) -> Matrix:
    """half + half', which is symmetric to the last bit."""
    whole = half.copy()
    whole += half.T
    return whole
