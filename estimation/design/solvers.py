"""Coupled Lyapunov and Riccati equations. Each is solved to a tolerance, or has no answer."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import solve_discrete_are

from estimation.errors import ModelError, UnboundedError
from estimation.linalg import Matrix, Vector, is_definite

TOLERANCE = 1e-11  # relative

Moments: TypeAlias = Matrix  # a covariance, or a stack of them: one for each state of a chain
Operator: TypeAlias = Callable[[Moments], Moments]  # linear; takes extra leading axes too

_LARGEST_DENSE = 1000  # unknowns
_ROUND_OFF = 1e-7  # Newton's method may stop here if it makes no more progress.
_MAX_ITERATIONS = 2**16


class Recursion(NamedTuple):
    """X ← operator(X) + constant: how the error's moments move under fixed gains."""

    operator: Operator
    constant: Moments
    gains: Matrix


def transposed(M: Matrix) -> Matrix:
    return M.swapaxes(-1, -2)


def solve_lyapunov(operator: Operator, constant: Moments) -> Moments | None:
    """The X that X ← operator(X) + constant tends to from any start, or None if there is none."""
    # The recursion is stable exactly if a positive definite constant has such a solution too.
    sizes = constant.diagonal(axis1=-2, axis2=-1)
    probe = np.where(sizes > 0, sizes, sizes.max() or 1)[..., None] * np.eye(constant.shape[-1])
    solved = _solve_linear(operator, [probe, constant])
    if solved is None:
        return None
    for_probe, X = solved
    if not all(map(is_definite, for_probe.reshape(-1, *constant.shape[-2:]))):
        return None
    return (X + transposed(X)) / 2


def solve_riccati(best_for: Callable[[Moments], Recursion], start: Moments) -> Moments:
    """The least X with X = operator(X) + constant, under the gains that are best for X.

    It iterates from a large X until the gains are stabilising, and then takes Newton steps, which
    are fast however near the link is to its limit. It raises UnboundedError if no gains stabilise
    the error.
    """
    deviations = _deviations(start)
    units = np.outer(deviations, deviations)
    X = start * 1e6
    previous = None
    for count in range(1, _MAX_ITERATIONS):
        operator, constant, gains = best_for(X)
        gains = gains / deviations[:, None]
        settled = previous is not None and _gain_change(gains, previous) < TOLERANCE
        grown = not np.abs(X / units).max() < 1e20
        power_of_two = count & (count - 1) == 0
        if settled or grown or power_of_two:
            stable = solve_lyapunov(operator, constant)
            if stable is not None:
                return _newton(best_for, stable)
            if grown or (settled and count > X.shape[-1]):
                raise UnboundedError("no constant gains keep the error bounded on this link.")
            # Near the limit X grows very slowly. Any larger X is as good a start, so skip ahead.
            X = X * 100 if count >= 64 else X
        X = operator(X) + constant
        previous = gains
    raise ModelError(
        "the gains do not settle: the link is at the very limit of what they can bear."
    )


def steady_prior(A: Matrix, Q: Matrix, C: Matrix, R: Matrix) -> Matrix | None:
    """The steady P(k|k−1) when every reading arrives, or None if SciPy's method finds none."""
    # It is solved with each state and each reading in units of its own noise.
    d = np.sqrt(Q.diagonal().clip(0))
    r = _deviations(R)
    seen = np.abs(C / r[:, None]).max(axis=0)
    d = np.where(d > 0, d, np.divide(1, seen, out=np.full(len(d), d.max() or 1.0), where=seen > 0))
    units = np.outer(d, d)
    try:
        scaled = solve_discrete_are(
            (A * d / d[:, None]).T, (C * d / r[:, None]).T, Q / units, R / np.outer(r, r)
        )
        return np.asarray(scaled * units)
    except (np.linalg.LinAlgError, ValueError):
        return None


def kalman_gain(P: Moments, C: Matrix, R: Matrix) -> Matrix:
    """K(P) = P C' (C P C' + R)⁻¹, for one P or a stack."""
    return transposed(np.linalg.solve(C @ P @ C.T + R, C @ P))


def _newton(best_for: Callable[[Moments], Recursion], X: Moments) -> Moments:
    first = _deviations(X)
    last_change = np.inf
    for _ in range(_MAX_ITERATIONS):
        operator, constant, _gains = best_for(X)
        better = solve_lyapunov(operator, constant)
        if better is None:
            break
        change = _change(better, X, floor=first * TOLERANCE**0.5)
        X = better
        # Where no noise drives the plant, X tends to zero and has no relative error to settle.
        vanished = (_variances(X) <= TOLERANCE * first**2).all()
        if change < TOLERANCE or last_change <= change < _ROUND_OFF or vanished:
            return X
        last_change = change
    raise ModelError("the gains do not settle: a mode that no noise drives is on the unit circle.")


def _variances(X: Moments) -> Vector:
    """Each state's largest variance, over a stack of covariances."""
    return np.asarray(np.abs(X.diagonal(axis1=-2, axis2=-1)).reshape(-1, X.shape[-1]).max(axis=0))


def _deviations(X: Moments) -> Vector:
    variances = _variances(X)
    return np.sqrt(np.where(variances > 0, variances, variances.max() or 1))


def _change(new: Moments, old: Moments, floor: Vector) -> float:
    """The largest change of an entry, relative to standard deviations of at least `floor`."""
    deviations = np.maximum(_deviations(new), floor)
    return float(np.abs((new - old) / np.outer(deviations, deviations)).max())


def _gain_change(new: Matrix, old: Matrix) -> float:
    return float(np.abs(new - old).max() / (np.abs(new).max() or 1))


def _solve_linear(operator: Operator, constants: list[Moments]) -> list[Moments] | None:
    shape, size = constants[0].shape, constants[0].size
    # Each unknown is measured against its own usual size, so that units do not matter.
    deviations = np.sqrt(constants[0].diagonal(axis1=-2, axis2=-1))
    units = deviations[..., :, None] * deviations[..., None, :]

    def residual(flat: Matrix) -> Matrix:
        X = flat.reshape(*flat.shape[:-1], *shape)
        return np.reshape(X - operator(X * units) / units, flat.shape)

    sides = [(constant / units).ravel() for constant in constants]
    if size <= _LARGEST_DENSE:
        try:
            answers = list(np.linalg.solve(residual(np.eye(size)).T, np.transpose(sides)).T)
        except np.linalg.LinAlgError:
            return None
    else:
        from scipy.sparse.linalg import LinearOperator, gmres

        system = LinearOperator((size, size), matvec=residual, dtype=float)
        answers = []
        for side in sides:
            answer, failed = gmres(system, side, rtol=TOLERANCE, restart=60, maxiter=50)
            if failed:
                raise ModelError("the equations are too large and ill-conditioned to be solved.")
            answers.append(answer)
    # A solution this large has no digits left: the recursion is on the edge of stability.
    if not np.abs(answers[0]).max() < 1e14:
        return None
    return [answer.reshape(shape) * units for answer in answers]
