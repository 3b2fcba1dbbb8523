"""What makes large runs quick changes no result, and a run that is too heavy says so."""

import numpy as np
import pytest
from commands import started

import launch
from estimation import Estimate, Model, Plant, Sensor, update
from estimation.gaussian import Observation
from launch.results.metrics import central_filter


def textbook(A, C, Q, R, x, P, readings):
    for step, y in enumerate(readings):
        if step:
            x, P = A @ x, A @ P @ A.T + Q
        K = P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
        x, P = x + K @ (y - C @ x), P - K @ C @ P
        yield x


@pytest.mark.parametrize(("nodes", "ahead"), [(4, 10**9), (50, 10**9), (50, 200_000), (101, 10**9)])
def test_the_reference_is_the_textbook_filter_before_and_after_its_gain_settles(
    run, monkeypatch, nodes, ahead
):
    monkeypatch.setattr(central_filter, "_MOST_BYTES_AHEAD", ahead)
    done = run("ring", nodes=nodes, steps=70, rounds=1, algorithm="none", base="none")
    plant, eye = done.scenario["plant"], np.eye(2 * nodes)
    A, C = np.array(plant["A"]), np.vstack([sensor["C"] for sensor in done.scenario["sensors"]])
    readings, truth = done.readings["y0"].reshape(70, nodes), done.states("truth")
    expected = textbook(A, C, 0.05 * eye, 0.1 * np.eye(nodes), np.array(plant["x0"]), eye, readings)
    assert done.states("central") == pytest.approx(np.array(list(expected)), rel=1e-11)
    assert np.var(truth[1:] - truth[:-1] @ A.T) == pytest.approx(0.05, rel=0.2)
    assert np.var(readings - truth @ C.T) == pytest.approx(0.1, rel=0.3)


def test_an_update_keeps_its_digits_after_a_diffuse_prior():
    P = 1e16 * np.array([[2.0, 0.7], [0.7, 3.0]])
    posterior = update(Estimate(np.zeros(2), P), Observation(np.zeros(1), np.array([[1.7, 0]])))
    assert posterior.P[0] == pytest.approx(P[0] / (1.7**2 * P[0, 0] + 1), rel=1e-12)


def test_many_sensors_at_once_give_the_observations_that_each_does():
    sensors = {str(i): Sensor([[i, 1]], i + 0.5) for i in range(4)}
    model = Model(Plant(np.eye(2), 1), sensors)
    for y in (2.0, np.nan):
        z, H = model.observation(0, {"3": np.array([1.0]), "1": np.array([y]), "0": np.ones(1)})
        kept = [0, 3] if np.isnan(y) else [0, 1, 3]
        scales = (np.array(kept) + 0.5) ** -0.5
        assert z == pytest.approx(scales * np.array([1, y, 0, 1])[kept])
        assert pytest.approx(model.C[kept] * scales[:, None]) == H


def test_a_hopeless_run_is_warned_of_before_it_starts_and_strict_fails_it(cli):
    done = cli("ring", "--nodes", 3, "--steps", 50, "--period", 1e-5, "--strict")
    assert done.exit_code == 1
    assert "Warning: This run needs some" in done.stderr
    assert "--period" in done.stderr
    assert "--strict was given" in done.stderr


def test_an_overload_that_was_not_foreseen_is_said_while_the_run_goes(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nfrom nodes.algorithms.local import Local\nclass Slow(Local):\n"
        "    def send(self, slot): time.sleep(0.1)\n"
    )
    flags = "--nodes", 2, "--steps", 0, "--speed", 1, "--algorithm", "slow.py:Slow"
    with started("ring", *flags) as process:
        assert "is not keeping time" in process.stderr.readline()


def test_a_run_that_memory_cannot_hold_is_refused(run, monkeypatch):
    monkeypatch.setattr("launch.scenario.workload.free_on_machine", lambda: 10**8)
    with pytest.raises(launch.InputError, match="--algorithm reduced-order"):
        run("ring", nodes=60)
    assert (
        run("ring", nodes=60, steps=2, algorithm="reduced-order", base="none").summary["steps"] == 2
    )
