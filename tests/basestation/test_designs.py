import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from oracle import assert_close
from references import BURSTY, DELAYING, built, one_sensor
from scipy.io import loadmat

import launch
from launch.scenario import load
from launch.studies.design.analysis import design
from netem import Inbox, Message


@pytest.mark.parametrize(
    ("uplink", "name", "stable", "unstable"),
    [
        ("none", "kalman", 121.82336, 794.02329),
        ("none", "constant-gain", 121.82336, 794.02329),
        (BURSTY, "two-gain", 130.80668, 1345.30204),
        (BURSTY, "jump-gain", 130.87834, 1354.93228),
        (BURSTY, "constant-gain", 130.87835, 1355.48540),
        (BURSTY, "open-loop", 171.14551, np.inf),
        (DELAYING, "jump-gain", 149.76925, 3861.78043),
        (DELAYING, "chain-gain", 149.79928, 3868.13047),
        (DELAYING, "constant-gain", 149.80338, 3872.87907),
    ],
    ids=lambda value: str(value)[:14],
)
def test_steady_errors_match_the_reference(uplink, name, stable, unstable):
    for a, expected in ((0.9, stable), (1.3, unstable)):
        prediction = built(one_sensor(a, uplink, name)).predict()
        assert (prediction.mse, prediction.kind) == (pytest.approx(expected, rel=1e-7), "exact")


def test_the_lmmse_filter_matches_the_reference_and_needs_a_stable_plant():
    assert built(one_sensor(0.9, BURSTY, "jump-lmmse")).predict().mse == pytest.approx(134.12521)
    with pytest.raises(launch.InputError, match="needs a stable plant"):
        built(one_sensor(1.3, BURSTY, "jump-lmmse"))
    with pytest.raises(launch.InputError, match="over 400 states"):
        built(one_sensor(0.9, DELAYING, "jump-lmmse"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("constant-gain", [0.889766, 0.016322, 0.014509]),
        ("jump-gain", [0.900666, 0.014661, 0.013046]),
        ("two-gain", [0.823390, 0.026430, 0.021264, 0.919472, 0.011610, 0.012142]),
    ],
)
def test_gains_match_the_reference(name, expected):
    gains = built(one_sensor(1.3, BURSTY, name)).gains().values()
    assert np.ravel([gain.ravel() for gain in gains]) == pytest.approx(expected, abs=6e-7)


@pytest.mark.parametrize(
    ("uplink", "bursty", "independent"),
    [(BURSTY, 1355.5, 1209.7), ("loss gemodel 5% 45%", 1593, 859)],
)
def test_predictions_honour_bursts(uplink, bursty, independent):
    estimator = built(one_sensor(1.3, uplink, "constant-gain"))
    alike = built(
        one_sensor(1.3, f"loss {100 * estimator.setting.uplink('0').loss}%", "constant-gain")
    )
    assert [estimator.predict().mse, alike.predict().mse] == pytest.approx(
        [bursty, independent], abs=0.5
    )


def test_predictions_do_not_depend_on_units():
    scenario, scale = one_sensor(1.3, BURSTY, "jump-gain"), 1e-12
    scenario["plant"]["Q"], scenario["sensors"][0]["R"] = 20 * scale, 30 * scale
    assert built(scenario).predict().mse / scale == pytest.approx(1354.93228)


CHAIN = np.array([[0.5, 0.3, 0.2], [0.2, 0.4, 0.4], [0.4, 0.4, 0.2]])
DEEPER = np.array([[4, 3, 2, 1], [1, 5, 2, 2], [2, 1, 4, 3], [3, 2, 1, 4]]) / 10


def stationary(T):
    return np.linalg.matrix_power(T, 200)[0]


def feed(estimator, delays, readings, lost):
    """The last estimate, when sensor i's reading k is `readings[i][k]` and takes `delays[i][k]`."""
    for step in range(len(delays[0])):
        messages = [
            Message(str(i), k, 0, np.array([readings[i][k]]))
            for k in range(step + 1)
            for i in range(len(delays))
            if delays[i][k] != lost and k + delays[i][k] == step
        ]
        x = estimator.estimate(step, Inbox(step, 0, messages))
    return x


def scalar(a, T, name, sensors=1, x0=0):
    return {
        "plant": {"A": a, "Q": 1, "P0": 1 / (1 - a * a), "x0": [x0]},
        "sensors": [{"C": 1, "R": 0.5}] * sensors,
        "network": {"uplink": {"chain": T.tolist()}},
        "estimators": {"base": [name]},
    }


@pytest.mark.parametrize(
    ("name", "T", "sensors", "steps"),
    [
        *(
            (name, DEEPER, 1, 4)
            for name in ("constant-gain", "two-gain", "chain-gain", "jump-gain")
        ),
        ("constant-gain:buffer=2", DEEPER, 1, 4),
        ("luenberger:poles=0.1", CHAIN, 1, 5),
        ("constant-gain", np.array([[0.8, 0.2], [0.5, 0.5]]), 2, 4),
        ("constant-gain", np.array([[0.6, 0.4], [0.6, 0.4]]), 2, 4),
    ],
)
def test_the_running_filter_has_the_predicted_error_over_every_pattern(name, T, sensors, steps):
    """The filter is linear in the readings, so its error follows from its response to each."""
    a = 0.2  # The start is forgotten as a^(2·steps).
    builder = load(scalar(a, T, name, sensors), {}).builder
    (choice,), law, total = builder.specs["base"], stationary(T), 0
    X = a ** np.abs(np.subtract.outer(range(steps), range(steps))) / (1 - a * a)
    Y = np.kron(np.ones((sensors, sensors)), X) + 0.5 * np.eye(sensors * steps)
    for delays in product(product(range(len(T)), repeat=steps), repeat=sensors):
        chance = np.prod([law[d[0]] * T[d[:-1], d[1:]].prod() for d in delays])
        impulses = np.eye(sensors * steps).reshape(-1, sensors, steps)
        w = np.ravel([feed(choice.build(builder.setting), delays, y, len(T) - 1) for y in impulses])
        total += chance * (X[-1, -1] - 2 * w @ np.tile(X[-1], sensors) + w @ Y @ w)
    assert total == pytest.approx(choice.build(builder.setting).predict().mse, rel=a ** (2 * steps))


@pytest.mark.parametrize("T", [CHAIN, DEEPER])
def test_the_lmmse_filter_is_the_least_squares_fit_over_every_pattern(T):
    a, x0, steps, depth = 0.8, 2.0, 4, len(T) - 1
    mean = x0 * a ** np.arange(steps)
    X = a ** np.abs(np.subtract.outer(range(steps), range(steps))) / (1 - a * a) + np.outer(
        mean, mean
    )

    def open_placement(delays):
        """Which reading stands in each (step, age) place."""
        return np.array(
            [
                [k + d == t and d == age for k, d in enumerate(delays)]
                for t in range(steps)
                for age in range(depth)
            ]
        )

    YY = XY = Y = 0
    for d in product(range(len(T)), repeat=steps):
        chance, S = stationary(T)[d[0]] * T[d[:-1], d[1:]].prod(), open_placement(d).astype(float)
        YY, XY, Y = (
            YY + chance * S @ (X + 0.5 * np.eye(steps)) @ S.T,
            XY + chance * S @ X[-1],
            Y + chance * S @ mean,
        )
    weights = np.linalg.pinv(YY - np.outer(Y, Y)) @ (XY - mean[-1] * Y)
    readings = np.array([1.7, 2.4, -0.3, 0.9])
    for delays in [(1, 0, 1, 0), (depth, 1, 0, 1), (depth - 1, depth - 1, depth, 0)]:
        found = feed(built(scalar(a, T, "jump-lmmse", x0=x0)), [delays], [readings], depth)
        assert_close(found, [mean[-1] + weights @ (open_placement(delays) @ readings - Y)])


def test_the_limits_are_those_of_the_closed_form():
    scenario = {**one_sensor(1.3, BURSTY, "jump-gain"), "plant": {"A": 1.3, "Q": 1}}
    scenario["sensors"] = [{"C": 1, "R": 1}]
    findings, _ = design(load(scenario, {}).builder)
    assert findings["estimators"]["base/jump-gain"]["limits"] == {
        "independent_loss": pytest.approx(1 / 1.69, rel=1e-3),
        "loss_at_this_burst": None,
        "burst_at_this_loss": pytest.approx(1 / (1 - 1 / 1.69), rel=1e-3),
    }


SCENARIO = """
[plant]
A = 1.3
Q = 1
[[sensors]]
C = 1
R = 1
[network]
uplink = "loss 20% delay 120ms 100ms"
[estimators]
base = ["kalman", "jump-gain", "constant-gain"]
"""


def test_design_answers_without_a_run_and_saves_its_gains(cli):
    Path("s.toml").write_text(SCENARIO)
    findings = json.loads(cli("design", "s.toml", "--json", "-o", "g.mat").stdout)
    kalman, jump, constant = findings["estimators"].values()
    assert [findings["detectable"], kalman["bounded"]] == [True, True]
    assert (kalman["predicted_kind"], kalman["predicted_mse"]) == (
        "upper bound",
        jump["predicted_mse"],
    )
    assert findings["buffer"]["mse"][0] is None  # 68% of packets would be lost or late
    assert findings["buffer"]["mse"][-1] == constant["predicted_mse"]
    assert findings["buffer"]["shortest_within_1_percent"] == 3
    assert "shortest within 1%" in cli("design", "s.toml", "-o", "g.npz").stdout
    for saved in (loadmat("g.mat"), np.load("g.npz")):
        assert saved["constant_gain_K_by_age"].tolist() == constant["gains"]["K_by_age"]
    assert not Path("runs").exists()


def test_a_link_that_no_gain_can_bear_is_reported_and_refused(cli):
    Path("s.toml").write_text(SCENARIO)
    hopeless = "--uplink", "loss gemodel 5% 30%"
    rows = json.loads(cli("design", "s.toml", "--json", *hopeless).stdout)["estimators"]
    assert {(row["bounded"], row["predicted_mse"]) for row in rows.values()} == {(False, None)}
    assert "no constant gains keep the error bounded" in cli("run", "s.toml", *hopeless).stderr


def test_the_summary_has_theory_within_the_measured_interval(run):
    names = "two-gain", "jump-gain", "constant-gain", "jump-lmmse", "open-loop", "kalman-resend"
    summary = run(
        one_sensor(0.6, "loss gemodel 30% 60% delay 50ms 99ms", *names), steps=1000
    ).summary
    for row in summary["estimators"].values():
        # Twice the 95% margin is four deviations.
        assert abs(row["mse"] - row["predicted_mse"]) < 2 * row["mse_margin"] < 0.25 * row["mse"]


def test_a_refusal_names_the_estimators_that_would_do(run, cart):
    with pytest.raises(launch.InputError, match=r"more than one uplink.*kalman.*constant-gain"):
        run(cart, base="jump-gain")


def test_a_large_plant_is_solved_by_iteration_to_the_same_answer(monkeypatch):
    monkeypatch.setattr("estimation.design.solvers._LARGEST_DENSE", 0)
    assert built(one_sensor(1.3, DELAYING, "jump-gain")).predict().mse == pytest.approx(3861.78043)


def test_a_plant_with_no_noise_gets_no_fixed_gain_and_no_false_alarm():
    scenario = {**scalar(0, np.array([[0.7, 0.3]] * 2), "two-gain"), "plant": {"A": 1, "Q": 0}}
    with pytest.raises(launch.InputError, match="steady gain is zero"):
        built(scenario)
    assert built({**scenario, "estimators": {"base": ["kalman"]}}).predict().bounded


def test_sensors_at_several_rates_have_the_mean_error_of_their_cycle(run, cart):
    cart["sensors"][0]["every"], cart["sensors"][2]["every"] = 2, 3
    record = run(cart, algorithm="none", steps=180)
    cycle = record.estimates[-6:]
    predicted = record.summary["estimators"]["base/kalman"]["predicted_mse"]
    assert predicted == pytest.approx(np.mean(cycle["var0"] + cycle["var1"]))
