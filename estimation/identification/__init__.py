"""Fit a linear model to a log, so that correlated sensors can stand in for one another.

Each sensor reads a state of its own. A random walk by moments is refined by expectation-
maximisation, with as much regularisation as predicts best on stretches that are held out.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from estimation.gaussian import Estimate
from estimation.identification.moments import fit_random_walk, last_values
from estimation.identification.smoothing import Field, Sums, maximise, run_filter, smooth
from estimation.linalg import Matrix

__all__ = ["Fit", "fit_field", "last_values"]

_WORK = 4e8  # steps × sensors³ that one pass may cost
_STEPS = (40, 3000)  # the fewest that are worth refining, and the most that are used
_PASSES = 2
_STIFFNESSES = (None, np.inf, 10.0)  # see `maximise`
_SHRINKAGES = (0.1, 0.3, 0.6)
_MARGIN = 0.03  # in twice the log likelihood of a reading
_WILD = 10  # times a sensor's 99th percentile of change


class Fit(NamedTuple):
    field: Field
    start: Estimate  # of the step after the log ends
    spread: float  # the furthest that any reading was from its step's median
    method: str


def fit_field(values: Matrix) -> Fit:
    """`values` has a row a step and a column a sensor, with NaN where there is no reading."""
    tame, wild = _without_wild(values)
    walk, n = fit_random_walk(tame), values.shape[1]
    field = Field(np.eye(n), np.zeros(n), walk.Q, walk.R)
    aside = f", leaving out {wild} wild readings" if wild else ""
    heard = tame[np.isfinite(tame).any(axis=1)]
    spread = float(np.nanmax(np.abs(heard - np.nanmedian(heard, axis=1, keepdims=True))))
    recent = tame[-min(_STEPS[1], int(_WORK / n**3) + 1) :]
    if np.isfinite(recent).any(axis=1).sum() < _STEPS[0]:
        return Fit(field, Estimate(walk.x0, walk.P0), spread, f"a correlated random walk{aside}")

    # Work in units of each sensor's usual change, so that no figure below depends on the log's.
    centre, unit = np.nanmean(tame), float(np.sqrt(np.median(walk.Q.diagonal())))
    recent, field = (recent - centre) / unit, field._replace(Q=walk.Q / unit**2, R=walk.R / unit**2)
    level = np.nan_to_num((last_values(tame[: len(tame) - len(recent) + 1])[0] - centre) / unit)
    vague = Estimate(level, np.eye(n) * (np.nanvar(recent) + 1) * 4)
    for _ in range(_PASSES - 1):
        field = maximise(Sums.total(smooth(field, recent, vague, 1)), field, None, _SHRINKAGES[0])
    field, stiffness = _choose(field, recent, vague)
    x, P = run_filter(field, recent, vague).next_prior
    drift = field.drift * unit + centre * (1 - field.A.sum(axis=1))
    method = (
        "a correlated random walk"
        if stiffness is None
        else "a field that reverts to its usual shape"
    )
    return Fit(
        Field(field.A, drift, field.Q * unit**2, field.R * unit**2),
        Estimate(x * unit + centre, P * unit**2),
        spread,
        method + aside,
    )


def _choose(field: Field, values: Matrix, vague: Estimate) -> tuple[Field, float | None]:
    """Learn from the first two thirds and judge on the rest. Then learn the winner from all."""
    sums, stretches = smooth(field, values, vague, 6), np.array_split(values, 6)
    learnt = Sums.total([sums[index] for index in range(4)])
    # Gaps of a few steps test the dynamics, as loss will.
    steps, sensors = np.indices(values.shape)
    gappy = np.array_split(np.where((steps // 4 + sensors) % 3 == 0, np.nan, values), 6)

    def judged(candidate: Field, parts: list[Matrix]) -> tuple[float, float]:
        passes = [run_filter(candidate, parts[index][:300], vague) for index in (4, 5)]
        count = max(1, sum(each.readings for each in passes))
        nis = max(sum(each.squares for each in passes) / count, 1e-12)
        # Minus the log likelihood of a reading, once the noise is scaled to suit.
        return sum(each.volume for each in passes) / count + np.log(nis), nis

    tried = {
        settings: maximise(learnt, field, *settings)
        for settings in product(_STIFFNESSES, _SHRINKAGES)
    }
    costs = {settings: judged(candidate, gappy)[0] for settings, candidate in tried.items()}
    # A field that reverts goes badly wrong if its usual shape changes, so it must win clearly.
    best = min(
        costs, key=lambda s: np.nan_to_num(costs[s], nan=np.inf) + _MARGIN * (s[0] is not None)
    )
    final = maximise(Sums.total(sums), field, *best)
    # A model flatters the data that it was fitted to, by about this much.
    flattery = max(1.0, judged(tried[best], stretches)[1] / judged(final, stretches)[1])
    whole = run_filter(final, values, vague)
    scale = flattery * (whole.squares / whole.readings if whole.squares else 1.0)
    return final._replace(Q=final.Q * scale, R=final.R * scale), best[0]


def _without_wild(values: Matrix) -> tuple[Matrix, int]:
    """One spike would set a sensor's noise for the whole fit."""
    tame = values.copy()
    for series in tame.T:
        steps = np.flatnonzero(np.isfinite(series))
        changes = np.abs(np.diff(series[steps])) / np.sqrt(np.diff(steps))
        if len(changes) >= 100 and (usual := np.quantile(changes, 0.99)) > 0:
            jumps = np.flatnonzero(changes > _WILD * usual)
            series[steps[jumps]] = series[steps[jumps + 1]] = np.nan
    return tame, int(np.isfinite(values).sum() - np.isfinite(tame).sum())
