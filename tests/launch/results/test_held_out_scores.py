"""The scores of a run on a log, worked out again from the log and the record."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recorded import arrival_steps, stored

NAMES = "abcd"
FIRST, STEPS = 5, 50
Q = 0.3 * np.eye(4) + 0.7
R = np.array([0.2, 0.5, 1.0, 2.0])
GAIN = np.array([1.0, 2.0, 0.5, -1.0])  # Sensor i reads state i, times this.


@pytest.fixture
def log():
    rng = np.random.default_rng(3)
    states = rng.multivariate_normal(np.zeros(4), Q, FIRST + STEPS).cumsum(axis=0)
    values = GAIN * states + np.sqrt(R) * rng.normal(size=states.shape)
    values[FIRST:][rng.random((STEPS, 4)) < 0.15] = np.nan
    pd.DataFrame(values, columns=list(NAMES)).rename_axis("time").to_csv("log.csv")
    return values


@pytest.fixture
def scenario(log):
    rows = np.diag(GAIN)
    return {
        "plant": {"A": np.eye(4), "Q": Q, "P0": 5},
        "sensors": [{"id": name, "C": [rows[i]], "R": R[i]} for i, name in enumerate(NAMES)],
        "log": {"file": str(Path("log.csv").resolve()), "time": "time", "first_step": FIRST},
        "network": {"topology": "line", "rounds": 3},
        "estimators": {"nodes": ["consensus-hybrid"], "base": ["kalman"]},
    }


def assert_scores(result, key, unseen, log):
    """`unseen` lists the place, step and column of each reading that had not arrived."""
    rows = {(row["where"], row["step"]): row for row in result.estimates}
    errors, variances = [], []
    for place, step, column in unseen:
        row = rows[place, step]
        errors.append(GAIN[column] * row[f"x{column}"] - log[FIRST + step, column])
        variances.append(GAIN[column] ** 2 * row[f"var{column}"] + R[column])
    scores = result.summary["estimators"][key]
    assert len(errors) > 30
    assert scores["rmse_unseen"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert scores["nis"] == pytest.approx(np.mean(np.square(errors) / variances))
    assert scores["mse"] is scores["mse_margin"] is scores["nees"] is None


def test_the_base_stations_nis_is_of_the_readings_that_had_not_arrived(run, scenario, log):
    result = run(scenario, uplink="loss 30% delay 120ms 120ms")
    arrivals = arrival_steps(result)
    unseen, hold_errors = [], []
    for step, column in np.argwhere(np.isfinite(log[FIRST:])):
        here = [k for (name, k), at in arrivals.items() if name == NAMES[column] and at <= step]
        if step not in here:
            unseen.append(("base", step, column))
            hold_errors.append(
                log[FIRST + max(here, default=-1), column] - log[FIRST + step, column]
            )

    assert_scores(result, "base/kalman", unseen, log)
    hold = pytest.approx(np.sqrt(np.mean(np.square(hold_errors))))
    assert result.summary["estimators"]["base/kalman"]["hold_rmse_unseen"] == hold
    assert result.summary["reference"]["hold_rmse_unseen"] == hold


def test_a_sensor_is_scored_on_what_no_chain_of_that_steps_packets_brought(run, scenario, log):
    result = run(scenario, link="loss 30% delay 25ms 25ms", base="none")
    packets = defaultdict(list)
    for packet in stored(result, "inbox").query("step == sent_step").itertuples():
        packets[packet.place, packet.step].append(packet)

    def reached(source, place, step, before_slot):
        return source == place or any(
            reached(source, packet.sender, step, packet.sent_slot)
            for packet in packets[place, step]
            if packet.slot < before_slot
        )

    unseen, hold_errors = [], []
    for place in NAMES:
        held = log[FIRST - 1].copy()
        for step, column in np.argwhere(np.isfinite(log[FIRST:])):
            if reached(NAMES[column], place, step, 3):
                held[column] = log[FIRST + step, column]
            else:
                unseen.append((place, step, column))
                hold_errors.append(held[column] - log[FIRST + step, column])

    assert_scores(result, "nodes/consensus-hybrid", unseen, log)
    hold = pytest.approx(np.sqrt(np.mean(np.square(hold_errors))))
    assert result.summary["estimators"]["nodes/consensus-hybrid"]["hold_rmse_unseen"] == hold
    assert result.summary["reference"]["hold_rmse_unseen"] == hold


def test_the_reference_nis_is_the_whole_logs_mahalanobis_distance(run, scenario, log):
    # The innovations whiten the readings, so the sum of their squares is y' cov(y)⁻¹ y.
    steps, columns = np.nonzero(np.isfinite(log[FIRST:]))
    pairs = np.ix_(columns, columns)
    of_states = 5 * np.eye(4)[pairs] + np.minimum.outer(steps, steps) * Q[pairs]
    covariance = np.outer(GAIN, GAIN)[pairs] * of_states + np.diag(R[columns])
    y = log[FIRST:][steps, columns]
    expected = y @ np.linalg.solve(covariance, y) / len(y)
    assert run(scenario, uplink="loss 50%").summary["reference"]["nis"] == pytest.approx(expected)


@pytest.mark.parametrize(("lost", "warned"), [(0, False), (1, True), (29, True), (30, False)])
def test_scores_from_under_thirty_readings_come_with_a_warning(run, scenario, log, lost, warned):
    heal_at = np.flatnonzero(np.isfinite(log[FIRST:, 0]))[lost]
    result = run(scenario, algorithm="none", fault=["0: cut a base", f"{heal_at}: heal"])
    warnings = [text for text in result.summary["warnings"] if "unseen" in text]
    assert [f" {lost} unseen" in text for text in warnings] == [True] * warned


OWN_STATE = """
from nodes import Algorithm

class OwnState(Algorithm):
    def __init__(self, setting, name):
        super().__init__(setting, name)
        self.states = ["abcd".index(name)]

    def sense(self, step, reading):
        pass

    def estimate(self):
        return [1.0 + self.states[0]]
"""


def test_partial_estimates_are_put_together_and_then_scored(run, scenario, log):
    Path("own.py").write_text(OWN_STATE)
    result = run(scenario, algorithm="own.py:OwnState", base="none")
    (scores,) = result.summary["estimators"].values()
    # Nothing is sent, so each reading is unseen at the three other sensors.
    errors = GAIN * [1, 2, 3, 4] - log[FIRST:]
    assert scores["rmse_unseen"] == pytest.approx(np.sqrt(np.nanmean(errors**2)))
