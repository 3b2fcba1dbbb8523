"""The test of consistency and the test of growth, on series whose truth is known."""

from functools import cache

import numpy as np
import pytest

from launch.results.metrics.accuracy import CentralScore, Score
from launch.results.metrics.consistency import judge
from launch.results.metrics.growth import keeps_growing
from launch.results.metrics.stretches import Stretches
from launch.scenario.presets import heat, tracking

SEEDS = 200
STEPS = 300


def walk(q):
    return lambda _: {"plant": {"A": [[1]], "Q": q}, "sensors": [{"C": [[1]], "R": 1}]}


PLANTS = {"heat": heat, "tracking": tracking, "slow walk": walk(1e-3), "constant": walk(0)}


@cache
def optimal_nees(plant, sensors):
    """The size of the state, and the NEES of a textbook Kalman filter by seed and step."""
    tables = PLANTS[plant](sensors)
    A = np.array(tables["plant"]["A"], float)
    n = len(A)
    Q = tables["plant"]["Q"] * (1 if np.ndim(tables["plant"]["Q"]) else np.eye(n))
    C = np.vstack([sensor["C"] for sensor in tables["sensors"]])
    R = np.diag([float(sensor["R"]) for sensor in tables["sensors"]])
    random = np.random.default_rng(0)
    P = np.eye(n)
    errors = random.standard_normal((SEEDS, n))
    nees = np.empty((SEEDS, STEPS))
    for step in range(STEPS):
        K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        noise = random.multivariate_normal(np.zeros(len(R)), R, SEEDS)
        errors = errors - (errors @ C.T + noise) @ K.T
        P = P - K @ C @ P
        nees[:, step] = (errors * np.linalg.solve(P, errors.T).T).mean(axis=1)
        errors = errors @ A.T + random.multivariate_normal(np.zeros(n), Q, SEEDS)
        P = A @ P @ A.T + Q
    return n, nees


def series_of(values, places=("a",)):
    series = Stretches()
    for value in np.asarray(values, float).tolist():
        for place in places:
            series.add(value, 1, place)
        series.end_step()
    return series


def share_called(verdict, plant, sensors, factor=1, steps=STEPS):
    n, nees = optimal_nees(plant, sensors)
    return np.mean([judge(series_of(factor * run[:steps]), dimension=n) == verdict for run in nees])


@pytest.mark.parametrize("sensors", [2, 10])
@pytest.mark.parametrize("plant", ["heat", "tracking"])
def test_an_optimal_filter_passes_and_a_wrong_variance_is_caught(plant, sensors):
    assert share_called("consistent", plant, sensors) >= 0.95
    assert share_called("overconfident", plant, sensors, factor=2) >= 0.9
    assert share_called("conservative", plant, sensors, factor=0.25) >= 0.9


@pytest.mark.parametrize("steps", [3, 20, 80, 300])
@pytest.mark.parametrize("plant", ["tracking", "slow walk", "constant"])
def test_a_short_run_or_a_lasting_error_raises_few_false_alarms(plant, steps):
    assert share_called("consistent", plant, 2, steps=steps) >= 0.95


def test_sensors_that_share_one_error_add_no_evidence():
    for run in optimal_nees("slow walk", 2)[1][:30]:
        assert judge(series_of(2 * run, places="abcdefgh")) == judge(series_of(2 * run))


@pytest.mark.parametrize(("steps", "factor"), [(1, 3000), (50, 30)])
def test_a_burst_of_errors_does_not_pass_for_correlation(steps, factor):
    values = np.random.default_rng(0).chisquare(1, STEPS)
    values[100 : 100 + steps] = factor
    assert judge(series_of(values)) == "overconfident"


@pytest.mark.parametrize(
    ("values", "verdict"),
    [([], None), ([1, np.nan], "overconfident"), ([0, 0], "conservative"), ([1], "consistent")],
)
def test_series_at_the_limits(values, verdict):
    assert judge(series_of(values)) == verdict


def test_stretches_are_few_and_hold_the_sums_of_consecutive_steps():
    values = np.arange(1000.0)
    totals, counts = series_of(values).sums()
    assert counts.tolist() == [16] * 62 + [8]
    assert totals.tolist() == np.add.reduceat(values, range(0, 1000, 16)).tolist()


def grows(variances, seed, central_variances=None):
    """Whether errors with these variances are said to grow, when no covariance is reported."""
    random = np.random.default_rng(seed)
    score = Score()
    central = CentralScore()
    for step, variance in enumerate(variances):
        score.squared_error.add(variance * random.chisquare(2) / 2)
        score.end_step()
        least = 1.0 if central_variances is None else central_variances[step]
        central.add_step(random.normal(0, least**0.5, 1), np.array([least]))
    return keeps_growing(score, central)


@pytest.mark.parametrize("seed", range(5))
def test_growth_is_told_from_a_jump_and_from_growth_that_central_shares(seed):
    steps = np.arange(STEPS)
    assert grows(1.03**steps, seed)
    assert grows(1.06 ** np.maximum(steps - 200, 0), seed)
    assert not grows(np.full(STEPS, 50), seed)
    assert not grows(np.where(steps > 50 * (seed + 1), 1000, 1), seed)
    assert not grows(5 * 1.03**steps, seed, central_variances=1.03**steps)
