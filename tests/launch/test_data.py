import json

import numpy as np
import pandas as pd
import pytest
from oracle import uplink_arrivals

import launch


@pytest.fixture
def values():
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(200, 1)) + 0.2 * rng.normal(size=(200, 5))).cumsum(axis=0)
    values[rng.random(values.shape) < 0.1] = np.nan
    return values


def run_on(cli, values, *flags):
    pd.DataFrame(values, columns=list("abcde")).rename_axis("time").to_csv("log.csv")
    outcome = cli("data", "log.csv", "--time", "time", "--clock", "inline", "--json", *flags)
    return launch.open_run(json.loads(outcome.stdout)["run"])


def test_unseen_errors_are_those_of_readings_that_had_not_arrived_in_their_step(cli, values):
    result = run_on(cli, values, "--uplink", "loss 30% delay 80ms 80ms")
    arrivals, x = uplink_arrivals(result), result.states("base/kalman")
    first = pd.DataFrame(values[:100]).ffill().to_numpy()[-1]
    ours, hold = [], []
    for step, column in np.argwhere(np.isfinite(values[100:])):
        here = [k for (k, s), at in arrivals.items() if s == "abcde"[column] and at <= step]
        if step not in here:
            held = values[100 + max(here), column] if here else first[column]
            ours.append(x[step, column] - values[100 + step, column])
            hold.append(held - values[100 + step, column])
    row, reference = result.summary["estimators"]["base/kalman"], result.summary["reference"]
    assert row["rmse_unseen"] == pytest.approx(np.sqrt(np.mean(np.square(ours))))
    assert reference["hold_rmse_unseen"] == pytest.approx(np.sqrt(np.mean(np.square(hold))))
    assert row["rmse_unseen"] < reference["hold_rmse_unseen"] / 2
    assert row["mse"] is None
    assert cli("check", result.path).exit_code == 0


def test_the_fit_never_sees_the_second_half(cli, values):
    before = run_on(cli, values).scenario
    values[100:] *= 50
    assert run_on(cli, values).scenario == before


@pytest.mark.parametrize(("rounds", "scored"), [(1, True), (2, False)])
def test_a_reading_reaches_a_node_along_any_chain_of_packets(cli, values, rounds, scored):
    result = run_on(cli, values, "--algorithm", "consensus-hybrid", "--rounds", rounds)
    row = result.summary["estimators"]["nodes/consensus-hybrid"]
    assert (row["rmse_unseen"] is not None) == scored


def test_a_log_with_nothing_to_learn_from_is_refused(cli):
    pd.DataFrame({"time": range(4), "a": [1, 2, 3, 4]}).to_csv("log.csv", index=False)
    outcome = cli("data", "log.csv", "--time", "time")
    assert outcome.exit_code == 2
    assert "Use a longer log" in outcome.stderr


def test_molenes_stations_stand_in_for_one_another(cli, real_data):
    flags = ["--time", "date", "--sensor", "numer_sta", "--value", "t", "--clock", "lockstep"]
    log = real_data / "molene" / "molene_long.csv"
    outcome = cli("data", log, *flags, "--uplink", "loss gemodel 10% 20%", "--json")
    summary = json.loads(outcome.stdout)
    assert len(set(summary["pids"]["nodes"].values())) == 51
    error = summary["estimators"]["base/kalman"]["rmse_unseen"]
    assert error <= 0.45 * summary["reference"]["hold_rmse_unseen"]
