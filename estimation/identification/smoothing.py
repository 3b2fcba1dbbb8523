"""The two steps of expectation-maximisation, for a log with gaps (after Shumway and Stoffer)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from estimation.analysis import spectral_radius
from estimation.gaussian import Estimate
from estimation.linalg import Matrix, Vector, solve, solve_definite, symmetric

_SETTLING = 5  # steps whose innovations depend more on the diffuse prior than on the model
_FEWEST_READINGS = 10  # With fewer, a sensor keeps the noise levels of the first model.


class Field(NamedTuple):
    """x(k+1) = A x + drift + w, and y_i = x_i + v_i."""

    A: Matrix
    drift: Vector
    Q: Matrix
    R: Vector  # one variance for each sensor


class Pass(NamedTuple):
    steps: list[tuple[Estimate, Estimate]]  # each one's prior and posterior, if they were kept
    next_prior: Estimate
    squares: float  # the sum of the normalised innovations squared
    log_determinant: float  # the sum of log det of the innovations' covariances
    readings: int


class Sums(NamedTuple):
    """Over a stretch, the expected products of (x(k), 1, x(k+1)); and of the readings' errors."""

    products: Matrix
    errors: Vector
    readings: Vector

    @classmethod
    def total(cls, parts: Sequence["Sums"]) -> "Sums":
        return cls(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))


def run_filter(field: Field, values: Matrix, prior: Estimate, keep: bool = False) -> Pass:
    """Run the Kalman filter over a log. With C = I the update only selects rows, so it is fast."""
    steps = []
    squares = 0.0
    log_determinant = 0.0
    count = 0
    seen_before = np.zeros(values.shape[1], bool)
    for step, y in enumerate(values):
        x, P = prior
        present = np.flatnonzero(np.isfinite(y))
        if len(present):
            # A sensor's first reading is put first, and its innovation is not counted.
            present = present[np.argsort(seen_before[present], kind="stable")]
            first = len(present) if step < _SETTLING else int(np.sum(~seen_before[present]))
            L = lapack.dpotrf(P[np.ix_(present, present)] + np.diag(field.R[present]), lower=1)[0]
            W = lapack.dtrtrs(L, np.column_stack([P[present], y[present] - x[present]]), lower=1)[0]
            whitened_rows, innovation = W[:, :-1], W[:, -1]
            x = x + innovation @ whitened_rows
            P = P - whitened_rows.T @ whitened_rows
            squares += innovation[first:] @ innovation[first:]
            count += len(present) - first
            log_determinant += 2 * np.log(np.abs(L.diagonal()[first:])).sum()
            seen_before[present] = True
        if keep:
            steps.append((prior, Estimate(x, P)))
        prior = Estimate(field.A @ x + field.drift, symmetric(field.A @ P @ field.A.T) + field.Q)
    return Pass(
        steps=steps,
        next_prior=prior,
        squares=float(squares),
        log_determinant=float(log_determinant),
        readings=int(count),
    )


def smooth(field: Field, values: Matrix, prior: Estimate, stretches: int) -> list[Sums]:
    """Rauch, Tung and Striebel's smoother, summed over equal stretches of the log."""
    steps = run_filter(field, values, prior, keep=True).steps
    n = values.shape[1]
    sums = [Sums(np.zeros((2 * n + 1,) * 2), np.zeros(n), np.zeros(n)) for _ in range(stretches)]
    later = steps[-1][1]
    for k in reversed(range(len(values) - 1)):
        x, P = steps[k][1]
        predicted = steps[k + 1][0]
        J = solve_definite(predicted.P, field.A @ P).T
        now = Estimate(x + J @ (later.x - predicted.x), P + J @ (later.P - predicted.P) @ J.T)
        products, errors, readings = sums[k * stretches // len(values)]
        both = np.concatenate([now.x, [1], later.x])
        cross_covariance = J @ later.P
        products += np.outer(both, both)
        products[:n, :n] += now.P
        products[:n, -n:] += cross_covariance
        products[-n:, :n] += cross_covariance.T
        products[-n:, -n:] += later.P
        errors += np.nan_to_num((values[k] - now.x) ** 2 + now.P.diagonal())
        readings += np.isfinite(values[k])
        later = now
    return sums


def maximise(sums: Sums, before: Field, stiffness: float | None, shrinkage: float) -> Field:
    """The next model, with two kinds of regularisation.

    A is I if `stiffness` is None. Otherwise A is shrunk, with that strength, towards a model in
    which every sensor's departure from the mean of all sensors decays at the same rate. Q's
    correlations are shrunk towards their mean by the fraction `shrinkage`.
    """
    n = len(before.A)
    moments = sums.products / sums.products[n, n]
    means = moments[n]
    centred = moments - np.outer(means, means)
    S00 = centred[:n, :n]
    S10 = centred[-n:, :n]
    S11 = centred[-n:, -n:]
    A: Matrix = np.eye(n)
    drift: Vector = np.zeros(n)
    if stiffness is not None and n > 1:
        changes = S00 + S11 - S10 - S10.T  # the covariance of x(k+1) − x(k)
        departure = np.eye(n) - 1 / n  # subtracts the mean of all sensors
        weighted = departure @ solve(0.8 * changes + 0.2 * np.diag(changes.diagonal()), departure)
        decay = np.trace(weighted @ (S00 - S10)) / np.trace(weighted @ S00)
        A = A - np.clip(decay, 0, 1) * departure
        if stiffness < np.inf:
            ridge = stiffness * np.diag(changes.diagonal())
            free = solve(S00 + ridge, (S10 + A @ ridge).T).T
            A = free / max(1.0, spectral_radius(free))
        drift = means[-n:] - A @ means[:n]
    Q = symmetric(S11 - A @ S10.T - S10 @ A.T + A @ S00 @ A.T)
    known = sums.readings >= _FEWEST_READINGS
    deviations = np.sqrt(np.maximum(Q.diagonal(), 1e-12))
    correlation = Q / np.outer(deviations, deviations)
    common = np.clip((correlation.sum() - n) / max(n * n - n, 1), 0, 0.99)
    correlation = (1 - shrinkage) * correlation + shrinkage * (common + (1 - common) * np.eye(n))
    deviations = np.where(known, deviations, np.sqrt(before.Q.diagonal()))
    R = np.where(known, sums.errors / np.maximum(sums.readings, 1), before.R)
    return Field(A, drift, correlation * np.outer(deviations, deviations), R)
