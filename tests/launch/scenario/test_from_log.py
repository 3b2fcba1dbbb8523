import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import uplink_arrivals

import launch
from estimation.identification import fit_field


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
    assert error <= 0.38 * summary["reference"]["hold_rmse_unseen"]
    assert 0.7 < summary["reference"]["nis"] < 1.4


def test_the_fit_recovers_a_known_field_from_a_gappy_log_in_any_units():
    random, n = np.random.default_rng(1), 4
    A, Q = np.eye(n) - 0.2 * (np.eye(n) - 1 / n), 0.5 + 0.5 * np.eye(n)
    x, log = np.zeros(n), []
    for noise in random.multivariate_normal(np.zeros(n), Q, 1500):
        log.append(x := A @ x + noise)
    log = np.where(
        random.random((1500, n)) < 0.3, np.nan, np.array(log) + 0.1 * random.normal(size=(1500, n))
    )
    field, small = fit_field(log).field, fit_field(log * 1e-6 + 1e-3).field
    np.testing.assert_allclose(field.A, A, atol=0.08)
    np.testing.assert_allclose(field.Q + np.diag(2 * field.R), Q, atol=0.2)
    np.testing.assert_allclose(small.Q * 1e12, field.Q, rtol=1e-5)


def test_a_saved_scenario_replays_the_log_from_another_folder(cli, values):
    Path("p.txt").write_text("a 0 0\nb 1 0\nc 2 0\nd 3 0\n")
    flags = "--positions", "p.txt", "--range", 1.5, "--algorithm", "consensus-hybrid", "--gate", 6
    first = run_on(cli, values, *flags, "--save-scenario", "saved/s.toml")
    assert len(first.scenario["network"]["arcs"]) == 6
    again = launch.open_run(json.loads(cli("run", "saved/s.toml", "--json").stdout)["run"])
    assert again.summary["estimators"] == first.summary["estimators"]
    cli("sweep", "saved/s.toml", "--runs", 1, "--workers", 1)
    swept = pd.read_csv("sweep.csv")["rmse_unseen"]
    assert list(swept) == pytest.approx(
        [row["rmse_unseen"] for row in first.summary["estimators"].values()]
    )


@pytest.mark.parametrize("failure", [lambda k: 40 * (k % 2), lambda k: 0.4 * k])
def test_the_gate_names_a_failing_sensor_and_keeps_it_from_the_others(cli, failure):
    random = np.random.default_rng(0)
    own = pd.DataFrame(random.normal(size=(200, 5))).ewm(span=9).mean().to_numpy()
    values = (
        random.normal(size=(200, 1)).cumsum(axis=0) + own
    )  # They keep together, as a field does.

    def error_of_others(result, name):
        return np.sqrt(np.nanmean((result.states(name) - values[100:])[60:, 1:] ** 2))

    healthy = error_of_others(run_on(cli, values), "base/kalman")
    values[130:, 0] += failure(np.arange(70))
    result = run_on(cli, values, "--gate", 5)
    plain, gated = result.summary["estimators"]
    worst, spell = next(iter(result.summary["estimators"][gated]["gated"].items()))
    assert worst == "a"
    assert 30 <= spell["worst_spell"][0] < 70
    assert error_of_others(result, gated) < 1.2 * healthy < error_of_others(result, plain)
    assert cli("check", result.path).exit_code == 0


@pytest.mark.slow
def test_the_intel_lab_runs_as_it_is(cli, real_data):
    folder, columns = real_data / "intel-lab", ["--time", 3, "--sensor", 4, "--value", 5]
    mesh = "--positions", folder / "mote_locs.txt", "--range", 8
    flags = "--gate", 6, "--clock", "lockstep", "--steps", 100, "--json"
    outcome = cli("data", next(folder.glob("*.gz")), *columns, *mesh, *flags)
    summary = json.loads(outcome.stdout)
    assert len(set(summary["pids"]["nodes"].values())) == 52
    assert any("junk" in note and "65407" in note for note in summary["notes"])


def test_the_telosb_log_runs(cli, real_data):
    flags = "--time=reading", "--sensor=mote_id", "--value=temperature", "--clock=inline"
    summary = json.loads(cli("data", real_data / "telosb/singlehop.csv", *flags, "--json").stdout)
    assert (
        summary["estimators"]["base/kalman"]["rmse_unseen"]
        < summary["reference"]["hold_rmse_unseen"]
    )


def test_a_mistyped_date_does_not_pass_for_a_good_score(cli):
    times = pd.date_range("2025-03-01", periods=100, freq="h").tolist()
    times[50] = times[50].replace(month=4)
    walk = np.random.default_rng(0).normal(size=(100, 2)).cumsum(axis=0)
    pd.DataFrame(walk, times, ["a", "b"]).rename_axis("time").to_csv("log.csv")
    said = cli("data", "log.csv", "--clock", "inline", "--uplink", "loss 100%").stderr
    assert "mistyped date" in said
    assert "only 2 unseen readings" in said
