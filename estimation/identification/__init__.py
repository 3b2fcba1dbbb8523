"""Fit a linear model to a log, so that correlated sensors can stand in for one another.

Each sensor reads a state of its own. A random walk is fitted by the method of moments, and refined
by expectation-maximisation. The regularisation is the one that predicts held-out data best.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from estimation.gaussian import Estimate
from estimation.identification.moments import fit_random_walk, last_values
from estimation.identification.smoothing import Field, Sums, maximise, run_filter, smooth
from estimation.linalg import Matrix

__all__ = ["Fit", "fit_field", "last_values"]

_MAX_COST = 4e8  # steps × sensors³ in one pass
_MIN_STEPS = 40  # With fewer, the first model is not refined.
_MAX_STEPS = 3000  # Only this many of the latest steps are used to refine it.
_PASSES = 2
_STIFFNESSES = (None, np.inf, 10.0)  # see `maximise`
_SHRINKAGES = (0.1, 0.3, 0.6)
_MARGIN = 0.03  # in twice the log likelihood of a reading
_OUTLIER_FACTOR = 10  # times a sensor's 99th percentile of change


class Fit(NamedTuple):
    """A model of a log with n sensors, in the log's units.

    Args:
        field: A and Q of shape (n, n), and the drift and the noise variances R of shape (n,).
        start: The prior of the step after the log ends: x of shape (n,), P of shape (n, n).
        spread: The largest distance of any reading from the median of its step.
        method: The kind of model that was chosen, in words.
    """

    field: Field
    start: Estimate
    spread: float
    method: str


def fit_field(values: Matrix) -> Fit:
    """Fit a model with one state for each sensor.

    Args:
        values: The log, of shape (steps, sensors), with NaN where there is no reading.

    Returns:
        The model and its starting estimate, in the log's units, and a description of the method.

    Raises:
        ModelError: If no sensor has enough readings that vary.
    """
    cleaned, outliers = _without_outliers(values)
    walk = fit_random_walk(cleaned)
    n = values.shape[1]
    field = Field(A=np.eye(n), drift=np.zeros(n), Q=walk.Q, R=walk.R)
    note = f", leaving out {outliers} wild readings" if outliers else ""
    nonempty = cleaned[np.isfinite(cleaned).any(axis=1)]
    spread = float(np.nanmax(np.abs(nonempty - np.nanmedian(nonempty, axis=1, keepdims=True))))
    recent = cleaned[-min(_MAX_STEPS, int(_MAX_COST / n**3) + 1) :]
    if np.isfinite(recent).any(axis=1).sum() < _MIN_STEPS:
        return Fit(
            field=field,
            start=Estimate(walk.x0, walk.P0),
            spread=spread,
            method=f"a correlated random walk{note}",
        )

    # Work in units of the typical change in a step, so that nothing depends on the log's units.
    centre = np.nanmean(cleaned)
    unit = float(np.sqrt(np.median(walk.Q.diagonal())))
    recent = (recent - centre) / unit
    field = field._replace(Q=walk.Q / unit**2, R=walk.R / unit**2)
    initial, _ = last_values(cleaned[: len(cleaned) - len(recent) + 1])
    level = np.nan_to_num((initial - centre) / unit)
    diffuse = Estimate(level, np.eye(n) * (np.nanvar(recent) + 1) * 4)
    for _pass in range(_PASSES - 1):
        sums = Sums.total(smooth(field, recent, diffuse, stretches=1))
        field = maximise(sums, field, stiffness=None, shrinkage=_SHRINKAGES[0])
    field, stiffness = _choose(field, recent, diffuse)
    x, P = run_filter(field, recent, diffuse).next_prior
    drift = field.drift * unit + centre * (1 - field.A.sum(axis=1))
    method = (
        "a correlated random walk"
        if stiffness is None
        else "a field that reverts to its usual shape"
    )
    return Fit(
        field=Field(A=field.A, drift=drift, Q=field.Q * unit**2, R=field.R * unit**2),
        start=Estimate(x * unit + centre, P * unit**2),
        spread=spread,
        method=method + note,
    )


def _choose(field: Field, values: Matrix, diffuse: Estimate) -> tuple[Field, float | None]:
    """Choose the regularisation, and return the model and its stiffness.

    Each candidate is fitted to the first two thirds of the log and validated on the rest. The best
    one is then fitted to the whole log.
    """
    sums = smooth(field, values, diffuse, stretches=6)
    stretches = np.array_split(values, 6)
    training = Sums.total([sums[index] for index in range(4)])
    # Gaps of a few steps test the dynamics, as loss will.
    steps, sensors = np.indices(values.shape)
    with_gaps = np.array_split(np.where((steps // 4 + sensors) % 3 == 0, np.nan, values), 6)

    def validate(candidate: Field, parts: list[Matrix]) -> tuple[float, float]:
        """Return the cost and the mean normalised innovation squared (NIS) on the last third."""
        passes = [run_filter(candidate, parts[index][:300], diffuse) for index in (4, 5)]
        count = max(1, sum(each.readings for each in passes))
        nis = max(sum(each.squares for each in passes) / count, 1e-12)
        # Minus the log likelihood of a reading, once the noise is scaled to suit.
        return sum(each.log_determinant for each in passes) / count + np.log(nis), nis

    tried = {
        settings: maximise(training, field, *settings)
        for settings in product(_STIFFNESSES, _SHRINKAGES)
    }
    costs = {settings: validate(candidate, with_gaps)[0] for settings, candidate in tried.items()}
    # A field that reverts goes badly wrong if its usual shape changes, so it must win clearly.
    best = min(
        costs, key=lambda s: np.nan_to_num(costs[s], nan=np.inf) + _MARGIN * (s[0] is not None)
    )
    final = maximise(Sums.total(sums), field, *best)
    # A model's error on its training data is too small, by about this factor.
    _, held_out_nis = validate(tried[best], stretches)
    _, training_nis = validate(final, stretches)
    optimism = max(1.0, held_out_nis / training_nis)
    whole = run_filter(final, values, diffuse)
    scale = optimism * (whole.squares / whole.readings if whole.squares else 1.0)
    return final._replace(Q=final.Q * scale, R=final.R * scale), best[0]


def _without_outliers(values: Matrix) -> tuple[Matrix, int]:
    """Replace spikes by NaN, and count them. One spike would dominate a sensor's fitted noise."""
    cleaned = values.copy()
    for series in cleaned.T:
        steps = np.flatnonzero(np.isfinite(series))
        changes = np.abs(np.diff(series[steps])) / np.sqrt(np.diff(steps))
        if len(changes) < 100:
            continue
        usual = np.quantile(changes, 0.99)
        if usual > 0:
            jumps = np.flatnonzero(changes > _OUTLIER_FACTOR * usual)
            series[steps[jumps]] = series[steps[jumps + 1]] = np.nan
    return cleaned, int(np.isfinite(values).sum() - np.isfinite(cleaned).sum())
