"""Feedthrough, B, Q and R that change with the step, and functions of the input."""

import copy
from pathlib import Path

import numpy as np
import pytest
from oracle import assert_close, columns, conditional
from scipy import signal, stats
from scipy.io import savemat

import launch
from basestation.estimators import ESTIMATORS
from estimation import Trait
from nodes.algorithms import ALGORITHMS

A = np.array([[0.9, 0.1], [0, 0.8]])
BS = np.array([[[0.5], [1]], [[-1], [0]], [[0], [2]]])
QS = np.array([[[0.1, 0.02], [0.02, 0.3]], [[2, 0], [0, 0.01]]])
RS = np.array([[[1, 0.3], [0.3, 2]], [[0.1, 0], [0, 5]], [[3, -1], [-1, 1]]])
U = {"kind": "table", "values": [1, 5, -2, 3], "repeat": True}
D = {"a": [[2]], "b": [[0]], "c": [[1], [-3]]}
C = {"a": [[1, 0]], "b": [[0, 1]], "c": [[1, 0], [1, 1]]}
EVERY = [("nodes", name) for name in ALGORITHMS] + [("base", name) for name in ESTIMATORS]
ONE_LINK = {"two-gain", "chain-gain", "jump-gain", "jump-lmmse"}
# On a complete graph with perfect links, these are the central filter.
OPTIMAL = {
    *("neighbourhood", "flooding", "two-stage", "consensus-hybrid", "consensus-measurements"),
    *("consensus-estimates", "kalman", "kalman-resend", "ekf", "fusion-information"),
    *("fusion-partial-sums", "fusion-estimates", "fusion-estimates-fixed"),
}


def u(k):
    return np.array([U["values"][k % 4]])


@pytest.fixture
def driven(cart):
    cart["steps"] = 8
    cart["plant"] |= {"A": A, "B": BS[0], "u": U}
    cart["network"] = {"topology": "complete", "rounds": 3}
    cart["estimators"] = {"base": ["kalman"]}
    return cart


def with_feedthrough(scenario):
    scenario = copy.deepcopy(scenario)
    for sensor in scenario["sensors"]:
        sensor["D"] = D[sensor["id"]]
    return scenario


def changing(scenario):
    Path("m.py").write_text("def R(k): return 0.1 + k")
    scenario = with_feedthrough(scenario)
    scenario["plant"] |= {"B": BS, "Q": QS}
    scenario["sensors"][0]["R"] = "m.py:R"
    scenario["sensors"][2]["R"] = RS
    return scenario


def R_of(k, name):
    return np.array({"a": [[0.1 + k]], "b": [[0.2]], "c": RS[k % 3]}[name])


def best(readings):
    """The last step's conditional mean and covariance, in the scenario that `changing` makes."""
    return conditional(
        A, lambda k: QS[k % 2], [0, 1], np.eye(2), 7, readings, lambda k: BS[k % 3] @ u(k)
    )


def net_readings(record):
    places = record.readings[["step", "sensor"]].tolist()
    return [
        (k, np.array(C[name]), R_of(k, name), y[: len(C[name])] - D[name] @ u(k))
        for (k, name), y in zip(places, columns(record.readings, "y"), strict=True)
    ]


def choose(scenario, location, name):
    label = "luenberger:poles=[0.3, 0.4]" if name == "luenberger" else name
    scenario["estimators"] = {location: [label]}
    if name in ONE_LINK:
        scenario["sensors"] = scenario["sensors"][:1]


@pytest.mark.parametrize(("location", "name"), EVERY)
def test_feedthrough_changes_the_readings_and_no_estimate(run, driven, location, name):
    choose(driven, location, name)
    if name == "kalman-bucy":
        driven["plant"] |= {"A": A - np.eye(2), "continuous": True}
    if name == "jump-lmmse":
        with pytest.raises(launch.InputError, match="known inputs"):
            run(with_feedthrough(driven))
        return
    plain = run(driven, uplink="loss 20%", bound=True)
    fed = run(with_feedthrough(driven), uplink="loss 20%", bound=True)
    added = [D[sensor][0][0] * u(k)[0] for k, sensor in fed.readings[["step", "sensor"]].tolist()]
    assert_close(fed.readings["y0"] - plain.readings["y0"], added)
    np.testing.assert_allclose(
        columns(fed.estimates, "x"), columns(plain.estimates, "x"), atol=1e-9
    )
    for key, value in plain.summary["reference"].items():
        if key.endswith("mse"):
            assert fed.summary["reference"][key] == pytest.approx(value)


@pytest.mark.parametrize(("location", "name"), EVERY)
def test_changing_noise_is_used_or_refused(run, driven, location, name):
    scenario = changing(driven)
    choose(scenario, location, name)
    kind = (ALGORITHMS | ESTIMATORS)[name]
    if Trait.VARYING in kind.refuses:
        with pytest.raises(launch.InputError, match="matrices that change with time"):
            run(scenario)
        return
    record = run(scenario)
    last = record.estimates[record.estimates["step"] == 7]
    found = columns(last[last["estimator"] == name], "x")[0]
    readings = net_readings(record)
    if name in OPTIMAL | {"local", "open-loop"}:
        used = {"local": readings[::3], "open-loop": []}.get(name, readings)
        assert_close(found, best(used)[0], 1e-8)
    # No estimator may be a step ahead, so matrices beyond the run must change nothing.
    scenario["plant"]["Q"] = [QS[k % 2] if k < 7 else 9 * QS[0] for k in range(9)]
    scenario["sensors"][2]["R"] = [RS[k % 3] if k < 8 else 9 * RS[0] for k in range(9)]
    assert_close(columns(run(scenario).estimates, "x"), columns(record.estimates, "x"))


def test_the_references_and_a_replay_agree_through_faults(run, cli, driven):
    record = run(changing(driven), bound=True, clock="lockstep")
    mse = record.summary["estimators"]["base/kalman"]["mse"]
    assert record.summary["reference"]["central_mse"] == pytest.approx(mse)
    assert_close(record.states("base/kalman")[-1], best(net_readings(record))[0])
    faulty = run(changing(driven), fault=["2: stick a", "3: kill c", "5: restart c"])
    assert_close(faulty.states("base/kalman")[-1], best(net_readings(faulty))[0])
    assert cli("check", record.path).exit_code == cli("check", faulty.path).exit_code == 0


@pytest.mark.parametrize("kind", ["plain", "correlated", "random"])
def test_each_step_has_its_own_noise(run, kind):
    scenario = {
        "steps": 400,
        "plant": {"A": 0.5, "G": 2, "Q": [[[1]], [[100]]], "B": [[[1]], [[-1]]], "u": 30},
        "sensors": [{"C": 1, "R": [[[1]], [[400]]], "D": [[[0]], [[5]]]}, {"C": 1, "R": 2}],
        "estimators": {"base": ["kalman"]},
    }
    shared = 1.3 * (kind == "correlated")
    if shared:
        scenario["correlations"] = [{"between": ["0", "1"], "R": shared}]
    if kind == "random":
        scenario["plant"]["A_noise"] = [[[0]]]
    record = run(scenario)
    x = record.states()[:, 0]
    y = record.readings["y0"].reshape(-1, 2) - np.tile([[0, 0], [150, 0]], (200, 1))
    Rs = [np.array([[r, shared], [shared, 2]]) for r in (1, 400)]
    w = (x[1:] - 0.5 * x[:-1] - np.resize([30, -30], 399)) / np.resize([2, 20], 399)
    v = [np.linalg.solve(np.linalg.cholesky(Rs[k % 2]), y[k] - x[k]) for k in range(400)]
    for white in (w[::2], w[1::2], np.ravel(v[::2]), np.ravel(v[1::2])):
        assert 1e-4 < stats.chi2(len(white)).cdf(white @ white) < 1 - 1e-4
    readings = [(k, np.ones((2, 1)), Rs[k % 2], y[k]) for k in range(8)]
    expected, _ = conditional(
        [[0.5]], lambda k: [4, 400][k % 2], [0], 1, 7, readings, lambda k: 30 * (-1) ** k
    )
    assert_close(record.states("base/kalman")[7], expected)


def test_lists_of_matrices_come_from_files(run, driven):
    scenario = changing(driven)
    expected = run(scenario).states("base/kalman")
    np.save("b.npy", BS)
    np.savez("m.npz", Q=QS)
    savemat("m.mat", {"R": np.moveaxis(RS, 0, 2)})
    scenario["plant"] |= {"B": "b.npy", "Q": "m.npz"}
    scenario["sensors"][2]["R"] = "m.mat"
    assert_close(run(scenario).states("base/kalman"), expected)


def test_a_system_gives_its_sensors_their_rows_of_D(run, driven):
    driven["sensors"] = [{"C": row, "D": d, "R": 1} for row, d in zip(C["c"], D["c"], strict=True)]
    expected = run(driven).readings["y0"]
    savemat("s.mat", {"A": A, "B": BS[0], "C": C["c"], "D": D["c"], "Ts": 0.1})
    del driven["plant"]["A"], driven["plant"]["B"]
    for system in ("s.mat", signal.StateSpace(A, BS[0], C["c"], D["c"], dt=0.1)):
        driven["plant"]["system"] = system
        assert_close(run(driven | {"sensors": [{"R": 1}] * 2}).readings["y0"], expected)
    with pytest.raises(launch.InputError, match="no sensor takes its rows"):
        run(driven | {"sensors": [{"C": [1, 0], "R": 1}]})


def test_a_log_with_feedthrough_scores_as_one_without(run):
    values = np.random.default_rng(0).normal(size=(30, 2)).cumsum(axis=0)
    records = []
    for gain in (0, 4):
        rows = [f"{k},{a + gain * u(k)[0]},{b}" for k, (a, b) in enumerate(values)]
        Path("log.csv").write_text("\n".join(["time,a,b", *rows]))
        scenario = {
            "plant": {"A": np.eye(2), "Q": QS, "u": U},
            "sensors": [{"id": "a", "C": [1, 0], "D": gain}, {"id": "b", "C": [0, 1]}],
            "log": {"file": "log.csv"},
            "estimators": {"base": ["kalman"]},
        }
        records.append(run(scenario, uplink="loss 40%", set=["sensors.R=1"]))
    plain, fed = (record.summary["estimators"]["base/kalman"] for record in records)
    assert fed["rmse_unseen"] == pytest.approx(plain["rmse_unseen"])
    assert records[1].readings["y0"][0] == pytest.approx(values[0, 0] + 4)


@pytest.mark.parametrize("arguments", ["x, u", "x, k, u", "x, u, k", "x, *, u", "x, u=None"])
def test_f_and_g_take_the_input(run, driven, arguments):
    driven["sensors"] = [{"C": [1, 0], "D": 2, "R": 1}]
    expected = run(driven).states("base/kalman")
    check = "assert k == int(k) >= 0" if "k" in arguments else "pass"
    Path("m.py").write_text(
        f"def f({arguments}):\n  {check}\n"
        "  return [0.9 * x[0] + 0.1 * x[1] + 0.5 * u[0], 0.8 * x[1] + u[0]]\n"
        f"def g({arguments}): return x[0] + 2 * u[0]"
    )
    del driven["plant"]["A"], driven["plant"]["B"]
    driven["plant"]["f"] = "m.py:f"
    driven["sensors"] = [{"g": "m.py:g", "R": 1}]
    assert_close(run(driven, base="ekf").states("base/ekf"), expected, 1e-8)


def test_a_rounded_covariance_runs_with_a_note(cli):
    Path("s.toml").write_text(
        "steps = 3\n[plant]\nA = [[1, 0.1], [0, 1]]\nQ = [[0.1111, 0.3334], [0.3334, 1]]\n"
        "[[sensors]]\nC = [1, 0]\nR = 1\n[estimators]\nbase = ['kalman']"
    )
    result = cli("run", "s.toml", "--clock", "inline")
    assert result.exit_code == 0
    assert "plant.Q has a slightly negative eigenvalue" in " ".join(result.output.split())


@pytest.mark.parametrize(
    ("plant", "sensor", "message"),
    [
        ({}, {"D": [1, 2]}, r"sensors\[0\].D is a list of 2. Make it 1x1"),
        ({"B": None, "u": None}, {"D": 1}, "Add plant.u"),
        ({"Q": [QS[0], -QS[1]]}, {}, r"plant.Q\[1\] has a negative eigenvalue"),
        ({}, {"R": [[[1]], [[0]]]}, r"R\[1\] is singular"),
        ({"Q": QS, "continuous": True}, {}, "constant B and Q"),
        ({"G": "m.py:G"}, {}, "G is constant"),
        ({}, {"R": [[[1]], [[0.01]]]}, "too strong .* in step 1"),
    ],
)
def test_what_cannot_work_is_refused(run, driven, plant, sensor, message):
    Path("m.py").write_text("def G(k): return [1, 1]\ndef f(x, u): return x")
    driven["plant"] |= plant
    driven["sensors"][0] |= sensor
    driven["correlations"] = [{"between": ["a", "b"], "R": 0.1}]
    with pytest.raises(launch.InputError, match=message):
        run(driven)


def test_an_argument_named_u_gets_the_step_if_the_plant_has_no_input(run):
    Path("counter.py").write_text("def f(x, u):\n    return x + u\n")
    scenario = {
        "steps": 4,
        "plant": {"f": "counter.py:f", "x0": [0], "P0": 0, "Q": 0},
        "sensors": [{"C": [1], "R": 1}],
        "estimators": {"base": ["ekf"]},
    }
    result = run(scenario)
    assert result.states("truth").ravel().tolist() == [0, 0, 1, 3]
    assert any("u gets the step" in note for note in result.summary["notes"])
