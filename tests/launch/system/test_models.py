"""Inputs, continuous time, changing matrices, correlated noise and nonlinear models."""

import json
from pathlib import Path

import numpy as np
import pytest
from oracle import assert_close, columns, conditional, uplink_arrivals
from scipy import integrate, linalg, signal, stats

import launch
from estimation import Estimate, Plant

EXAMPLES = Path(__file__).parents[3] / "examples"
A, LATE = np.array([[1, 0.1], [0, 1]]), "loss 20% delay 150ms 150ms"
LINEAR = [
    "kalman",
    "fusion-information",
    "fusion-partial-sums",
    "fusion-estimates",
    "fusion-estimates-fixed",
    "kalman-resend",
]


def arrived(record, C_of):
    """The oracle's readings: those that the base station had by the end."""
    heard, sensors = uplink_arrivals(record), {s["id"]: s for s in record.scenario["sensors"]}
    return [
        (
            k,
            C := C_of(k, name),
            np.array(sensors[name]["R"]) * (np.eye(1) if len(C) == 1 else 1),
            y[: len(C)],
        )
        for (k, name), y in zip(
            record.readings[["step", "sensor"]].tolist(), columns(record.readings, "y"), strict=True
        )
        if (k, name) in heard
    ]


@pytest.mark.parametrize(
    ("u", "expected"),
    [
        (2, lambda k: 2),
        (
            {"kind": "sine", "frequency": 0.7, "amplitude": 3, "offset": 1},
            lambda k: 1 + 3 * np.sin(0.14 * np.pi * k),
        ),
        ({"kind": "step", "at": 0.7, "after": 4}, lambda k: 4 * (k >= 7)),
        ({"kind": "table", "values": [1, 5, 2], "repeat": True}, lambda k: [1, 5, 2][k % 3]),
        ("u.csv", lambda k: [1, 5, 2][min(k, 2)]),
        ("model.py:u", np.cos),
    ],
)
def test_inputs_and_changing_matrices_are_used_at_their_own_steps(run, cart, u, expected):
    Path("u.csv").write_text("force\n1\n5\n2\n")
    Path("model.py").write_text(
        "from math import cos\ndef u(k): return cos(k)\ndef C(k): return [1, k / 9]"
    )
    As = [A, A.T, 0.9 * A]
    cart["plant"] |= {"A": As, "B": [0.5, 1], "u": u, "G": [0.2, 1], "Q": 0.1}
    cart["sensors"][0]["C"], cart["sensors"][1]["every"] = "model.py:C", 2
    fixed = {"b": [[0, 1]], "c": [[1, 0], [1, 1]]}
    for uplink, names in ((LATE, LINEAR[:2]), ("none", LINEAR)):
        record = run(cart, uplink=uplink, base=names, steps=14, algorithm="none")
        readings = arrived(record, lambda k, name: np.array(fixed.get(name, [[1, k / 9]])))
        Q = 0.1 * np.outer([0.2, 1], [0.2, 1])
        best, _ = conditional(
            lambda k: As[k % 3],
            Q,
            [0, 1],
            np.eye(2),
            13,
            readings,
            lambda k: np.array([0.5, 1]) * expected(k),
        )
        for name in names:
            assert_close(record.states(f"base/{name}")[-1], best)
    noise = [
        x - As[k % 3] @ w - np.array([0.5, 1]) * expected(k)
        for k, (w, x) in enumerate(zip(record.states()[:-1], record.states()[1:], strict=True))
    ]
    np.testing.assert_allclose(np.dot(noise, [1, -0.2]), 0, atol=1e-12)


@pytest.mark.parametrize("F", [[[0, 1], [-4, -0.3]], [[0, 1], [0, 0]], [[-3000, 1], [0, -0.5]]])
def test_a_continuous_plant_is_sampled_exactly(F):
    F, B, W = np.array(F, float), np.array([[0.3], [1]]), np.array([[1, 0.2], [0.2, 2]])
    plant = Plant(F, W, B=B).sampled(0.7)
    Ad, Bd, *_ = signal.cont2discrete((F, B, np.eye(2), np.zeros((2, 1))), 0.7)
    Q = integrate.quad_vec(
        lambda t: linalg.expm(F * t) @ W @ linalg.expm(F * t).T, 0, 0.7, epsrel=1e-12
    )[0]
    for ours, theirs in ((plant.A, Ad), (plant.B, Bd), (plant.Q, Q)):
        assert_close(ours, theirs)


def test_a_forecast_is_the_conditional_mean_of_a_later_state():
    plant = Plant(A, 0.3, [1, 2], B=[0, 1], u=lambda k: k)
    ours = plant.forecast(0, Estimate(plant.x0, plant.P0), 6)
    for found, best in zip(
        ours,
        conditional(A, 0.3 * np.eye(2), [1, 2], np.eye(2), 6, [], lambda k: np.array([0, k])),
        strict=True,
    ):
        assert_close(found, best)


def test_correlated_noise_is_made_and_used(run, cart):
    cart["sensors"], cart["correlations"] = (
        cart["sensors"][:2],
        [{"between": ["b", "a"], "R": 0.25}],
    )
    R = np.array([[0.5, 0.25], [0.25, 0.2]])
    record = run(cart, base=["kalman", "fusion-partial-sums"], algorithm="none", steps=600)
    y = record.readings["y0"].reshape(-1, 2)
    white = np.linalg.solve(np.linalg.cholesky(R), (y - record.states()).T)
    assert stats.chi2(1200).ppf(1e-4) < (white**2).sum() < stats.chi2(1200).isf(1e-4)
    best, _ = conditional(
        A, 0.01 * np.eye(2), [0, 1], np.eye(2), 9, [(k, np.eye(2), R, y[k]) for k in range(10)]
    )
    for name in record.summary["estimators"]:
        assert_close(record.states(name)[9], best)
    with pytest.raises(launch.InputError, match=r"correlated across sensors.*fusion-partial-sums"):
        run(cart, base="fusion-estimates")


@pytest.mark.parametrize("jacobians", [True, False])
def test_the_ekf_on_a_linear_model_is_the_kalman_filter_late_packets_and_all(run, cart, jacobians):
    Path("m.py").write_text(
        "import numpy as np\nA = np.array([[1, 0.1], [0, 1]])\n"
        "def f(x, k): return A @ x\ndef F(x): return A\n"
        "def g(x, row): return row @ x\ndef H(x, row): return row\n"
    )
    linear = run(cart, uplink=LATE, base=["kalman", "ekf"], algorithm="none")
    assert (linear.states("base/ekf") == linear.states("base/kalman")).all()
    del cart["plant"]["A"]
    cart["plant"] |= {"f": "m.py:f", **({"f_jacobian": "m.py:F"} if jacobians else {})}
    for sensor in cart["sensors"]:
        sensor |= {
            "g": "m.py:g",
            "args": {"row": sensor.pop("C")},
            **({"g_jacobian": "m.py:H"} if jacobians else {}),
        }
    assert_close(
        run(cart, uplink=LATE, base="ekf", algorithm="none").states("base/ekf"),
        linear.states("base/kalman"),
    )
    with pytest.raises(launch.InputError, match=r"a nonlinear model.*ekf"):
        run(cart, base="kalman")


def test_the_ekf_linearises_f_at_the_last_estimate(run):
    Path("m.py").write_text(
        "from math import sin\ndef f(x): return 2 * sin(x[0])\ndef g(x): return x**3"
    )
    scenario = {
        "plant": {"f": "m.py:f", "Q": 0.1, "x0": [1]},
        "sensors": [{"g": "m.py:g", "R": 0.5}],
    }
    record = run(scenario, base="ekf", algorithm="none", steps=10)
    x, P = 1.0, 1.0
    for y, found in zip(record.readings["y0"], record.states("base/ekf")[:, 0], strict=True):
        K = P * 3 * x**2 / (9 * x**4 * P + 0.5)
        x, P = x + K * (y - x**3), P * (1 - K * 3 * x**2)
        assert found == pytest.approx(x, rel=1e-8)
        x, P = 2 * np.sin(x), (2 * np.cos(x)) ** 2 * P + 0.1


def test_the_range_only_example_tracks_and_its_record_stands_alone(run, cli):
    record = run(EXAMPLES / "range_only.toml", clock="lockstep")
    rows = record.summary["estimators"]
    assert rows["base/ekf"]["mse"] < min(
        rows["base/ekf:buffer=1"]["mse"], rows["base/open-loop"]["mse"] / 5
    )
    assert 0.5 < rows["base/ekf"]["nees"] < 2
    assert cli("check", record.path).exit_code == 0


@pytest.mark.parametrize(
    ("plant", "code", "message"),
    [
        ({"u": 1}, "", "u needs B"),
        ({"B": [1, 2, 3]}, "", "plant.B is a list of 3, but the plant has 2 states"),
        ({"B": [1, 2], "u": {"kind": "sin"}}, "", 'Did you mean "sine"'),
        ({"B": [1, 2], "u": {"kind": "step"}}, "", 'needs "at"'),
        ({"f": "m.py:f"}, "def f(x): return x", "f takes the place of A"),
        ({"A": "m.py:B"}, "def A(k): pass", 'm.py has no "B"'),
        ({"A": "m.py:A"}, "def A(k)\n  pass", "m.py, line 1 is not Python"),
        (
            {"A": "m.py:A"},
            "def A(k):\n  return 1 / k",
            "ZeroDivisionError.*\n  m.py, line 2: return 1 / k",
        ),
        ({"A": lambda k: 1}, "", "FILE.py:NAME"),
    ],
)
def test_a_bad_model_is_refused_before_the_run(run, cart, plant, code, message):
    Path("m.py").write_text(code)
    cart["plant"] |= plant
    with pytest.raises(launch.InputError, match=message):
        run(cart)


def test_a_function_that_fails_during_the_run_is_named_with_its_line(run, cart):
    Path("m.py").write_text("def A(k):\n  return [[1, 1 / (5 - k)], [0, 1]]")
    cart["plant"]["A"] = "m.py:A"
    with pytest.raises(launch.RunError, match=r"m.py, line 2"):
        run(cart)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["markov-loss", "markov-delay", "lossy-fusion", "observers", "heat-ring", "two-stage"]
)
def test_each_paper_writes_its_figures_and_a_table(cli, name):
    effort = 1 if name == "two-stage" else 0.02  # Its errors have a heavy tail.
    result = json.loads(cli("paper", name, "--effort", effort, "--json").stdout)
    starts = [Path(file).read_bytes()[:4] for file in result["files"]]
    assert starts == [b"\x89PNG", b"%PDF", b"<?xm", b"case"]
    exact = [row for row in result["rows"] if row["predicted_kind"] == "exact"]
    assert np.median([row["mse"] / row["predicted_mse"] for row in exact]) == pytest.approx(
        1, abs=0.35
    )
    assert cli("paper", name).exit_code == 2  # It will not replace them unasked.
